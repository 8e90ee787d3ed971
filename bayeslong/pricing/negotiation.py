"""The range between a seller's lowest price and a buyer's highest."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.inference.summary import DEFAULT_LEVEL, describe

_COLUMNS = [
    "instrument",
    "maturity",
    "seller",
    "buyer",
    "lowest",
    "highest",
    "lowest_bp",
    "highest_bp",
    "width",
    "lower",
    "upper",
    "probability",
]


def ranges(rows: pd.DataFrame, draws: xr.Dataset, principles: Mapping[str, Any]) -> pd.DataFrame:
    """Pair each seller with each buyer, for every contract that both have priced."""
    sides = ([n for n, p in principles.items() if p.get("side") == s] for s in ("seller", "buyer"))
    pairs, found = list(product(*sides)), []
    for (name, maturity), own in rows.groupby(["instrument", "maturity"], sort=False):
        figures = own.set_index(["quantity", "principle"])["predictive"]
        for pair in pairs:
            ends = [figures.get((q, side), np.nan) for q in ("value", "spread_bp") for side in pair]
            values = draws["value"].sel(instrument=name, maturity=maturity, principle=list(pair))
            widths = values.diff("principle").to_numpy().ravel()
            if np.isfinite(width := ends[1] - ends[0]) and (known := np.isfinite(widths)).any():
                spread = describe(widths, DEFAULT_LEVEL)
                posterior = (
                    float(spread["lower"]),
                    float(spread["upper"]),
                    np.mean(widths[known] >= 0),
                )
                found.append([name, maturity, *pair, *ends, width, *posterior])
    return pd.DataFrame(found, columns=_COLUMNS)
