"""A column of dates, whichever way round its days and months are."""

import re
from contextlib import suppress
from datetime import datetime

import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.data.tables.table import Table

_DAY_FIRST, _MONTH_FIRST = ("%d-%m-%Y", "%d-%m-%y"), ("%m-%d-%Y", "%m-%d-%y")
_FORMATS = [
    *("%Y-%m-%d", "%Y-%m", "%Y%m%d", "%Y%m", "%Y-M-%m", "%m-%Y", "%Y-%b", "%Y-%b-%d"),
    *("%d-%b-%Y", "%d-%b-%y", "%b-%d-%Y", "%b-%Y", "%b-%y", *_DAY_FIRST, *_MONTH_FIRST),
]
_DIGITS = {"%Y%m%d": 8, "%Y%m": 6}
_SERIAL = re.compile(r"[2-7]\d{4}")  # A spreadsheet's count of days, from 1954 to 2119.
_EXTRAS = re.compile(
    r"[T ]\d{1,2}:\d\d.*|^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", re.IGNORECASE
)
_MONTH = re.compile(
    r"(jan)uary|(feb)ruary|(mar)ch|(apr)il|(jun)e|(jul)y|(aug)ust|(sep)t(?:ember)?|(oct)ober"
    r"|(nov)ember|(dec)ember",
    re.IGNORECASE,
)


def read_dates(table: Table, column: str, day_first: bool | None) -> pd.DatetimeIndex:
    """Read every cell in the one format that suits them all, and refuse to guess between two."""
    cells = table.parse(column, _hyphenated)
    if all(map(_SERIAL.fullmatch, cells)):
        return pd.to_datetime(list(map(int, cells)), unit="D", origin="1899-12-30")
    barred = {None: (), True: _MONTH_FIRST, False: _DAY_FIRST}[day_first]
    formats = [schema for schema in _FORMATS if schema not in barred]
    sample = [*cells[:: len(cells) // 10 + 1], cells[-1]]
    readings = [
        [_read(cell, f) for cell in cells] for f in formats if any(_read(c, f) for c in sample)
    ]
    whole = [reading for reading in readings if None not in reading]
    if not whole:
        best = min(readings, key=lambda reading: reading.count(None), default=[None])
        raise table.error(
            best.index(None), column, "is not a date, or is not written as the others"
        )
    if any(reading != whole[0] for reading in whole):
        raise InputError(
            "the dates could have the day or the month first; set 'day_first' to true or false"
        )
    return pd.DatetimeIndex(whole[0])


def _hyphenated(cell: str) -> str:
    text = _MONTH.sub(lambda found: found[found.lastindex or 0], _EXTRAS.sub("", cell))
    return "-".join(re.findall(r"\d+|[^\W\d]+", text))


def _read(cell: str, schema: str) -> datetime | None:
    # Without separators, 201511 would pass for the first of January.
    if len(cell) == _DIGITS.get(schema, len(cell)):
        with suppress(ValueError):
            if 1700 < (day := datetime.strptime(cell, schema)).year < 2200:
                return day
    return None
