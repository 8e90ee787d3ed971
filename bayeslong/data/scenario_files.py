"""Simulated death rates in a netCDF file, or in a long table with a row for each rate."""

import unicodedata
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core import limits
from bayeslong.core.errors import InputError, look_up, warn
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema, namer_from_synonyms
from bayeslong.data.tables.sources import TableSource
from bayeslong.data.tables.table import Table

Quantity = Literal["m", "q"]

# R calls an array's dimensions Var1, Var2 and Var3, which in StMoMo are age, year and simulation.
_SYNONYMS = {
    "age": ["ages", "x", "var1"],
    "year": ["years", "t", "var2"],
    "path": ["sim", "simulation", "scenario", "var3"],
    "draw": [],
    "chain": [],
    "population": ["sex", "gender"],
    "m": ["mx", "mxt"],
    "q": ["qx", "qxt"],
    "rate": ["rates", "value", "freq"],
}
_RATE_COLUMNS = "m", "q", "rate"
_LABEL_COLUMNS = "population", "chain", "draw", "path"
_standard_name = namer_from_synonyms(_SYNONYMS)
SCENARIO_SCHEMA = TableSchema(
    _standard_name, ["age", "year", _RATE_COLUMNS, ("path",)], every_row=True
)
# The library that reads a netCDF file, by the file's first bytes.
_NETCDF_ENGINES = {b"\x89HDF": "h5netcdf", b"CDF\x01": "scipy", b"CDF\x02": "scipy"}


class _ScenarioOptions(TableOptions):
    """The options of any table, the `quantity` that the rates are, and a netCDF's `variable`."""

    quantity: Quantity | None = None
    variable: str | None = None


def read_scenario_rates(source: TableSource, **keywords: Any) -> tuple[xr.DataArray, Quantity]:
    """Read simulated rates, and return them as a labelled array, with the quantity that they are.

    The `keywords` are `quantity`, `variable`, and the fields of `TableOptions`.
    """
    options = _ScenarioOptions(**keywords)
    engine = _netcdf_engine(source)
    if engine is None:
        if options.variable is not None:
            raise InputError("'variable' is for a netCDF file; in a table, use 'columns'")
        rates = _rates_in_table(read_table(source, SCENARIO_SCHEMA, options))
    else:
        if unused := options.model_fields_set & TableOptions.model_fields.keys():
            raise InputError(f"{min(unused)!r} is for a table, and this is a netCDF file")
        rates = _with_standard_names(_rates_in_netcdf(source, engine, options.variable))
    quantity: Any = rates.name if options.quantity is None else options.quantity
    if quantity not in ("m", "q"):
        raise InputError(
            "'quantity' is required: 'm' for central death rates, or 'q' for death probabilities. "
            "StMoMo's rates are m under the log link, and q under the logit"
        )
    if rates.name in ("m", "q") and rates.name != quantity:
        warn(f"The scenarios' rates are named {rates.name}, but are read as {quantity}, as asked.")
    return rates, quantity


def is_netcdf(source: TableSource) -> bool:
    """Tell whether a source is a netCDF file, by its first bytes."""
    return _netcdf_engine(source) is not None


def _netcdf_engine(source: Any) -> str | None:
    """Return the library that reads a source if it is a netCDF file, and otherwise None."""
    if not isinstance(source, str | Path) or not Path(source).is_file():
        return None
    with Path(source).open("rb") as file:
        return _NETCDF_ENGINES.get(file.read(4))


def _rates_in_netcdf(path: Any, engine: str, variable: str | None) -> xr.DataArray:
    """Load a netCDF file's named variable, or else its only one of three dimensions or more."""
    try:
        with xr.open_dataset(
            path, engine=engine, decode_times=False, decode_timedelta=False
        ) as file:
            arrays = {str(name): array for name, array in file.items() if array.ndim >= 3}
            if not arrays:
                raise InputError(
                    "no variable in this netCDF file is by age, year and path. If it is a saved "
                    "posterior, open it with load_posterior or --posterior"
                )
            if variable is None and len(arrays) > 1:
                raise InputError(f"'variable' should choose one of {', '.join(arrays)}")
            rates = look_up(
                "variable", next(iter(arrays)) if variable is None else variable, arrays
            )
            limits.STORED.check(rates.nbytes, "it unpacks to")
            return rates.load()
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError("the file is damaged, or is not netCDF") from None


def _with_standard_names(rates: xr.DataArray) -> xr.DataArray:
    """Rename a netCDF variable and its dimensions as a table's columns would be."""
    for dim in rates.dims:
        name = _standard_name(str(dim))
        if name is not None and name not in rates.dims and name not in rates.coords:
            rates = rates.rename({dim: name})
    if "population" in rates.coords and rates["population"].dtype.kind in "SO":
        # The classic format has no type for text, so names arrive as bytes.
        names = [
            name.decode(errors="replace").strip() if isinstance(name, bytes) else name
            for name in rates["population"].to_numpy()
        ]
        rates = rates.assign_coords(population=names)
    return rates.rename(_standard_name(str(rates.name)))


def _rates_in_table(table: Table) -> xr.DataArray:
    """Place each row's rate by its labels, and refuse a repeated row or a gap."""
    name, *others = (column for column in _RATE_COLUMNS if column in table)
    if others:
        raise InputError(
            f"{table.headers[name]!r} and {table.headers[others[0]]!r} both hold rates; keep one"
        )
    # R and pandas write the rows' numbers under no heading.
    if ignored := [heading for heading in table.unrecognised_columns if heading.strip()]:
        warn(
            f"The scenarios' column {ignored[0]!r} is ignored, as is any other that is not a rate "
            "or its label. All paths are equally likely."
        )
    values, _ = table.fractions(name)
    table.refuse(name, np.isnan(values), "is missing")
    columns: dict[str, Any] = {dim: table.columns[dim] for dim in _LABEL_COLUMNS if dim in table}
    for dim, cells in columns.items():
        table.refuse(dim, np.array(cells) == "", "is missing")
    if "population" in columns:  # An accent can be stored in two ways that look the same.
        columns["population"] = [unicodedata.normalize("NFC", x) for x in columns["population"]]
    for dim in ("age", "year"):
        columns[dim] = table.numbers(dim)
        table.refuse(dim, columns[dim] != columns[dim].round(), "should be a whole number")
        columns[dim] = columns[dim].astype(int)
    positions, labels = zip(*(pd.factorize(pd.Index(x)) for x in columns.values()), strict=True)
    shape = [len(each) for each in labels]
    limits.CELLS.check(
        int(np.prod(shape, dtype=float)), "with its gaps filled, the table would have"
    )
    flat = np.ravel_multi_index(positions, shape)
    table.refuse(
        name,
        pd.Index(flat).duplicated(),
        f"is a second rate for the same {', '.join(columns)}; choose rows with 'where'",
    )
    rates = np.full(shape, np.nan)
    rates.flat[flat] = values
    coords = {dim: each.to_numpy() for dim, each in zip(columns, labels, strict=True)}
    return xr.DataArray(rates, coords, list(coords), name=name)
