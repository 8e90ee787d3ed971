"""A hedge's figures as text, rounded once for the terminal and the page."""

import math
from collections.abc import Iterator

from bayeslong.analysis.hedge import COST, NOTIONAL, Hedge
from bayeslong.core.labels import duration, label
from bayeslong.report.numbers import MISSING, Cell, alike

_NAMES = {
    "best_estimate": "Best estimate of the book",
    "variance_removed": "Variance removed",
    "sd": "Standard deviation",
    "value_at_risk": "{} value at risk",
    "expected_shortfall": "{} expected shortfall",
    "solvency_shock": "Solvency II shock",
}


def caption(name: str, hedge: Hedge) -> str:
    """Say what a hedge is for."""
    objective = hedge.terms["objective"].replace("_", " ")
    return f"{name}: the hedge of {label(hedge.terms['book'])} that leaves the least {objective}"


def hedge_lines(hedge: Hedge) -> Iterator[tuple[str, Cell]]:
    """Yield each figure's name and its text."""
    rows, confidence = hedge.summary(), f"{100 * hedge.terms['confidence']:g}%"
    risks = rows.loc[rows["quantity"] == "sd_before", "predictive"]
    for row in rows.itertuples():
        figures = row.predictive, row.mean, row.sd, row.lower, row.upper, row.mc_error
        if row.quantity == "variance_removed":
            texts = [f"{x:z.1%}" if math.isfinite(x) else MISSING for x in figures]
        else:
            texts = alike(figures, [row.predictive] if row.quantity == NOTIONAL else risks)
        measure, _, side = row.quantity.rpartition("_")
        if row.quantity == NOTIONAL:
            name = f"Notional of {label(row.instrument)}, {duration(row.maturity)}"
        elif row.quantity == COST:
            name = f"Cost under {label(row.principle)}"
        else:
            name = _NAMES.get(row.quantity) or f"{_NAMES[measure].format(confidence)}, {side}"
        yield name, Cell._make([*texts, row.flag])
