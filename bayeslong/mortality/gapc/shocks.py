"""Wars and epidemics, as regressors on the yearly changes of the first period factor."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from bayeslong.core.errors import InputError, format_ranges, unknown_name_message
from bayeslong.core.types import Bools, Floats, Ints

_EXPECTED_FORM = "should hold tables of years and values, such as flu = { 1918 = 1, 1919 = -1 }"


def _parse_shocks(shocks: Any, *, may_nest: bool = True) -> dict[str, Any]:
    """Check the `shocks` option, and make its years numbers: in TOML and JSON every key is text.

    With `may_nest`, an entry can be a population's own table of shocks.
    """
    if not isinstance(shocks, Mapping) or not all(isinstance(x, Mapping) for x in shocks.values()):
        raise ValueError(_EXPECTED_FORM)
    return {
        name: _parse_shocks(table, may_nest=False)
        if may_nest and _is_nested(table)
        else _parse_years(table)
        for name, table in shocks.items()
    }


def _is_nested(table: Mapping[Any, Any]) -> bool:
    """Tell whether an entry of `shocks` holds a population's shocks, and not one shock's years."""
    return any(isinstance(entry, Mapping) for entry in table.values())


def _parse_years(table: Mapping[Any, Any]) -> dict[int, float]:
    """Return one shock's value by year, or refuse a table that is not of years and numbers."""
    for year, value in table.items():
        if not (str(year).isdecimal() and isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"{_EXPECTED_FORM}, not {year} = {value!r}")
    return {int(year): float(value) for year, value in table.items()}


# By name, a shock's value in each year; or by a population's name, such shocks of its own.
Shocks = Annotated[dict[str, dict[Any, Any]], BeforeValidator(_parse_shocks)]


def check_populations(shocks: Shocks, populations: Collection[str]) -> None:
    """Refuse a table of shocks nested under a name that is not among the `populations`.

    `populations` names those that may have shocks of their own, and is empty in a fit of one
    population.
    """
    for name in shocks:
        if _is_nested(shocks[name]) and name not in populations:
            if not populations:
                raise InputError(f"'shocks' {_EXPECTED_FORM}")
            raise InputError(f"shocks: {unknown_name_message('population', name, populations)}")


def build_regressors(
    shocks: Shocks, population: str, years: Ints, is_informative: Bools
) -> dict[str, Floats]:
    """Return the regressor of each of a population's shocks, by name and then by step.

    The population has the top-level shocks, and any nested under its name. A value dated t enters
    kappa(t) - kappa(t - 1), and a year without a value counts as 0. A shock is refused if the
    changes between the years that `is_informative` marks cannot tell it from the drift and the
    other shocks.
    """
    tables = {name: table for name, table in shocks.items() if not _is_nested(table)}
    population_shocks = shocks.get(population, {})
    if _is_nested(population_shocks):
        tables |= population_shocks
    by_name = {}
    cumulative = [years]  # The drift's regressor comes first.
    for name, table in tables.items():
        by_name[name] = np.array([table.get(year, 0.0) for year in years[1:]])
        cumulative.append(np.r_[0.0, by_name[name].cumsum()])
        design = np.diff(np.array(cumulative)[:, is_informative])
        if not design[-1].any():
            raise InputError(
                f"the shock {name!r} moves none of the yearly changes in the fit, which are those "
                f"of {format_ranges(years[is_informative][1:])}"
            )
        if np.linalg.matrix_rank(design) < len(design) or len(design) + 2 > design.shape[1]:
            raise InputError(f"the shock {name!r} cannot be told from the drift and the others")
    return by_name
