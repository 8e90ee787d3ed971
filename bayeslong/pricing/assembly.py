"""The last step of a pricing: its rows become the labelled draws and the tables of `Prices`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayeslong.core.types import Floats
from bayeslong.pricing import (
    model_risk,
    prior_sensitivity,
    quote_misfit,
    scenarios,
    variance_sources,
)
from bayeslong.pricing.price_draws import PARAMETER_KEYS, PRICE_KEYS, rows_to_array
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.rows import LABEL_COLUMNS

_SCHEDULE_COLUMNS = [*LABEL_COLUMNS, "traded", "bid", "ask"]


def assemble_prices(
    rows: pd.DataFrame,
    values: Floats,
    sample_coords: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    metadata: Mapping[str, Any],
) -> Prices:
    """Make the result from a pricing's rows.

    Parameters
    ----------
    rows
        The labels, pooled result, flag and repeats of each price. A row with no instrument is a
        calibrated parameter.
    values : (row, chain, draw)
        The posterior draws of each row.
    sample_coords
        The labels of the chains and the draws.
    tables
        The other tables, by the names of the methods that return them.
    metadata
        Plain data that describes the pricing, and is stored with it.
    """
    is_parameter = rows["instrument"].isna().to_numpy()
    price_rows = rows[~is_parameter].astype({"maturity": int})
    parameter_rows = rows[is_parameter].rename(columns={"quantity": "parameter"})
    draws = rows_to_array(price_rows[PRICE_KEYS], values[~is_parameter], sample_coords)
    parameters = rows_to_array(parameter_rows[PARAMETER_KEYS], values[is_parameter], sample_coords)
    # A table with no rows still gets its columns. The table of quotes may have extra columns.
    quotes = tables["quotes"]
    columns_by_table = {
        "schedules": _SCHEDULE_COLUMNS,
        "scenarios": scenarios.COLUMNS,
        "sources": variance_sources.COLUMNS,
        "model_risk": model_risk.COLUMNS,
        "prior_sensitivity": prior_sensitivity.COLUMNS,
        "quotes": quote_misfit.COLUMNS if quotes.empty else list(quotes.columns),
    }
    all_tables = {"uncertainty": tables["uncertainty"]}
    for name, columns in columns_by_table.items():
        all_tables[name] = tables[name].reindex(columns=columns)
    repeats = tuple(price_rows.pop("repeats"))
    all_tables["prices"] = price_rows.reset_index(drop=True)
    calibration = parameter_rows[[*PARAMETER_KEYS, "predictive", "flag"]]
    all_tables["calibration"] = calibration.reset_index(drop=True)
    by_quantity = draws.sortby("maturity").to_dataset("quantity")
    return Prices(by_quantity, parameters.rename("parameters"), all_tables, metadata, repeats)
