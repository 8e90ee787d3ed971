"""Charts of prices.

Unless a chart says otherwise, `rows` are one instrument's rows of `Prices.summary`, and `draws` are
its part of `Prices.draws`.
"""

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
from bayeslong.core.labels import format_years
from bayeslong.core.types import Floats

_MOST_PANELS = 5
_MOST_BARS = 14


def densities(draws: xr.Dataset, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the price's posterior density under each principle, in panels for a few maturities."""
    quantity = _headline_quantity(rows)
    rows = rows[rows["quantity"] == quantity]
    principles = list(rows["principle"].unique())
    maturities = style.evenly_spaced(rows["maturity"].unique(), _MOST_PANELS)
    axes = style.make_panels(
        figure, len(maturities), _MOST_PANELS, 1 + 0.5 * len(principles), sharey=True
    )
    for ax, maturity in zip(axes, maturities, strict=True):
        for i, (_, row) in enumerate(rows[rows["maturity"] == maturity].iterrows()):
            values = draws[quantity].sel(principle=row["principle"], maturity=maturity)
            _draw_density(ax, values.to_numpy().ravel(), row, -i, style.colour(i))
        ax.set_title(format_years(maturity), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(axes) > 2 else 6))
        ax.ticklabel_format(axis="x", useOffset=False)
    axes[0].set_yticks(-np.arange(len(principles)), map(style.label_text, principles), size=9.5)
    axes[0].set_ylim(0.7 - len(principles), 1)
    label = f"{style.label_text(rows['instrument'].iloc[0])}: {style.axis_label(quantity).lower()}"
    axes[0].figure.supxlabel(label, size=10)
    style.add_legend(axes[0], _density_legend(rows["level"].iloc[0]))
    return axes


def by_model(rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each model's price under each principle, in panels for a few maturities."""
    quantity = _headline_quantity(rows)
    rows = rows[rows["quantity"] == quantity]
    models, principles = (list(rows[column].unique()) for column in ("model", "principle"))
    maturities = style.evenly_spaced(rows["maturity"].unique(), _MOST_PANELS - 1)
    height = 1.1 + len(models) * (0.14 + 0.11 * len(principles))
    axes = style.make_panels(figure, len(maturities), _MOST_PANELS, height, sharey=True)
    for ax, maturity in zip(axes, maturities, strict=True):
        for i, name in enumerate(principles):
            principle_rows = rows[(rows["maturity"] == maturity) & (rows["principle"] == name)]
            positions = (
                0.35 - 0.7 * (i + 0.5) / len(principles) - principle_rows["model"].map(models.index)
            )
            appearance = {"color": style.colour(i), "marker": style.marker(i), "markersize": 4.5}
            ax.hlines(
                positions,
                principle_rows["lower"],
                principle_rows["upper"],
                color=style.colour(i),
                linewidth=1.1,
            )
            ax.plot(
                principle_rows["predictive"],
                positions,
                linestyle="",
                label=style.label_text(name),
                **appearance,
            )
        ax.set_title(format_years(maturity), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(3 if len(axes) > 2 else 5))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.grid(visible=False, axis="y")
        for between in range(1, len(models)):
            ax.axhline(0.5 - between, color=style.GRID, linewidth=0.8)
    axes[0].set_yticks(-np.arange(len(models)), map(style.label_text, models), size=9.5)
    axes[0].set_ylim(0.5 - len(models), 0.5)
    label = f"{style.label_text(rows['instrument'].iloc[0])}: {style.axis_label(quantity).lower()}"
    axes[0].figure.supxlabel(label, size=10)
    style.add_legend(axes[0])
    return axes


def premium(draws: xr.Dataset, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each principle's price minus the real-world price, by maturity.

    The real-world principle must be the first in `rows`.
    """
    quantity = _headline_quantity(rows)
    table = rows[rows["quantity"] == quantity].pivot(index="maturity", columns="principle")
    best, *principles = rows["principle"].unique()
    if not principles:
        raise InputError("a premium needs a principle besides real_world")
    (ax,) = style.make_panels(figure, 1, 1, 3.6)
    values, maturities = draws[quantity].sel(maturity=table.index), table.index.to_numpy()
    excess = values - values.sel(principle=best, drop=True)
    spacing = min(0.06 * np.diff(maturities).min(initial=5), 0.012 * max(np.ptp(maturities), 10))
    for i, name in enumerate(principles, 1):
        positions = maturities + spacing * (i - (len(principles) + 1) / 2)
        spread = pd.DataFrame(excess.sel(principle=name).to_numpy().reshape(-1, len(positions)))
        ax.vlines(positions, *spread.quantile([0.025, 0.975]).to_numpy(), color=style.colour(i))
        centre = table["predictive", name] - table["predictive", best]
        appearance = {"color": style.colour(i), "marker": style.marker(i), "markersize": 5, "lw": 1}
        ax.plot(positions, centre, label=style.label_text(name), **appearance)
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_xticks(style.evenly_spaced(list(maturities), 12))
    ax.set_xlim(maturities[0] - 1, maturities[-1] + 1)
    ax.set_xlabel(f"{style.label_text(rows['instrument'].iloc[0])}: maturity (years)")
    ax.set_ylabel(f"{style.axis_label(quantity)},\nless real-world")
    style.add_legend(ax)
    return ax


def uncertainty(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the parameter and process risk in one instrument's rows of `Prices.uncertainty`."""
    sds, shares = axes = style.make_panels(figure, 2, 2, 3.0)
    positions = np.arange(len(table))
    appearances = {"parameter": style.SOLID, "process": style.HATCHED}
    share = table["parameter_share"]
    for side, (part, appearance) in zip([-0.2, 0.2], appearances.items(), strict=True):
        sds.bar(
            positions + side,
            table[f"{part}_sd"],
            0.4,
            label=f"{part.capitalize()} risk",
            **appearance,
        )
    sds.hlines(
        table["total_sd"], positions - 0.4, positions + 0.4, color=style.INK, label="Together"
    )
    shares.bar(positions, share, 0.7, **appearances["parameter"])
    shares.bar(positions, 1 - share, 0.7, bottom=share, **appearances["process"])
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    ticks = style.evenly_spaced(list(positions), 10)
    for ax, label in [(sds, f"Sd of present value {style.MONEY}"), (shares, "Share of variance")]:
        ax.set_xticks(ticks, table["maturity"].iloc[ticks])
        ax.set_xlim(
            min(-0.7, len(positions) / 2 - 2), max(len(positions) - 0.3, len(positions) / 2 + 1)
        )
        ax.set(
            xlabel=f"{style.label_text(table['instrument'].iloc[0])}: maturity (years)",
            ylabel=label,
        )
        ax.grid(visible=False, axis="x")
    style.add_legend(sds)
    return axes


def sources(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the shares of mortality and of interest rates in each value's posterior variance.

    An instrument is shown at its longest maturity only, and a long list of instruments is thinned.
    """
    if table.empty:
        raise InputError("interest rates add no uncertainty unless the curve has a posterior")
    longest = table.drop_duplicates(["instrument", "principle"], keep="last")
    names = style.evenly_spaced(longest["instrument"].unique(), _MOST_BARS)
    cases = longest[longest["instrument"].isin(names)].groupby("principle", sort=False)
    axes = style.make_panels(figure, len(cases), 4, 1.1 + 0.22 * len(names), sharey=True)
    for ax, (principle, rows) in zip(axes, cases, strict=True):
        positions, share = -np.arange(len(rows)), rows["rates_share"]
        ax.barh(positions, 1 - share, 0.7, label="Mortality", **style.SOLID)
        ax.barh(positions, share, 0.7, left=1 - share, label="Interest rates", **style.HATCHED)
        ticks = [
            f"{style.label_text(row.instrument)}, {row.maturity} y" for row in rows.itertuples()
        ]
        ax.set_yticks(positions, ticks)
        ax.set_title(style.label_text(principle), size=10)
        ax.set(xlim=(0, 1), xticks=[0, 0.5, 1])
        ax.xaxis.set_major_formatter(PercentFormatter(1))
        ax.grid(visible=False, axis="y")
    axes[0].figure.supxlabel("Share of the value's posterior variance", size=10)
    style.add_legend(axes[0])
    return axes


def calibration(draws: xr.DataArray, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw the posterior of each parameter in the `rows` of `Prices.calibration`.

    Diagnostic rows are left out, and so are constant parameters unless no parameter varies.
    """
    rows = rows[~rows["parameter"].str.startswith(("misfit", "resolution", "condition"))]
    varies = rows["sd"] > 1e-9 * rows["mean"].abs()
    rows = rows[varies] if varies.any() else rows
    if rows.empty:
        raise InputError("none of these principles has a parameter to plot")
    counts = rows["principle"].value_counts()
    has_a_row_for_each_principle = 3 <= counts.min() == counts.max() <= 5
    columns = counts.max() if has_a_row_for_each_principle else 4
    axes = style.make_panels(figure, len(rows), columns, 2.4)
    for ax, (_, row) in zip(axes, rows.iterrows(), strict=True):
        values = draws.sel(principle=row["principle"], parameter=row["parameter"])
        _draw_density(ax, values.to_numpy().ravel(), row, 0, style.ACCENT)
        ax.set(yticks=[], ylim=(-0.06, 0.95))
        ax.set_xlabel(row["parameter"].replace("market_price_of_risk", "Price of risk "))
        ax.set_title(style.label_text(row["principle"]), size=10)
        ax.xaxis.set_major_locator(MaxNLocator(4))
        ax.spines["left"].set_visible(False)
    axes[0].figure.supylabel("Density, scaled to one height", size=10)
    style.add_legend(axes[0], _density_legend(rows["level"].iloc[0]))
    return axes


def misfit(table: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw each quote's misfit under each principle, with its posterior interval."""
    if table.empty:
        raise InputError("a misfit needs a principle that has more quotes than parameters")
    (ax,) = style.make_panels(figure, 1, 1, 4.0)
    cases = table.groupby("principle", sort=False)
    for i, (name, rows) in enumerate(cases, 1):
        positions = np.arange(len(rows)) + 0.15 * (i - (len(cases) + 1) / 2)
        ax.vlines(positions, rows["lower"], rows["upper"], color=style.colour(i))
        appearance = {
            "color": style.colour(i),
            "marker": style.marker(i),
            "markersize": 4.5,
            "lw": 0.6,
        }
        ax.plot(positions, rows["misfit"], label=style.label_text(name), **appearance)
    ticks = style.evenly_spaced(range(len(rows)), 30)
    ax.set_xticks(
        ticks, map(style.label_text, rows["instrument"].iloc[ticks]), rotation=50, ha="right"
    )
    ax.axhline(0, color=style.INK, linewidth=0.8)
    ax.set_ylabel(f"Present value less quote {style.MONEY}")
    style.add_legend(ax)
    return ax


def schedules(table: pd.DataFrame, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw a tatonnement's demand and supply from `Prices.schedules`, and where they meet."""
    if table.empty:
        raise InputError("supply and demand curves need a tatonnement that found a price")
    shown = table[table["maturity"].isin(style.evenly_spaced(table["maturity"].unique(), 3))]
    cases = shown.groupby(["principle", "maturity"], sort=False)
    predictive = rows.set_index(["principle", "maturity", "quantity"])["predictive"]
    axes = style.make_panels(figure, len(cases), 3, 2.9)
    for ax, ((name, maturity), curve) in zip(axes, cases, strict=True):
        ax.plot("traded", "bid", data=curve, color=style.colour(1), label="Hedger's demand")
        ax.plot("traded", "ask", "--", data=curve, color=style.colour(2), label="Investor's supply")
        meet = predictive[name, maturity, "traded"], predictive[name, maturity, "value"]
        ax.plot(*meet, "D", color=style.INK, markersize=5, label="Equilibrium")
        ax.set_title(f"{style.label_text(name)}, {format_years(maturity)}", size=10)
        ax.set_xlabel("Contracts traded")
    axes[0].set_ylabel(
        f"{style.label_text(rows['instrument'].iloc[0])}: value of one\n{style.MONEY}"
    )
    style.add_legend(axes[0])
    return axes


def scenarios(table: pd.DataFrame, rows: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw a value's posterior mean and interval as each parameter varies in `Prices.scenarios`."""
    if table.empty:
        raise InputError("there are no scenarios; price with sensitivities=True")
    principles, cases = list(rows["principle"].unique()), table.groupby("parameter", sort=False)
    axes = style.make_panels(figure, len(cases), 4, 2.3)
    for ax, (parameter, curves) in zip(axes, cases, strict=True):
        for name, curve in curves.groupby("principle", sort=False):
            i, x = principles.index(name), curve["setting"]
            ax.fill_between(
                x, curve["lower"], curve["upper"], color=style.colour(i), alpha=0.2, lw=0
            )
            appearance = {"color": style.colour(i), "marker": style.marker(i), "markersize": 4.5}
            ax.plot(
                x,
                curve["mean"],
                label=style.label_text(name),
                markevery=[len(x) // 2],
                **appearance,
            )
        ax.set_xlabel(parameter.replace("interest_rate", "move in interest rates"))
        ax.xaxis.set_major_locator(MaxNLocator(3))
        ax.ticklabel_format(useOffset=False)
    instrument, maturity = table["instrument"].iloc[0], table["maturity"].iloc[0]
    what = f"{style.label_text(instrument)}, {format_years(maturity)}"
    axes[0].figure.supylabel(f"{what}: value {style.MONEY}", size=10)
    handles = axes[-1].get_legend_handles_labels()[0]
    if (table["upper"] > table["lower"]).any():
        handles.append(Patch(color=style.colour(0), alpha=0.2, linewidth=0, label="95% interval"))
    style.add_legend(axes[0], handles)
    return axes


def _headline_quantity(rows: pd.DataFrame) -> str:
    """Return the quantity to chart: the par rate if the instrument has one, or else its value."""
    return "par_rate" if (rows["quantity"] == "par_rate").any() else "value"


def _draw_density(ax: Any, values: Floats, row: pd.Series, base: float, colour: str) -> None:
    """Draw the density of `values` above the height `base`, with the interval of `row` shaded.

    A diamond marks the row's predictive value. With neither a density nor that value, the text "no
    price" is drawn.
    """
    if curve := style.scaled_density(values):
        grid, top = curve[0], base + 0.85 * curve[1]
        inside = (grid >= row["lower"]) & (grid <= row["upper"])
        ax.fill_between(grid, base, top, where=inside, color=colour, alpha=0.4, linewidth=0)
        ax.plot(grid, top, color=colour, linewidth=1.1)
    if np.isfinite(row["predictive"]):
        ax.plot(row["predictive"], base, "D", color=style.INK, markersize=4.5, zorder=3)
    elif not curve:
        place = {"transform": ax.get_yaxis_transform(), "ha": "center", "va": "bottom"}
        ax.text(0.5, base, "no price", size=8.5, style="italic", **place)


def _density_legend(level: float) -> list[Any]:
    """Return the legend handles that explain what `_draw_density` draws."""
    grey = style.colour(0)
    return [
        Line2D([], [], color=grey, label="Posterior density"),
        Patch(color=grey, alpha=0.4, linewidth=0, label=f"{level:.0%} interval"),
        Line2D([], [], color=style.INK, marker="D", markersize=4.5, ls="", label="Predictive"),
    ]
