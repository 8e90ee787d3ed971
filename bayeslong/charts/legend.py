"""A legend that takes as many columns as its room allows. Lengths are in points."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties

from bayeslong.charts import style, text

_MOST_COLUMNS = 5
# Inside the axes, a legend's font shrinks by these factors until it takes at most half the height.
_SHRINKAGES = 1, 0.9, 0.8
_LARGEST_SHARE = 0.5


def labelled_artists(axes: Sequence[Axes]) -> list[Any]:
    """Return the first artist with each label in some axes."""
    artists: dict[str, Any] = {}
    for ax in axes:
        for artist, label in zip(*ax.get_legend_handles_labels(), strict=True):
            artists.setdefault(label, artist)
    return list(artists.values())


def legend_options(handles: Sequence[Any], room: float, scale: float = 1) -> dict[str, Any]:
    """Return the arguments of a legend no wider than `room`, with its font times `scale`."""
    size = scale * text.points(style.house_or_user("legend.fontsize", "small"))
    font = FontProperties(size=size)
    spacing = {
        key: style.house_or_user(f"legend.{key}", house)
        for key, house in [("handlelength", 1.5), ("handletextpad", 0.5), ("columnspacing", 1.2)]
    }
    room -= 2 * size * mpl.rcParams["legend.borderpad"]
    handle_width = size * (spacing["handlelength"] + spacing["handletextpad"])
    labels = [text.literal(handle.get_label()) for handle in handles]
    labels = [text.wrap(label, font, room - handle_width, 2) for label in labels]
    widest = sorted((handle_width + text.width(label, font) for label in labels), reverse=True)
    columns = min(len(labels), _MOST_COLUMNS)
    while (
        columns > 1
        and sum(widest[:columns]) + (columns - 1) * size * spacing["columnspacing"] > room
    ):
        columns -= 1
    rows = math.ceil(len(labels) / columns)
    return spacing | {
        "handles": handles,
        "labels": labels,
        "ncols": math.ceil(len(labels) / rows),
        "fontsize": size,
        "labelspacing": style.house_or_user("legend.labelspacing", 0.3),
        "frameon": style.house_or_user("legend.frameon", False),
    }


def legend_height(options: dict[str, Any]) -> float:
    """Estimate the height of the legend that has some `legend_options`, with its margins."""
    rows = math.ceil(len(options["labels"]) / options["ncols"])
    extra_lines = sum(label.count("\n") for label in options["labels"])
    margins = 2 * mpl.rcParams["legend.borderpad"] + mpl.rcParams["legend.borderaxespad"]
    lines = rows * (1.05 + options["labelspacing"]) + extra_lines * text.LINE_HEIGHT
    return options["fontsize"] * (lines + margins)


def add_legend_inside(ax: Axes, handles: Sequence[Any], width: float, height: float) -> None:
    """Put a legend at the top of axes of a given size, and extend the y-axis to clear it."""
    for scale in _SHRINKAGES:
        options = legend_options(handles, width, scale)
        share = legend_height(options) / height
        if share <= _LARGEST_SHARE:
            break
    ax.legend(loc="upper center", **options).set_in_layout(False)
    share = min(share, _LARGEST_SHARE)
    scale_transform = ax.yaxis.get_transform()
    bottom, top = scale_transform.transform(ax.get_ylim())
    ax.set_ylim(
        *scale_transform.inverted().transform([bottom, bottom + (top - bottom) / (1 - share)])
    )
