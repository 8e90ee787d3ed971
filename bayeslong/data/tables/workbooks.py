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
from bayeslong.data.tables.numbers import format_cell
from bayeslong.data.tables.sheets import Record, Sheet, pad_cells

# Quoted or escaped, a % in a number format is only a label, and does not scale the number shown.
_FORMAT_LITERAL = re.compile(r'"[^"]*"|\\.')
_XML_CELL_TAG = re.compile(rb"<(?:\w+:)?c[ >/]")
_CHUNK_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Workbook:
    """An xlsx file's bytes, opened for its formulas and, if it has any, for their saved values."""

    raw: bytes

    @cached_property
    def formulas(self) -> Any:
        """The openpyxl workbook as it was typed, with formulas as their text."""
        return self._load(data_only=False)

    @cached_property
    def values(self) -> Any:
        """The openpyxl workbook as it was last calculated, with formulas as their results."""
        return self._load(data_only=True)

    def sheets(self) -> list[Sheet]:
        """List the worksheets. A workbook that is too large is refused before it is parsed."""
        with _reporting_damaged_workbook(), zipfile.ZipFile(io.BytesIO(self.raw)) as archive:
            members = archive.infolist()
            size = sum(member.file_size for member in members)
            limits.UNPACKED.check(size, "the workbook unpacks to")
            cell_count = 0
            for member in members:
                with archive.open(member) as stream:
                    while chunk := stream.read(_CHUNK_BYTES):
                        cell_count += len(_XML_CELL_TAG.findall(chunk))
                        limits.CELLS.check(cell_count, "the workbook has")
            return [_Worksheet(sheet.title, self) for sheet in self.formulas.worksheets]

    def _load(self, *, data_only: bool) -> Any:
        """Open the workbook with openpyxl, which is imported only when a workbook is read."""
        from openpyxl import load_workbook

        return load_workbook(io.BytesIO(self.raw), read_only=True, data_only=data_only)


@dataclass(frozen=True, eq=False)
class _Worksheet(Sheet):
    """A workbook's sheet. Rows are padded to one width, and formulas give their saved values."""

    name: str
    workbook: Workbook

    def describe(self, delimiter: str) -> str:
        return "a workbook"

    def records(self, delimiter: str) -> Iterator[Record]:
        rows = self._rows
        width = max(map(len, rows.values()), default=0)
        limits.CELLS.check(width * len(rows), "the sheet has")
        for number, cells in rows.items():
            yield Record(f"row {number}", pad_cells(cells, width))

    @cached_property
    def _rows(self) -> dict[int, list[str]]:
        """The cells of each row that is not empty, by the row's number in the spreadsheet.

        If no formula has a saved result, formulas appear as their text, marked as not calculated.
        """
        with _reporting_damaged_workbook():
            typed, formula_cells = self._read_rows(self.workbook.formulas)
            if not formula_cells:
                return typed
            calculated, _ = self._read_rows(self.workbook.values)
        if any(any(calculated.get(number, [])[i : i + 1]) for number, i in formula_cells):
            return calculated
        # A program that writes formulas may save no results, which must not pass for empty cells.
        for number, i in formula_cells:
            typed[number][i] += " (not calculated: save the workbook in a spreadsheet first)"
        return typed

    def _read_rows(self, workbook: Any) -> tuple[dict[int, list[str]], list[tuple[int, int]]]:
        """Read this sheet from an openpyxl workbook.

        Return the rows that are not empty by their numbers, and the row number and the column
        index of each formula.
        """
        sheet = workbook[self.name]
        sheet.reset_dimensions()  # Some programs state them wrongly.
        rows, formula_cells = {}, []
        cell_count = 0
        for number, row in enumerate(sheet.iter_rows(), 1):
            cell_count += len(row)
            limits.LINES.check(number, "the sheet has")
            limits.CELLS.check(cell_count, "the sheet has")
            formula_cells += [(number, i) for i, cell in enumerate(row) if cell.data_type == "f"]
            cells = [_cell_text(cell) for cell in row]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                rows[number] = cells
        return rows, formula_cells


def _cell_text(cell: Any) -> str:
    """Write an openpyxl cell as text, with a % sign if the spreadsheet shows it as a percentage."""
    value = cell.value
    if value is None:
        return ""
    if cell.data_type == "n" and "%" in _FORMAT_LITERAL.sub("", cell.number_format):
        return format_cell(float(Decimal(repr(value)) * 100)) + "%"
    return format_cell(value)


@contextmanager
def _reporting_damaged_workbook() -> Iterator[None]:
    """Turn openpyxl's many kinds of error into one `InputError`, and silence its warnings."""
    try:
        with warnings.catch_warnings(action="ignore"):  # They are about styles and extensions.
            yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the workbook is damaged, or is not xlsx: {error}") from None
