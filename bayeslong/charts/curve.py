"""Charts of a curve of interest rates."""

from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayeslong.charts import style
from bayeslong.charts.fit import draw_mean_and_interval
from bayeslong.core.labels import format_years
from bayeslong.core.types import Floats

_MOST_MATURITIES = 5


def month_ends_in_years(table: pd.DataFrame) -> Floats:
    """Return the end of each row's month as a decimal year, such as 2015.25 for March 2015."""
    months = pd.PeriodIndex(table.index, freq="M")
    return (months.year + months.month / 12).to_numpy()


def today(rates: xr.DataArray, observed: pd.Series | None, figure: Figure | None) -> Any:
    """Draw today's zero curve and, if they are given, the last `observed` yields."""
    (ax,) = style.make_panels(figure, 1, 1, 3.2)
    draw_mean_and_interval(ax, 100 * rates)
    if observed is not None:
        ax.plot(
            100 * observed, "o", color=style.INK, markersize=4, label=f"Yields, {observed.name}"
        )
    ax.set(xlabel="Maturity (years)", ylabel="Zero rate (% a year, continuous)")
    style.add_legend(ax)
    return ax


def yields(observed: pd.DataFrame, fitted: pd.DataFrame, figure: Figure | None) -> Any:
    """Draw a few maturities' observed and fitted yields over time, and observed minus fitted."""
    levels, errors = axes = style.make_panels(figure, 2, 2, 3.3)
    dates = month_ends_in_years(observed)
    for i, term in enumerate(style.evenly_spaced(observed.columns, _MOST_MATURITIES), 1):
        dots = {"color": style.colour(i), "marker": style.marker(i), "markersize": 2.4}
        levels.plot(dates, 100 * observed[term], ls="", label=format_years(term), **dots)
        levels.plot(dates, 100 * fitted[term], color=style.colour(i), linewidth=0.9)
        errors.plot(dates, 1e4 * (observed[term] - fitted[term]), linewidth=0.6, **dots)
    for ax, label in [(levels, "Yield (%)"), (errors, "Observed less fitted (basis points)")]:
        ax.set(xlabel="Year", ylabel=label)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.add_legend(levels)
    return axes
