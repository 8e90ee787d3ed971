"""The cells of an experience that a fit leaves out, by the user's choice or as unusable."""

from collections.abc import Callable
from typing import Annotated

import numpy as np
import xarray as xr
from pydantic import BeforeValidator, Field

from bayeslong.core.errors import InputError, spans
from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience

FEWEST_YEARS = 5

_Years = Annotated[tuple[Whole, ...], BeforeValidator(as_list)]


class Exclusions(Spec):
    """The cells that the user leaves out of the likelihood."""

    exclude_years: _Years = ()
    exclude_cohorts: _Years = ()
    exclude_cells: tuple[tuple[Whole, Whole], ...] = ()
    clip_cohorts: Annotated[Whole, Field(ge=0)] = 0

    def excluded(self, ages: Ints, years: Ints) -> Bools:
        """Mark the excluded cells on a grid. Naming one that is not on it is an error."""
        age, year = np.meshgrid(ages, years, indexing="ij")
        born = year - age
        requests = [(f"year {y}", year == y) for y in self.exclude_years]
        requests += [(f"the cohort born in {c}", born == c) for c in self.exclude_cohorts]
        requests += [(f"age {x} in {y}", (age == x) & (year == y)) for x, y in self.exclude_cells]
        mask = (born < born.min() + self.clip_cohorts) | (born > born.max() - self.clip_cohorts)
        for name, cells in requests:
            if not cells.any():
                raise InputError(
                    f"cannot leave out {name}: the data cover ages {spans(ages)} in {spans(years)}"
                )
            mask |= cells
        return mask


def columns_of(table: xr.Dataset) -> list[Floats]:
    """Return the (age, year) rates, deaths and exposures, the last two NaN if there are none."""
    rate = table["m"].to_numpy()
    counts = (table[n].to_numpy() if n in table else rate * np.nan for n in ("deaths", "exposure"))
    return [rate, *counts]


def usable_cells(
    experience: Experience,
    exclusions: Exclusions,
    unusable_by: Callable[[Floats, Floats, Floats], dict[str, Bools]],
) -> tuple[xr.Dataset, Bools, tuple[str, ...]]:
    """Return the table without an open age, the cells to use, and notes on those that cannot be.

    `unusable_by` takes `columns_of` the table, and marks further cells by the reason.
    """
    wanted = ~exclusions.excluded(experience.ages, experience.years)
    table, notes = experience.table, [*experience.conversions]
    if experience.open_age is not None:
        table, wanted = table.isel(age=slice(-1)), wanted[:-1]
        notes.append(f"The open age group {experience.open_age}+ is left out of the fit.")
    rate, deaths, exposure = columns_of(table)
    ages, years = table["age"].to_numpy(), table["year"].to_numpy()
    reasons = {
        "have deaths but no exposure": (exposure == 0) & (deaths > 0),
        "have no exposure": exposure == 0,
        "are missing": np.isnan(rate),
        **unusable_by(rate, deaths, exposure),
    }
    for reason, unusable in reasons.items():
        age, year = np.nonzero(wanted & unusable)
        if len(age):
            where = f"ages {spans(ages[age], most=4)}; years {spans(years[year], most=4)}"
            notes.append(f"Left out of the fit: {len(age)} of the cells {reason} ({where}).")
        wanted &= ~unusable
    return table, wanted, tuple(notes)
