"""Panels in axes that the user has made. Lengths are in points."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslong.charts import legend, margins, placement
from bayeslong.charts.base_panels import Panels


class BorrowedPanels(Panels):
    """Axes in a user's figure, which is left alone: the axes take the labels and the legend."""

    def __init__(self, axes: Sequence[Any], row_names: Sequence[str], sharey: bool) -> None:
        super().__init__(axes, row_names)
        self._sharey = sharey

    def _share_axes(self) -> None:
        """Give the shared labels to the axes themselves, and any shared limits to them all."""
        first_in_rows = self.first_in_rows
        for ax in self:
            ax.set_xlabel("\n".join(filter(None, [ax.get_xlabel(), self._xlabel])))
            if ax in first_in_rows:
                ax.set_ylabel("\n".join(filter(None, [self._ylabel, ax.get_ylabel()])))
            elif self._row_names:
                ax.tick_params(labelleft=False)
        if self._sharey:
            limits = [limit for ax in self for limit in ax.get_ylim()]
            for ax in self:
                ax.set_ylim(min(limits), max(limits))

    def _arrange(self) -> None:
        self._share_axes()
        for ax in self:
            self._fit_text(ax)
        if self._handles:
            legend.add_legend_inside(self[0], self._handles, *self._size(self[0]))
        for ax in self:  # The legend has changed the limits, and so the ticks.
            if self._sharey:
                ax.set_ylim(self[0].get_ylim())
            self._fit_text(ax)

    def _fit_text(self, ax: Any) -> None:
        """Fit the names and the labels of one panel."""
        if ax in self._named_columns:
            self._fit_column_names(ax, *self._size(ax))
        if ax in self._named_rows:
            self._fit_row_names(ax, placement.room(ax)[0], self._size(ax)[1])
        self._fit_labels(ax, *self._size(ax))
        if placement.has_no_layout(ax):
            has_colorbar = ax is self[-1] and self._colorbar_label is not None
            margins.pull_into_cell(ax, has_colorbar=has_colorbar)

    def _size(self, ax: Any) -> np.ndarray:
        """Estimate the width and the height that some axes will have in the finished figure."""
        figure = placement.root_figure(ax)
        if figure.get_layout_engine() is None or ax.get_subplotspec() is None:
            return ax.bbox.size * 72 / figure.dpi
        return margins.size_inside([ax], 1, placement.room(ax))
