"""Checks that a user's own draws say the same as the arguments that come with them."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.inference.given import with_sample_dims
from bayeslong.inference.outside_traces import posterior_group

# A coordinate below this counts positions, and names no calendar year.
_EARLIEST_YEAR = 1000


def labelled_by_sample(draws: Any) -> xr.Dataset:
    """Give every variable the leading dimensions `chain` and `draw`.

    An `age` or `year` coordinate is preserved even if no variable has that dimension.
    """
    draws = posterior_group(draws)
    result = with_sample_dims(draws)
    unused = [
        name for name in ("age", "year") if name in draws.coords and name not in result.coords
    ]
    return result.assign_coords({name: draws[name] for name in unused})


def check_unused_beside_experience(**arguments: object) -> None:
    """Refuse any of some arguments that is not None, since an experience already settles it."""
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name!r} comes from 'experience', so leave it out")


def last_year_of(draws: xr.Dataset) -> int | None:
    """Return the latest year of the draws' `year` coordinate.

    Return None if there is no such coordinate, or its values are not calendar years.
    """
    if "year" not in draws.coords:
        return None
    years = draws["year"]
    if np.issubdtype(years.dtype, np.datetime64):
        years = years.dt.year
    try:
        last = int(years.astype(float).max())
    except (TypeError, ValueError):
        return None
    return last if last >= _EARLIEST_YEAR else None


def check_year(draws: xr.Dataset, year: int, state: str) -> None:
    """Refuse a `year` that differs from the draws' last calendar year, if they have one.

    `state` names the variable whose date is `year`, for the error message.
    """
    last = last_year_of(draws)
    if last is not None and last != year:
        raise InputError(
            f"'year' is {year}, but the draws end in {last}. It is the year of {state!r}, so give "
            f"year={last}; a later date for the prices is 'valuation_year'. If {state!r} really "
            f"is for {year}, drop the draws' 'year' coordinate"
        )


def check_evenly_spaced(draws: xr.Dataset, name: str, step: int) -> None:
    """Refuse draws whose coordinate `name`, if they have it, does not rise in steps of `step`."""
    if name in draws.coords and (np.diff(np.atleast_1d(draws[name])) != step).any():
        raise InputError(f"the {name!r} coordinate of the draws should rise in steps of {step}")


def check_ages(ages: tuple[int, int], available: tuple[int, int]) -> None:
    """Refuse a range of `ages` that reaches outside the range `available` in the draws."""
    if ages[0] < available[0] or ages[1] > available[1]:
        raise InputError(
            f"'ages' is {ages[0]}-{ages[1]}, but the draws cover {available[0]}-{available[1]}"
        )


def ignored_variables(draws: xr.Dataset, known: Collection[str]) -> list[str]:
    """List the variables of some draws that are not among the `known` ones."""
    return [str(name) for name in draws.data_vars if name not in known]
