"""Rows of text cells, from a text file or a DataFrame."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from bayeslong.core import limits
from bayeslong.core.errors import InputError
from bayeslong.core.files import decode
from bayeslong.data.tables.numbers import FULL_WIDTH, spelt

# A row's place, such as "line 4", and its cells.
Record = tuple[str, list[str]]

SPACE, _WIDE_SPACE = " ", "  "
_DELIMITERS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
_DELIMITERS |= {_WIDE_SPACE: "spaces", SPACE: "spaces"}
_GAP = re.compile(r"[ \t]{2,}|\t")
# A figure that overflows its column leaves one space, which must not be that in 1 250 or a time.
_OVERFLOW = re.compile(r"(?<=\d) (?=-?\d)(?!\d{3}\b|\d+:)")
_BLANKS = re.compile(r"[ \t]+")
_LINES_IN_A_CELL = 20


class Sheet(ABC):
    """Something that may hold a table. It has a `name` if it is part of a larger file."""

    name: str
    #: The ways in which its rows might be split. There is no choice if they are in cells already.
    delimiters: ClassVar[Sequence[str]] = ("",)

    @abstractmethod
    def records(self, delimiter: str) -> Iterator[Record]:
        """Yield the rows that are not empty."""

    @abstractmethod
    def describe(self, delimiter: str) -> str:
        """Say in a few words what it is."""

    @property
    def guessed_encoding(self) -> str | None:
        """The code page, if one had to be guessed."""
        return None


@dataclass(frozen=True, eq=False)
class TextSheet(Sheet):
    """Delimited text, which is `read` only when it is needed."""

    name: str
    read: Callable[[], bytes]
    encoding: str | None
    delimiters: ClassVar[Sequence[str]] = tuple(_DELIMITERS)

    @cached_property
    def _decoded(self) -> tuple[list[str], str]:
        text, encoding = decode(self.read(), self.encoding)
        limits.LINES.check(text.count("\n"), "the file has")
        limits.CELLS.check(max(map(text.count, ";\t|,")), "the file has")
        lines = (text if text.isascii() else text.translate(FULL_WIDTH)).split("\n")
        limits.LINE.check(max(map(len, lines)), "a line has")
        return lines, encoding

    @property
    def guessed_encoding(self) -> str | None:
        used = self._decoded[1]
        return None if self.encoding or used.startswith("utf") else used

    def describe(self, delimiter: str) -> str:
        return f"{self._decoded[1]} text, split at {_DELIMITERS[delimiter]}"

    def records(self, delimiter: str) -> Iterator[Record]:
        lines, end = self._decoded[0], 0
        for start, line in enumerate(lines):
            if start >= end:
                end = _end_of_record(lines, start, delimiter) if '"' in line else start + 1
                cells = _split(" ".join(lines[start:end]), delimiter)
                if any(cells):
                    yield f"line {start + 1}", cells


@dataclass(frozen=True, eq=False)
class FrameSheet(Sheet):
    """A DataFrame, viewed as text so that it passes the same checks as a file."""

    frame: pd.DataFrame
    name: str = ""

    def describe(self, delimiter: str) -> str:
        return "a DataFrame"

    def records(self, delimiter: str) -> Iterator[Record]:
        frame, index = self.frame, self.frame.index
        limits.CELLS.check(frame.size, "it has")
        levels = {
            i: str(name or "")
            for i, name in enumerate(index.names)
            if name not in frame.columns and (name or _is_matrix(frame))
        }
        columns = [index.get_level_values(i) for i in levels]
        columns += [frame.iloc[:, i] for i in range(frame.shape[1])]
        yield "the header", [*levels.values(), *map(spelt, frame.columns)]
        for label, *cells in zip(index, *map(_spelt, columns), strict=True):
            if any(cells):
                yield f"row {label}", cells


def _is_matrix(frame: pd.DataFrame) -> bool:
    """Tell whether every column is headed by a number, so that the index must label the rows."""
    return all(re.match(r"\d", str(name)) for name in frame.columns)


def _spelt(column: Any) -> list[str]:
    return [
        "" if gone else spelt(x) for x, gone in zip(column.tolist(), pd.isna(column), strict=True)
    ]


def _split(line: str, delimiter: str, *, strict: bool = False) -> list[str]:
    if delimiter.startswith(SPACE):
        gap, delimiter = (_BLANKS, SPACE) if delimiter == SPACE else (_GAP, "\t")
        if "\t" in (line := gap.sub(delimiter, line.strip())):
            line = _OVERFLOW.sub("\t", line)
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
    """Follow a quoted cell over line breaks. A stray quote must not swallow the rows below it."""
    if lines[start].count('"') % 2 == 0:
        return start + 1
    quotes = 0
    for end in range(start + 1, min(start + _LINES_IN_A_CELL, len(lines)) + 1):
        if (quotes := quotes + lines[end - 1].count('"')) % 2 == 0:
            with suppress(csv.Error):
                cells = _split("\n".join(lines[start:end]), delimiter, strict=True)
                inside = max(cell.count(delimiter) * ("\n" in cell) for cell in cells)
                if len(cells) == 1 or inside < len(cells) - 1:
                    return end
            break
    return start + 1
