"""One reader of text tables, under every file format that the package takes."""

import csv
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.core.files import read_text
from bayeslong.core.spec import as_list
from bayeslong.core.types import Bools, Floats, PathLike
from bayeslong.data.numbers import decimal_mark, parse_number

T = TypeVar("T")
# The other words for each column, or a function that names a column by its header.
Synonyms = Mapping[str, Sequence[str]] | Callable[[str], str | None]
# The columns that must be there. One of those in a tuple will do.
Required = Sequence[str | tuple[str, ...]]

_DELIMITERS = ",", ";", "\t", "|", " "
_LINES_ABOVE_HEADER = 100
# A spreadsheet's #N/A or #DIV/0! at the start of a line is a bad cell, not a comment.
_COMMENT = re.compile(r"\s*#(?!N/A|[A-Z/0]+[!?])")
_NUMBER = re.compile(r"[-+\u2212$]?[.,]?\d")
_FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}


@dataclass(frozen=True)
class Table:
    """The recognised columns of a table, as text, with the place of each row for messages."""

    columns: dict[str, list[str]]
    headers: dict[str, str]
    places: list[str]
    title: str = ""
    usual_decimal: str | None = "."
    unread: tuple[str, ...] = ()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @cached_property
    def _decimal(self) -> str | None:
        cells = {cell for column in self.columns.values() for cell in column}
        return decimal_mark(cells) or self.usual_decimal

    def parse(self, column: str, convert: Callable[[str], T]) -> list[T]:
        """Convert each cell, and name the first one for which `convert` raises `ValueError`."""
        cells = self.columns[column]
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = convert(cell)
            except ValueError as error:
                raise self.error(cells.index(cell), column, str(error)) from None
        return [values[cell] for cell in cells]

    def numbers(self, column: str) -> Floats:
        """Read a column of numbers, with NaN where a value is missing."""
        return np.array(self.parse(column, lambda cell: parse_number(cell, self._decimal)))

    def fractions(self, column: str) -> tuple[Floats, Bools]:
        """Read numbers, and mark those made fractions by a % in their cell or in the header."""
        signed = np.array(["%" in cell for cell in self.columns[column]])
        marked = signed | ("%" in self.headers[column])
        return self.numbers(column) / np.where(marked & ~signed, 100, 1), marked

    def error(self, row: int, column: str, reason: str) -> InputError:
        """Make the error for one cell."""
        name = column if column.isidentifier() else f"in column {self.headers[column]!r},"
        return InputError(f"{self.places[row]}: {name} {self.columns[column][row]!r} {reason}")


def read_table(
    path: PathLike, synonyms: Synonyms, required: Required, *, every_line: bool = False
) -> Table:
    """Read the table under the first line that names the `required` columns.

    Encoding, delimiter and decimal mark are worked out from the file. Lines above the header,
    blank lines and comments are skipped; a line of units under it and notes below the last row
    are skipped with a warning. With `every_line`, whatever is written under the header is a row.
    """
    lines = read_text(path).translate(_FULL_WIDTH).split("\n")
    start, delimiter, header = _find_header(lines, synonyms, required)
    positions = _match(header, synonyms)
    rows = {}
    for number, line in enumerate(lines[start + 1 :], start + 2):
        cells = _split(line, delimiter)
        if any(cells) and cells != header and (every_line or not _COMMENT.match(line)):
            rows[f"line {number}"] = cells
    keys = [positions[name] for name in required if isinstance(name, str)] or [*positions.values()]
    footer = takewhile(lambda place: _is_note(rows[place], keys), reversed(rows))
    units = [place for place in list(rows)[:1] if _is_note(rows[place], keys)]
    for place in () if every_line else dict.fromkeys([*units, *footer]):
        warn(f"{path}: {place} is not a row of the table and was skipped: {rows.pop(place)[0]!r}")
    for place, cells in rows.items():
        if len(cells) <= max(positions.values()) or any(cells[len(header) :]):
            raise InputError(f"{place} has {len(cells)} fields, but the header has {len(header)}")
    if not rows:
        raise InputError("there are no rows under the header")
    return Table(
        {name: [cells[i] for cells in rows.values()] for name, i in positions.items()},
        {name: header[i] for name, i in positions.items()},
        list(rows),
        title=" ".join(lines[:start]).strip(),
        # Semicolons suggest a locale with decimal commas, where 1.234 may be over a thousand.
        usual_decimal=None if delimiter == ";" else ".",
        unread=_unread(header, positions),
    )


def frame_table(frame: pd.DataFrame, synonyms: Synonyms, required: Sequence[str]) -> Table:
    """View a DataFrame as a table, so that it passes the same checks as a file."""
    if any(name and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    header = [str(name) for name in frame.columns]
    positions = _match(header, synonyms)
    if absent := [name for name in required if name not in positions]:
        raise InputError(f"there is no column {absent[0]!r} among {', '.join(header)}")
    if frame.empty:
        raise InputError("there are no rows")
    return Table(
        {
            name: [str(cell).strip() for cell in frame.iloc[:, i].tolist()]
            for name, i in positions.items()
        },
        {name: header[i] for name, i in positions.items()},
        [f"row {label}" for label in frame.index],
        unread=_unread(header, positions),
    )


def _find_header(
    lines: Sequence[str], synonyms: Synonyms, required: Required
) -> tuple[int, str, list[str]]:
    # A title may mention the required words too, so the line that names most columns wins.
    candidates = []
    for number, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in _DELIMITERS:
            cells = _split(line.lstrip("#"), delimiter)
            named = {_column(cell, synonyms) for cell in cells} - {None}
            if all(named.intersection(as_list(names)) for names in required):
                rank = delimiter != " ", len(named), len(named) / len(cells)
                candidates.append((rank, number, delimiter, cells))
    if not candidates:
        first = next((line.strip() for line in lines if line.strip()), None)
        found = f"the first line is {first[:80]!r}" if first else "the file is empty"
        wanted = " and ".join(" or ".join(as_list(names)) for names in required)
        raise InputError(f"no header names the columns {wanted}; {found}")
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error as error:
        raise InputError(f"the text cannot be read as a table: {error}") from None
    return [cell.strip() for cell in cells]


def _column(header: str, synonyms: Synonyms) -> str | None:
    if callable(synonyms):
        return synonyms(header)
    word = re.sub(r"\(\s*(%|years?)\s*\)|[\W_]", "", header.lower())
    return next((name for name, words in synonyms.items() if word in (name, *words)), None)


def _match(header: Sequence[str], synonyms: Synonyms) -> dict[str, int]:
    positions: dict[str, int] = {}
    for i, cell in enumerate(header):
        if name := _column(cell, synonyms):
            if name in positions:
                raise InputError(
                    f"columns {header[positions[name]]!r} and {cell!r} both give {name}"
                )
            positions[name] = i
    return positions


def _unread(header: Sequence[str], positions: Mapping[str, int]) -> tuple[str, ...]:
    return tuple(cell for i, cell in enumerate(header) if cell and i not in positions.values())


def _is_note(cells: Sequence[str], keys: Sequence[int]) -> bool:
    """Tell units, a footer or totals from a row: none of its key cells starts like a number."""
    return not any(_NUMBER.match(cells[i]) for i in keys if i < len(cells))
