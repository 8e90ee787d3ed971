"""Checks of a projection against the last observed death rates.

A model can fit a long history tolerably and still be far out in its last years, where projections
start (the "jump-off"). A model that follows a single cohort starts well, but can stray far from the
rates of today's older lives.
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
from bayeslong.mortality.exclusions import rates_deaths_exposures
from bayeslong.mortality.posterior import Posterior

# The "last observed rates" are the mean over this many years.
_RECENT_YEARS = 3
# A mean gap between survival curves of this size moves a 25-year bond's price by nearly 2%.
_LARGE_GAP = 0.015
# Early and late in a survival curve the gap is always small. So a gap is also large if it exceeds
# this fraction of the share that has died, or of the share that is still alive.
_LARGE_SHARE = 0.1
# A gap counts only if it exceeds this many standard errors of the Poisson noise in the deaths.
_STANDARD_ERRORS = 3
# These checks need only a mean or a median, so a few posterior draws are enough.
_DRAWS = 40
# The ratio of expected to last observed rates is averaged over `_SMOOTHING_AGES` ages, and should
# then lie within `_BELIEVABLE_RATIOS`.
_SMOOTHING_AGES = 5
_BELIEVABLE_RATIOS = 0.5, 1.5
# An age is compared only if its recent deaths, times `_SMOOTHING_AGES`, are at least this many.
_FEWEST_DEATHS = 100


class JumpOffGap(NamedTuple):
    """How far a fit is from the last observed rates, where a contract depends on them.

    Attributes
    ----------
    survival_gap
        The mean distance between the survival probabilities on the two sets of rates.
    least_excess, most_excess
        The range, over the contract's ages, of observed rate / fitted rate - 1.
    """

    survival_gap: float
    least_excess: float
    most_excess: float

    def describe(self) -> str:
        """Say how far off the fit is, in words that follow a contract's name."""
        least, most = f"{self.least_excess:+.0%}", f"{self.most_excess:+.0%}"
        excess = least if least == most else f"{least} to {most}"
        return (
            f"at its ages the death rates observed in the last {_RECENT_YEARS} years differ from "
            f"the model's by {excess}. That moves its survival probabilities by "
            f"{100 * self.survival_gap:.2g} percentage points on average."
        )


@dataclass(frozen=True, eq=False)
class JumpOff:
    """A fit's death rates in its last years, where projections start, against the observed ones.

    Attributes
    ----------
    ages : (age,)
        The first age of each age group that has data in those years.
    band
        The width of an age group, in years.
    fitted : (age,)
        The posterior mean of the fitted rate.
    ratio : (age,)
        The observed rate over the fitted one.
    variance : (age,)
        The Poisson variance of that ratio, or 0 if there are no exposures.
    """

    ages: Ints
    band: int
    fitted: Floats
    ratio: Floats
    variance: Floats

    @classmethod
    def of(cls, posterior: Posterior) -> Self | None:
        """Compare a fit's last years with its data.

        Return None if the posterior is not a fit to data, or if its projections start from the
        observed rates or from a table.
        """
        data = posterior.experience
        if data is None or posterior.residuals is None:
            return None
        if posterior.model.starts_from_data or posterior.best_estimate_table is not None:
            return None
        used = np.isfinite(posterior.residuals.to_numpy())
        last_years = np.flatnonzero(used.any(axis=0))[-_RECENT_YEARS:]
        rates = posterior.thinned(_DRAWS).fitted_rates()
        fitted = rates.mean(["chain", "draw"]).to_numpy()
        observed, _, exposure = rates_deaths_exposures(data.table.sel(posterior.fitted_coords))
        has_data = used[:, last_years].any(axis=1)
        year_counts = used[has_data][:, last_years].sum(axis=1)

        def recent_mean(values: Floats) -> Floats:
            return np.nanmean(np.where(used, values, np.nan)[has_data][:, last_years], axis=1)

        with np.errstate(divide="ignore", over="ignore"):
            variance = recent_mean(np.nan_to_num(1 / (exposure * fitted))) / year_counts
        ages = posterior.fitted_coords["age"][has_data]
        return cls(ages, data.band, recent_mean(fitted), recent_mean(observed / fitted), variance)

    def gap_for(
        self, indices: Collection[Index], weights: Mapping[int, float] | None = None
    ) -> JumpOffGap | None:
        """Compare the survival probabilities that some indices use, on observed and fitted rates.

        Differences count by their size at each date, so those of opposite sign do not cancel.

        Parameters
        ----------
        indices
            The indices of this population on which a contract depends.
        weights
            The weight of the indices that start at each age. By default all weights are equal.

        Returns
        -------
        JumpOffGap or None
            None if the difference is small or could be the noise of counting deaths, or if no
            index with any weight covers a fitted age.
        """
        intervals = sorted(
            {interval for index in indices for interval in self._age_intervals(index)}
        )
        starts, ends = np.reshape(intervals, (-1, 2)).T
        weight = np.array([1.0 if weights is None else weights.get(age, 0.0) for age in starts])
        lower = np.maximum(starts[:, None], self.ages)
        years_at_age = (np.minimum(ends[:, None], self.ages + self.band) - lower).clip(min=0)
        is_relevant = years_at_age.any(axis=1) & (weight > 0)
        if not is_relevant.any():
            return None
        hazards = years_at_age[is_relevant] * self.fitted
        weight = weight[is_relevant] / weight[is_relevant].sum()
        survival = np.exp(-hazards.sum(axis=1))
        gaps = np.exp(-hazards @ self.ratio) - survival
        noise = weight @ (survival * np.sqrt(hazards**2 @ self.variance))
        alive = weight @ survival
        tolerance = min(_LARGE_GAP, _LARGE_SHARE * min(alive, 1 - alive))
        mean_gap = weight @ np.abs(gaps)
        if not mean_gap > max(tolerance, _STANDARD_ERRORS * noise):
            return None
        excess = self.ratio[hazards.any(axis=0)] - 1
        return JumpOffGap(mean_gap, excess.min(), excess.max())

    def _age_intervals(self, index: Index) -> list[tuple[int, int]]:
        """Return the (start, end) ages of each survival probability that an index depends on.

        Survival is from exact age `start` to exact age `end`, which is cut off where the fitted
        ages end.
        """
        end_of_fit = int(self.ages[-1]) + self.band
        if index.name == LIFE_EXPECTANCY:
            return [(index.age, end) for end in range(index.age + 1, end_of_fit + 1)]
        return [(index.age, min(index.oldest_age + 1, end_of_fit))]


def reaches_unbelievable_ages(
    posterior: Posterior, dynamics: Dynamics, indices_by_trade: Sequence[Collection[Index]]
) -> list[bool]:
    """Tell for each trade whether its indices depend on ages with unbelievable expected rates.

    A cohort's ages are unbelievable from the first at which its expected death rates are under
    half, or over 1.5 times, the rates last observed at the same ages. Every answer is False if the
    posterior has no data, or the dynamics have no survival curves in closed form.
    """
    if posterior.experience is None or not dynamics.has_exact_survival:
        return [False] * len(indices_by_trade)
    table = posterior.experience.table.sel(age=posterior.fitted_coords["age"])
    recent = table.isel(year=slice(-_RECENT_YEARS, None))
    current_rates = recent["m"].mean("year").to_series()
    if "deaths" in recent:
        current_rates = current_rates[
            recent["deaths"].sum("year").to_series() * _SMOOTHING_AGES >= _FEWEST_DEATHS
        ]
    few_draws = dynamics.thinned(_DRAWS)

    @cache
    def first_unbelievable_age(cohort: int) -> float:
        """Return the first unbelievable age of those aged `cohort` at valuation, or infinity."""
        ages = np.arange(cohort, min(dynamics.max_age, posterior.fitted_coords["age"][-1] + 1))
        # A call with a strike of 0 pays the survivor index itself.
        survivors = [
            CallPayoff(Index("survivor", cohort, time + 1), 0.0) for time in range(len(ages))
        ]
        with np.errstate(all="ignore"):
            rates = -np.diff(np.log(few_draws.exact_means(survivors)), axis=0, prepend=0)
        expected = pd.DataFrame(rates, ages).median(axis=1)
        ratio = (expected / current_rates).rolling(_SMOOTHING_AGES).mean().dropna()
        return min(ratio.index[~ratio.between(*_BELIEVABLE_RATIOS)], default=np.inf)

    return [
        any(index.oldest_age >= first_unbelievable_age(index.cohort) for index in indices)
        for indices in indices_by_trade
    ]
