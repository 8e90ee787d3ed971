"""The cells of an experience that a fit leaves out, by the user's choice or as unusable."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience

#: The fewest calendar years of data that any fit accepts.
FEWEST_YEARS = 5

_Years = Annotated[tuple[Whole, ...], BeforeValidator(as_list)]


class Exclusions(Spec):
    """The cells that the user leaves out of the likelihood.

    Parameters
    ----------
    exclude_years, exclude_cohorts
        Calendar years, and years of birth (year - age), to leave out.
    exclude_cells
        Single cells to leave out, as (age, year) pairs.
    clip_cohorts
        How many of the earliest cohorts, and as many of the latest, to leave out.
    """

    exclude_years: _Years = ()
    exclude_cohorts: _Years = ()
    exclude_cells: tuple[tuple[Whole, Whole], ...] = ()
    clip_cohorts: Annotated[Whole, Field(ge=0)] = 0

    def excluded(self, ages: Ints, years: Ints) -> Bools:
        """Return an (age, year) mask of the excluded cells.

        It is an error to exclude a year, cohort or cell that `ages` and `years` do not cover.
        """
        age, year = np.meshgrid(ages, years, indexing="ij")
        born = year - age
        requests = [(f"year {y}", year == y) for y in self.exclude_years]
        requests += [(f"the cohort born in {c}", born == c) for c in self.exclude_cohorts]
        requests += [(f"age {x} in {y}", (age == x) & (year == y)) for x, y in self.exclude_cells]
        is_excluded = (born < born.min() + self.clip_cohorts) | (
            born > born.max() - self.clip_cohorts
        )
        for name, cells in requests:
            if not cells.any():
                raise InputError(
                    f"cannot leave out {name}: the data cover ages {format_ranges(ages)} in "
                    f"{format_ranges(years)}"
                )
            is_excluded |= cells
        return is_excluded


def rates_deaths_exposures(table: xr.Dataset) -> tuple[Floats, Floats, Floats]:
    """Return a table's (age, year) rates, deaths and exposures. Counts that it lacks are NaN."""
    rate = table["m"].to_numpy()
    deaths, exposure = (
        table[name].to_numpy() if name in table else rate * np.nan
        for name in ("deaths", "exposure")
    )
    return rate, deaths, exposure


def usable_cells(
    experience: Experience,
    exclusions: Exclusions,
    find_unusable: Callable[[Floats, Floats, Floats], dict[str, Bools]],
) -> tuple[xr.Dataset, Bools, tuple[str, ...]]:
    """Decide which cells of an experience enter a fit.

    Parameters
    ----------
    experience, exclusions
        The data, and the cells that the user leaves out.
    find_unusable
        The model's own test. It takes the rates, deaths and exposures, and returns masks of
        further cells to leave out, each under a reason that completes "3 of the cells ...".

    Returns
    -------
    table
        The experience's table without its open age group.
    usable : (age, year)
        Whether each cell of that table is used.
    notes
        The data's conversions, and a sentence for each reason that removed cells.
    """
    usable = ~exclusions.excluded(experience.ages, experience.years)
    table = experience.table
    notes = list(experience.conversions)
    if experience.open_age is not None:
        table, usable = table.isel(age=slice(-1)), usable[:-1]
        notes.append(f"The open age group {experience.open_age}+ is left out of the fit.")
    rate, deaths, exposure = rates_deaths_exposures(table)
    ages, years = table["age"].to_numpy(), table["year"].to_numpy()
    reasons = {
        "have deaths but no exposure": (exposure == 0) & (deaths > 0),
        "have no exposure": exposure == 0,
        "are missing": np.isnan(rate),
        **find_unusable(rate, deaths, exposure),
    }
    for reason, unusable in reasons.items():
        age, year = np.nonzero(usable & unusable)
        if len(age):
            age_ranges = format_ranges(ages[age], max_ranges=4)
            year_ranges = format_ranges(years[year], max_ranges=4)
            where = f"ages {age_ranges}; years {year_ranges}"
            notes.append(f"Left out of the fit: {len(age)} of the cells {reason} ({where}).")
        usable &= ~unusable
    return table, usable, tuple(notes)
