"""Tick locators that leave out as many ticks as they must for the labels not to overlap.

They decide when the figure is drawn, so they follow any later change of its layout or size.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, Locator, MaxNLocator

from bayeslong.charts import placement, text

# The least space between two labels, as a share of the font's size.
_LABEL_GAP = 0.6
_WHOLE_STEPS = [1, 2, 5, 10]


class RoundTicks(MaxNLocator):
    """Round numbers, or `whole` ones, that divide an axis into at most `most` intervals."""

    def __init__(self, most: int = 8, *, whole: bool = False) -> None:
        super().__init__(most, integer=whole, steps=_WHOLE_STEPS if whole else [1, 2, 2.5, 5, 10])
        self._most = most

    def __call__(self) -> Any:
        axis: Any = self.axis
        for intervals in range(min(self._most, max(axis.get_tick_space(), 3)), 0, -1):
            self.set_params(nbins=intervals)
            ticks = np.asarray(super().__call__())
            if _labels_fit(axis, ticks):
                return ticks
        low, high = sorted(axis.get_view_interval())
        self.set_params(nbins=4)
        ticks = np.array([tick for tick in super().__call__() if low <= tick <= high])
        if len(ticks) > 2 and _labels_fit(axis, ticks[[0, -1]]):
            return ticks[[0, -1]]
        return ticks[len(ticks) // 2 :][:1]  # Not even two labels fit.


class _SomeTicks(Locator):
    """Every one of some positions, or every second or third if their labels need the room."""

    def __init__(self, positions: Sequence[float]) -> None:
        self._positions = np.asarray(positions)

    def __call__(self) -> Any:
        for step in range(1, len(self._positions)):
            if _labels_fit(self.axis, self._positions[::step]):
                return self._positions[::step]
        return self._positions[:1]


def set_ticks(axis: Axis, positions: Sequence[float], labels: Sequence[object]) -> None:
    """Label some ascending positions of an axis, or as many of them as there is room for."""
    names = dict(zip(positions, (text.literal(str(label)) for label in labels), strict=True))
    axis.set_major_locator(_SomeTicks(positions))
    axis.set_major_formatter(FuncFormatter(lambda position, _: names.get(position, "")))


def _labels_fit(axis: Any, ticks: np.ndarray) -> bool:
    """Tell whether the labels of the ticks in view would clear each other and the figure's edge."""
    low, high = sorted(axis.get_view_interval())
    label = axis.majorTicks[0].label1
    size = label.get_fontsize()
    is_horizontal = axis.axis_name == "x"
    pixels = axis.axes.bbox.width if is_horizontal else axis.axes.bbox.height
    figure = placement.root_figure(axis.axes)
    scale = pixels * 72 / figure.dpi / (high - low)
    if is_horizontal and not label.get_rotation():
        names = axis.get_major_formatter().format_ticks(ticks)
        lengths = [text.width(_without_markup(name), label.get_fontproperties()) for name in names]
    else:
        lengths = [size] * len(ticks)  # Upright or slanted, a label takes about a line's height.
    shown = [pair for pair in zip(ticks, lengths, strict=True) if low <= pair[0] <= high]
    if is_horizontal and shown:
        last, last_length = shown[-1]
        beyond_axes = (figure.bbox.x1 - axis.axes.bbox.x1) * 72 / figure.dpi
        if scale * (high - last) + beyond_axes < last_length / 2:
            return False
    return all(
        scale * (second - first) >= (first_length + second_length) / 2 + _LABEL_GAP * size
        for (first, first_length), (second, second_length) in pairwise(shown)
    )


def _without_markup(label: str) -> str:
    """Return a number's label without the markup that sets it as mathematics."""
    return label.removeprefix(r"$\mathdefault{").removesuffix("}$")
