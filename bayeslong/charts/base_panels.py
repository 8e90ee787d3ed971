"""A chart's panels, with the labels and the legend that they share. Lengths are in points."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.text import Text

from bayeslong.charts import legend, palette, style, text
from bayeslong.charts.ticks import RoundTicks, set_ticks

# A column's slanted name may be this long, as a share of the panel's height.
_COLUMN_NAME_SHARE = 0.45
# The names of the rows may take this share of the width.
ROW_NAME_SHARE = 0.36


class Panels(ABC):
    """The axes of a chart, which can be indexed and iterated over, and what they share."""

    def __init__(self, axes: Sequence[Any], row_names: Sequence[str]) -> None:
        self._axes = list(axes)
        self._row_names = row_names
        self._named_rows: dict[Axes, Sequence[str]] = {}
        self._named_columns: dict[Axes, Sequence[str]] = {}
        self._xlabel = ""
        self._ylabel = ""
        self._handles: list[Any] = []
        self._colorbar_label: Text | None = None
        self._titles: dict[Axes, Text] = {}
        self._users_labels = {label for ax in axes for label in (ax.get_xlabel(), ax.get_ylabel())}
        self._unwrapped: dict[Text, str] = {}
        for ax in axes:
            _apply_house_style(ax)
            if row_names:
                self.name_rows(ax, row_names)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._axes)

    def __len__(self) -> int:
        return len(self._axes)

    def __getitem__(self, position: int) -> Any:
        return self._axes[position]

    @property
    def first_in_rows(self) -> list[Any]:
        """The panels that start a row, where a label of the y-axis belongs."""
        pairs = zip(self._axes[1:], self._axes, strict=False)
        return [self[0], *(ax for ax, previous in pairs if ax.bbox.x0 <= previous.bbox.x0)]

    def set_title(self, ax: Axes, title: str) -> None:
        """Give one of the panels a title."""
        self._titles[ax] = ax.set_title(title, size=style.house_or_user("axes.titlesize", "medium"))

    def name_rows(self, ax: Axes, names: Sequence[str]) -> None:
        """Label the heights 0, -1, -2 and so on of one panel with names."""
        self._named_rows[ax] = [text.literal(name) for name in names]
        ax.set_yticks(-np.arange(len(names)), self._named_rows[ax])

    def name_columns(self, ax: Axes, names: Sequence[str]) -> None:
        """Label the x positions 0, 1, 2 and so on of one panel with names, slanted if need be."""
        self._named_columns[ax] = names
        set_ticks(ax.xaxis, range(len(names)), names)

    def set_xlabel(self, label: str) -> None:
        """Give all the panels' x-axes one label."""
        self._xlabel = text.literal(label)

    def set_ylabel(self, label: str) -> None:
        """Give all the panels' y-axes one label."""
        self._ylabel = text.literal(label)

    def add_legend(self, extra: Sequence[Any] = ()) -> None:
        """Give the panels one legend, of their labelled artists so far and some `extra` ones."""
        self._handles = [*legend.labelled_artists(self._axes), *extra]

    def add_colorbar(self, mappable: Any, label: str, **options: Any) -> None:
        """Put a colour bar beside the last panel. The `options` go to `Figure.colorbar`."""
        ax = self[-1]
        bar = ax.figure.colorbar(mappable, cax=ax.inset_axes((1.03, 0, 0.035, 1)), **options)
        bar.ax.tick_params(labelsize=style.house_or_user("ytick.labelsize", "small"))
        bar.set_label(label)
        self._colorbar_label = bar.ax.yaxis.label

    def finish(self) -> Any:
        """Place what the panels share, wrap each label to its room, and return an array of axes."""
        for ax in self:
            for label, _ in self._labels(ax, 0, 0):
                label.set_text(text.literal(label.get_text()))
        self._arrange()
        axes = np.empty(len(self), dtype=object)
        axes[:] = self._axes
        return axes

    @abstractmethod
    def _arrange(self) -> None:
        """Place the shared labels and the legend, and fit all the text."""

    def _labels(self, ax: Any, width: float, height: float) -> list[tuple[Text, float]]:
        """Return each title and label that the chart gave to some axes, with its side's length."""
        labels = [(ax.xaxis.label, width), (ax.yaxis.label, height)]
        labels = [pair for pair in labels if pair[0].get_text() not in self._users_labels]
        if ax in self._titles:
            labels.append((self._titles[ax], width))
        if ax is self[-1] and self._colorbar_label is not None:
            labels.append((self._colorbar_label, height))
        return labels

    def _fit_labels(self, ax: Any, width: float, height: float) -> bool:
        """Wrap the title and the labels of axes of a given size, and tell whether any changed."""
        has_changed = False
        for label, length in self._labels(ax, width, height):
            whole = self._unwrapped.setdefault(label, label.get_text())
            room = length + text.points("medium")  # It may overhang the axes a little.
            wrapped = text.wrap(whole, label.get_fontproperties(), room)
            has_changed |= wrapped != label.get_text()
            label.set_text(wrapped)
        return has_changed

    def _fit_row_names(self, ax: Any, room: float, height: float) -> None:
        """Fit the rows' names into a share of the width `room`, beside axes of a given height."""
        names = self._named_rows[ax]
        pitch = height / np.ptp(ax.get_ylim())
        size = text.points(style.house_or_user("ytick.labelsize", "medium"))
        if pitch < text.LINE_HEIGHT * size or names_width(names) > ROW_NAME_SHARE * room:
            size = min(text.points(style.house_or_user("ytick.labelsize", "small")), pitch / 1.05)
        lines = max(1, int(pitch / (text.LINE_HEIGHT * size) - 0.3))
        font = FontProperties(size=size)
        names = [text.wrap(name, font, ROW_NAME_SHARE * room, lines) for name in names]
        ax.set_yticks(-np.arange(len(names)), names)
        ax.tick_params(axis="y", labelsize=size)

    def _fit_column_names(self, ax: Any, width: float, height: float) -> None:
        """Fit the columns' names under axes of a given size: wrapped, or else slanted."""
        names = self._named_columns[ax]
        font = FontProperties(size=style.house_or_user("xtick.labelsize", "small"))
        pitch = width / len(names) - font.get_size_in_points()
        wrapped = [text.wrap(name, font, pitch, 3) for name in names]
        if not any(text.ELLIPSIS in name for name in wrapped):
            set_ticks(ax.xaxis, range(len(names)), wrapped)
            return
        shortened = [text.wrap(name, font, _COLUMN_NAME_SHARE * height, 1) for name in names]
        set_ticks(ax.xaxis, range(len(names)), shortened)
        for label in ax.get_xticklabels():
            label.set(rotation=50, horizontalalignment="right", rotation_mode="anchor")


def names_width(names: Sequence[str]) -> float:
    """Return the width of the longest of the rows' names."""
    return max((text.width(name, FontProperties()) for name in names), default=0)


def _apply_house_style(ax: Any) -> None:
    """Give axes the house style's spines, grid, ticks and fonts, where rcParams allow."""
    for side in ("top", "right"):
        has_ticks = mpl.rcParams["xtick.top" if side == "top" else "ytick.right"]
        if style.is_default(f"axes.spines.{side}") and not has_ticks:
            ax.spines[side].set_visible(False)
    if style.is_default("axes.grid"):
        # A dark style's grid colour is meant for a grid that is off, and would glare.
        alpha = 0.2 if palette.is_dark() and not style.is_default("grid.color") else 1
        ax.grid(
            color=style.house_or_user("grid.color", palette.shade(0.11)),
            linewidth=style.house_or_user("grid.linewidth", 0.6),
            alpha=style.house_or_user("grid.alpha", alpha),
        )
    ax.set_axisbelow(style.house_or_user("axes.axisbelow", True))
    for name, axis in [("x", ax.xaxis), ("y", ax.yaxis)]:
        size = style.house_or_user(f"{name}tick.labelsize", "small")
        axis.set_tick_params(labelsize=size)
        axis.offsetText.set_fontsize(size)
        if axis.get_scale() == "linear":
            axis.set_major_locator(RoundTicks())
