"""The groups of a netCDF file of prices: the draws, each table, and the repeats behind `mc_error`.

A group that an earlier release did not write is optional.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.pricing import model_risk, prior_sensitivity
from bayeslong.pricing.monte_carlo_error import Repeats
from bayeslong.pricing.price_draws import storable_array

_REQUIRED_TABLES = [
    "prices",
    "calibration",
    "uncertainty",
    "schedules",
    "scenarios",
    "sources",
    "quotes",
]
# The tables that a file may lack, each with its columns.
_OPTIONAL_TABLES = {
    "model_risk": model_risk.COLUMNS,
    "prior_sensitivity": prior_sensitivity.COLUMNS,
}
_REPEATS_GROUP = "repeats"
# The fields of `Repeats` that hold results, each with the name of its second dimension.
_REPEAT_DIMENSIONS = {"by_paths": "path_repeat", "by_batch": "batch", "pilot": "pilot_draw"}


def table_groups(tables: Mapping[str, pd.DataFrame]) -> dict[str, xr.Dataset]:
    """Return a group for each table, with a variable for each column along the dimension "row"."""
    return {
        name: xr.Dataset({key: ("row", storable_array(column)) for key, column in table.items()})
        for name, table in tables.items()
    }


def read_tables(groups: Mapping[str, xr.Dataset]) -> dict[str, pd.DataFrame]:
    """Return the tables in a file's groups. An optional table that the file lacks is empty."""
    tables = {name: pd.DataFrame(columns=columns) for name, columns in _OPTIONAL_TABLES.items()}
    for name in [*_REQUIRED_TABLES, *(name for name in _OPTIONAL_TABLES if name in groups)]:
        tables[name] = groups[name].to_dataframe().reset_index(drop=True)
    return tables


def repeats_group(repeats: Sequence[Repeats] | None) -> dict[str, xr.Dataset]:
    """Return by its name the group that holds each price's repeats, or nothing if there are none.

    Rows have different numbers of repeats, so each row is padded and has its count beside it. Most
    rows share one pool of valid draws, so each distinct pool is stored once.
    """
    if repeats is None:
        return {}
    pools, pool_of_row = np.unique([row.is_valid for row in repeats], axis=0, return_inverse=True)
    group = xr.Dataset(
        {
            "batch_size": ("row", [row.batch_size for row in repeats]),
            "pool_of_row": ("row", pool_of_row.ravel()),
            "is_valid": (("pool", "sample"), pools),
        }
    )
    for field, dimension in _REPEAT_DIMENSIONS.items():
        results = [getattr(row, field)[0] for row in repeats]
        counts = [len(values) for values in results]
        padded = np.full((len(results), max(counts)), np.nan)
        for row, values in zip(padded, results, strict=True):
            row[: len(values)] = values
        group[field] = ("row", dimension), padded
        group[f"{dimension}_count"] = "row", counts
    return {_REPEATS_GROUP: group}


def read_repeats(groups: Mapping[str, xr.Dataset]) -> tuple[Repeats, ...] | None:
    """Return each price's repeats from a file's groups, or None if the file has none."""
    if _REPEATS_GROUP not in groups:
        return None
    arrays = {name: values.to_numpy() for name, values in groups[_REPEATS_GROUP].items()}
    pools = arrays["is_valid"].astype(bool)
    repeats = []
    for row in range(groups["prices"].sizes["row"]):
        results = {
            field: arrays[field][[row], : arrays[f"{dimension}_count"][row]]
            for field, dimension in _REPEAT_DIMENSIONS.items()
        }
        batch_size = int(arrays["batch_size"][row])
        is_valid = pools[arrays["pool_of_row"][row]]
        repeats.append(Repeats(**results, batch_size=batch_size, is_valid=is_valid))
    return tuple(repeats)
