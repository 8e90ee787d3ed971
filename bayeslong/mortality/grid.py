"""Where any model's parameters stand in time and age."""

from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE, Age, Number, Span, Spec, Whole
from bayeslong.core.types import Floats
from bayeslong.data.experience import Band
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.own_draws import check_year, last_year_of


class Anchors(Spec):
    """What places parameters in time and age: the year of `kappa`, and the ages covered."""

    year: Whole
    ages: Span | None = None
    mean_age: Number | None = None
    band: Band = 1

    @property
    def midpoints(self) -> Floats:
        """Each of the `ages`, or the middle of each `band` of them."""
        first, last = self.ages or (0, 0)
        return np.arange(first, last + 1.0, self.band) + (self.band - 1) / 2

    @property
    def centred_ages(self) -> Floats:
        """Each of those less the mean age."""
        return self.midpoints - (self.mean_age or self.midpoints.mean())

    def checked_for(self, structure: Structure) -> "Anchors":
        """Insist on what a structure needs. The mean age defaults to the middle of the ages."""
        if self.ages and not 0 <= self.ages[0] < self.ages[1] <= OLDEST_AGE:
            raise InputError(f"'ages' should span two ages or more from 0 to {OLDEST_AGE}")
        if self.band > 1 and structure.cohort_effect:
            raise InputError("a cohort effect needs single years of age, and no 'band'")
        if self.ages and (self.ages[1] + 1 - self.ages[0]) % self.band:
            raise InputError(f"'ages' should make whole bands of {self.band}")
        if self.ages is None and (structure.effects or not structure.is_straight):
            placed = " and ".join(structure.effects) or "the age functions"
            raise InputError(f"'ages' is required, to index {placed}")
        if not structure.uses_mean_age:
            return self.replace(mean_age=None)
        if self.mean_age is not None:
            return self
        if self.ages is None:
            raise InputError("'mean_age' is required")
        return self.replace(mean_age=sum(self.ages) / 2)


class Place(Spec):
    """The `age` of the youngest cohort whose state is given, at the end of a `year`."""

    age: Age
    year: Whole = 0

    @classmethod
    def of(cls, draws: xr.Dataset, age: int | None, year: int, state: str) -> Self:
        """Check an age and a year against the draws' coordinates, from which they default.

        A `year` of 0 is none. `state` names the variable that holds the cohorts' states.
        """
        year = year or last_year_of(draws) or 0
        check_year(draws, year, state)
        if "age" in draws.coords:
            ages = np.atleast_1d(draws["age"])
            if (np.diff(ages) != 1).any():
                raise InputError("the ages of the draws should be consecutive")
            # A coordinate from 0 may just count positions.
            if age is not None and ages[0] not in (0, age):
                raise InputError(
                    f"'age' is {age}, but the first age of {state!r} is {ages[0]}; leave 'age' "
                    f"out, or take the draws' .sel(age=slice({age}, None))"
                )
            age = int(ages[0]) if age is None else age
        place: dict[str, Any] = {"year": year} if age is None else {"age": age, "year": year}
        return cls(**place)
