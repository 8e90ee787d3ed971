"""The house style, which gives way to whatever the user has set in matplotlib's rcParams.

It is applied to each artist, and changes no global setting.
"""

from collections.abc import Sequence
from typing import Any, TypeVar

import matplotlib as mpl
import numpy as np

from bayeslong.core.labels import label, printable
from bayeslong.core.types import Floats

T = TypeVar("T")

MONEY = "(currency units)"
_AXIS_LABELS = {
    "par_rate": "Par rate (fraction)",
    "value": f"Present value {MONEY}",
    "loading": f"Loading {MONEY}",
    "spread_bp": "Spread (basis points)",
}
_LINE_WIDTH = 1.2
_MARKER_SIZE = 4.5


def is_default(key: Any) -> bool:
    """Tell whether the user has left one of the rcParams at matplotlib's default."""
    return bool(mpl.rcParams[key] == mpl.rcParamsDefault[key])


def house_or_user(key: Any, house: Any) -> Any:
    """Return the user's value of one of the rcParams, or the `house` value if there is none."""
    return house if is_default(key) else mpl.rcParams[key]


def line_width(scale: float = 1) -> float:
    """Return a multiple of the width of a chart's main lines."""
    return scale * house_or_user("lines.linewidth", _LINE_WIDTH)


def marker_size(scale: float = 1) -> float:
    """Return a multiple of the size of a chart's main markers."""
    return scale * house_or_user("lines.markersize", _MARKER_SIZE)


def label_text(name: object) -> str:
    """Return a name as a label that Matplotlib will neither hide nor set as mathematics."""
    return printable(label(str(name))).replace("$", r"\$").lstrip("_")


def axis_label(quantity: str) -> str:
    """Return the axis label of a quantity, with its units if it is a main one."""
    return _AXIS_LABELS.get(quantity, label_text(quantity))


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
