"""Signs that an experience was not read as its author meant it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayeslong.core.errors import format_ranges
from bayeslong.data.experience import Experience

# Even the oldest ages have central rates below about 1 a year.
_HIGHEST_MEDIAN_RATE = 1.5
# From the best-insured lives to populations of the 1800s, as multiples of the reference rates.
_LOWEST_LEVEL = 0.02
_HIGHEST_LEVEL = 20


def reason_to_refuse(experience: Experience) -> str | None:
    """Say why an experience's figures cannot be death rates, or return None if they can be."""
    rates = experience.table["m"]
    if rates.isnull().all():
        return "every cell is missing"
    if experience.has_counts and rates.count() > 1 and (rates.fillna(1) == 1).all():
        return "the deaths equal the exposures. Is one file given as both?"
    median = float(rates.median())
    if median > _HIGHEST_MEDIAN_RATE:
        return f"the median death rate is {median:.3g} a year. {_advice_on_high_rates(experience)}"
    return None


def suspect_data_warnings(experience: Experience, *, check_blanks: bool = True) -> Iterator[str]:
    """Yield a warning for each sign of a misreading that a fit would not notice.

    The signs are rates far from the usual level and, if `check_blanks`, blank cells of deaths.
    """
    level = _level_against_reference(experience)
    if level > _HIGHEST_LEVEL:
        advice = _advice_on_high_rates(experience)
        yield f"The death rates are {level:,.0f} times the usual for their ages. {advice}"
    if 0 < level < _LOWEST_LEVEL:
        yield (
            f"The death rates are 1/{1 / level:,.0f} of the usual for their ages. Are the deaths "
            "in thousands, or are they rates?"
        )
    if experience.has_counts and check_blanks:
        is_blank = blank_deaths_mask(experience.table["deaths"], experience.table["exposure"])
        if is_blank.any():
            cells = describe_cells(is_blank)
            yield (
                f"Some cells have exposure, but their deaths are missing ({cells}). Set "
                "'missing_deaths' to 'zero' if there were none, or to 'unknown' to leave them out."
            )


def exclusion_warnings(experience: Experience) -> Iterator[str]:
    """Yield warnings of what a fit would leave out, apart from single missing cells.

    These are cells with deaths but no exposure, the open age group, and years without data.
    """
    table = experience.table
    if experience.has_counts:
        lacks_exposure = (table["deaths"] > 0) & (table["exposure"] == 0)
        if lacks_exposure.any():
            cells = describe_cells(lacks_exposure)
            yield f"Some cells have deaths but no exposure ({cells}), and are left out of a fit."
    if experience.open_age is not None:
        yield (
            f"The open age group {experience.open_age}+ is inside the range of ages, and is left "
            "out of a fit."
        )
    is_empty_year = table["m"].isnull().all("age")
    if is_empty_year.any():
        empty_years = format_ranges(experience.years[is_empty_year])
        yield f"There is a gap in the years: {empty_years} have no data."


def blank_deaths_mask(deaths: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Return a mask of the cells whose missing deaths may mean zero deaths.

    Such a cell has a positive exposure, and another age in the same year has a figure for deaths.
    """
    return deaths.isnull() & (exposure > 0) & deaths.notnull().any("age")


def describe_cells(mask: xr.DataArray) -> str:
    """Say how many cells of a mask by age and year are true, and at which ages and years."""
    ages = format_ranges(mask["age"][mask.any("year")].to_numpy().tolist(), max_ranges=4)
    years = format_ranges(mask["year"][mask.any("age")].to_numpy().tolist(), max_ranges=4)
    return f"{int(mask.sum()):,} of {mask.size:,}; ages {ages}; years {years}"


def _level_against_reference(experience: Experience) -> float:
    """Return the level of mortality as a multiple of the reference rates.

    This is actual over expected deaths or, without counts, the median ratio of the rates.
    """
    table = experience.table
    reference = _reference_rates(table["age"] + (experience.band - 1) / 2)
    if not experience.has_counts:
        return float((table["m"] / reference).median())
    is_known = table["m"].notnull()
    actual = table["deaths"].where(is_known).sum()
    expected = (table["exposure"] * reference).where(is_known).sum()
    return float(actual / expected)


def _reference_rates(age: xr.DataArray) -> xr.DataArray:
    """Return rough central rates for the mid-1900s: infancy, accident and Gompertz's law."""
    return 0.03 * np.exp(-age) + 0.001 + (5e-5 * np.exp(0.09 * age)).clip(max=0.7)


def _advice_on_high_rates(experience: Experience) -> str:
    """Name the likely causes of rates that are far too high, and the option that mends them."""
    if experience.has_counts:
        return "Are deaths and exposures swapped? If exposures are in thousands, set 'per' to 1000."
    return "If the rates are per thousand or in percent, set 'per' to 1000 or 100."
