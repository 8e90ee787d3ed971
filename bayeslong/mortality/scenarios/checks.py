"""Checking a user's array of simulated rates, and putting it into the layout that pricing reads."""

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, format_ranges, unknown_name_message, warn
from bayeslong.core.spec import OLDEST_AGE

_REQUIRED_DIMS = "age", "year", "path"
#: The dimensions of the checked rates, in order. A cell's paths lie together in memory.
DIMS = "population", "age", "year", "chain", "draw", "path"
_EARLIEST_YEAR, _LATEST_YEAR = 1000, 3000
_HIGHEST_FIRST_Q = 0.7
# From this age on, death rates rise over any span of so many ages.
_ADULT_AGE, _FEWEST_AGES_FOR_A_PATTERN = 30, 5


def checked_rates(rates: object, quantity: str) -> xr.DataArray:
    """Return a copy of some scenarios as central death rates m, sorted, with the `DIMS`.

    `quantity` says whether they are "m" or "q". The result has `population` only if they have it.
    """
    if not isinstance(rates, xr.DataArray):
        raise InputError(
            "the rates should be an xarray DataArray with the dimensions age, year and path, not "
            f"{type(rates).__name__}; for a file, use Scenarios.read"
        )
    _check_dims(rates)
    if rates.dtype.kind not in "fiu":
        raise InputError(f"the rates should be numbers, not {rates.dtype}")
    if weights := [name for name in rates.coords if "weight" in str(name).lower()]:
        warn(f"The scenarios' coordinate {weights[0]!r} is ignored. All paths are equally likely.")
    rates = rates.reset_coords(drop=True).assign_coords(
        age=_consecutive_labels(rates, "age", 0, OLDEST_AGE),
        year=_consecutive_labels(rates, "year", _EARLIEST_YEAR, _LATEST_YEAR),
    )
    for dim in ("age", "year"):
        if not rates.get_index(dim).is_monotonic_increasing:
            rates = rates.sortby(dim)
    rates = rates.expand_dims([dim for dim in ("chain", "draw") if dim not in rates.dims])
    rates = rates.transpose(*DIMS, missing_dims="ignore")
    # It is a copy, so that no later change to the user's array can move a price.
    rates = rates.copy(data=np.array(rates, dtype=float, order="C"))
    _check_range(rates, quantity)
    if quantity == "q":
        with np.errstate(divide="ignore"):  # Where q is 1, m is infinite and nobody survives.
            for values in rates.to_numpy():
                values[...] = -np.log1p(-values)
    positions = {dim: np.arange(rates.sizes[dim]) for dim in ("chain", "draw", "path")}
    return rates.assign_coords(positions | _population_labels(rates)).rename("m").drop_attrs()


def age_pattern_notes(rates: xr.DataArray) -> list[str]:
    """Return a note if the first year's rates at adult ages end lower than they begin."""
    adult = rates.isel(year=0).sel(age=slice(_ADULT_AGE, None))
    if adult.sizes["age"] < _FEWEST_AGES_FOR_A_PATTERN:
        return []
    youngest, oldest = adult.isel(age=0), adult.isel(age=-1)
    if oldest.median() >= youngest.median():
        return []
    return [
        f"The scenarios' rates are lower at age {oldest['age'].item()} than at "
        f"{youngest['age'].item()}. Check that they are rates of death, with the right ages."
    ]


def _check_dims(rates: xr.DataArray) -> None:
    """Refuse unknown, missing and empty dimensions."""
    for dim in rates.dims:
        if dim not in DIMS:
            raise InputError(
                f"{unknown_name_message('dimension', dim, DIMS)} (rename it with .rename)"
            )
        if not rates.sizes[dim]:
            raise InputError(f"the dimension {dim!r} is empty")
    for dim in _REQUIRED_DIMS:
        if dim not in rates.dims:
            advice = ""
            if dim == "path" and "draw" in rates.dims:
                advice = "; if each draw is one path, rename 'draw' to 'path'"
            raise InputError(f"the rates need the dimension {dim!r}{advice}")


def _consecutive_labels(rates: xr.DataArray, dim: str, lowest: int, highest: int) -> np.ndarray:
    """Return the labels of `age` or `year` as integers, and refuse repeats and gaps."""
    if dim not in rates.coords:
        raise InputError(f"the dimension {dim!r} needs a coordinate that gives each {dim}")
    try:
        labels = rates[dim].to_numpy().astype(float)
    except (TypeError, ValueError):
        labels = np.full(rates.sizes[dim], np.nan)
    is_valid = (labels == labels.round()) & (labels >= lowest) & (labels <= highest)
    if not is_valid.all():
        raise InputError(
            f"each {dim} should be a whole number from {lowest} to {highest}, not "
            f"{rates[dim].to_numpy()[is_valid.argmin()]}"
        )
    whole = labels.astype(int)
    distinct, counts = np.unique(whole, return_counts=True)
    if counts.max() > 1:
        raise InputError(f"the {dim} {distinct[counts.argmax()]} is there twice")
    if missing := set(range(distinct[0], distinct[-1])) - set(distinct):
        gaps = format_ranges(missing, max_ranges=4)
        raise InputError(f"the {dim}s should be consecutive, but there are no rates for {gaps}")
    return whole


def _population_labels(rates: xr.DataArray) -> dict[str, np.ndarray]:
    """Return the coordinate of the populations' distinct names, if there is that dimension."""
    if "population" not in rates.dims:
        return {}
    names = np.array([str(name) for name in rates["population"].to_numpy()])
    if "population" not in rates.coords or len(set(names)) < len(names) or not all(names):
        raise InputError("the dimension 'population' needs a coordinate with a name for each")
    return {"population": names}


def _check_range(rates: xr.DataArray, quantity: str) -> None:
    """Refuse the first rate that is missing or impossible, and rates that are not fractions."""
    values = rates.to_numpy()
    if np.isnan(values.min()):
        raise InputError(f"the rate {_place(rates, np.isnan(values))} is missing")
    if values.min() < 0:
        advice = "; give m or q itself, not a logarithm" if values.max() <= 0 else ""
        raise InputError(f"{quantity} is negative {_place(rates, values < 0)}{advice}")
    if quantity == "q" and values.max() > 1:
        raise InputError(
            f"q is above 1 {_place(rates, values > 1)}; give fractions, or quantity = 'm' for "
            "central death rates"
        )
    if quantity == "m" and np.isinf(values.max()):
        raise InputError(f"m is infinite {_place(rates, np.isinf(values))}")
    typical = float(np.median(rates.isel(age=0, year=0)))
    if quantity == "q" and typical > _HIGHEST_FIRST_Q:
        raise InputError(
            f"q is about {typical:.3g} at the youngest age; give probabilities of death, and not "
            "of survival"
        )
    if typical > 1:
        raise InputError(
            f"m is about {typical:.3g} at the youngest age; give deaths per person-year, not per "
            "hundred or thousand"
        )


def _place(rates: xr.DataArray, is_bad: np.ndarray) -> str:
    """Name the first marked entry of the rates by its labels, and count any others."""
    first = rates[np.unravel_index(is_bad.argmax(), is_bad.shape)]
    labels = [
        f"{dim} {first[dim].item()}" if dim in first.coords else f"{dim} {position}"
        for dim, position in zip(
            rates.dims, np.unravel_index(is_bad.argmax(), is_bad.shape), strict=True
        )
        if rates.sizes[dim] > 1 or dim in _REQUIRED_DIMS
    ]
    others = int(is_bad.sum()) - 1
    return f"at {', '.join(labels)}" + (f" (and {others:,} more)" if others else "")
