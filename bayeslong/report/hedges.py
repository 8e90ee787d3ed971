"""A hedge's summary as text, rounded once for the terminal and the HTML page."""

import math
from collections.abc import Iterator
from typing import Any

from bayeslong.analysis.hedge_result import COST, NOTIONAL, Hedge
from bayeslong.core.labels import format_years, label
from bayeslong.pricing.presentation.formatting import MISSING, FormattedEstimate, format_alike

_QUANTITY_LABELS = {
    "best_estimate": "Best estimate of the book",
    "variance_removed": "Variance removed",
    "sd": "Standard deviation",
    "value_at_risk": "{confidence} value at risk",
    "expected_shortfall": "{confidence} expected shortfall",
    "solvency_shock": "Solvency II shock",
}


def hedge_caption(name: str, hedge: Hedge) -> str:
    """Return the title of a hedge's table, which names its book and what it minimises."""
    objective = hedge.terms["objective"].replace("_", " ")
    return f"{name}: the hedge of {label(hedge.terms['book'])} that leaves the least {objective}"


def hedge_rows(hedge: Hedge) -> Iterator[tuple[str, FormattedEstimate]]:
    """Yield the label and the text of each row of a hedge's summary.

    Amounts of money have the decimals that suit the book's unhedged standard deviation, except that
    each notional has the decimals that suit its own size.
    """
    summary = hedge.summary()
    confidence = f"{100 * hedge.terms['confidence']:g}%"
    unhedged_sd = summary.loc[summary["quantity"] == "sd_before", "predictive"]
    for row in summary.itertuples():
        values = row.predictive, row.mean, row.sd, row.lower, row.upper, row.mc_error
        if row.quantity == "variance_removed":
            texts = [f"{share:z.1%}" if math.isfinite(share) else MISSING for share in values]
        elif row.quantity == NOTIONAL:
            texts = format_alike(values, [row.predictive])
        else:
            texts = format_alike(values, unhedged_sd)
        yield _row_label(row, confidence), FormattedEstimate._make([*texts, row.flag])


def _row_label(row: Any, confidence: str) -> str:
    """Return the label of a row of a hedge's summary.

    `confidence` is the level of the value at risk and the expected shortfall, such as "99.5%".
    """
    if row.quantity == NOTIONAL:
        return f"Notional of {label(row.instrument)}, {format_years(row.maturity)}"
    if row.quantity == COST:
        return f"Cost under {label(row.principle)}"
    if row.quantity in _QUANTITY_LABELS:
        return _QUANTITY_LABELS[row.quantity]
    measure, _, before_or_after = row.quantity.rpartition("_")
    return f"{_QUANTITY_LABELS[measure].format(confidence=confidence)}, {before_or_after}"
