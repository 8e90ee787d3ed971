"""A column of dates, whichever way round its days and months are."""

import re
from contextlib import suppress
from datetime import datetime

import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.data.table import Table

_FORMATS = [
    *("%Y-%m-%d", "%Y-%m", "%Y%m%d"),
    *(f"{start}-{year}" for start in ("%m-%d", "%d-%m", "%d-%b", "%d-%B") for year in ("%Y", "%y")),
]
_SERIAL = re.compile(r"[2-7]\d{4}")  # A spreadsheet's count of days, from 1954 to 2119.
_TIME = re.compile(r"[T ]\d{1,2}:\d\d.*")


def read_dates(table: Table, column: str) -> pd.DatetimeIndex:
    """Read every cell in the one format that suits them all, and refuse to guess between two."""
    cells = [re.sub(r"[/. ]", "-", _TIME.sub("", cell)) for cell in table.columns[column]]
    if all(map(_SERIAL.fullmatch, cells)):
        return pd.to_datetime(list(map(int, cells)), unit="D", origin="1899-12-30")
    readings = [_read(cells, form) for form in _FORMATS]
    whole = [reading for reading in readings if None not in reading]
    if not whole:
        best = min(readings, key=lambda reading: reading.count(None))
        raise table.error(
            best.index(None), column, "is not a date, or is not written as the others"
        )
    if any(reading != whole[0] for reading in whole):
        raise InputError(
            "the dates could have the day or the month first; write them as 2015-03-31"
        )
    return pd.DatetimeIndex(whole[0])


def _read(cells: list[str], form: str) -> list[datetime | None]:
    dates: list[datetime | None] = [None] * len(cells)
    for i, cell in enumerate(cells):
        with suppress(ValueError):
            day = datetime.strptime(cell, form)
            # Without separators, 201511 would pass for the first of January.
            dates[i] = day if 1700 < day.year < 2200 and (len(cell) == 8 or "-" in cell) else None
    return dates
