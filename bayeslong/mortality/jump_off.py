"""Whether a projection is believable beside the last observed rates.

A model can fit a long history tolerably and still be far out in its last years, where projections
start. One that follows a single cohort starts well, but can stray far from today's older lives.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.blocks import Block
from bayeslong.dynamics.indices import Index
from bayeslong.mortality.cells import columns_of
from bayeslong.mortality.posterior import Posterior

_YEARS = 3
_LARGE = 0.1
_STANDARD_ERRORS = 3
_DRAWS = 40
_BAND = 5
_BELIEVABLE = 0.5, 1.5
_FEWEST_DEATHS = 100


@dataclass(frozen=True, eq=False)
class JumpOff:
    """By age, the `fitted` rate in the last years, and the observed over it with its variance."""

    ages: Ints
    band: int
    fitted: Floats
    ratio: Floats
    variance: Floats

    @classmethod
    def of(cls, posterior: Posterior) -> Self | None:
        """Compare a fit with its data, unless its projections start from the data themselves."""
        data, model = posterior.experience, posterior.model
        if data is None or posterior.residuals is None or model.starts_from_data:
            return None
        used = np.isfinite(posterior.residuals.to_numpy())
        last = np.flatnonzero(used.any(axis=0))[-_YEARS:]
        rates = posterior.thinned(_DRAWS).fitted_rates()
        fitted = rates.mean(["chain", "draw"]).to_numpy()
        observed, _, exposure = columns_of(data.table.sel(posterior.grid))
        known = used[:, last].any(axis=1)

        def mean(values: Floats) -> Floats:
            return np.nanmean(np.where(used, values, np.nan)[known][:, last], axis=1)

        with np.errstate(divide="ignore", over="ignore"):
            variance = mean(np.nan_to_num(1 / (exposure * fitted))) / len(last)
        ages = posterior.grid["age"][known]
        return cls(ages, data.band, mean(fitted), mean(observed / fitted), variance)

    def error(self, indices: Collection[Index]) -> float:
        """Return the relative excess of observed deaths at the indices' ages, or 0 if it is small.

        Ages count by their share of the deaths in a life table.
        """
        reached = {(index.age - self.band + 1, index.oldest_age + 1) for index in indices}
        at = np.isin(self.ages, [age for span in reached for age in range(*span)])
        if not at.any():
            return 0.0
        weights = self.fitted[at] * np.exp(-self.band * self.fitted[at].cumsum())
        weights /= weights.sum()
        excess, sd = weights @ self.ratio[at] - 1, np.sqrt(weights**2 @ self.variance[at])
        return float(excess) if abs(excess) > max(_LARGE, _STANDARD_ERRORS * sd) else 0.0


def strays(
    posterior: Posterior, dynamics: Dynamics, uses: Sequence[Collection[Index]]
) -> list[bool]:
    """Tell which sets of indices reach ages where the expected rates are far from today's."""
    if posterior.experience is None or not dynamics.has_transform:
        return [False] * len(uses)
    table = posterior.experience.table.sel(age=posterior.grid["age"])
    recent = table.isel(year=slice(-_YEARS, None))
    today = recent["m"].mean("year").to_series()
    if "deaths" in recent:
        today = today[recent["deaths"].sum("year").to_series() * _BAND >= _FEWEST_DEATHS]
    some = dynamics.thinned(_DRAWS)

    @cache
    def first_far_age(cohort: int) -> float:
        ages = np.arange(cohort, min(dynamics.max_age, posterior.grid["age"][-1] + 1))
        blocks = [Block(Index("survivor", cohort, time + 1), 0.0) for time in range(len(ages))]
        with np.errstate(all="ignore"):
            rates = -np.diff(np.log(some.expect(blocks)), axis=0, prepend=0)
        expected = pd.DataFrame(rates, ages).median(axis=1)
        ratio = (expected / today).rolling(_BAND).mean().dropna()
        return min(ratio.index[~ratio.between(*_BELIEVABLE)], default=np.inf)

    return [any(i.oldest_age >= first_far_age(i.cohort) for i in indices) for indices in uses]
