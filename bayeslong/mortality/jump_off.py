"""Whether a projection is believable beside the last observed rates.

A model can fit a long history tolerably and still be far out in its last years, where projections
start. One that follows a single cohort starts well, but can stray far from today's older lives.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import LIFE_EXPECTANCY, CallPayoff, Index
from bayeslong.mortality.exclusions import columns_of
from bayeslong.mortality.posterior import Posterior

_YEARS = 3
# A mean gap between survival curves of this size moves a 25-year bond's price by nearly 2%.
_LARGE_GAP = 0.015
# Early and late in a curve the gap is always small, so it is also set against the share of the
# lives that have died, and of those that are left.
_LARGE_SHARE = 0.1
_STANDARD_ERRORS = 3
_DRAWS = 40
_BAND = 5
_BELIEVABLE = 0.5, 1.5
_FEWEST_DEATHS = 100


class Miss(NamedTuple):
    """How far a fit is from the last observed rates, where a contract depends on them.

    Attributes
    ----------
    survival_gap
        The mean distance between the survival probabilities on the two sets of rates.
    least_excess, most_excess
        The range, over the contract's ages, of the observed rate over the fitted one, less 1.
    """

    survival_gap: float
    least_excess: float
    most_excess: float

    def describe(self) -> str:
        """Say how far off the fit is, in words that follow a contract's name."""
        excess = " to ".join(dict.fromkeys(f"{x:+.0%}" for x in self[1:]))
        return (
            f"at its ages the death rates observed in the last {_YEARS} years differ from the "
            f"model's by {excess}. That moves its survival probabilities by "
            f"{100 * self.survival_gap:.2g} percentage points on average."
        )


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
        observed, _, exposure = columns_of(data.table.sel(posterior.fitted_coords))
        known = used[:, last].any(axis=1)

        def mean(values: Floats) -> Floats:
            return np.nanmean(np.where(used, values, np.nan)[known][:, last], axis=1)

        with np.errstate(divide="ignore", over="ignore"):
            variance = mean(np.nan_to_num(1 / (exposure * fitted))) / len(last)
        ages = posterior.fitted_coords["age"][known]
        return cls(ages, data.band, mean(fitted), mean(observed / fitted), variance)

    def miss(
        self, indices: Collection[Index], weights: Mapping[int, float] | None = None
    ) -> Miss | None:
        """Compare the survival behind some indices on the observed rates and on the fitted ones.

        Differences count by their size at each date, so those of opposite sign do not cancel.

        Parameters
        ----------
        indices
            What a contract reads of this population.
        weights
            How much each age of the indices counts. By default all count alike.

        Returns
        -------
        Miss or None
            None if the difference is small, or could be the noise of counting deaths.
        """
        periods = sorted({period for index in indices for period in self._periods(index)})
        starts, ends = np.reshape(periods, (-1, 2)).T
        weight = np.array([1.0 if weights is None else weights.get(age, 0.0) for age in starts])
        lower = np.maximum(starts[:, None], self.ages)
        years_at_age = (np.minimum(ends[:, None], self.ages + self.band) - lower).clip(min=0)
        counts = years_at_age.any(axis=1) & (weight > 0)
        if not counts.any():
            return None
        hazards, weight = years_at_age[counts] * self.fitted, weight[counts] / weight[counts].sum()
        survival = np.exp(-hazards.sum(axis=1))
        gaps = np.exp(-hazards @ self.ratio) - survival
        noise = weight @ (survival * np.sqrt(hazards**2 @ self.variance))
        alive = weight @ survival
        tolerance = min(_LARGE_GAP, _LARGE_SHARE * min(alive, 1 - alive))
        if not weight @ np.abs(gaps) > max(tolerance, _STANDARD_ERRORS * noise):
            return None
        excess = self.ratio[hazards.any(axis=0)] - 1
        return Miss(weight @ np.abs(gaps), excess.min(), excess.max())

    def _periods(self, index: Index) -> list[tuple[int, int]]:
        """Return the first and last age of each survival probability that an index rests on."""
        end_of_fit = int(self.ages[-1]) + self.band
        if index.name == LIFE_EXPECTANCY:
            return [(index.age, end) for end in range(index.age + 1, end_of_fit + 1)]
        return [(index.age, min(index.oldest_age + 1, end_of_fit))]


def strays(
    posterior: Posterior, dynamics: Dynamics, uses: Sequence[Collection[Index]]
) -> list[bool]:
    """Tell which sets of indices reach ages where the expected rates are far from today's."""
    if posterior.experience is None or not dynamics.has_transform:
        return [False] * len(uses)
    table = posterior.experience.table.sel(age=posterior.fitted_coords["age"])
    recent = table.isel(year=slice(-_YEARS, None))
    today = recent["m"].mean("year").to_series()
    if "deaths" in recent:
        today = today[recent["deaths"].sum("year").to_series() * _BAND >= _FEWEST_DEATHS]
    some = dynamics.thinned(_DRAWS)

    @cache
    def first_far_age(cohort: int) -> float:
        ages = np.arange(cohort, min(dynamics.max_age, posterior.fitted_coords["age"][-1] + 1))
        blocks = [CallPayoff(Index("survivor", cohort, time + 1), 0.0) for time in range(len(ages))]
        with np.errstate(all="ignore"):
            rates = -np.diff(np.log(some.expect(blocks)), axis=0, prepend=0)
        expected = pd.DataFrame(rates, ages).median(axis=1)
        ratio = (expected / today).rolling(_BAND).mean().dropna()
        return min(ratio.index[~ratio.between(*_BELIEVABLE)], default=np.inf)

    return [any(i.oldest_age >= first_far_age(i.cohort) for i in indices) for indices in uses]
