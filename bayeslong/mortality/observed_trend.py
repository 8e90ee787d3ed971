"""The trend that the data show in a band of ages, found without any model."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayeslong.data.experience import Experience
from bayeslong.mortality.exclusions import FEWEST_YEARS

#: The years in which COVID-19 raised mortality.
COVID_YEARS = range(2020, 2024)


@dataclass(frozen=True, eq=False)
class AgeBandIndex:
    """An index of mortality in a band of ages: the mean of its rates, each over its usual value.

    An age counts in proportion to its deaths, or equally if the data have none.

    Attributes
    ----------
    observed : (age, year)
        The data's rates in the band, without an open age group.
    weights : (age,)
        The weight of each age, or of each group of `group_width` ages.
    """

    observed: pd.DataFrame
    weights: pd.Series
    group_width: int

    @classmethod
    def of(cls, experience: Experience, ages: tuple[int, int]) -> Self:
        """Make the index of an experience, from the first of two ages to the second."""
        table = experience.table.drop_sel(age=[experience.open_age], errors="ignore")
        table = table.sel(age=slice(*ages))
        observed = table["m"].to_pandas()
        counts = table["deaths"].to_pandas() if experience.has_counts else observed > 0
        return cls(observed, counts.mean(axis=1).fillna(0), experience.band)

    @property
    def observed_levels(self) -> pd.Series:
        """The log of the index by year, in the years in which it is positive."""
        return self._log_levels(self.observed).dropna()

    def level_of(self, rates: pd.Series) -> float:
        """Return the log of the index of other rates by single age, or NaN if they lack some."""
        by_group = rates.rolling(self.group_width).mean().shift(1 - self.group_width)
        by_group = by_group.reindex(self.observed.index)
        return np.nan if by_group.isna().any() else self._log_levels(by_group.to_frame()).item()

    def _log_levels(self, rates: pd.DataFrame) -> pd.Series:
        """Return the log of the index in each column of some rates, over the ages that it has."""
        weights = rates.notna().mul(self.weights, axis=0)
        relative = rates.div(self.observed.mean(axis=1), axis=0)
        levels = (weights * relative).sum() / weights.sum()
        return np.log(levels.where(levels > 0))


class ObservedTrend(NamedTuple):
    """A straight line through the log levels of some years.

    Attributes
    ----------
    years
        The first and the last year on which it rests.
    slope, slope_error
        The yearly change in the log level, and its standard error.
    last_level
        The line's value in the last of those years.
    scatter
        The sd of the log levels about the line.
    """

    years: tuple[int, int]
    slope: float
    slope_error: float
    last_level: float
    scatter: float

    @classmethod
    def fit(cls, levels: pd.Series, span: int, excluded: Collection[int]) -> Self | None:
        """Fit the last `span` yearly changes, or return None if too few years are left to do so.

        The `excluded` years and the `COVID_YEARS` are left out.
        """
        levels = levels.drop([*excluded, *COVID_YEARS], errors="ignore")
        levels = levels[levels.index >= levels.index.max() - span]
        if len(levels) < FEWEST_YEARS:
            return None
        years = levels.index.to_numpy()
        (slope, last_level), cov = np.polyfit(years - years[-1], levels, 1, cov=True)
        slope_error = np.sqrt(cov[0, 0])
        scatter = slope_error * years.std() * np.sqrt(len(years))
        return cls((int(years[0]), int(years[-1])), slope, slope_error, last_level, scatter)

    @property
    def improvement(self) -> float:
        """The yearly fall in the death rates, as a fraction."""
        return float(-np.expm1(self.slope))

    def level_in(self, year: int) -> float:
        """Return the line's log level in a year."""
        return self.last_level + self.slope * (year - self.years[1])
