"""Panels in a figure or a subfigure that the chart has to itself. Lengths are in points."""

from collections.abc import Sequence
from typing import Any

import matplotlib as mpl

from bayeslong.charts import legend, margins, placement, style, text
from bayeslong.charts.base_panels import Panels, names_width
from bayeslong.charts.margins import Margins


class OwnPanels(Panels):
    """A grid of panels that fills a figure or a subfigure, which takes the labels and legend."""

    def __init__(self, axes: Sequence[Any], row_names: Sequence[str], columns: int) -> None:
        super().__init__(axes, row_names)
        self._columns = columns

    def _arrange(self) -> None:
        figure = self[0].figure
        width, height = placement.room(figure)
        reserved = self._label_figure(figure, width, height)
        room = width - reserved.left, height - reserved.bottom - reserved.top
        row_height = room[1] / len(self.first_in_rows)
        for ax in self._named_columns:
            panel_width = room[0] / self._columns - 4 * text.points("medium")
            self._fit_column_names(ax, panel_width, row_height)
        self._fit_all_row_names(
            width, max(row_height - 3.5 * text.points("medium"), row_height / 3)
        )
        if not self._labels_are_short(room):
            for _ in range(2):  # A label that wraps leaves less room for the others.
                panel_width, panel_height = margins.size_inside(self._axes, self._columns, room)
                self._fit_all_row_names(width, panel_height)
                changes = [self._fit_labels(ax, panel_width, panel_height) for ax in self]
                if not any(changes):
                    break
        if not placement.root_figure(figure).get_constrained_layout():
            margins.lay_out(self._axes, self._columns, reserved)

    def _fit_all_row_names(self, width: float, panel_height: float) -> None:
        """Fit the rows' names into a share of the figure's `width`, or of their own panel's."""
        room = width if self._row_names else width / self._columns
        for ax in self._named_rows:
            self._fit_row_names(ax, room, panel_height)

    def _label_figure(self, figure: Any, width: float, height: float) -> Margins:
        """Give the figure the shared labels and the legend, and return the margins they take."""
        size = style.house_or_user("figure.labelsize", mpl.rcParams["axes.labelsize"])
        left = bottom = top = 0.0
        if self._xlabel:
            bottom = _fit_figure_label(figure.supxlabel(self._xlabel, size=size), width)
        if self._ylabel:
            left = _fit_figure_label(figure.supylabel(self._ylabel, size=size), height)
        if self._handles:
            options = legend.legend_options(self._handles, width - 2 * margins.PADDING)
            figure.legend(loc="outside upper center", **options)
            top = legend.legend_height(options)
        return Margins(left=left, bottom=bottom, top=top)

    def _labels_are_short(self, room: tuple[float, float]) -> bool:
        """Tell whether every label surely fits, which saves measuring the panels."""
        font_size = text.points("medium")
        widest = max(map(names_width, self._named_rows.values()), default=0)
        width = (room[0] - widest) / self._columns - 5 * font_size
        height = room[1] / len(self.first_in_rows) - 5 * font_size
        return all(
            text.width(label.get_text(), label.get_fontproperties()) <= length
            for ax in self
            for label, length in self._labels(ax, width, height)
        )


def _fit_figure_label(label: Any, length: float) -> float:
    """Wrap a figure's label to the length of its side, and return the margin that it takes."""
    room = length - 4 * margins.PADDING
    label.set_text(text.wrap(label.get_text(), label.get_fontproperties(), room))
    lines = label.get_text().count("\n") + 1
    return lines * text.LINE_HEIGHT * label.get_fontsize() + 2 * margins.PADDING
