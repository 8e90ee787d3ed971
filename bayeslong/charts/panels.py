"""`make_panels`: how many panels stand in a row, and who owns their figure.

Lengths are in points.
"""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayeslong.charts import placement, text
from bayeslong.charts.base_panels import ROW_NAME_SHARE, Panels, names_width
from bayeslong.charts.borrowed_panels import BorrowedPanels
from bayeslong.charts.own_panels import OwnPanels
from bayeslong.charts.placement import Target
from bayeslong.core.errors import InputError

# The house style's width of a figure of several panels and of one, in inches.
_HOUSE_WIDTH = 9.0
_SINGLE_HOUSE_WIDTH = 7.2
# The least width and height of a readable panel with its labels, in multiples of the font's size.
_LEAST_WIDTH = 10
_LEAST_HEIGHT = 8
_LEAST_WIDTH_BESIDE_NAMES = 6.5


def make_panels(
    target: Target,
    count: int,
    columns: int,
    height: float,
    *,
    sharex: bool = False,
    sharey: bool = False,
    row_names: Sequence[str] = (),
) -> Panels:
    """Make a chart's panels, or take those that the user made.

    Draw in them, label their axes as usual, and return `Panels.finish()`.

    Parameters
    ----------
    target
        What to draw on. One subplot for several panels is replaced by a subfigure.
    count, columns
        The number of panels, and how many stand in a row if there is room.
    height
        The height of a row of panels in inches, if the user has not chosen the figure's size.
    sharex, sharey
        Whether the panels have the same limits on that axis.
    row_names
        Labels for the heights 0, -1, -2 and so on, if the y-axis lists names. The panels share it.
    """
    sharey = sharey or bool(row_names)
    if isinstance(target, Axes) and count == 1:
        target = [target]
    if isinstance(target, list):
        if len(target) != count:
            raise InputError(
                f"the chart has {count} panel{'s' if count > 1 else ''}, and 'ax' has "
                f"{len(target)} Axes; give one for each panel, or a single one for them all"
            )
        return BorrowedPanels(target, row_names, sharey)

    columns = min(columns, count)
    has_house_size = placement.takes_house_size(target)
    if not has_house_size:
        columns = _best_columns(placement.room(target), count, columns, row_names)
    rows = -(-count // columns)
    if isinstance(target, Axes) and target.get_subplotspec() is None:
        insets = placement.replace_with_insets(target, count, columns)
        return BorrowedPanels(insets, row_names, sharey)
    figure = _figure_to_fill(target)
    if has_house_size:
        figure.set_size_inches(
            _HOUSE_WIDTH if count > 1 else _SINGLE_HOUSE_WIDTH, 0.4 + height * rows
        )
    axes = figure.subplots(rows, columns, squeeze=False, sharex=sharex, sharey=sharey).ravel()
    for ax in axes[count:]:
        ax.remove()
    for ax in axes[count - columns : count]:  # Each of these has no panel below it.
        ax.tick_params(labelbottom=True)
    return OwnPanels(axes[:count], row_names, columns)


def has_room_for(target: Target, count: int, row_names: Sequence[str] = ()) -> bool:
    """Tell whether so many panels would be readable, for a chart that could do with fewer."""
    if isinstance(target, list) or placement.takes_house_size(target):
        return True
    room = placement.room(target)
    return _roominess(room, count, _best_columns(room, count, count, row_names), row_names) >= 1


def _figure_to_fill(target: Any) -> Any:
    """Return the figure or subfigure for a target. Only a whole figure has its layout changed."""
    if isinstance(target, Axes):
        return placement.replace_with_subfigure(target)
    if target is None:
        import matplotlib.pyplot as plt

        target = plt.figure()
    if isinstance(target, Figure) and not target.get_constrained_layout():
        target.set_layout_engine("constrained")
    return target


def _best_columns(
    room: tuple[float, float], count: int, wanted: int, row_names: Sequence[str]
) -> int:
    """Return the `wanted` number of columns if it leaves ample room, or else the roomiest."""
    if _roominess(room, count, wanted, row_names) >= 1.5:
        return wanted
    return max(range(1, count + 1), key=lambda columns: _roominess(room, count, columns, row_names))


def _roominess(
    room: tuple[float, float], count: int, columns: int, row_names: Sequence[str]
) -> float:
    """Return how many times larger than the least readable size a grid's panels would be."""
    font_size = text.points("medium")
    rows = -(-count // columns)
    widest = min(names_width(row_names), ROW_NAME_SHARE * room[0])
    width = (room[0] - widest) / columns / font_size
    height = (room[1] / font_size - 3) / rows  # Less a legend and a shared label.
    least_height = max(_LEAST_HEIGHT, 4 + text.LINE_HEIGHT * len(row_names))
    least_width = _LEAST_WIDTH_BESIDE_NAMES if row_names else _LEAST_WIDTH
    return min(width / least_width, height / least_height)
