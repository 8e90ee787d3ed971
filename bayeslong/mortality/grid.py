"""Where any model's parameters stand in time and age."""

from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Number, Span, Spec, Whole
from bayeslong.core.types import Floats
from bayeslong.data.experience import Band
from bayeslong.mortality.own_draws import check_year, last_year_of


class AgeYearGrid(Spec):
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
