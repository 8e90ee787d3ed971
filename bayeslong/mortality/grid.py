"""The ages that a model's parameters cover, and the year that their state belongs to."""

from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Number, Span, Spec, Whole
from bayeslong.core.types import Floats
from bayeslong.data.experience import Band
from bayeslong.mortality.user_draws import check_year, last_year_of


class AgeYearGrid(Spec):
    """The ages that a posterior's parameters cover, and the year of their state.

    Parameters
    ----------
    year
        The year at whose end the state (`kappa`, `mu0` or `state`) stands, or 0 if none is named.
    ages
        The first and the last age, inclusive. None if a user gave the parameters of a formula in
        age, such as CBD's, and named no ages.
    mean_age
        The age about which age terms are centred. By default it is the middle of `ages`.
    band
        The width of an age group, in years.
    """

    year: Whole
    ages: Span | None = None
    mean_age: Number | None = None
    band: Band = 1

    @property
    def midpoints(self) -> Floats:
        """The middle age of each age group. With single ages, these are the ages themselves."""
        first, last = self.age_range
        return np.arange(first, last + 1.0, self.band) + (self.band - 1) / 2

    @property
    def age_range(self) -> tuple[int, int]:
        """The first and the last age, or (0, 0) if the parameters name no ages."""
        return (0, 0) if self.ages is None else self.ages

    @property
    def centred_ages(self) -> Floats:
        """The middle age of each age group, minus the mean age."""
        mean_age = self.midpoints.mean() if self.mean_age is None else self.mean_age
        return self.midpoints - mean_age


class StateOrigin(Spec):
    """The `age` of the youngest cohort whose state a user gives, and the `year` of that state.

    A `year` of 0 means that none is named.
    """

    age: Age
    year: Whole = 0

    @classmethod
    def from_draws(cls, draws: xr.Dataset, age: int | None, year: int, state: str) -> Self:
        """Make the origin of a user's draws, checking `age` and `year` against their coordinates.

        An `age` of None defaults to the draws' first age, and a `year` of 0 to their last year.
        `state` names the variable that holds the cohorts' states, for error messages.
        """
        if not year:
            last_year = last_year_of(draws)
            year = 0 if last_year is None else last_year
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
        return cls(**without_none(age=age, year=year))


def without_none(**arguments: Any) -> dict[str, Any]:
    """Return the keyword arguments that were given, which are those that are not None."""
    return {name: value for name, value in arguments.items() if value is not None}
