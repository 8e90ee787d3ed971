"""Reading a column of dates, whether the day or the month comes first."""

import re
from datetime import datetime

import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.data.tables.table import Table

_DAY_FIRST = "%d-%m-%Y", "%d-%m-%y"
_MONTH_FIRST = "%m-%d-%Y", "%m-%d-%y"
_FORMATS = [
    *("%Y-%m-%d", "%Y-%m", "%Y%m%d", "%Y%m", "%Y-M-%m", "%m-%Y", "%Y-%b", "%Y-%b-%d"),
    *("%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%b-%Y", "%b-%y", *_DAY_FIRST, *_MONTH_FIRST),
]
# Without separators the length must be exact, or 201511 would pass for the first of January.
_EXACT_LENGTHS = {"%Y%m%d": 8, "%Y%m": 6}
_SERIAL_DAY = re.compile(r"[2-7]\d{4}")  # A spreadsheet's count of days, from 1954 to 2119.
_TIME_WEEKDAY_OR_ORDINAL = re.compile(
    r"[T ]\d{1,2}:\d\d.*|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", re.IGNORECASE
)
_FULL_MONTH = re.compile(
    r"(jan)uary|(feb)ruary|(mar)ch|(apr)il|(jun)e|(jul)y|(aug)ust|(sep)t(?:ember)?|(oct)ober"
    r"|(nov)ember|(dec)ember",
    re.IGNORECASE,
)


def read_dates(table: Table, column: str, day_first: bool | None) -> pd.DatetimeIndex:
    """Read a column of dates in the one format that suits every cell.

    `day_first` says whether 01/02/2015 is in February. If it is None and the dates could be read
    both ways, they are refused.
    """
    cells = table.parse(column, _normalise_date)
    if all(map(_SERIAL_DAY.fullmatch, cells)):
        return pd.to_datetime(list(map(int, cells)), unit="D", origin="1899-12-30")
    excluded = {None: (), True: _MONTH_FIRST, False: _DAY_FIRST}[day_first]
    # A format is tried on every cell only if it suits one of about ten.
    sample = [*cells[:: len(cells) // 10 + 1], cells[-1]]
    attempts = [
        [_parse_date(cell, date_format) for cell in cells]
        for date_format in _FORMATS
        if date_format not in excluded and any(_parse_date(cell, date_format) for cell in sample)
    ]
    complete = [dates for dates in attempts if None not in dates]
    if not complete:
        best = min(attempts, key=lambda dates: dates.count(None), default=[None])
        raise table.cell_error(
            best.index(None), column, "is not a date, or is not written as the others"
        )
    if any(dates != complete[0] for dates in complete):
        raise InputError(
            "the dates could have the day or the month first; set 'day_first' to true or false"
        )
    return pd.DatetimeIndex(complete[0])


def _normalise_date(cell: str) -> str:
    """Reduce a date to its day, month and year, so that "Tue 31st March 2015" is "31-Mar-2015"."""
    text = _TIME_WEEKDAY_OR_ORDINAL.sub("", cell)
    text = _FULL_MONTH.sub(lambda match: "".join(match.groups("")), text)
    return "-".join(re.findall(r"\d+|[^\W\d]+", text))


def _parse_date(cell: str, date_format: str) -> datetime | None:
    """Read a date in a `strptime` format, or return None if it gives no believable date."""
    if date_format in _EXACT_LENGTHS and len(cell) != _EXACT_LENGTHS[date_format]:
        return None
    try:
        day = datetime.strptime(cell, date_format)
    except ValueError:
        return None
    return day if 1700 < day.year < 2200 else None
