"""Where a chart goes: a figure or a subfigure that it fills, or axes that the user has made.

Lengths are in points.
"""

from collections.abc import Iterable
from typing import Any, TypeAlias

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.gridspec import GridSpecFromSubplotSpec
from matplotlib.transforms import Bbox, BboxBase

from bayeslong.charts import style, text
from bayeslong.core.errors import InputError

#: The types of the arguments `figure` and `ax` of every `plot`.
AnyFigure: TypeAlias = Figure | SubFigure
AnyAxes: TypeAlias = Axes | Iterable[Axes]
#: What to draw on. None asks for a new figure.
Target: TypeAlias = Figure | SubFigure | Axes | list[Axes] | None

# Constrained layout keeps a subfigure within the margins of the other subplots in its column and in
# its row. Those may not be drawn yet, so this many times the font's size is allowed for them.
_COLUMN_MARGIN = 7.5
_ROW_MARGIN = 4.5
_DEFAULT_SPACING = {"left": 0.125, "bottom": 0.11, "wspace": 0.2, "hspace": 0.2}


def choose_target(figure: Any, ax: Any) -> Target:
    """Check the arguments `figure` and `ax` of a `plot`, and return what they name."""
    if ax is None:
        if figure is not None and not isinstance(figure, Figure | SubFigure):
            hint = "; give axes as 'ax'" if isinstance(figure, Axes | Iterable) else ""
            raise InputError(f"'figure' should be a Figure or a SubFigure, not {figure!r}{hint}")
        return figure
    if figure is not None:
        raise InputError("give 'figure' or 'ax', not both")
    axes = list(np.ravel(np.array(list(ax) if isinstance(ax, Iterable) else ax, dtype=object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise InputError(f"'ax' should be a matplotlib Axes, or one for each panel, not {ax!r}")
    if any(each.figure is None for each in axes):
        raise InputError("'ax' is no longer in a figure; a chart of several panels takes its place")
    return axes[0] if len(axes) == 1 else axes


def takes_house_size(target: Target) -> bool:
    """Tell whether a chart may choose its figure's size, since the user has not."""
    if not style.is_default("figure.figsize"):
        return False
    if isinstance(target, Figure):
        return np.array_equal(target.get_size_inches(), mpl.rcParams["figure.figsize"])
    return target is None


def room(target: Figure | SubFigure | Axes | None) -> tuple[float, float]:
    """Estimate the width and the height that a target offers, for axes and their labels."""
    if target is None:
        width, height = mpl.rcParams["figure.figsize"]
        return 72 * width, 72 * height
    box: BboxBase
    if isinstance(target, Axes):
        box = cell_of(target).transformed(target.figure.transSubfigure)
    else:
        box = target.bbox
    scale = 72 / root_figure(target).dpi
    return scale * box.width, scale * box.height


def root_figure(artist: Any) -> Figure:
    """Return the whole figure that holds some axes or a subfigure."""
    return artist.figure.figure


def has_no_layout(ax: Any) -> bool:
    """Tell whether a subplot stands where matplotlib put it, and nothing is set to move it."""
    if ax.get_subplotspec() is None or root_figure(ax).get_layout_engine() is not None:
        return False
    parameters = ax.get_gridspec().get_subplot_params(ax.figure)
    return all(getattr(parameters, key) == value for key, value in _DEFAULT_SPACING.items())


def replace_with_subfigure(ax: Any) -> SubFigure:
    """Remove a subplot, and return a subfigure in its place."""
    cell = cell_of(ax)
    if root_figure(ax).get_constrained_layout():
        rows, columns = ax.get_gridspec().get_geometry()
        margins = np.array([_COLUMN_MARGIN if rows > 1 else 0, _ROW_MARGIN if columns > 1 else 0])
        shares = 1 - margins * text.points("medium") / room(ax)
        cell = cell.expanded(*shares.clip(min=0.6))
    subfigure = ax.figure.add_subfigure(ax.get_subplotspec())
    # Without constrained layout, a subfigure would ignore the margins of the grid that it is in.
    subfigure.bbox_relative.set_points(cell.get_points())
    ax.remove()
    return subfigure


def replace_with_insets(ax: Axes, count: int, columns: int) -> list[Axes]:
    """Hide axes that belong to no grid, where no subfigure can go, and return a grid of insets."""
    ax.set_axis_off()
    rows = -(-count // columns)
    insets = []
    for position in range(count):
        row, column = divmod(position, columns)
        corner = (column + 0.25) / columns, (rows - row - 0.72) / rows
        insets.append(ax.inset_axes((*corner, 0.72 / columns, 0.6 / rows)))
    return insets


def cell_of(ax: Any) -> Bbox:
    """Return the part of its parent that some axes and their labels may take, as fractions.

    Under constrained layout that is their whole cell of the grid. Otherwise it is their own place,
    with some room for labels to the left and below.
    """
    spec = ax.get_subplotspec()
    if spec is None:
        return ax.get_position()
    grid = spec.get_gridspec()
    rows, columns = spec.rowspan, spec.colspan
    if root_figure(ax).get_constrained_layout() and not isinstance(grid, GridSpecFromSubplotSpec):
        xs = np.cumsum([0, *grid.get_width_ratios()]) / sum(grid.get_width_ratios())
        ys = 1 - np.cumsum([0, *grid.get_height_ratios()]) / sum(grid.get_height_ratios())
        return Bbox.from_extents(xs[columns.start], ys[rows.stop], xs[columns.stop], ys[rows.start])
    left, bottom, right, top = spec.get_position(ax.figure).extents
    _, tops, _, rights = grid.get_grid_positions(ax.figure)
    is_nested = isinstance(grid, GridSpecFromSubplotSpec)
    if not spec.is_first_col():
        left = (left + rights[columns.start - 1]) / 2
    elif not is_nested:
        left = 0
    if not spec.is_last_row():
        bottom = (bottom + tops[rows.stop]) / 2
    elif not is_nested:
        bottom = 0
    return Bbox.from_extents(left, bottom, right, top)
