"""Panels of yields, as the US Treasury and FRED export them or as a spreadsheet holds them."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool

from bayeslong.core.errors import InputError, error_context, warn
from bayeslong.core.spec import Positive, as_list
from bayeslong.core.types import Floats, PathLike
from bayeslong.data.tables.dates import read_dates
from bayeslong.data.tables.header_detection import read_table
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import Rows, name_of, reading_of
from bayeslong.data.tables.table import Table

_DATE = {"date", "observationdate", "day", "month", "time", "timeperiod", "period"}
# FRED's codes and the Federal Reserve's, or a letter, then a number and perhaps its unit.
_MATURITY = re.compile(
    r"(?:[dwm]?fii|[dw]?gs|threefy|sveny|tipsy|yield|year|x|y|(m))?[\s_-]*(\d+(?:\.\d+)?)[\s_-]*"
    r"(?:(mo|m|mth|month)|(w|wk|week)|y|yr|year)?s?"
)
_LONGEST = 100
# A yield as a decimal lies within these, and is doubtful outside the second pair.
_DECIMAL, USUAL = (-0.05, 0.25), (-0.03, 0.12)


def _text(value: Any) -> Any:
    return value.isoformat() if isinstance(value, date) else str(value)


_Day = Annotated[str, BeforeValidator(_text), Field(pattern=r"^\d{4}(-\d\d){0,2}")]


class Selection(Reading):
    """Which part of a file to keep, and how to read its numbers."""

    dates: tuple[_Day, _Day] | None = None
    maturities: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] | None = None
    units: Literal["percent", "decimal"] | None = None
    day_first: StrictBool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Yields:
    """Month-end yields, as `read_yields` returns them.

    Attributes
    ----------
    table
        Decimals, with a row for every `month` and a column for each `maturity` in years. Missing
        yields are NaN.
    last_day
        The date of the last row, such as "2015-03-31".
    label
        Their name in reports.
    """

    table: pd.DataFrame
    last_day: str
    label: str = ""

    def digest(self) -> str:
        """Return a SHA-256 hash of the numbers, which is the same whatever file they came from."""
        return hashlib.sha256(self.table.to_csv(float_format="%.10f").encode()).hexdigest()

    def __str__(self) -> str:
        months, terms = self.table.index, ", ".join(f"{term:.3g}" for term in self.table.columns)
        return f"{self.label}, {months[0]} to {months[-1]}, at {terms} years"

    def __repr__(self) -> str:
        low, high = self.table.min(axis=None), self.table.max(axis=None)
        return f"<Yields: {self}; from {low:.2%} to {high:.2%}>"


def read_yields(
    source: Rows | Sequence[PathLike],
    *,
    dates: tuple[Any, Any] | None = None,
    maturities: Sequence[float] | None = None,
    units: Literal["percent", "decimal"] | None = None,
    day_first: bool | None = None,
    label: str | None = None,
    **options: Any,
) -> Yields:
    """Read yields by date and maturity, and keep the last trading day of each month.

    Parameters
    ----------
    source
        A file, a list of files such as FRED's one for each series, or a DataFrame. There is a
        `date` column, and one for each maturity, named like "5 YR", "3 Mo", "DFII10", "y5" or "5".
    dates
        The first and the last date to keep, such as ("2010-02", "2015-03").
    maturities
        The maturities to keep, in years.
    units
        By default, yields that would be above 25% or below -5% as decimals are in percent.
    day_first
        Whether 01/02/2015 is in February. It is needed only if every date could be read both ways.
    label
        Their name in reports; by default the file's.
    **options
        `sheet`, `columns`, `where`, `encoding` and `decimal`, as for every table.

    Examples
    --------
    >>> days = ["2015-03-30", "2015-03-31", "2015-04-30"]
    >>> read_yields(pd.DataFrame({"Date": days, "5 YR": [-0.1, -0.05, 0.4]})).table[5].to_dict()
    {'2015-03': -0.0005, '2015-04': 0.004}
    """
    options |= {"dates": dates, "maturities": maturities, "units": units, "day_first": day_first}
    wanted = Selection(**options)
    if isinstance(source, pd.DataFrame):
        is_dated = isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex)
        sources, names = [source.rename_axis("date") if is_dated else source], ["yields"]
    else:
        sources = list(as_list(source))
        names = [name_of(path) for path in sources]
    parts = []
    for each in sources:
        with reading_of(each):
            parts.append(_by_day(read_table(each, YIELDS, wanted), wanted.day_first))
    if not parts:
        raise InputError("there is no file of yields to read")
    with error_context(", ".join(names)):
        daily = _selected(_joined(_as_decimals(parts, wanted.units)), wanted)
    last = daily.groupby(daily.index.to_period("M")).tail(1).to_period("M")
    table = last.reindex(pd.period_range(last.index[0], last.index[-1]))
    table = table.set_axis(table.index.astype(str)).rename_axis(index="month", columns="maturity")
    return Yields(table, f"{daily.index[-1]:%Y-%m-%d}", label or ", ".join(names))


def maturity_in(text: str) -> float | None:
    """Return the years in a maturity such as "5 YR", "3 Mo" or "DFII10"."""
    text = re.sub(r"\(((?:mo|month|mth|wk|week)s?)\)", r"\1", text.lower())
    if not (found := _MATURITY.fullmatch(re.sub(r"\(.*?\)|%", "", text).strip(" \"'"))):
        return None
    years = float(found[2]) / (12 if found[1] or found[3] else 52 if found[4] else 1)
    return years if 0 < years <= _LONGEST else None


def stated_yields(table: Table, column: str) -> tuple[Floats, bool]:
    """Read a column, and tell whether it states its units, in which case they are now decimals."""
    numbers, were_percent = table.fractions(column, titled=True)
    # One % speaks for the whole column.
    is_stated = bool(were_percent.any())
    return numbers / np.where(were_percent | (not is_stated), 1, 100), is_stated


def _column(header: str) -> str | None:
    """Name a column "date", or by its maturity in years."""
    if re.sub(r"\(.*?\)|[\W_]", "", header.lower()) in _DATE:
        return "date"
    return f"{years!r}" if (years := maturity_in(header)) else None


YIELDS = TableSchema(_column, ["date"])


def _by_day(table: Table, day_first: bool | None) -> tuple[pd.DataFrame, list[float]]:
    """Return the numbers by day and maturity, and the maturities whose units are stated."""
    columns = {float(name): stated_yields(table, name) for name in table.columns if name != "date"}
    if not columns:
        raise InputError("no column names a maturity, as '5 YR', '3 Mo', 'DFII10' or 'y5' do")
    if table.others:
        warn(f"These columns name no maturity, and were not read: {', '.join(table.others)}.")
    numbers = {term: values for term, (values, _) in columns.items()}
    marked = [term for term, (_, is_stated) in columns.items() if is_stated]
    return pd.DataFrame(numbers, index=read_dates(table, "date", day_first)), marked


def _as_decimals(
    parts: list[tuple[pd.DataFrame, list[float]]], units: str | None
) -> list[pd.DataFrame]:
    """Settle the units from all files together, as one series near zero could be in either."""
    plain = np.hstack(
        [numbers.drop(columns=marked).to_numpy().ravel() for numbers, marked in parts]
    )
    low, high = np.nanmin(plain, initial=0), np.nanmax(plain, initial=0)
    percent = units == "percent" if units else low < _DECIMAL[0] or high > _DECIMAL[1]
    if not (units or percent) and (low < USUAL[0] or high > USUAL[1]):
        largest = max(low, high, key=abs)
        warn(f"Yields as large as {largest:g} were taken for decimals; if not, set 'units'.")
    divisors = (
        np.where(numbers.columns.isin(marked) | (not percent), 1, 100) for numbers, marked in parts
    )
    return [(numbers / by).round(14) for (numbers, _), by in zip(parts, divisors, strict=True)]


def _joined(parts: list[pd.DataFrame]) -> pd.DataFrame:
    """Merge rows and files by day, provided that they agree and are believable."""
    days = pd.concat(parts).sort_index(axis=1).groupby(level=0)
    low, high = days.min(), days.max()
    for term, column in low.items():
        if (wild := column[(column < -0.2) | (column > 1)]).size:
            raise InputError(
                f"the {term:.3g}-year yield of {wild.index[0]:%Y-%m-%d} reads as "
                f"{wild.iloc[0]:.0%}; give percent or decimals, and leave a missing one empty"
            )
        if (differs := high[term] - column > 1e-12).any():
            raise InputError(
                f"there are two {term:.3g}-year yields for {differs.idxmax():%Y-%m-%d}"
            )
    return low


def _selected(daily: pd.DataFrame, wanted: Selection) -> pd.DataFrame:
    if wanted.maturities:
        near = np.isclose(daily.columns, np.array(wanted.maturities)[:, None], atol=0.005)
        if not near.any(axis=1).all():
            absent = wanted.maturities[near.any(axis=1).argmin()]
            known = ", ".join(f"{term:.3g}" for term in daily.columns)
            raise InputError(f"there is no maturity {absent:g}; there are {known}")
        daily = daily.loc[:, near.any(axis=0)]
    if (daily := daily.dropna(how="all")).empty:
        raise InputError("every yield is missing")
    if wanted.dates:
        covered = f"the yields run from {daily.index[0]:%Y-%m-%d} to {daily.index[-1]:%Y-%m-%d}"
        try:
            first, last = (pd.Period(day) for day in wanted.dates)
        except ValueError:
            raise InputError(f"'dates' are not both dates: {list(wanted.dates)}") from None
        daily = daily.loc[first.start_time : last.end_time]
        if daily.empty:
            raise InputError(f"there are none from {first} to {last}; {covered}")
        if daily.index[-1].to_period("M") < last.start_time.to_period("M"):
            warn(f"'dates' runs to {last}, but {covered}.")
    return daily.dropna(how="all", axis=1)
