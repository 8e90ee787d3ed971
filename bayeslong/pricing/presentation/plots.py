"""Which of a result's prices a `plot` shows. `charts` draws them, and is imported only then."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.spec import as_list

if TYPE_CHECKING:
    from bayeslong.pricing.prices import Prices

#: One maturity, several, or None for a chart's own choice.
Maturities = int | Sequence[int] | None
_KINDS_BY_MATURITY = "densities", "premium", "uncertainty", "schedules"


def plot_prices(
    prices: "Prices", kind: str, instrument: str | None, maturity: Maturities, figure: Any, ax: Any
) -> Any:
    """Draw the chart of `Prices.plot`, which documents the arguments."""
    from bayeslong.charts import prices as charts
    from bayeslong.charts.placement import choose_target

    target = choose_target(figure, ax)
    rows, maturities = select_rows(prices.summary(), instrument, maturity)
    name = rows["instrument"].iloc[0]
    draws = prices.draws.sel(instrument=name)

    def select(table: pd.DataFrame) -> pd.DataFrame:
        return table[(table["instrument"] == name) & table["maturity"].isin(rows["maturity"])]

    drawings = {
        "densities": lambda: charts.densities(draws, rows, maturities, target),
        "premium": lambda: charts.premium(draws, rows, target),
        "uncertainty": lambda: charts.uncertainty(select(prices.uncertainty()), target),
        "calibration": lambda: charts.calibration(prices.parameters, prices.calibration(), target),
        "misfit": lambda: charts.misfit(prices.quotes(), target),
        "sources": lambda: charts.sources(prices.sources(), target),
        "schedules": lambda: charts.schedules(select(prices.schedules()), rows, maturities, target),
        "scenarios": lambda: charts.scenarios(select(prices.scenarios()), target),
    }
    draw = look_up("plot", kind, drawings)
    if maturity is not None and kind not in _KINDS_BY_MATURITY:
        raise InputError(f"'maturity' applies to {', '.join(_KINDS_BY_MATURITY)}, not to {kind}")
    return draw()


def plot_comparison(
    summary: pd.DataFrame, instrument: str | None, maturity: Maturities, figure: Any, ax: Any
) -> Any:
    """Draw the chart of `Comparison.plot`, which documents the arguments."""
    from bayeslong.charts.placement import choose_target
    from bayeslong.charts.prices import by_model

    return by_model(*select_rows(summary, instrument, maturity), choose_target(figure, ax))


def select_rows(
    summary: pd.DataFrame, instrument: str | None, maturity: Maturities
) -> tuple[pd.DataFrame, list[int] | None]:
    """Return a summary's rows for an instrument and some maturities, and those as a list or None.

    By default the instrument is the one with the most maturities.
    """
    tables = dict(iter(summary.groupby("instrument", sort=False)))
    if instrument is None:
        instrument = max(tables, key=lambda name: tables[name]["maturity"].nunique())
    rows = look_up("instrument", instrument, tables)
    if maturity is None:
        return rows, None
    known = rows["maturity"].unique().tolist()
    chosen = list(as_list(maturity))
    if not chosen or not all(isinstance(years, Real) and years in known for years in chosen):
        raise InputError(
            f"'maturity' should be among those of {instrument}, {known}, not {maturity!r}"
        )
    return rows[rows["maturity"].isin(chosen)], list(dict.fromkeys(map(int, chosen)))
