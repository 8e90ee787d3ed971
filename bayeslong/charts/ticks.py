"""Tick locators that leave out as many ticks as they must for the labels not to overlap.

They decide when the figure is drawn, so they follow any later change of its layout or size.
"""

from collections.abc import Sequence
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
        self._geometry: tuple[Any, ...] = ()
        self._ticks = np.empty(0)

    def __call__(self) -> Any:
        # One drawing asks for the ticks a dozen times, so they are kept until the axis changes.
        axis: Any = self.axis
        label = axis.majorTicks[0].label1
        geometry = (
            *axis.get_view_interval(),
            *axis.axes.bbox.extents,
            label.get_fontsize(),
            axis.get_major_formatter(),
        )
        if geometry != self._geometry:
            self._geometry = geometry
            self._ticks = _within_figure(axis, self._densest_that_fit(axis))
        return self._ticks

    def _densest_that_fit(self, axis: Any) -> np.ndarray:
        """Return the most round ticks whose labels have room."""
        for intervals in range(min(self._most, max(axis.get_tick_space(), 3)), 0, -1):
            self.set_params(nbins=intervals)
            ticks = np.asarray(super().__call__())
            if _labels_fit(axis, ticks):
                return ticks
        # Try just two, which stand clear of the ends and so of the next panel's labels.
        low, high = np.quantile(axis.get_view_interval(), [0.08, 0.92])
        self.set_params(nbins=6)
        ticks = np.array([tick for tick in super().__call__() if low <= tick <= high])
        if len(ticks) > 1 and _labels_fit(axis, ticks[[0, -1]]):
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
    """Tell whether the labels of the ticks in view would stay clear of each other."""
    low, high = sorted(axis.get_view_interval())
    lengths = _label_lengths(axis, ticks)
    is_shown = (ticks >= low) & (ticks <= high)
    ticks, lengths = ticks[is_shown], lengths[is_shown]
    gaps = np.diff(ticks) * _points_per_unit(axis) - (lengths[1:] + lengths[:-1]) / 2
    return bool(np.all(gaps >= _LABEL_GAP * axis.majorTicks[0].label1.get_fontsize()))


def _within_figure(axis: Any, ticks: np.ndarray) -> np.ndarray:
    """Drop a tick in view whose label would run off the right edge of the figure."""
    if axis.axis_name != "x":
        return ticks
    figure = placement.root_figure(axis.axes)
    margin = (figure.bbox.x1 - axis.axes.bbox.x1) * 72 / figure.dpi
    to_end = (max(axis.get_view_interval()) - ticks) * _points_per_unit(axis)
    is_clipped = (to_end >= 0) & (to_end + margin < _label_lengths(axis, ticks) / 2)
    return ticks[~is_clipped]


def _points_per_unit(axis: Any) -> float:
    """Return the length of one unit of the data along an axis."""
    box = axis.axes.bbox
    pixels = box.width if axis.axis_name == "x" else box.height
    return pixels * 72 / axis.axes.figure.dpi / np.ptp(axis.get_view_interval())


def _label_lengths(axis: Any, ticks: np.ndarray) -> np.ndarray:
    """Return how many points of its axis each tick's label takes."""
    label = axis.majorTicks[0].label1
    if axis.axis_name != "x" or label.get_rotation():
        return np.full(len(ticks), label.get_fontsize())
    font = label.get_fontproperties()
    names = axis.get_major_formatter().format_ticks(ticks)
    return np.array([text.width(_without_markup(name), font) for name in names])


def _without_markup(label: str) -> str:
    """Return a number's label without the markup that sets it as mathematics."""
    return label.removeprefix(r"$\mathdefault{").removesuffix("}$")
