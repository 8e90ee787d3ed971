"""Signs that an experience was not read as its author meant it."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bayeslong.core.errors import spans
from bayeslong.data.experience import Experience

_HIGHEST_MEDIAN = 1.5
# From the best-insured lives to populations of the 1800s, as multiples of `_ordinary` rates.
_LEVELS = 0.02, 20


def impossible(experience: Experience) -> str | None:
    """Say why these cannot be death rates at all."""
    table = experience.table
    if table["m"].isnull().all():
        return "every cell is missing"
    if experience.has_counts and table["m"].count() > 1 and (table["m"].fillna(1) == 1).all():
        return "the deaths equal the exposures. Is one file given as both?"
    if (typical := float(table["m"].median())) > _HIGHEST_MEDIAN:
        return f"the median death rate is {typical:.3g} a year. {_causes(experience)}"
    return None


def doubts(experience: Experience, *, of_blanks: bool = True) -> Iterator[str]:
    """Say what is suspect, and would pass through a fit without a word."""
    table, level = experience.table, _level(experience)
    if level > _LEVELS[1]:
        causes = _causes(experience)
        yield f"The death rates are {level:,.0f} times the usual for their ages. {causes}"
    if 0 < level < _LEVELS[0]:
        yield (
            f"The death rates are 1/{1 / level:,.0f} of the usual for their ages. Are the deaths "
            "in thousands, or are they rates?"
        )
    may_be_blank = experience.has_counts and of_blanks
    if may_be_blank and (blank := blank_deaths(table["deaths"], table["exposure"])).any():
        yield (
            f"Some cells have exposure, but their deaths are missing ({where(blank)}). Set "
            "'missing_deaths' to 'zero' if there were none, or to 'unknown' to leave them out."
        )


def left_out(experience: Experience) -> Iterator[str]:
    """Say what a fit would leave out, beyond the missing cells. A fit says so too."""
    table = experience.table
    if experience.has_counts and (odd := (table["deaths"] > 0) & (table["exposure"] == 0)).any():
        yield f"Some cells have deaths but no exposure ({where(odd)}), and are left out of a fit."
    if experience.open_age is not None:
        yield (
            f"The open age group {experience.open_age}+ is inside the range of ages, and is left "
            "out of a fit."
        )
    if (gaps := table["m"].isnull().all("age")).any():
        yield f"There is a gap in the years: {spans(experience.years[gaps])} have no data."


def blank_deaths(deaths: xr.DataArray, exposure: xr.DataArray) -> xr.DataArray:
    """Mark the missing deaths that may stand for none: exposure is known, and other deaths too."""
    return deaths.isnull() & (exposure > 0) & deaths.notnull().any("age")


def where(marked: xr.DataArray) -> str:
    """Say how many cells are marked, and at which ages and years."""
    ages, years = (
        spans(marked[own][marked.any(other)].to_numpy().tolist(), most=4)
        for own, other in [("age", "year"), ("year", "age")]
    )
    return f"{int(marked.sum()):,} of {marked.size:,}; ages {ages}; years {years}"


def _level(experience: Experience) -> float:
    """Return the ratio of the rates to `_ordinary` ones."""
    table = experience.table
    ordinary = _ordinary(table["age"] + (experience.band - 1) / 2)
    if not experience.has_counts:
        return float((table["m"] / ordinary).median())
    known = table["m"].notnull()
    return float(
        table["deaths"].where(known).sum() / (table["exposure"] * ordinary).where(known).sum()
    )


def _ordinary(age: xr.DataArray) -> xr.DataArray:
    """Return rough rates for the mid-1900s: infancy, accident and Gompertz's law."""
    return 0.03 * np.exp(-age) + 0.001 + (5e-5 * np.exp(0.09 * age)).clip(max=0.7)


def _causes(experience: Experience) -> str:
    if experience.has_counts:
        return "Are deaths and exposures swapped? If exposures are in thousands, set 'per' to 1000."
    return "If the rates are per thousand or in percent, set 'per' to 1000 or 100."
