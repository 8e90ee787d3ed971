"""Charts of a curve of interest rates."""

from typing import Any

import pandas as pd
import xarray as xr

from bayeslong.charts import palette, style
from bayeslong.charts.fit import draw_mean_and_interval
from bayeslong.charts.panels import make_panels
from bayeslong.charts.placement import Target
from bayeslong.charts.ticks import RoundTicks
from bayeslong.core.labels import format_years
from bayeslong.core.types import Floats

_MOST_MATURITIES = 5


def month_ends_in_years(table: pd.DataFrame) -> Floats:
    """Return the end of each row's month as a decimal year, such as 2015.25 for March 2015."""
    months = pd.PeriodIndex(table.index, freq="M")
    return (months.year + months.month / 12).to_numpy()


def today(rates: xr.DataArray, observed: pd.Series | None, target: Target) -> Any:
    """Draw today's zero curve and, if they are given, the last `observed` yields."""
    (ax,) = panels = make_panels(target, 1, 1, 3.2)
    draw_mean_and_interval(ax, 100 * rates)
    if observed is not None:
        ax.plot(
            100 * observed,
            "o",
            color=palette.ink(),
            markersize=style.marker_size(0.9),
            label=f"Yields, {observed.name}",
        )
    ax.set(xlabel="Maturity (years)", ylabel="Zero rate (% a year, continuous)")
    panels.add_legend()
    return panels.finish()[0]


def yields(observed: pd.DataFrame, fitted: pd.DataFrame, target: Target) -> Any:
    """Draw a few maturities' observed and fitted yields over time, and observed minus fitted."""
    levels, errors = panels = make_panels(target, 2, 2, 3.3)
    dates = month_ends_in_years(observed)
    for i, term in enumerate(style.evenly_spaced(observed.columns, _MOST_MATURITIES)):
        dots = palette.numbered(i) | {"markersize": style.marker_size(0.5)}
        levels.plot(
            dates, 100 * observed[term], label=format_years(term), **dots | {"linestyle": ""}
        )
        levels.plot(dates, 100 * fitted[term], color=dots["color"], linewidth=style.line_width(0.8))
        errors.plot(
            dates, 1e4 * (observed[term] - fitted[term]), linewidth=style.line_width(0.5), **dots
        )
    for ax, label in [(levels, "Yield (%)"), (errors, "Observed less fitted (basis points)")]:
        ax.set(xlabel="Year", ylabel=label)
        ax.xaxis.set_major_locator(RoundTicks(6, whole=True))
    panels.add_legend()
    return panels.finish()
