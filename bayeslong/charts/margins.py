"""The room that labels take around a chart's panels, and a layout for figures that have none.

Lengths are in points.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import RendererAgg

from bayeslong.charts import placement

#: The clear space between a panel's labels and whatever is next to them.
PADDING = 3.0
# However many labels there are, the panels keep this share of each side of their figure.
_LEAST_SHARE = 0.25


class Margins(NamedTuple):
    """A length at each side of a rectangle."""

    left: float = 0
    bottom: float = 0
    right: float = 0
    top: float = 0


def margins_of(ax: Axes) -> Margins:
    """Measure how far the ticks, labels and title of some axes reach beyond them."""
    dpi = placement.root_figure(ax).dpi
    outer = ax.get_tightbbox(RendererAgg(1, 1, dpi), for_layout_only=True) or ax.bbox
    reach = np.subtract(outer.extents, ax.bbox.extents) * [-1, -1, 1, 1]
    return Margins(*(reach.clip(min=0) * 72 / dpi + PADDING))


def size_inside(axes: Sequence[Axes], columns: int, room: tuple[float, float]) -> np.ndarray:
    """Estimate the width and height of each of a grid of axes, once their labels have room."""
    by_column, by_row = _grid_margins(axes, columns)
    left_over = np.subtract(room, [by_column.sum(), by_row.sum()])
    return np.maximum(left_over, _LEAST_SHARE * np.array(room)) / [len(by_column), len(by_row)]


def lay_out(axes: Sequence[Any], columns: int, reserved: Margins) -> None:
    """Space a grid of axes within their subfigure, as constrained layout would.

    The `reserved` margins hold the subfigure's own labels and legend.
    """
    width, height = placement.room(axes[0].figure)
    for _ in range(2):  # The ticks, and so the margins, depend on the size of the axes.
        by_column, by_row = _grid_margins(axes, columns)
        left, right, wspace = _spacing(by_column, reserved.left, reserved.right, width)
        top, bottom, hspace = _spacing(by_row, reserved.top, reserved.bottom, height)
        axes[0].get_gridspec().update(
            left=left, right=right, wspace=wspace, top=1 - top, bottom=1 - bottom, hspace=hspace
        )
        for ax in axes:
            ax.set_subplotspec(ax.get_subplotspec())


def pull_into_cell(ax: Any, *, has_colorbar: bool) -> None:
    """Shrink a subplot whose labels would run into its neighbours or off the figure.

    Any later layout of the figure undoes this.
    """
    parent_size = np.array(placement.room(ax.figure))
    cell = placement.cell_of(ax)
    margins = margins_of(ax)
    position = ax.get_position()
    corner = np.maximum(position.min, cell.min + np.array(margins[:2]) / parent_size)
    left, bottom = np.minimum(corner, position.min + position.size / 2)
    right = position.x1
    if has_colorbar:
        right = max(min(right, cell.x1 - margins.right / parent_size[0]), (left + right) / 2)
    ax.set_position([left, bottom, right - left, position.y1 - bottom])
    ax.set_in_layout(True)


def _grid_margins(axes: Sequence[Axes], columns: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the largest (left, right) margins in each column, and (top, bottom) in each row."""
    rows = -(-len(axes) // columns)
    margins = np.zeros((rows * columns, 4))
    margins[: len(axes)] = [margins_of(ax) for ax in axes]
    grid = margins.reshape(rows, columns, 4)
    return grid.max(axis=0)[:, [0, 2]], grid.max(axis=1)[:, [3, 1]]


def _spacing(
    margins: np.ndarray, before: float, after: float, length: float
) -> tuple[float, float, float]:
    """Space a line of panels, given the margins before and after each and around them all.

    Return where they start and end, as fractions of the `length`, and the gap between two panels
    as a fraction of one panel.
    """
    count = len(margins)
    gap = (margins[:-1, 1] + margins[1:, 0]).max(initial=0)
    lengths = np.array([before + margins[0, 0], after + margins[-1, 1], gap * (count - 1)]) / length
    start, end, gaps = lengths * min(1, (1 - _LEAST_SHARE) / lengths.sum())
    panel = (1 - start - end - gaps) / count
    return start, 1 - end, gaps / max(count - 1, 1) / panel
