"""Charts of a backtest's scores."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayeslong.charts import style

_BINS = 10
_SCORES = {
    "coverage": "Share inside the interval",
    "crps": "CRPS, in the index's units\n(lower is better)",
    "log_score": "Log score, in nats\n(higher is better)",
}


def pit(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each model's histogram of probability integral transforms (PIT).

    The histogram of a well-calibrated model is flat, at the dashed line.
    """
    models = table.groupby("model", sort=False)
    axes = style.make_panels(figure, len(models), 4, 2.5, sharey=True)
    for ax, (name, model_rows) in zip(axes, models, strict=True):
        shares = np.full(len(model_rows), 1 / len(model_rows))
        ax.hist(
            model_rows["pit"],
            _BINS,
            range=(0, 1),
            weights=shares,
            rwidth=0.92,
            label="Observed",
            **style.SOLID,
        )
        ax.axhline(1 / _BINS, color=style.INK, ls="--", linewidth=1, label="If the forecasts hold")
        ax.set_title(style.label_text(name), size=10)
        ax.set_xlabel("PIT (probability of less)")
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel("Share of outcomes")
        ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        ax.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    style.add_legend(axes[0])
    return axes


def scores(summary: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each model's mean scores, with one standard error either way."""
    axes = style.make_panels(figure, len(_SCORES), 3, 0.9 + 0.35 * len(summary), sharey=True)
    rows, level = np.arange(len(summary)), summary["level"].iloc[0]
    for ax, (name, title) in zip(axes, _SCORES.items(), strict=True):
        errors = summary[f"{name}_se"].fillna(0)
        ax.errorbar(
            summary[name],
            rows,
            xerr=errors,
            fmt="o",
            label="Mean and its standard error",
            **style.SOLID,
        )
        ax.set_xlabel(title)
        ax.xaxis.set_major_locator(MaxNLocator(4))
    axes[0].axvline(level, color=style.INK, ls="--", linewidth=1, label=f"The {level:.0%} claimed")
    axes[0].xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    axes[0].set_yticks(rows, [style.label_text(name) for name in summary["model"]])
    axes[0].set_ylim(len(rows) - 0.5, -0.5)
    style.add_legend(axes[0])
    return axes


def intervals(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each outcome and its forecast interval, both minus the forecast's mean, by origin."""
    models, origins = table.groupby("model", sort=False), np.unique(table["origin"])
    axes = style.make_panels(figure, len(models), 2, 2.6, sharey=True)
    for ax, (name, model_rows) in zip(axes, models, strict=True):
        model_rows = model_rows.sort_values(["origin", "horizon"], kind="stable")
        groups = model_rows.groupby("origin")["origin"]
        x = np.searchsorted(origins, model_rows["origin"])
        x = x + 0.85 * ((groups.cumcount() + 0.5) / groups.transform("size") - 0.5)
        low, high, error = (
            model_rows[key] - model_rows["mean"] for key in ("lower", "upper", "observed")
        )
        inside, label = model_rows["covered"], f"{model_rows['level'].iloc[0]:.0%} interval"
        ax.vlines(x, low, high, color=style.ACCENT, alpha=0.35, linewidth=2, label=label)
        ax.plot(x[inside], error[inside], ".", color=style.INK, markersize=4, label="Inside")
        ax.plot(
            x[~inside], error[~inside], "x", color=style.colour(2), markersize=5, label="Outside"
        )
        shown = style.evenly_spaced(range(len(origins)), 8)
        ax.set_xticks(shown, origins[shown])
        ax.set_title(style.label_text(name), size=10)
        ax.set_xlabel("Origin; within each, by horizon")
        if ax.get_subplotspec().is_first_col():
            ax.set_ylabel("Outcome less mean forecast\n(in the index's units)")
    style.add_legend(axes[0])
    return axes
