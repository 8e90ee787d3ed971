"""Sheets, which give rows of text cells: the base class, text files and DataFrames."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple

import pandas as pd

from bayeslong.core import limits
from bayeslong.core.errors import InputError, error_context
from bayeslong.core.files import decode
from bayeslong.data.tables.numbers import FULL_WIDTH_TO_ASCII, format_cell

#: The delimiter that stands for any run of blanks.
SPACE = " "
# The delimiter that stands for a tab or several blanks, so that a cell may hold single spaces.
_WIDE_SPACE = "  "
_DELIMITER_NAMES = {
    ",": "commas",
    ";": "semicolons",
    "\t": "tabs",
    "|": "bars",
    _WIDE_SPACE: "spaces",
    SPACE: "spaces",
}
_ANY_GAP = re.compile(r"[ \t]+")
_WIDE_GAP = re.compile(r"[ \t]{2,}|\t")
# A figure that overflows its column leaves one space, which must not be that in 1 250 or a time.
_OVERFLOW_GAP = re.compile(r"(?<=\d) (?=-?\d)(?!\d{3}\b|\d+:)")
_MAX_LINES_IN_CELL = 20


class Record(NamedTuple):
    """One row of a sheet: its `place` for messages, such as "line 4", and its `cells` as text."""

    place: str
    cells: list[str]

    def cell(self, index: int) -> str:
        """Return the cell in a column, or empty text if the row ends before that column."""
        return self.cells[index] if index < len(self.cells) else ""


class Sheet(ABC):
    """Rows of cells that may hold a table: a text file, a worksheet or a DataFrame.

    Attributes
    ----------
    name
        The sheet's name in its workbook or archive. It is empty if the sheet is the whole source.
    delimiters
        The ways in which its rows might be split. There is no choice if they are in cells already.
    """

    name: str
    delimiters: ClassVar[Sequence[str]] = ("",)

    @abstractmethod
    def records(self, delimiter: str) -> Iterator[Record]:
        """Yield the rows that are not empty, split at one of the sheet's `delimiters`."""

    @abstractmethod
    def describe(self, delimiter: str) -> str:
        """Name the sheet's format for the user, as in "utf-8 text, split at commas"."""

    @property
    def guessed_encoding(self) -> str | None:
        """The code page of the sheet's text, if one had to be guessed."""
        return None

    def error_context(self) -> AbstractContextManager[None]:
        """Return a context in which an `InputError` names the sheet, if it has a name."""
        return error_context(repr(self.name)) if self.name else nullcontext()


@dataclass(frozen=True, eq=False)
class TextSheet(Sheet):
    """Delimited text. `read` gives its bytes, and is called only when they are needed."""

    name: str
    read: Callable[[], bytes]
    encoding: str | None
    delimiters: ClassVar[Sequence[str]] = tuple(_DELIMITER_NAMES)

    @cached_property
    def _lines_and_encoding(self) -> tuple[list[str], str]:
        """The lines of the text, checked against the limits of size, and the encoding used."""
        text, encoding = decode(self.read(), self.encoding)
        limits.LINES.check(text.count("\n"), "the file has")
        limits.CELLS.check(max(map(text.count, ";\t|,")), "the file has")
        if not text.isascii():
            text = text.translate(FULL_WIDTH_TO_ASCII)
        lines = text.split("\n")
        limits.LINE.check(max(map(len, lines)), "a line has")
        return lines, encoding

    @property
    def guessed_encoding(self) -> str | None:
        _, encoding = self._lines_and_encoding
        return None if self.encoding or encoding.startswith("utf") else encoding

    def describe(self, delimiter: str) -> str:
        _, encoding = self._lines_and_encoding
        return f"{encoding} text, split at {_DELIMITER_NAMES[delimiter]}"

    def records(self, delimiter: str) -> Iterator[Record]:
        lines, _ = self._lines_and_encoding
        start = 0
        while start < len(lines):
            end = _end_of_record(lines, start, delimiter)
            cells = _split_line(" ".join(lines[start:end]), delimiter)
            if any(cells):
                yield Record(f"line {start + 1}", cells)
            start = end


@dataclass(frozen=True, eq=False)
class FrameSheet(Sheet):
    """A DataFrame, viewed as text so that it passes the same checks as a file.

    The levels of its index come first, as columns, if they have names or label a matrix's rows.
    """

    frame: pd.DataFrame
    name: str = ""

    def describe(self, delimiter: str) -> str:
        return "a DataFrame"

    def records(self, delimiter: str) -> Iterator[Record]:
        frame = self.frame
        limits.CELLS.check(frame.size, "it has")
        headings, columns = [], []
        for level, name in enumerate(frame.index.names):
            if name not in frame.columns and (name or _is_matrix(frame)):
                headings.append(str(name) if name else "")
                columns.append(frame.index.get_level_values(level))
        headings += map(format_cell, frame.columns)
        columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
        yield Record("the header", headings)
        for label, *cells in zip(frame.index, *map(_format_column, columns), strict=True):
            if any(cells):
                yield Record(f"row {label}", cells)


def pad_cells(cells: list[str], width: int) -> list[str]:
    """Add empty cells to the end of a row, until it has `width` of them."""
    return cells + [""] * (width - len(cells))


def _is_matrix(frame: pd.DataFrame) -> bool:
    """Tell whether every column is headed by a number, so that the index must label the rows."""
    return all(re.match(r"\d", str(name)) for name in frame.columns)


def _format_column(column: pd.Series | pd.Index) -> list[str]:
    """Write each value of a DataFrame's column as text, which is empty for a missing one."""
    pairs = zip(column.tolist(), pd.isna(column), strict=True)
    return ["" if is_null else format_cell(value) for value, is_null in pairs]


def _split_line(line: str, delimiter: str, *, strict: bool = False) -> list[str]:
    """Split a line into stripped cells. If `strict`, bad quoting raises `csv.Error`."""
    if delimiter == SPACE:
        line = _ANY_GAP.sub(SPACE, line.strip())
    elif delimiter == _WIDE_SPACE:
        delimiter = "\t"
        line = _WIDE_GAP.sub("\t", line.strip())
        if "\t" in line:
            line = _OVERFLOW_GAP.sub("\t", line)
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    try:
        reader = csv.reader([line], delimiter=delimiter, skipinitialspace=True, strict=strict)
        return [cell.strip() for cell in next(reader)]
    except csv.Error as error:
        if strict:
            raise
        raise InputError(f"the text cannot be read as a table: {error}") from None


def _end_of_record(lines: Sequence[str], start: int, delimiter: str) -> int:
    """Return the index after the last line of a record, following a quoted cell over line breaks.

    A stray quote must not swallow the rows below it, so a doubtful record is one line long.
    """
    quote_count = lines[start].count('"')
    if quote_count % 2 == 0:
        return start + 1
    for last in range(start + 1, min(start + _MAX_LINES_IN_CELL, len(lines))):
        quote_count += lines[last].count('"')
        if quote_count % 2 == 0:
            if _is_one_record(lines[start : last + 1], delimiter):
                return last + 1
            break
    return start + 1


def _is_one_record(lines: Sequence[str], delimiter: str) -> bool:
    """Tell whether some lines form one correctly quoted record.

    They do not if a cell that spans lines has enough delimiters to be a whole row.
    """
    try:
        cells = _split_line("\n".join(lines), delimiter, strict=True)
    except csv.Error:
        return False
    enclosed_delimiters = max((cell.count(delimiter) for cell in cells if "\n" in cell), default=0)
    return len(cells) == 1 or enclosed_delimiters < len(cells) - 1
