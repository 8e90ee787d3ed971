"""Panels of yields, as the US Treasury and FRED export them or as a spreadsheet holds them."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, StrictBool

from bayeslong.core.errors import InputError, error_context, warn
from bayeslong.core.spec import Positive, as_list
from bayeslong.core.types import Floats, PathLike
from bayeslong.data.tables.dates import read_dates
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import TableSource, source_error_context, source_name
from bayeslong.data.tables.table import Table

#: The range of yields, as decimals, outside which a guess at their units gets a warning.
USUAL_YIELDS = -0.03, 0.12
# Numbers outside this range are taken for percentages, unless their units are given.
_BELIEVABLE_DECIMALS = -0.05, 0.25
# Yields outside this range, as decimals, are refused. They may be codes for a missing value.
_POSSIBLE_YIELDS = -0.2, 1

_DATE_HEADINGS = {"date", "observationdate", "day", "month", "time", "timeperiod", "period"}
# FRED's codes and the Federal Reserve's, or a letter, then a number and perhaps its unit.
_MATURITY = re.compile(
    r"(?:[dwm]?fii|[dw]?gs|threefy|sveny|tipsy|yield|year|x|y|(?P<month_prefix>m))?[\s_-]*"
    r"(?P<number>\d+(?:\.\d+)?)[\s_-]*"
    r"(?:(?P<months>mo|m|mth|month)|(?P<weeks>w|wk|week)|y|yr|year)?s?"
)
_LONGEST_MATURITY = 100
# In years, so that 0.083 selects the maturity of one month.
_MATURITY_TOLERANCE = 0.005


def _date_as_text(value: Any) -> str:
    """Write a date, or a year that was given as a number, as ISO text."""
    return value.isoformat() if isinstance(value, date) else str(value)


_IsoDate = Annotated[str, BeforeValidator(_date_as_text), Field(pattern=r"^\d{4}(-\d\d){0,2}")]


class YieldOptions(TableOptions):
    """Which yields to keep, and how to read them. `read_yields` describes each option."""

    dates: tuple[_IsoDate, _IsoDate] | None = None
    maturities: Annotated[tuple[Positive, ...], BeforeValidator(as_list)] | None = None
    units: Literal["percent", "decimal"] | None = None
    day_first: StrictBool | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Yields:
    """Month-end yields by maturity, as `read_yields` returns them and `AFNS.fit` takes them.

    Attributes
    ----------
    table
        A DataFrame of decimals, with a row for every `month`, such as "2015-03", and a column for
        each `maturity` in years. Missing yields are NaN.
    last_day
        The date of the last row, such as "2015-03-31".
    label
        The name of the yields in reports.

    Examples
    --------
    >>> frame = pd.DataFrame({"Date": ["2015-02-27", "2015-03-31"], "10 YR": [2.0, 1.94]})
    >>> read_yields(frame, label="Treasuries")
    <Yields: Treasuries, 2015-02 to 2015-03, at 10 years; from 1.94% to 2.00%>
    """

    table: pd.DataFrame
    last_day: str
    label: str = ""

    def digest(self) -> str:
        """Return a SHA-256 hash of the numbers, which is the same whatever file they came from."""
        return hashlib.sha256(self.table.to_csv(float_format="%.10f").encode()).hexdigest()

    def __str__(self) -> str:
        months = self.table.index
        return f"{self.label}, {months[0]} to {months[-1]}, at {_list_maturities(self.table)} years"

    def __repr__(self) -> str:
        low, high = self.table.min(axis=None), self.table.max(axis=None)
        return f"<Yields: {self}; from {low:.2%} to {high:.2%}>"


class _RawPanel(NamedTuple):
    """One file's `numbers` by day and maturity, before their units are settled.

    `decimal_maturities` lists the columns that state their units, and so are decimals already.
    """

    numbers: pd.DataFrame
    decimal_maturities: list[float]


def read_yields(
    source: TableSource | Sequence[PathLike],
    *,
    dates: tuple[Any, Any] | None = None,
    maturities: Sequence[float] | None = None,
    units: Literal["percent", "decimal"] | None = None,
    day_first: bool | None = None,
    label: str | None = None,
    sheet: str | int | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, str | int] | None = None,
    encoding: str | None = None,
    decimal: Literal[".", ","] | None = None,
    **unknown: Any,
) -> Yields:
    """Read yields by date and maturity, and keep the last trading day of each month.

    Parameters
    ----------
    source
        A file, a list of files such as FRED's one for each series, or a DataFrame. There is a
        `date` column, and one for each maturity, named like "5 YR", "3 Mo", "DFII10", "y5" or "5".
    dates
        The first and the last date to keep, such as ("2010-02", "2015-03"). By default all are.
    maturities
        The maturities to keep, in years. By default all are.
    units
        "percent" or "decimal", for columns that do not state their units. By default they are all
        in percent if any yield would be above 25% or below -5% as a decimal.
    day_first
        Whether 01/02/2015 is in February. It is needed only if every date could be read both ways.
    label
        The name of the yields in reports. By default it is the file's.
    sheet
        The sheet of a workbook, or the file in a zip archive, if several would do.
    columns
        The heading of each column that goes by an unusual one, as in `{"date": "Datum"}`.
    where
        Keeps only the rows with a given cell under a heading, as in `{"Country": "Spain"}`.
    encoding
        The encoding of a text file, such as "cp1250". By default it is detected.
    decimal
        The decimal mark. By default it is inferred from the cells.
    **unknown
        Any other keyword is refused, with a suggestion of the one that was meant.

    Returns
    -------
    yields : Yields
        Its `table` has decimals, with a row for each `month` and a column for each `maturity`.

    Raises
    ------
    InputError
        If a source cannot be read, could be read in two ways, or disagrees with another.

    Examples
    --------
    >>> days = ["2015-03-30", "2015-03-31", "2015-04-30"]
    >>> read_yields(pd.DataFrame({"Date": days, "5 YR": [-0.1, -0.05, 0.4]})).table[5].to_dict()
    {'2015-03': -0.0005, '2015-04': 0.004}
    """
    keywords: dict[str, Any] = {
        "dates": dates,
        "maturities": maturities,
        "units": units,
        "day_first": day_first,
        "sheet": sheet,
        "columns": {} if columns is None else columns,
        "where": {} if where is None else where,
        "encoding": encoding,
        "decimal": decimal,
    }
    options = YieldOptions(**keywords, **unknown)
    if isinstance(source, pd.DataFrame):
        is_dated = isinstance(source.index, pd.DatetimeIndex | pd.PeriodIndex)
        sources = [source.rename_axis("date") if is_dated else source]
        name = "yields"
    else:
        sources = list(as_list(source))
        name = ", ".join(map(source_name, sources))
    if not sources:
        raise InputError("there is no file of yields to read")
    panels = [_read_panel(file, options) for file in sources]
    with error_context(name):
        daily = _merge_panels(_as_decimals(panels, options.units))
        daily = _select_yields(daily, options)
    return Yields(_month_ends(daily), f"{daily.index[-1]:%Y-%m-%d}", label if label else name)


def parse_maturity(text: str) -> float | None:
    """Return the years in a maturity such as "5 YR", "3 Mo" or "DFII10", or None for other text."""
    text = re.sub(r"\(((?:mo|month|mth|wk|week)s?)\)", r"\1", text.lower())
    match = _MATURITY.fullmatch(re.sub(r"\(.*?\)|%", "", text).strip(" \"'"))
    if not match:
        return None
    years = float(match["number"])
    if match["month_prefix"] or match["months"]:
        years /= 12
    elif match["weeks"]:
        years /= 52
    return years if 0 < years <= _LONGEST_MATURITY else None


def read_yield_column(table: Table, column: str) -> tuple[Floats, bool]:
    """Return a column's numbers, and whether the table states their units.

    If it does, the numbers have been converted to decimals. Otherwise they are as written.
    """
    numbers, has_unit = table.fractions(column, unit_in_title=True)
    if not has_unit.any():
        return numbers, False
    # One % speaks for the whole column.
    return numbers / np.where(has_unit, 1, 100), True


def _canonical_column_name(heading: str) -> str | None:
    """Return a heading's standard name: "date", a maturity in years such as "0.25", or None."""
    if re.sub(r"\(.*?\)|[\W_]", "", heading.lower()) in _DATE_HEADINGS:
        return "date"
    years = parse_maturity(heading)
    return None if years is None else repr(years)


YIELDS_SCHEMA = TableSchema(_canonical_column_name, ["date"])


def _read_panel(source: TableSource, options: YieldOptions) -> _RawPanel:
    """Read one file's numbers by day and maturity, before their units are settled."""
    with source_error_context(source):
        table = read_table(source, YIELDS_SCHEMA, options)
        numbers, decimal_maturities = {}, []
        for name in table.columns:
            if name != "date":
                maturity = float(name)
                numbers[maturity], states_units = read_yield_column(table, name)
                if states_units:
                    decimal_maturities.append(maturity)
        if not numbers:
            raise InputError("no column names a maturity, as '5 YR', '3 Mo', 'DFII10' or 'y5' do")
        if table.unrecognised_columns:
            unread = ", ".join(table.unrecognised_columns)
            warn(f"These columns name no maturity, and were not read: {unread}.")
        days = read_dates(table, "date", options.day_first)
    return _RawPanel(pd.DataFrame(numbers, index=days), decimal_maturities)


def _as_decimals(panels: list[_RawPanel], units: str | None) -> list[pd.DataFrame]:
    """Return each panel's yields as decimals.

    `units` applies to the columns that do not state their own, and is inferred if it is None.
    """
    if units is None:
        units = _infer_units(panels)
    frames = []
    for numbers, decimal_maturities in panels:
        if units == "percent":
            numbers = numbers / np.where(numbers.columns.isin(decimal_maturities), 1, 100)
        frames.append(numbers.round(14))
    return frames


def _infer_units(panels: list[_RawPanel]) -> str:
    """Infer "percent" or "decimal" for the columns that state no units, and warn if in doubt.

    All files are judged together, since one series near 0 could be in either unit.
    """
    unstated = np.hstack(
        [
            panel.numbers.drop(columns=panel.decimal_maturities).to_numpy().ravel()
            for panel in panels
        ]
    )
    low, high = np.nanmin(unstated, initial=0), np.nanmax(unstated, initial=0)
    if low < _BELIEVABLE_DECIMALS[0] or high > _BELIEVABLE_DECIMALS[1]:
        return "percent"
    if low < USUAL_YIELDS[0] or high > USUAL_YIELDS[1]:
        largest = max(low, high, key=abs)
        warn(f"Yields as large as {largest:g} were taken for decimals; if not, set 'units'.")
    return "decimal"


def _merge_panels(frames: list[pd.DataFrame]) -> pd.DataFrame:
    """Merge the frames into one row a day, and refuse conflicting or impossible yields."""
    by_day = pd.concat(frames).sort_index(axis=1).groupby(level=0)
    lowest, highest = by_day.min(), by_day.max()
    for maturity, yields in lowest.items():
        outliers = yields[(yields < _POSSIBLE_YIELDS[0]) | (yields > _POSSIBLE_YIELDS[1])]
        if outliers.size:
            raise InputError(
                f"the {maturity:.3g}-year yield of {outliers.index[0]:%Y-%m-%d} reads as "
                f"{outliers.iloc[0]:.0%}; give percent or decimals, and leave a missing one empty"
            )
        differs = highest[maturity] - yields > 1e-12
        if differs.any():
            raise InputError(
                f"there are two {maturity:.3g}-year yields for {differs.idxmax():%Y-%m-%d}"
            )
    return lowest


def _select_yields(daily: pd.DataFrame, options: YieldOptions) -> pd.DataFrame:
    """Keep the wanted maturities and dates, without the days and maturities that have no yield."""
    if options.maturities:
        wanted = np.array(options.maturities)
        matches = np.isclose(daily.columns, wanted[:, None], atol=_MATURITY_TOLERANCE)
        is_present = matches.any(axis=1)
        if not is_present.all():
            absent = wanted[is_present.argmin()]
            raise InputError(
                f"there is no maturity {absent:g}; there are {_list_maturities(daily)}"
            )
        daily = daily.loc[:, matches.any(axis=0)]
    daily = daily.dropna(how="all")
    if daily.empty:
        raise InputError("every yield is missing")
    if options.dates:
        daily = _select_dates(daily, options.dates)
    return daily.dropna(how="all", axis=1)


def _select_dates(daily: pd.DataFrame, dates: tuple[str, str]) -> pd.DataFrame:
    """Select the days from the start of `dates[0]` to the end of `dates[1]`.

    Each is a year, a month or a day. Warn if the yields end before the month in which `dates[1]`
    starts.
    """
    covered = f"the yields run from {daily.index[0]:%Y-%m-%d} to {daily.index[-1]:%Y-%m-%d}"
    try:
        first, last = map(pd.Period, dates)
    except ValueError:
        raise InputError(f"'dates' are not both dates: {list(dates)}") from None
    daily = daily.loc[first.start_time : last.end_time]
    if daily.empty:
        raise InputError(f"there are none from {first} to {last}; {covered}")
    if daily.index[-1].to_period("M") < last.start_time.to_period("M"):
        warn(f"'dates' runs to {last}, but {covered}.")
    return daily


def _month_ends(daily: pd.DataFrame) -> pd.DataFrame:
    """Keep the last day of each month, with a row of NaN for a month that has no day.

    A month's curve is that of one day. Warn of a maturity that has only earlier days in a month,
    and drop one that is left with no month.
    """
    by_month = daily.groupby(daily.index.to_period("M"))
    last_days = by_month.tail(1).to_period("M")
    is_left_out = last_days.isna() & by_month.last().notna()
    for maturity in daily.columns[is_left_out.any()]:
        months = last_days.index[is_left_out[maturity]]
        warn(
            f"The {maturity:.3g}-year yield is left out of {len(months)} of {len(last_days)} "
            f"months, first {months[0]}. A month's curve is that of its last date, and this yield "
            "has only earlier ones. To keep it, give all the maturities the same dates."
        )
    last_days = last_days.dropna(how="all", axis=1)
    table = last_days.reindex(pd.period_range(last_days.index[0], last_days.index[-1]))
    return table.set_axis(table.index.astype(str)).rename_axis(index="month", columns="maturity")


def _list_maturities(yields: pd.DataFrame) -> str:
    """Write the maturities of a frame of yields, in years, as in "0.25, 5, 10"."""
    return ", ".join(f"{maturity:.3g}" for maturity in yields.columns)
