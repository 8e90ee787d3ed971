"""Charts of prices. `rows` are one instrument's rows of the price table."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, PercentFormatter

from bayeslong.charts import style
from bayeslong.core.errors import InputError
from bayeslong.core.labels import duration
from bayeslong.core.types import Floats

_MOST_PANELS = 5
_MOST_BARS = 14


def densities(draws: xr.Dataset, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each principle's posterior, one under another, in a panel for each maturity."""
    quantity = _headline(rows)
    rows = rows[rows["quantity"] == quantity]
    principles = list(rows["principle"].unique())
    maturities = style.some(rows["maturity"].unique(), _MOST_PANELS)
    axes = style.panels(
        figure, len(maturities), _MOST_PANELS, 1 + 0.5 * len(principles), sharey=True
    )
    for ax, maturity in zip(axes, maturities, strict=True):
        for i, (_, row) in enumerate(rows[rows["maturity"] == maturity].iterrows()):
            values = draws[quantity].sel(principle=row["principle"], maturity=maturity)
            _ridge(ax, values.to_numpy().ravel(), row, -i, style.colour(i))
        ax.set_title(duration(maturity), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(axes) > 2 else 6))
        ax.ticklabel_format(axis="x", useOffset=False)
    axes[0].set_yticks(-np.arange(len(principles)), map(style.text, principles), size=9.5)
    axes[0].set_ylim(0.7 - len(principles), 1)
    label = f"{style.text(rows['instrument'].iloc[0])}: {style.words(quantity).lower()}"
    axes[0].figure.supxlabel(label, size=10)
    style.legend(axes[0], _ridge_key(rows["level"].iloc[0]))
    return axes


def by_model(rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each model's price under each principle, in a panel for each maturity."""
    quantity = _headline(rows)
    rows = rows[rows["quantity"] == quantity]
    models, principles = (list(rows[column].unique()) for column in ("model", "principle"))
    maturities = style.some(rows["maturity"].unique(), _MOST_PANELS - 1)
    height = 1.1 + len(models) * (0.14 + 0.11 * len(principles))
    axes = style.panels(figure, len(maturities), _MOST_PANELS, height, sharey=True)
    for ax, maturity in zip(axes, maturities, strict=True):
        for i, name in enumerate(principles):
            some = rows[(rows["maturity"] == maturity) & (rows["principle"] == name)]
            at = 0.35 - 0.7 * (i + 0.5) / len(principles) - some["model"].map(models.index)
            look = {"color": style.colour(i), "marker": style.marker(i), "markersize": 4.5}
            ax.hlines(at, some["lower"], some["upper"], color=style.colour(i), linewidth=1.1)
            ax.plot(some["predictive"], at, linestyle="", label=style.text(name), **look)
        ax.set_title(duration(maturity), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(axes) > 2 else 5))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.grid(visible=False, axis="y")
        for between in range(1, len(models)):
            ax.axhline(0.5 - between, color=style.GRID, linewidth=0.8)
    axes[0].set_yticks(-np.arange(len(models)), map(style.text, models), size=9.5)
    axes[0].set_ylim(0.5 - len(models), 0.5)
    label = f"{style.text(rows['instrument'].iloc[0])}: {style.words(quantity).lower()}"
    axes[0].figure.supxlabel(label, size=10)
    style.legend(axes[0])
    return axes


def premium(draws: xr.Dataset, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each principle's price less the real-world one, by maturity."""
    quantity = _headline(rows)
    table = rows[rows["quantity"] == quantity].pivot(index="maturity", columns="principle")
    best, *principles = rows["principle"].unique()
    if not principles:
        raise InputError("a premium needs a principle besides real_world")
    (ax,) = style.panels(figure, 1, 1, 3.6)
    values, maturities = draws[quantity].sel(maturity=table.index), table.index.to_numpy()
    excess = values - values.sel(principle=best, drop=True)
    spacing = min(0.06 * np.diff(maturities).min(initial=5), 0.012 * max(np.ptp(maturities), 10))
    for i, name in enumerate(principles, 1):
        at = maturities + spacing * (i - (len(principles) + 1) / 2)
        spread = pd.DataFrame(excess.sel(principle=name).to_numpy().reshape(-1, len(at)))
        ax.vlines(at, *spread.quantile([0.025, 0.975]).to_numpy(), color=style.colour(i))
        centre = table["predictive", name] - table["predictive", best]
        look = {"color": style.colour(i), "marker": style.marker(i), "markersize": 5, "lw": 1}
        ax.plot(at, centre, label=style.text(name), **look)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_xticks(style.some(list(maturities), 12))
    ax.set_xlim(maturities[0] - 1, maturities[-1] + 1)
    ax.set_xlabel(f"{style.text(rows['instrument'].iloc[0])}: maturity (years)")
    ax.set_ylabel(f"{style.words(quantity)},\nless real-world")
    style.legend(ax)
    return ax


def uncertainty(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the parameter and process parts of a present value's sd, and of its variance."""
    sds, shares = axes = style.panels(figure, 2, 2, 3.0)
    at = np.arange(len(table))
    looks = {"parameter": style.SOLID, "process": style.HATCHED}
    share = table["parameter_share"]
    for side, (part, look) in zip([-0.2, 0.2], looks.items(), strict=True):
        sds.bar(at + side, table[f"{part}_sd"], 0.4, label=f"{part.capitalize()} risk", **look)
    sds.hlines(table["total_sd"], at - 0.4, at + 0.4, color=style.INK, label="Together")
    shares.bar(at, share, 0.7, **looks["parameter"])
    shares.bar(at, 1 - share, 0.7, bottom=share, **looks["process"])
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    ticks = style.some(list(at), 10)
    for ax, label in [(sds, f"Sd of present value {style.MONEY}"), (shares, "Share of variance")]:
        ax.set_xticks(ticks, table["maturity"].iloc[ticks])
        ax.set_xlim(min(-0.7, len(at) / 2 - 2), max(len(at) - 0.3, len(at) / 2 + 1))
        ax.set(xlabel=f"{style.text(table['instrument'].iloc[0])}: maturity (years)", ylabel=label)
        ax.grid(visible=False, axis="x")
    style.legend(sds)
    return axes


def sources(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the shares of mortality and of interest rates in each value's posterior variance."""
    if table.empty:
        raise InputError("interest rates add no uncertainty unless the curve has a posterior")
    longest = table.drop_duplicates(["instrument", "principle"], keep="last")
    names = style.some(longest["instrument"].unique(), _MOST_BARS)
    cases = longest[longest["instrument"].isin(names)].groupby("principle", sort=False)
    axes = style.panels(figure, len(cases), 4, 1.1 + 0.22 * len(names), sharey=True)
    for ax, (principle, rows) in zip(axes, cases, strict=True):
        at, share = -np.arange(len(rows)), rows["rates_share"]
        ax.barh(at, 1 - share, 0.7, label="Mortality", **style.SOLID)
        ax.barh(at, share, 0.7, left=1 - share, label="Interest rates", **style.HATCHED)
        ticks = [f"{style.text(row.instrument)}, {row.maturity} y" for row in rows.itertuples()]
        ax.set_yticks(at, ticks)
        ax.set_title(style.text(principle), size=10)
        ax.set(xlim=(0, 1), xticks=[0, 0.5, 1])
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(visible=False, axis="y")
    axes[0].figure.supxlabel("Share of the value's posterior variance", size=10)
    style.legend(axes[0])
    return axes


def calibration(draws: xr.DataArray, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the posterior of each principle's parameters."""
    rows = rows[~rows["parameter"].str.startswith(("misfit", "resolution", "condition"))]
    varies = rows["sd"] > 1e-9 * rows["mean"].abs()
    rows = rows[varies] if varies.any() else rows
    if rows.empty:
        raise InputError("none of these principles has a parameter to plot")
    each = rows["principle"].value_counts()
    axes = style.panels(
        figure, len(rows), each.max() if 3 <= each.min() == each.max() <= 5 else 4, 2.4
    )
    for ax, (_, row) in zip(axes, rows.iterrows(), strict=True):
        values = draws.sel(principle=row["principle"], parameter=row["parameter"])
        _ridge(ax, values.to_numpy().ravel(), row, 0, style.ACCENT)
        ax.set(yticks=[], ylim=(-0.06, 0.95))
        ax.set_xlabel(row["parameter"].replace("market_price_of_risk", "Price of risk "))
        ax.set_title(style.text(row["principle"]), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.spines["left"].set_visible(False)
    axes[0].figure.supylabel("Density, scaled to one height", size=10)
    style.legend(axes[0], _ridge_key(rows["level"].iloc[0]))
    return axes


def misfit(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each quote's misfit under each principle, with its posterior interval."""
    if table.empty:
        raise InputError("a misfit needs a principle that has more quotes than parameters")
    (ax,) = style.panels(figure, 1, 1, 4.0)
    cases = table.groupby("principle", sort=False)
    for i, (name, rows) in enumerate(cases, 1):
        at = np.arange(len(rows)) + 0.15 * (i - (len(cases) + 1) / 2)
        ax.vlines(at, rows["lower"], rows["upper"], color=style.colour(i))
        look = {"color": style.colour(i), "marker": style.marker(i), "markersize": 4.5, "lw": 0.6}
        ax.plot(at, rows["misfit"], label=style.text(name), **look)
    ticks = style.some(range(len(rows)), 30)
    ax.set_xticks(ticks, map(style.text, rows["instrument"].iloc[ticks]), rotation=50, ha="right")
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_ylabel(f"Present value less quote {style.MONEY}")
    style.legend(ax)
    return ax


def schedules(table: pd.DataFrame, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the hedger's demand and the investor's supply, and where they meet."""
    if table.empty:
        raise InputError("supply and demand curves need a tatonnement that found a price")
    shown = table[table["maturity"].isin(style.some(table["maturity"].unique(), 3))]
    cases = shown.groupby(["principle", "maturity"], sort=False)
    found = rows.set_index(["principle", "maturity", "quantity"])["predictive"]
    axes = style.panels(figure, len(cases), 3, 2.9)
    for ax, ((name, maturity), curve) in zip(axes, cases, strict=True):
        ax.plot("traded", "bid", data=curve, color=style.colour(1), label="Hedger's demand")
        ax.plot("traded", "ask", "--", data=curve, color=style.colour(2), label="Investor's supply")
        meet = found[name, maturity, "traded"], found[name, maturity, "value"]
        ax.plot(*meet, "D", color=style.INK, markersize=5, label="Equilibrium")
        ax.set_title(f"{style.text(name)}, {duration(maturity)}", size=10)
        ax.set_xlabel("Contracts traded")
    axes[0].set_ylabel(f"{style.text(rows['instrument'].iloc[0])}: value of one\n{style.MONEY}")
    style.legend(axes[0])
    return axes


def scenarios(table: pd.DataFrame, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw a value's posterior mean and interval as each parameter varies."""
    if table.empty:
        raise InputError("there are no scenarios; price with sensitivities=True")
    principles, cases = list(rows["principle"].unique()), table.groupby("parameter", sort=False)
    axes = style.panels(figure, len(cases), 4, 2.3)
    for ax, (parameter, curves) in zip(axes, cases, strict=True):
        for name, curve in curves.groupby("principle", sort=False):
            i, x = principles.index(name), curve["setting"]
            ax.fill_between(
                x, curve["lower"], curve["upper"], color=style.colour(i), alpha=0.2, lw=0
            )
            look = {"color": style.colour(i), "marker": style.marker(i), "markersize": 4.5}
            ax.plot(x, curve["mean"], label=style.text(name), markevery=[len(x) // 2], **look)
        ax.set_xlabel(parameter.replace("interest_rate", "move in interest rates"))
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.ticklabel_format(useOffset=False)
    what = f"{style.text(table['instrument'].iloc[0])}, {duration(table['maturity'].iloc[0])}"
    axes[0].figure.supylabel(f"{what}: value {style.MONEY}", size=10)
    band = [Patch(color=style.colour(0), alpha=0.2, linewidth=0, label="95% interval")]
    shown = band * bool((table["upper"] > table["lower"]).any())
    style.legend(axes[0], [*axes[-1].get_legend_handles_labels()[0], *shown])
    return axes


def _headline(rows: pd.DataFrame) -> str:
    return "par_rate" if (rows["quantity"] == "par_rate").any() else "value"


def _ridge(ax: Any, values: Floats, row: pd.Series, base: float, colour: str) -> None:
    if curve := style.density(values):
        grid, top = curve[0], base + 0.85 * curve[1]
        inside = (grid >= row["lower"]) & (grid <= row["upper"])
        ax.fill_between(grid, base, top, where=inside, color=colour, alpha=0.4, linewidth=0)
        ax.plot(grid, top, color=colour, linewidth=1.1)
    if np.isfinite(row["predictive"]):
        ax.plot(row["predictive"], base, "D", color=style.INK, markersize=4.5, zorder=3)
    elif not curve:
        place = {"transform": ax.get_yaxis_transform(), "ha": "center", "va": "bottom"}
        ax.text(0.5, base, "no price", size=8.5, style="italic", **place)


def _ridge_key(level: float) -> list[Any]:
    grey = style.colour(0)
    return [
        Line2D([], [], color=grey, label="Posterior density"),
        Patch(color=grey, alpha=0.4, linewidth=0, label=f"{level:.0%} interval"),
        Line2D([], [], color=style.INK, marker="D", markersize=4.5, ls="", label="Predictive"),
    ]
