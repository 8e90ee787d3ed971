"""The verdict on a sampler's run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd

MAX_R_HAT = 1.01
MIN_ESS = 400


@dataclass(frozen=True)
class Diagnostics:
    """The checks of a fit. A figure is None where it does not apply, as in a classical fit.

    Attributes
    ----------
    r_hat, ess
        The largest R-hat and the smallest bulk effective sample size of any parameter.
    divergences
        The number of divergent transitions after tuning.
    problems
        One phrase for each check that failed.
    """

    r_hat: float | None = None
    ess: float | None = None
    divergences: int | None = None
    problems: tuple[str, ...] = ()

    @property
    def ok(self) -> bool:
        """Whether every check passed. Otherwise prices carry the flag `poor_fit`."""
        return not self.problems

    @classmethod
    def of_all(cls, checks: Mapping[str, Self]) -> Self:
        """Return the worst figures of several fits, and the problems of each after its name."""
        r_hat, ess, divergences = (
            [x for each in checks.values() if (x := getattr(each, name)) is not None]
            for name in ("r_hat", "ess", "divergences")
        )
        problems = tuple(f"{name}: {x}" for name, each in checks.items() for x in each.problems)
        total = sum(divergences) if divergences else None
        return cls(max(r_hat, default=None), min(ess, default=None), total, problems)

    @classmethod
    def judge(cls, table: pd.DataFrame, divergences: int | None) -> Self:
        """Check a table of `ess` and `r_hat` by parameter against Vehtari et al. (2021)."""
        r_hat, ess = float(table["r_hat"].max()), float(table["ess"].min())
        problems = []
        if r_hat > MAX_R_HAT:
            problems.append(
                f"R-hat is {r_hat:.3f} for {table['r_hat'].idxmax()} (limit {MAX_R_HAT})"
            )
        if ess < MIN_ESS:
            problems.append(f"ESS is {ess:.0f} for {table['ess'].idxmin()} (at least {MIN_ESS})")
        if divergences:
            problems.append(f"{divergences} of the sampler's transitions diverged")
        known = [None if math.isnan(figure) else figure for figure in (r_hat, ess)]
        return cls(known[0], known[1], divergences, tuple(problems))
