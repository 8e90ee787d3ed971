"""The chart of a hedge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import EngFormatter

from bayeslong.charts import palette, style
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks
from bayeslong.core.types import Floats

_MEASURES = {
    "sd": "Standard deviation",
    "value_at_risk": "Value at risk, {}",
    "expected_shortfall": "Expected shortfall, {}",
    "solvency_shock": "Solvency II shock",
}


def before_and_after(
    losses: Mapping[str, Floats],
    rows: pd.DataFrame,
    terms: Mapping[str, Any],
    target: Target,
) -> Any:
    """Draw the distribution of a book's loss, and its risk measures, before and after a hedge.

    Parameters
    ----------
    losses
        Evenly spaced quantiles of the loss, under the keys "before" and "after".
    rows, terms
        The hedge's `summary` and its `terms`.
    """
    spread, bars = panels = make_panels(target, 2, 2, 3.2)
    appearances = {"before": palette.hatched(), "after": palette.solid()}
    edges, positions = np.histogram_bin_edges(losses["before"], 60), -np.arange(len(_MEASURES))
    for offset, (side, appearance) in zip([0.19, -0.19], appearances.items(), strict=True):
        shares = np.histogram(losses[side], edges)[0] / len(losses[side])
        spread.stairs(100 * shares, edges, fill=True, alpha=0.85, **appearance)
        measures = rows.set_index("quantity").loc[[f"{measure}_{side}" for measure in _MEASURES]]
        bars.barh(
            positions + offset,
            measures["predictive"],
            0.36,
            label=f"{side.capitalize()} the hedge",
            **appearance,
        )
    names = [name.format(f"{100 * terms['confidence']:g}%") for name in _MEASURES.values()]
    panels.name_rows(bars, names)
    bars.grid(visible=False, axis="y")
    bars.set_xlabel(f"Loss beyond the best estimate\n{style.MONEY}")
    spread.set(
        xlabel=f"{style.label_text(terms['book'])}: present value less best estimate\n{style.MONEY}"
    )
    spread.set_ylabel("Share of paths (%)")
    for ax in panels:
        ax.xaxis.set_major_locator(RoundTicks(5))
        if edges[-1] > 1e4:
            ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    panels.add_legend()
    return panels.finish()
