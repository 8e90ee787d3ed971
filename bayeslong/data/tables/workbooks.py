"""The sheets of an xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import Any

from bayeslong.core import limits
from bayeslong.core.errors import InputError
from bayeslong.data.tables.numbers import spelt
from bayeslong.data.tables.sheets import Record, Sheet

# Quoted or escaped, a % in a number format is only a label, and does not scale the number shown.
_LITERAL = re.compile(r'"[^"]*"|\\.')
_CELL = re.compile(rb"<(?:\w+:)?c[ >/]")


@dataclass(frozen=True, eq=False)
class Workbook:
    """A workbook's bytes, opened for its formulas and, if it has any, for their saved values."""

    raw: bytes

    @cached_property
    def formulas(self) -> Any:
        """The workbook as it was typed."""
        return self._load(data_only=False)

    @cached_property
    def values(self) -> Any:
        """The workbook as it was last calculated."""
        return self._load(data_only=True)

    def sheets(self) -> list[Sheet]:
        """List the sheets, unless the workbook is too large."""
        with _damage(), zipfile.ZipFile(io.BytesIO(self.raw)) as archive:
            members, cells = archive.infolist(), 0
            limits.UNPACKED.check(sum(m.file_size for m in members), "the workbook unpacks to")
            for member in members:
                with archive.open(member) as stream:
                    while block := stream.read(2**22):
                        cells += len(_CELL.findall(block))
                        limits.CELLS.check(cells, "the workbook has")
            return [_WorkSheet(sheet.title, self) for sheet in self.formulas.worksheets]

    def _load(self, *, data_only: bool) -> Any:
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self.raw), read_only=True, data_only=data_only)


@dataclass(frozen=True, eq=False)
class _WorkSheet(Sheet):
    """One sheet. Its rows are padded to one width, and its formulas give their saved values."""

    name: str
    book: Workbook

    def describe(self, delimiter: str) -> str:
        return "a workbook"

    def records(self, delimiter: str) -> Iterator[Record]:
        rows = self._rows
        width = max(map(len, rows.values()), default=0)
        limits.CELLS.check(width * len(rows), "the sheet has")
        for number, cells in rows.items():
            yield f"row {number}", cells + [""] * (width - len(cells))

    @cached_property
    def _rows(self) -> dict[int, list[str]]:
        with _damage():
            rows, formulas = self._read(self.book.formulas)
            if not formulas:
                return rows
            values = self._read(self.book.values)[0]
        # A program that writes formulas may save no results, which must not pass for empty cells.
        if not any(any(values.get(number, [])[i : i + 1]) for number, i in formulas):
            for number, i in formulas:
                rows[number][i] += " (not calculated: save the workbook in a spreadsheet first)"
            return rows
        return values

    def _read(self, workbook: Any) -> tuple[dict[int, list[str]], list[tuple[int, int]]]:
        """Return the rows that are not empty by their numbers, and the places of any formulas."""
        sheet, rows, formulas, count = workbook[self.name], {}, [], 0
        sheet.reset_dimensions()  # Some programs state them wrongly.
        for number, row in enumerate(sheet.iter_rows(), 1):
            limits.LINES.check(number, "the sheet has")
            limits.CELLS.check(count := count + len(row), "the sheet has")
            formulas += [(number, i) for i, cell in enumerate(row) if cell.data_type == "f"]
            cells = [_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows[number] = cells
        return rows, formulas


def _text(cell: Any) -> str:
    if (value := cell.value) is None:
        return ""
    if cell.data_type == "n" and "%" in _LITERAL.sub("", cell.number_format):
        return spelt(float(Decimal(repr(value)) * 100)) + "%"
    return spelt(value)


@contextmanager
def _damage() -> Iterator[None]:
    """Give one message for the many kinds of error that a damaged workbook causes in openpyxl."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the workbook is damaged, or is not xlsx: {error}") from None
