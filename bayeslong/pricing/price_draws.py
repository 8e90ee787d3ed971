"""Moving a pricing's draws between the rows of a table and a labelled array."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.types import Floats

#: The columns that identify a price or a parameter, and become the dimensions of its draws.
PRICE_KEYS = ["quantity", "instrument", "principle", "maturity"]
PARAMETER_KEYS = ["principle", "parameter"]


def rows_to_array(
    keys: pd.DataFrame, values: Floats, sample_coords: Mapping[str, Any]
) -> xr.DataArray:
    """Place (row, chain, draw) values in an array with a dimension for each column of `keys`."""
    positions, labels = zip(*(pd.factorize(keys[column]) for column in keys), strict=True)
    dense = np.full([*values.shape[1:], *map(len, labels)], np.nan)
    dense[:, :, *positions] = np.moveaxis(values, 0, -1)
    coords = dict(sample_coords)
    for column, column_labels in zip(keys, labels, strict=True):
        coords[column] = storable_array(pd.Series(column_labels))
    return xr.DataArray(dense, coords, dims=list(coords))


def array_to_rows(array: xr.DataArray, keys: pd.DataFrame) -> Floats:
    """Return the (row, draw) values at each row of `keys`, with the chains end to end."""
    positions = [array.get_index(column).get_indexer(keys[column]) for column in keys]
    values = array.transpose(*keys.columns, "chain", "draw").to_numpy()[*positions]
    return values.reshape(len(keys), array.sizes["chain"] * array.sizes["draw"])


def storable_array(column: pd.Series) -> np.ndarray:
    """Return a column as an array of numbers or of strings, which netCDF can hold."""
    return column.to_numpy(dtype=None if pd.api.types.is_numeric_dtype(column) else str)
