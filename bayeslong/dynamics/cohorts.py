"""What the dynamics that follow each cohort from a state of its own have in common."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import IMPROVEMENT, LIFE_EXPECTANCY, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class CohortDynamics(Dynamics):
    """Cohorts of consecutive ages, from `first_age` at the end of the last data year."""

    follows_cohorts: ClassVar[bool] = True

    @property
    @abstractmethod
    def cohorts(self) -> int:
        """How many cohorts there are."""

    @abstractmethod
    def is_sound(self, cohort: int) -> Bools:
        """Mark by (draw, year) whether survival makes sense, up to the end of the life table."""

    def place(self, cohort: int) -> int:
        """Return the position of those of an age at valuation."""
        return cohort - self.gap - self.first_age

    def follows(self, cohort: int) -> bool:
        """Tell whether there is a state for those of an age at valuation."""
        return 0 <= self.place(cohort) < self.cohorts

    def safe_years(self, uses: Sequence[Iterable[Index]]) -> Floats:
        @cache
        def of(cohort: int) -> Floats:
            sound = self.is_sound(cohort)
            return np.where(sound.all(axis=1), np.inf, sound.argmin(axis=1))

        safe = super().safe_years(uses)
        for years, indices in zip(safe, uses, strict=True):
            for cohort in {index.cohort for index in indices}:
                np.minimum(years, of(cohort), out=years)
        return safe

    def check(self, index: Index) -> None:
        if index.name in (LIFE_EXPECTANCY, IMPROVEMENT):
            raise InputError(
                f"the index {index.name!r} compares cohorts, which this model follows one by one; "
                "take an age-period-cohort model"
            )
        if not self.follows(index.cohort):
            ages = spans(self.first_age + self.gap + np.arange(self.cohorts))
            what = f"{index.name.replace('_', ' ')} at age {index.age} in year {index.time}"
            wanted = "" if index.follows_a_cohort else f", and the {what} is theirs"
            raise InputError(
                f"the model has no intensity for those aged {index.cohort} at valuation{wanted}; "
                f"it follows the cohorts then aged {ages}. A fit follows all of its 'ages'"
            )
        if max(index.time, index.until) + self.gap < 1:
            raise InputError(f"this model's rates start in the year {self.year - self.gap + 1}")
        super().check(index)
