"""The checks of a sampler's run: convergence, divergences and tree depth."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import pandas as pd
import xarray as xr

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
        """Whether the fit passed every check. Otherwise prices carry the flag `poor_fit`."""
        return not self.problems

    @classmethod
    def combine(cls, checks: Mapping[str, Self]) -> Self:
        """Combine the diagnostics of several fits, which are given by name.

        The result has the largest R-hat, the smallest ESS and the total of the divergences. Each
        problem is prefixed with the name of its fit.
        """
        r_hats = [each.r_hat for each in checks.values() if each.r_hat is not None]
        sizes = [each.ess for each in checks.values() if each.ess is not None]
        counts = [each.divergences for each in checks.values() if each.divergences is not None]
        problems = [
            f"{name}: {problem}" for name, each in checks.items() for problem in each.problems
        ]
        return cls(
            r_hat=max(r_hats, default=None),
            ess=min(sizes, default=None),
            divergences=sum(counts) if counts else None,
            problems=tuple(problems),
        )

    @classmethod
    def from_convergence(cls, table: pd.DataFrame, divergences: int | None) -> Self:
        """Return the diagnostics of a sampled fit, from a table of `ess` and `r_hat` by parameter.

        The limits are those of Vehtari et al. (2021). Any divergence is a problem too.
        """
        r_hat, ess = float(table["r_hat"].max()), float(table["ess"].min())
        problems = []
        if r_hat > MAX_R_HAT:
            problems.append(
                f"R-hat is {r_hat:#.4g} for {table['r_hat'].idxmax()} (limit {MAX_R_HAT})"
            )
        if ess < MIN_ESS:
            problems.append(f"ESS is {ess:.0f} for {table['ess'].idxmin()} (at least {MIN_ESS})")
        if divergences:
            problems.append(f"{divergences} of the sampler's transitions diverged")
        return cls(
            r_hat=None if math.isnan(r_hat) else r_hat,
            ess=None if math.isnan(ess) else ess,
            divergences=divergences,
            problems=tuple(problems),
        )


def sampler_notes(statistics: xr.Dataset) -> list[str]:
    """Return notes for the user on what slowed the sampler without making its draws invalid.

    Two things are noted: a fallback from the tape to a compiled model, and trajectories cut short
    at the maximum tree depth.
    """
    notes = []
    if reason := statistics.attrs.get("fallback_reason"):
        notes.append(
            f"The model was compiled with nutpie, which takes longer, because {reason}. "
            'Setting backend="nutpie" does so without this note.'
        )
    saturated = statistics.get("reached_max_treedepth")
    if saturated is not None and saturated.any():
        notes.append(
            f"{int(saturated.sum())} of the sampler's {saturated.size} transitions stopped at the "
            "maximum tree depth, so it explored slowly. Raise 'tune', lower 'target_accept', or "
            "use more informative priors."
        )
    return notes
