"""Wars and epidemics, as regressors on the yearly changes of the first period factor."""

import math
from collections.abc import Collection, Mapping
from numbers import Real
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator

from bayeslong.core.errors import InputError, spans, unknown
from bayeslong.core.types import Bools, Floats, Ints

_EXAMPLE = "should hold tables of years and values, such as flu = { 1918 = 1, 1919 = -1 }"


def _tables(shocks: Any, *, may_nest: bool = True) -> dict[str, Any]:
    """Check the tables, and make their years numbers: in TOML and JSON every key is text."""
    if not isinstance(shocks, Mapping) or not all(isinstance(x, Mapping) for x in shocks.values()):
        raise ValueError(_EXAMPLE)
    return {
        name: _tables(table, may_nest=False) if may_nest and _is_nested(table) else _values(table)
        for name, table in shocks.items()
    }


def _is_nested(table: Mapping[Any, Any]) -> bool:
    return any(isinstance(entry, Mapping) for entry in table.values())


def _values(table: Mapping[Any, Any]) -> dict[int, float]:
    for year, value in table.items():
        if not (str(year).isdecimal() and isinstance(value, Real) and math.isfinite(value)):
            raise ValueError(f"{_EXAMPLE}, not {year} = {value!r}")
    return {int(year): float(value) for year, value in table.items()}


# By name, a shock's value in each year; or by a population's name, such shocks of its own.
Shocks = Annotated[dict[str, dict[Any, Any]], BeforeValidator(_tables)]


def check_owners(shocks: Shocks, populations: Collection[str]) -> None:
    """Refuse shocks that belong to none of the populations that can have any."""
    for name in shocks:
        if _is_nested(shocks[name]) and name not in populations:
            if not populations:
                raise InputError(f"'shocks' {_EXAMPLE}")
            raise InputError(f"shocks: {unknown('population', name, populations)}")


def regressors(shocks: Shocks, population: str, years: Ints, known: Bools) -> dict[str, Floats]:
    """Return a population's shocks by step, if the years whose factors are `known` tell them apart.

    One dated t enters kappa(t) - kappa(t - 1), and any other year counts as 0.
    """
    tables = {name: table for name, table in shocks.items() if not _is_nested(table)}
    if _is_nested(own := shocks.get(population, {})):
        tables |= own
    found, totals = {}, [years]
    for name, table in tables.items():
        found[name] = np.array([table.get(year, 0.0) for year in years[1:]])
        totals.append(np.r_[0.0, found[name].cumsum()])
        design = np.diff(np.array(totals)[:, known])
        if not design[-1].any():
            raise InputError(
                f"the shock {name!r} moves none of the yearly changes in the fit, which are those "
                f"of {spans(years[known][1:])}"
            )
        if np.linalg.matrix_rank(design) < len(design) or len(design) + 2 > design.shape[1]:
            raise InputError(f"the shock {name!r} cannot be told from the drift and the others")
    return found
