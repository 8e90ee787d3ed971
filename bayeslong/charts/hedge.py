"""The chart of a hedge."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from bayeslong.charts import style
from bayeslong.core.types import Floats

_MEASURES = {
    "sd": "Standard deviation",
    "value_at_risk": "Value at risk, {}",
    "expected_shortfall": "Expected shortfall, {}",
    "solvency_shock": "Solvency II shock",
}
_APPEARANCES = {"before": style.HATCHED, "after": style.SOLID}


def before_and_after(
    losses: Mapping[str, Floats],
    rows: pd.DataFrame,
    terms: Mapping[str, Any],
    figure: Figure | None,
) -> Any:
    """Draw the distribution of a book's loss, and its risk measures, before and after a hedge.

    Parameters
    ----------
    losses
        Evenly spaced quantiles of the loss, under the keys "before" and "after".
    rows, terms
        The hedge's `summary` and its `terms`.
    """
    spread, bars = axes = style.make_panels(figure, 2, 2, 3.2)
    edges, positions = np.histogram_bin_edges(losses["before"], 60), -np.arange(len(_MEASURES))
    for offset, (side, appearance) in zip([0.19, -0.19], _APPEARANCES.items(), strict=True):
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
    bars.set_yticks(positions, names)
    bars.grid(visible=False, axis="y")
    bars.set_xlabel(f"Loss beyond the best estimate\n{style.MONEY}")
    spread.set(
        xlabel=f"{style.label_text(terms['book'])}: present value less best estimate\n{style.MONEY}"
    )
    spread.set_ylabel("Share of paths (%)")
    for ax in axes:
        ax.xaxis.set_major_locator(MaxNLocator(5))
        if edges[-1] > 1e4:
            ax.xaxis.set_major_formatter(EngFormatter(sep=""))
    style.add_legend(bars)
    return axes
