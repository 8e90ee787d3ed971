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


def negotiation_table(
    prices: pd.DataFrame, draws: xr.Dataset, principles: Mapping[str, Any]
) -> pd.DataFrame:
    """Tabulate the range of prices on which each seller and buyer could agree, for each trade.

    `lowest` is the seller's predictive price, `highest` the buyer's, and `width` their difference.
    `lower` and `upper` bound the width's credible interval, and `probability` is the posterior
    probability that the width is not negative.

    `prices` and `draws` are a pricing's rows and draws. `principles` holds each principle's table
    of terms by name, and a party is a principle whose terms include a `side`.
    """
    sellers = [name for name, terms in principles.items() if terms.get("side") == "seller"]
    buyers = [name for name, terms in principles.items() if terms.get("side") == "buyer"]
    rows = []
    for (name, maturity), trade_rows in prices.groupby(["instrument", "maturity"], sort=False):
        predictive = trade_rows.set_index(["quantity", "principle"])["predictive"]
        for seller, buyer in product(sellers, buyers):
            lowest = predictive.get(("value", seller), np.nan)
            highest = predictive.get(("value", buyer), np.nan)
            values = draws["value"].sel(instrument=name, maturity=maturity)
            widths = (values.sel(principle=buyer) - values.sel(principle=seller)).to_numpy().ravel()
            has_width = np.isfinite(widths)
            if not (np.isfinite(highest - lowest) and has_width.any()):
                continue
            posterior = describe(widths, DEFAULT_LEVEL)
            rows.append(
                {
                    "instrument": name,
                    "maturity": maturity,
                    "seller": seller,
                    "buyer": buyer,
                    "lowest": lowest,
                    "highest": highest,
                    "lowest_bp": predictive.get(("spread_bp", seller), np.nan),
                    "highest_bp": predictive.get(("spread_bp", buyer), np.nan),
                    "width": highest - lowest,
                    "lower": float(posterior["lower"]),
                    "upper": float(posterior["upper"]),
                    "probability": np.mean(widths[has_width] >= 0),
                }
            )
    return pd.DataFrame(rows, columns=_COLUMNS)
