"""The options that every projection and pricing takes from a posterior."""

from typing import Annotated, Any

from pydantic import Field

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Spec, Whole

# The most years by which the valuation year may follow the last data year.
_LONGEST_GAP = 100


class ProjectionSettings(Spec):
    """How much of a posterior to project, from which year, and to what age.

    Parameters
    ----------
    draws
        The most posterior draws to use.
    max_age
        The age at which the life table ends.
    valuation_year
        The year at whose end time starts. By default it is the last data year.
    """

    draws: Annotated[Whole, Field(ge=1)] = 1000
    max_age: Age = 120
    valuation_year: Whole | None = None

    def check_max_age_above(self, first_age: int) -> None:
        """Refuse a life table that ends before a model's ages begin."""
        if self.max_age <= first_age:
            raise InputError(f"'max_age' should be above the model's youngest age, {first_age}")

    def timing(self, last_year: int) -> dict[str, Any]:
        """Return the `year`, `gap` and `max_age` with which a `Dynamics` is constructed.

        `year` is the valuation year, and `gap` the number of years since `last_year`, the last
        year of data.
        """
        year = last_year if self.valuation_year is None else self.valuation_year
        if year and not last_year:
            raise InputError("'valuation_year' needs the 'year' that the parameters belong to")
        if not 0 <= year - last_year <= _LONGEST_GAP:
            raise InputError(
                f"'valuation_year' should be the last data year, {last_year}, or up to "
                f"{_LONGEST_GAP} years later, not {year}"
            )
        return {"year": year, "gap": year - last_year, "max_age": self.max_age}
