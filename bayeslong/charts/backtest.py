"""Charts of a backtest's scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayeslong.charts import palette, style
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks, set_ticks

_BINS = 10
_SCORES = {
    "coverage": "Share inside the interval",
    "crps": "CRPS, in the index's units\n(lower is better)",
    "log_score": "Log score, in nats\n(higher is better)",
}


def pit(table: pd.DataFrame, target: Target) -> Any:
    """Draw each model's histogram of probability integral transforms (PIT).

    The histogram of a well-calibrated model is flat, at the dashed line.
    """
    models = table.groupby("model", sort=False)
    panels = make_panels(target, len(models), 4, 2.5, sharey=True)
    for ax, (name, model_rows) in zip(panels, models, strict=True):
        shares = np.full(len(model_rows), 1 / len(model_rows))
        ax.hist(
            model_rows["pit"],
            _BINS,
            range=(0, 1),
            weights=shares,
            rwidth=0.92,
            label="Observed",
            **palette.solid(),
        )
        ax.axhline(
            1 / _BINS,
            color=palette.ink(),
            ls="--",
            linewidth=style.line_width(),
            label="If the forecasts hold",
        )
        panels.set_title(ax, style.label_text(name))
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    panels.set_xlabel("PIT (probability of less)")
    panels.set_ylabel("Share of outcomes")
    panels.add_legend()
    return panels.finish()


def scores(summary: pd.DataFrame, target: Target) -> Any:
    """Draw each model's mean scores, with one standard error either way."""
    names = [style.label_text(name) for name in summary["model"]]
    panels = make_panels(target, len(_SCORES), 3, 0.9 + 0.35 * len(summary), row_names=names)
    rows, level = -np.arange(len(summary)), summary["level"].iloc[0]
    for ax, (name, title) in zip(panels, _SCORES.items(), strict=True):
        errors = summary[f"{name}_se"].fillna(0)
        ax.errorbar(
            summary[name],
            rows,
            xerr=errors,
            fmt="o",
            markersize=style.marker_size(1.2),
            linewidth=style.line_width(),
            label="Mean and its standard error",
            **palette.solid(),
        )
        ax.set_xlabel(title)
        ax.set_ylim(0.5 - len(rows), 0.5)
        ax.xaxis.set_major_locator(RoundTicks(4))
    panels[0].axvline(
        level,
        color=palette.ink(),
        ls="--",
        linewidth=style.line_width(),
        label=f"The {level:.0%} claimed",
    )
    panels[0].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    panels.add_legend()
    return panels.finish()


def intervals(table: pd.DataFrame, target: Target) -> Any:
    """Draw each outcome and its forecast interval, both minus the forecast's mean, by origin."""
    models, origins = table.groupby("model", sort=False), np.unique(table["origin"])
    panels = make_panels(target, len(models), 2, 2.6, sharey=True)
    for ax, (name, model_rows) in zip(panels, models, strict=True):
        model_rows = model_rows.sort_values(["origin", "horizon"], kind="stable")
        groups = model_rows.groupby("origin")["origin"]
        x = np.searchsorted(origins, model_rows["origin"])
        x = x + 0.85 * ((groups.cumcount() + 0.5) / groups.transform("size") - 0.5)
        low, high, error = (
            model_rows[key] - model_rows["mean"] for key in ("lower", "upper", "observed")
        )
        inside, label = model_rows["covered"], f"{model_rows['level'].iloc[0]:.0%} interval"
        ax.vlines(
            x,
            low,
            high,
            color=palette.accent(),
            alpha=0.35,
            linewidth=style.line_width(1.7),
            label=label,
        )
        ax.plot(
            x[inside],
            error[inside],
            ".",
            color=palette.ink(),
            markersize=style.marker_size(0.9),
            label="Inside",
        )
        ax.plot(
            x[~inside],
            error[~inside],
            "x",
            color=palette.second_accent(),
            markersize=style.marker_size(),
            label="Outside",
        )
        shown = style.evenly_spaced(range(len(origins)), 8)
        set_ticks(ax.xaxis, shown, list(origins[shown]))
        panels.set_title(ax, style.label_text(name))
    panels.set_xlabel("Origin; within each, by horizon")
    panels.set_ylabel("Outcome less mean forecast\n(in the index's units)")
    panels.add_legend()
    return panels.finish()
