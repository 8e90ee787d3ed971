"""The chart of a sweep: an instrument's price against a swept value."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.charts import style
from bayeslong.charts.base_panels import Panels
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.prices import interval_bar, interval_patch, price_label, principle_line
from bayeslong.charts.ticks import RoundTicks
from bayeslong.core.labels import format_years

_MOST_COLUMNS = 3
_BAND_ALPHA = 0.13


def against_swept(rows: pd.DataFrame, along: str, others: Sequence[str], target: Target) -> Any:
    """Draw each principle's predictive price and its interval against the swept name `along`.

    `rows` are those of one instrument and quantity in `Sweep.summary`. Each maturity, and each
    combination of the `others` that were swept, gets a panel.
    """
    cases = rows.groupby(["maturity", *others], sort=False)
    is_numeric = rows[along].dtype.kind in "iuf"
    panels = make_panels(target, len(cases), _MOST_COLUMNS, 3.2 if len(cases) == 1 else 2.7)
    for ax, ((maturity, *settings), case) in zip(panels, cases, strict=True):
        if is_numeric:
            _draw_curves(ax, case, along)
        else:
            _draw_points(panels, ax, case, along, list(rows[along].unique()))
        fixed = [f"{name}={value}" for name, value in zip(others, settings, strict=True)]
        panels.set_title(ax, ", ".join([format_years(maturity), *map(style.label_text, fixed)]))
        ax.ticklabel_format(axis="y", useOffset=False)
    panels.set_xlabel(style.axis_label(along))
    panels.set_ylabel(price_label(rows, rows["quantity"].iloc[0]))
    has_bands = is_numeric and (rows["upper"] > rows["lower"]).any()
    panels.add_legend([interval_patch(rows["level"].iloc[0], 2 * _BAND_ALPHA)] if has_bands else [])
    return panels.finish()


def _draw_curves(ax: Any, rows: pd.DataFrame, along: str) -> None:
    """Draw a line and a band for each principle, against a number."""
    for name, curve in rows.sort_values(along, kind="stable").groupby("principle", sort=False):
        line = principle_line(name)
        ends = curve[along], curve["lower"], curve["upper"]
        if len(curve) > 1:
            ax.fill_between(*ends, color=line["color"], alpha=_BAND_ALPHA, linewidth=0)
        else:
            ax.vlines(*ends, **interval_bar(name))
        ax.plot(curve[along], curve["predictive"], **line)
    ax.xaxis.set_major_locator(RoundTicks(6, whole=rows[along].dtype.kind != "f"))


def _draw_points(panels: Panels, ax: Any, rows: pd.DataFrame, along: str, labels: list) -> None:
    """Draw a point and a bar for each principle, side by side at each of some `labels`."""
    principles = rows.groupby("principle", sort=False)
    offsets = 0.6 * ((np.arange(len(principles)) + 0.5) / len(principles) - 0.5)
    for offset, (name, points) in zip(offsets, principles, strict=True):
        positions = points[along].map(labels.index) + offset
        ax.vlines(positions, points["lower"], points["upper"], **interval_bar(name))
        ax.plot(positions, points["predictive"], **principle_line(name) | {"linestyle": ""})
    ax.set_xlim(-0.5, len(labels) - 0.5)
    ax.grid(visible=False, axis="x")
    panels.name_columns(ax, [style.label_text(label) for label in labels])
