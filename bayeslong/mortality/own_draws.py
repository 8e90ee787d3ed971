"""Checks that a user's own draws say the same as the arguments that come with them."""

from collections.abc import Collection

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError

# A coordinate below this counts positions, and names no calendar year.
_EARLIEST_YEAR = 1000


def last_year_of(draws: xr.Dataset) -> int | None:
    """Return the last calendar year in the draws' `year` coordinate, if they have one."""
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
    """Refuse a `year` for the variable that holds the `state`, if the draws end in another."""
    last = last_year_of(draws)
    if last is not None and last != year:
        raise InputError(
            f"'year' is {year}, but the draws end in {last}. It is the year of {state!r}, so give "
            f"year={last}; a later date for the prices is 'valuation_year'. If {state!r} really "
            f"is for {year}, drop the draws' 'year' coordinate"
        )


def check_evenly_spaced(draws: xr.Dataset, name: str, step: int) -> None:
    """Refuse a coordinate that does not rise by the same `step` throughout."""
    if name in draws.coords and (np.diff(np.atleast_1d(draws[name])) != step).any():
        raise InputError(f"the {name!r} coordinate of the draws should rise in steps of {step}")


def ignored_variables(draws: xr.Dataset, known: Collection[str]) -> list[str]:
    """List the variables of some draws that are not among the `known` ones."""
    return [str(name) for name in draws.data_vars if name not in known]
