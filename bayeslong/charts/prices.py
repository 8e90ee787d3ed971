"""Charts of prices.

Unless a chart says otherwise, `rows` are one instrument's rows of `Prices.summary`, and `draws` are
its part of `Prices.draws`. If `maturities` is None, a few evenly spaced ones get panels.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from bayeslong.charts import palette, style
from bayeslong.charts.panels import has_room_for, make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks, set_ticks
from bayeslong.core.errors import InputError
from bayeslong.core.labels import format_years
from bayeslong.core.types import Floats

_MOST_PANELS = 5
_FEW_PANELS = 3
_MOST_BARS = 14


def densities(
    draws: xr.Dataset, rows: pd.DataFrame, maturities: Sequence[int] | None, target: Target
) -> Any:
    """Draw the price's posterior density under each principle, in a panel for each maturity."""
    quantity = headline_quantity(rows)
    rows = rows[rows["quantity"] == quantity]
    principles = list(rows["principle"].unique())
    names = [style.label_text(name) for name in principles]
    maturities = maturities or _some_maturities(rows, _MOST_PANELS, target, names)
    height = 1 + 0.5 * len(principles)
    panels = make_panels(target, len(maturities), _MOST_PANELS, height, row_names=names)
    for ax, maturity in zip(panels, maturities, strict=True):
        for _, row in rows[rows["maturity"] == maturity].iterrows():
            values = draws[quantity].sel(principle=row["principle"], maturity=maturity)
            _draw_density(ax, values.to_numpy().ravel(), row, -principles.index(row["principle"]))
        panels.set_title(ax, format_years(maturity))
        ax.xaxis.set_major_locator(RoundTicks(3 if len(panels) > 2 else 6))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.set_ylim(0.7 - len(principles), 1)
    panels.set_xlabel(price_label(rows, quantity))
    panels.add_legend(_density_legend(rows["level"].iloc[0]))
    return panels.finish()


def by_model(rows: pd.DataFrame, maturities: Sequence[int] | None, target: Target) -> Any:
    """Draw each model's price under each principle, in a panel for each maturity."""
    quantity = headline_quantity(rows)
    rows = rows[rows["quantity"] == quantity]
    models, principles = (list(rows[column].unique()) for column in ("model", "principle"))
    names = [style.label_text(name) for name in models]
    maturities = maturities or _some_maturities(rows, _MOST_PANELS - 1, target, names)
    height = 1.1 + len(models) * (0.14 + 0.11 * len(principles))
    panels = make_panels(target, len(maturities), _MOST_PANELS, height, row_names=names)
    for ax, maturity in zip(panels, maturities, strict=True):
        for i, name in enumerate(principles):
            shown = rows[(rows["maturity"] == maturity) & (rows["principle"] == name)]
            positions = 0.35 - 0.7 * (i + 0.5) / len(principles) - shown["model"].map(models.index)
            line = principle_line(name) | {"linestyle": ""}
            ax.hlines(positions, shown["lower"], shown["upper"], **interval_bar(name))
            ax.plot(shown["predictive"], positions, **line)
        panels.set_title(ax, format_years(maturity))
        ax.xaxis.set_major_locator(RoundTicks(3 if len(panels) > 2 else 5))
        ax.ticklabel_format(axis="x", useOffset=False)
        ax.grid(visible=False, axis="y")
        for between in range(1, len(models)):
            ax.axhline(0.5 - between, color=palette.shade(0.11), linewidth=style.line_width(0.7))
        ax.set_ylim(0.5 - len(models), 0.5)
    panels.set_xlabel(price_label(rows, quantity))
    panels.add_legend()
    return panels.finish()


def premium(draws: xr.Dataset, rows: pd.DataFrame, target: Target) -> Any:
    """Draw each principle's price minus the real-world price, by maturity.

    The real-world principle must be the first in `rows`.
    """
    quantity = headline_quantity(rows)
    table = rows[rows["quantity"] == quantity].pivot(index="maturity", columns="principle")
    best, *principles = rows["principle"].unique()
    if not principles:
        raise InputError("a premium needs a principle besides real_world")
    (ax,) = panels = make_panels(target, 1, 1, 3.6)
    values, maturities = draws[quantity].sel(maturity=table.index), table.index.to_numpy()
    excess = values - values.sel(principle=best, drop=True)
    spacing = min(0.06 * np.diff(maturities).min(initial=5), 0.012 * max(np.ptp(maturities), 10))
    for i, name in enumerate(principles, 1):
        if table["predictive", name].isna().all() and excess.sel(principle=name).isnull().all():
            continue
        positions = maturities + spacing * (i - (len(principles) + 1) / 2)
        spread = pd.DataFrame(excess.sel(principle=name).to_numpy().reshape(-1, len(positions)))
        ax.vlines(positions, *spread.quantile([0.025, 0.975]).to_numpy(), **interval_bar(name))
        centre = table["predictive", name] - table["predictive", best]
        ax.plot(positions, centre, **principle_line(name))
    ax.axhline(0, color=palette.ink(), linewidth=style.line_width(0.7))
    ticks = style.evenly_spaced(list(maturities), 12)
    set_ticks(ax.xaxis, ticks, ticks)
    ax.set_xlim(maturities[0] - 1, maturities[-1] + 1)
    ax.set_xlabel(f"{style.label_text(rows['instrument'].iloc[0])}: maturity (years)")
    ax.set_ylabel(f"{style.axis_label(quantity)},\nless real-world")
    panels.add_legend()
    return panels.finish()[0]


def uncertainty(table: pd.DataFrame, target: Target) -> Any:
    """Draw the parameter and process risk in one instrument's rows of `Prices.uncertainty`."""
    sds, shares = panels = make_panels(target, 2, 2, 3.0)
    positions = np.arange(len(table))
    appearances = {"parameter": palette.solid(), "process": palette.hatched()}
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
        table["total_sd"], positions - 0.4, positions + 0.4, color=palette.ink(), label="Together"
    )
    shares.bar(positions, share, 0.7, **appearances["parameter"])
    shares.bar(positions, 1 - share, 0.7, bottom=share, **appearances["process"])
    shares.yaxis.set_major_formatter(PercentFormatter(1))
    ticks = style.evenly_spaced(range(len(table)), 10)
    for ax, label in [(sds, f"Sd of present value {style.MONEY}"), (shares, "Share of variance")]:
        set_ticks(ax.xaxis, ticks, list(table["maturity"].iloc[ticks]))
        ax.set_xlim(
            min(-0.7, len(positions) / 2 - 2), max(len(positions) - 0.3, len(positions) / 2 + 1)
        )
        ax.set_ylabel(label)
        ax.grid(visible=False, axis="x")
    panels.set_xlabel(f"{style.label_text(table['instrument'].iloc[0])}: maturity (years)")
    panels.add_legend()
    return panels.finish()


def sources(table: pd.DataFrame, target: Target) -> Any:
    """Draw the shares of mortality and of interest rates in each value's posterior variance.

    An instrument is shown at its longest maturity only, and a long list of instruments is thinned.
    """
    if table.empty:
        raise InputError("interest rates add no uncertainty unless the curve has a posterior")
    longest = table.drop_duplicates(["instrument", "principle"], keep="last")
    names = style.evenly_spaced(longest["instrument"].unique(), _MOST_BARS)
    shown = longest[longest["instrument"].isin(names)]
    maturities = shown.groupby("instrument")["maturity"].max()
    labels = [f"{style.label_text(name)}, {maturities[name]} y" for name in names]
    cases = shown.groupby("principle", sort=False)
    panels = make_panels(target, len(cases), 4, 1.1 + 0.22 * len(names), row_names=labels)
    for ax, (principle, rows) in zip(panels, cases, strict=True):
        positions, share = -rows["instrument"].map(names.index), rows["rates_share"]
        ax.barh(positions, 1 - share, 0.7, label="Mortality", **palette.solid())
        ax.barh(positions, share, 0.7, left=1 - share, label="Interest rates", **palette.hatched())
        panels.set_title(ax, style.label_text(principle))
        ax.set_xlim(0, 1)
        set_ticks(ax.xaxis, [0, 0.5, 1], ["0%", "50%", "100%"])
        ax.grid(visible=False, axis="y")
    panels.set_xlabel("Share of the value's posterior variance")
    panels.add_legend()
    return panels.finish()


def calibration(draws: xr.DataArray, rows: pd.DataFrame, target: Target) -> Any:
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
    panels = make_panels(target, len(rows), columns, 2.4)
    for ax, (_, row) in zip(panels, rows.iterrows(), strict=True):
        values = draws.sel(principle=row["principle"], parameter=row["parameter"])
        _draw_density(ax, values.to_numpy().ravel(), row, 0)
        ax.set(yticks=[], ylim=(-0.06, 0.95))
        ax.set_xlabel(_parameter_label(row["parameter"]))
        panels.set_title(ax, style.label_text(row["principle"]))
        ax.xaxis.set_major_locator(RoundTicks(4))
        ax.spines["left"].set_visible(False)
    panels.set_ylabel("Density, scaled to one height")
    panels.add_legend(_density_legend(rows["level"].iloc[0]))
    return panels.finish()


def misfit(table: pd.DataFrame, target: Target) -> Any:
    """Draw each quote's misfit under each principle, with its posterior interval."""
    if table.empty:
        raise InputError("a misfit needs a principle that has more quotes than parameters")
    (ax,) = panels = make_panels(target, 1, 1, 4.0)
    cases = table.groupby("principle", sort=False)
    for i, (name, rows) in enumerate(cases, 1):
        positions = np.arange(len(rows)) + 0.15 * (i - (len(cases) + 1) / 2)
        ax.vlines(positions, rows["lower"], rows["upper"], **interval_bar(name))
        line = principle_line(name) | {"linewidth": style.line_width(0.5)}
        ax.plot(positions, rows["misfit"], **line)
    panels.name_columns(ax, [style.label_text(name) for name in rows["instrument"]])
    ax.axhline(0, color=palette.ink(), linewidth=style.line_width(0.7))
    ax.set_ylabel(f"Present value less quote {style.MONEY}")
    panels.add_legend()
    return panels.finish()[0]


def schedules(
    table: pd.DataFrame, rows: pd.DataFrame, maturities: Sequence[int] | None, target: Target
) -> Any:
    """Draw a tatonnement's demand and supply from `Prices.schedules`, and where they meet."""
    if table.empty:
        raise InputError("supply and demand curves need a tatonnement that found a price")
    maturities = maturities or style.evenly_spaced(table["maturity"].unique(), _FEW_PANELS)
    shown = table[table["maturity"].isin(maturities)]
    cases = shown.groupby(["principle", "maturity"], sort=False)
    predictive = rows.set_index(["principle", "maturity", "quantity"])["predictive"]
    panels = make_panels(target, len(cases), 3, 2.9)
    for ax, ((name, maturity), curve) in zip(panels, cases, strict=True):
        ax.plot("traded", "bid", data=curve, color=palette.accent(), label="Hedger's demand")
        ax.plot(
            "traded",
            "ask",
            "--",
            data=curve,
            color=palette.second_accent(),
            label="Investor's supply",
        )
        meet = predictive[name, maturity, "traded"], predictive[name, maturity, "value"]
        ax.plot(
            *meet, "D", color=palette.ink(), markersize=style.marker_size(), label="Equilibrium"
        )
        panels.set_title(ax, f"{style.label_text(name)}, {format_years(maturity)}")
    panels.set_xlabel("Contracts traded")
    panels.set_ylabel(f"{style.label_text(rows['instrument'].iloc[0])}: value of one {style.MONEY}")
    panels.add_legend()
    return panels.finish()


def scenarios(table: pd.DataFrame, target: Target) -> Any:
    """Draw a value's posterior mean and interval as each parameter varies in `Prices.scenarios`."""
    if table.empty:
        raise InputError("there are no scenarios; price with sensitivities=True")
    cases = table.groupby("parameter", sort=False)
    panels = make_panels(target, len(cases), 4, 2.3)
    for ax, (parameter, curves) in zip(panels, cases, strict=True):
        for name, curve in curves.groupby("principle", sort=False):
            x, line = curve["setting"], principle_line(name)
            ax.fill_between(x, curve["lower"], curve["upper"], color=line["color"], alpha=0.2, lw=0)
            ax.plot(x, curve["mean"], markevery=[len(x) // 2], **line)
        ax.set_xlabel(_parameter_label(parameter))
        ax.xaxis.set_major_locator(RoundTicks(3))
        ax.ticklabel_format(useOffset=False)
    instrument, maturity = table["instrument"].iloc[0], table["maturity"].iloc[0]
    what = f"{style.label_text(instrument)}, {format_years(maturity)}"
    panels.set_ylabel(f"{what}: value {style.MONEY}")
    has_intervals = (table["upper"] > table["lower"]).any()
    panels.add_legend([interval_patch(0.95, alpha=0.2)] if has_intervals else [])
    return panels.finish()


def headline_quantity(rows: pd.DataFrame) -> str:
    """Return the quantity to chart: the par rate if the instrument has one, or else its value."""
    return "par_rate" if (rows["quantity"] == "par_rate").any() else "value"


def price_label(rows: pd.DataFrame, quantity: str) -> str:
    """Return the axis label that names the instrument of some rows, and a quantity."""
    return f"{style.label_text(rows['instrument'].iloc[0])}: {style.axis_label(quantity).lower()}"


def principle_line(name: str) -> dict[str, Any]:
    """Return the properties of a principle's labelled line."""
    sizes = {"linewidth": style.line_width(), "markersize": style.marker_size()}
    return palette.principle(name) | sizes | {"label": style.label_text(name)}


def interval_bar(name: str) -> dict[str, Any]:
    """Return the properties of the bars that show a principle's intervals."""
    return {"color": palette.principle(name)["color"], "linewidth": style.line_width()}


def interval_patch(level: float, alpha: float) -> Patch:
    """Return the legend handle of a shaded interval of any colour."""
    return Patch(color=palette.shade(0.7), alpha=alpha, linewidth=0, label=f"{level:.0%} interval")


def _parameter_label(name: str) -> str:
    """Return the axis label of a principle's or a scenario's parameter."""
    name = name.replace("market_price_of_risk", "Price of risk ")
    return style.label_text(name.replace("interest_rate", "Move in interest rates")).strip()


def _some_maturities(
    rows: pd.DataFrame, most: int, target: Target, row_names: Sequence[str]
) -> list[int]:
    """Choose up to `most` evenly spaced maturities for panels, or fewer if there is little room."""
    maturities = style.evenly_spaced(rows["maturity"].unique(), most)
    if has_room_for(target, len(maturities), row_names):
        return maturities
    return style.evenly_spaced(rows["maturity"].unique(), _FEW_PANELS)


def _draw_density(ax: Any, values: Floats, row: pd.Series, base: float) -> None:
    """Draw the density of `values` above the height `base`, with the interval of `row` shaded.

    A diamond marks the row's predictive value. With neither a density nor that value, the text "no
    price" is drawn.
    """
    colour = palette.principle(row["principle"])["color"]
    if curve := style.scaled_density(values):
        grid, top = curve[0], base + 0.85 * curve[1]
        inside = (grid >= row["lower"]) & (grid <= row["upper"])
        ax.fill_between(grid, base, top, where=inside, color=colour, alpha=0.4, linewidth=0)
        ax.plot(grid, top, color=colour, linewidth=style.line_width())
    elif row["lower"] < row["upper"]:  # There are too few draws for a density.
        ends = row["lower"], row["upper"]
        ax.fill_between(ends, base, base + 0.15, color=colour, alpha=0.4, linewidth=0)
    if np.isfinite(row["predictive"]):
        ax.plot(
            row["predictive"],
            base,
            "D",
            color=palette.ink(),
            markersize=style.marker_size(),
            zorder=3,
        )
    elif not curve:
        place = {"transform": ax.get_yaxis_transform(), "ha": "center", "va": "bottom"}
        ax.text(0.5, base, "no price", size="small", style="italic", **place)


def _density_legend(level: float) -> list[Any]:
    """Return the legend handles that explain what `_draw_density` draws."""
    return [
        Line2D(
            [],
            [],
            color=palette.shade(0.7),
            linewidth=style.line_width(),
            label="Posterior density",
        ),
        interval_patch(level, alpha=0.4),
        Line2D(
            [],
            [],
            color=palette.ink(),
            marker="D",
            markersize=style.marker_size(),
            ls="",
            label="Predictive",
        ),
    ]
