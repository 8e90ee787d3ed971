"""The base class of the dynamics that follow each cohort from a state of its own."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import IMPROVEMENT, LIFE_EXPECTANCY, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class CohortDynamics(Dynamics):
    """Dynamics that give each cohort its own intensity, for a range of consecutive cohorts.

    An intensity is a force of mortality. The youngest cohort is aged `first_age` at the end of the
    last data year. An argument called `cohort` identifies a cohort by its age at valuation.
    """

    follows_cohorts: ClassVar[bool] = True

    @property
    @abstractmethod
    def cohort_count(self) -> int:
        """The number of cohorts that have a state."""

    @abstractmethod
    def has_valid_survival(self, cohort: int) -> Bools:
        """Return a (draw, year) mask of where a cohort's mean survival is finite and not rising.

        The years run from valuation to the end of the life table.
        """

    def cohort_position(self, cohort: int) -> int:
        """Return the position of a cohort on the cohort axis of the arrays."""
        return cohort - self.gap - self.first_age

    def has_cohort(self, cohort: int) -> bool:
        """Return whether the model has a state for a cohort."""
        return 0 <= self.cohort_position(cohort) < self.cohort_count

    def safe_years(self, index_sets: Sequence[Iterable[Index]]) -> Floats:
        @cache
        def valid_years(cohort: int) -> Floats:
            is_valid = self.has_valid_survival(cohort)
            return np.where(is_valid.all(axis=1), np.inf, is_valid.argmin(axis=1))

        years_by_set = super().safe_years(index_sets)
        for years, indices in zip(years_by_set, index_sets, strict=True):
            for cohort in {index.cohort for index in indices}:
                np.minimum(years, valid_years(cohort), out=years)
        return years_by_set

    def check(self, index: Index) -> None:
        if index.name in (LIFE_EXPECTANCY, IMPROVEMENT):
            raise InputError(
                f"the index {index.name!r} compares cohorts, which this model follows one by one; "
                "take an age-period-cohort model"
            )
        if not self.has_cohort(index.cohort):
            ages = format_ranges(self.first_age + self.gap + np.arange(self.cohort_count))
            label = f"{index.name.replace('_', ' ')} at age {index.age} in year {index.time}"
            reason = "" if index.follows_a_cohort else f", and the {label} is theirs"
            raise InputError(
                f"the model has no intensity for those aged {index.cohort} at valuation{reason}; "
                f"it follows the cohorts then aged {ages}. A fit follows all of its 'ages'"
            )
        if max(index.time, index.until) + self.gap < 1:
            raise InputError(f"this model's rates start in the year {self.year - self.gap + 1}")
        super().check(index)
