"""The look that all charts share. It changes none of matplotlib's global settings."""

from collections.abc import Sequence
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from bayeslong.core.labels import label, printable
from bayeslong.core.types import Floats

T = TypeVar("T")

WIDTH = 9.0
INK, ACCENT, GRID = "#1f2933", "#0072b2", "#e3e7ec"
# Okabe and Ito's colours, which colour-blind readers can tell apart; markers do so in greyscale.
_COLOURS = "#5f6b7a", ACCENT, "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"
SOLID: dict[str, Any] = {"color": ACCENT}
HATCHED: dict[str, Any] = {
    "facecolor": "#dbe4ec",
    "edgecolor": "#7b8794",
    "hatch": "///",
    "lw": 0.5,
}
_MARKERS = "osD^vPX*<>"
MONEY = "(currency units)"
_AXIS_LABELS = {"par_rate": "Par rate (fraction)", "value": f"Present value {MONEY}"}


def make_panels(
    figure: Figure | None, count: int, columns: int, height: float, **shared: Any
) -> Any:
    """Lay out styled axes on a figure, and return them as a flat array.

    Parameters
    ----------
    figure
        The figure, or None for a new one. One of the default size is resized to suit the panels.
    count, columns
        The number of panels, and the most that stand in a row.
    height
        The height of a row of panels, in inches.
    **shared
        `sharex` and `sharey`, as for `Figure.subplots`.
    """
    if figure is None:
        import matplotlib.pyplot as plt

        figure = plt.figure()
    columns = min(columns, count)
    rows = -(-count // columns)
    if tuple(figure.get_size_inches()) == tuple(mpl.rcParams["figure.figsize"]):
        figure.set_size_inches(WIDTH if count > 1 else 0.8 * WIDTH, 0.4 + height * rows)
    figure.set_layout_engine("constrained")
    axes = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color=GRID, linewidth=0.6)
        ax.set_axisbelow(True)
        ax.tick_params(labelsize=8.5)
        ax.title.set_size(10)
    for ax in axes[count:]:
        ax.remove()
    return axes[:count]


def add_legend(ax: Any, handles: Sequence[Any] | None = None) -> None:
    """Put one legend above all the panels, for the `handles` or else `ax`'s labelled artists."""
    handles = handles or ax.get_legend_handles_labels()[0]
    options = {"ncols": min(len(handles), 5), "frameon": False, "fontsize": 9}
    ax.figure.legend(handles=handles, loc="outside upper center", **options)


def colour(i: int) -> str:
    """Return the colour of the i-th series in a chart."""
    return _COLOURS[i % len(_COLOURS)]


def marker(i: int) -> str:
    """Return the marker of the i-th series in a chart."""
    return _MARKERS[i % len(_MARKERS)]


def label_text(name: object) -> str:
    """Return a name as a label that Matplotlib will neither hide nor set as mathematics."""
    return printable(label(str(name))).replace("$", r"\$").lstrip("_")


def axis_label(quantity: str) -> str:
    """Return the axis label, with units, of the quantity "par_rate" or "value"."""
    return _AXIS_LABELS[quantity]


def evenly_spaced(items: Sequence[T], most: int) -> list[T]:
    """Return up to `most` of the items, evenly spaced and including the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]


def scaled_density(values: Floats) -> tuple[Floats, Floats] | None:
    """Return a grid, and a kernel density on it that is scaled to a peak of 1.

    Return None if there are fewer than 10 finite values, or if they hardly vary.
    """
    values = values[np.isfinite(values)]
    if len(values) < 10 or values.std() <= 1e-6 * np.abs(values).max() + 1e-12:
        return None
    low, high = np.quantile(values, [0.001, 0.999])
    grid = np.linspace(low - 0.08 * (high - low), high + 0.08 * (high - low), 200)
    width = values.std(ddof=1) * len(values) ** -0.2  # Scott's rule.
    height = np.exp(-0.5 * ((grid[:, None] - values) / width) ** 2).sum(axis=1)
    return grid, height / height.max()
