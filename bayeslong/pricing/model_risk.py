"""How much of a price's posterior variance comes from the choice of model, in a stack."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.types import Ints

COLUMNS = ["instrument", "principle", "maturity", "between_sd", "within_sd", "model_share"]


def model_risk(rows: Iterable[dict[str, Any]], owners: Ints) -> Iterator[dict[str, Any]]:
    """Split each value's variance over the draws into that of the models' means, and the rest."""
    for row in rows:
        if row["instrument"] and row["quantity"] == "value" and np.isfinite(row["draws"]).any():
            values = pd.Series(row["draws"]).dropna()
            means = values.groupby(owners[values.index]).transform("mean")
            between, within = means.var(ddof=0), (values - means).var(ddof=0)
            # A quoted price is the same in every draw, to the solver's tolerance.
            is_spread = values.std() > 1e-6 * values.abs().max()
            share = between / (between + within) if is_spread else np.nan
            figures = [*(row[key] for key in COLUMNS[:3]), between**0.5, within**0.5, share]
            yield dict(zip(COLUMNS, figures, strict=True))
