"""A table's recognised columns, as text, and their conversion to numbers."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from bayeslong.core.errors import InputError, warn
from bayeslong.core.types import Bools, Floats
from bayeslong.data.tables.numbers import infer_decimal_mark, is_missing, parse_number

T = TypeVar("T")

_PERCENT = re.compile(r"%|\b(per ?cent|pct)\b", re.IGNORECASE)
_BASIS_POINTS = re.compile(r"(?<![a-z])(bps?|basis points)\b", re.IGNORECASE)
_MONTHS = re.compile(r"\((in )?months\)", re.IGNORECASE)
_UNIT_IN_TITLE = re.compile(r"(\bin |\()(%|per ?cent|bps?\b|basis points)", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows of a table as columns of text, with what is needed to convert and to cite them.

    Attributes
    ----------
    columns, headers
        The cells and the heading of each recognised column, by its name.
    places
        Where each row is in the source, such as "line 4".
    unrecognised_columns
        The cells of the columns that were not recognised, by heading.
    selection, unselected
        The user's `where`, and the cells of each recognised column in the rows that it left out.
    sheet, title, footer
        The sheet's name, and the text above and below the table.
    decimal, default_decimal
        The decimal mark that the user gave, and the one to assume if no cell settles it.
    calendar_columns
        The names of the columns whose cells are no evidence of the decimal mark.
    reading_summary
        How the table was read, in a few phrases for the user.
    """

    columns: dict[str, list[str]]
    headers: dict[str, str]
    places: list[str]
    unrecognised_columns: Mapping[str, list[str]] = field(default_factory=dict)
    selection: Mapping[str, str] = field(default_factory=dict)
    unselected: Mapping[str, list[str]] = field(default_factory=dict)
    sheet: str = ""
    title: str = ""
    footer: str = ""
    decimal: str | None = None
    default_decimal: str | None = "."
    calendar_columns: tuple[str, ...] = ()
    reading_summary: tuple[str, ...] = ()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @cached_property
    def decimal_mark(self) -> str | None:
        """The decimal mark that the user gave, or that the cells show, or else the default."""
        if self.decimal:
            return self.decimal
        distinct_cells: set[str] = set()
        for name, cells in self.columns.items():
            if name not in self.calendar_columns:
                distinct_cells.update(cells)
        inferred = infer_decimal_mark(distinct_cells)
        return self.default_decimal if inferred is None else inferred

    def parse(self, column: str, convert: Callable[[str], T]) -> list[T]:
        """Return `convert` of each cell in a column.

        If `convert` raises `ValueError`, raise an `InputError` that cites the first such cell.
        """
        cells = self.columns[column]
        values = {}
        for cell in dict.fromkeys(cells):
            try:
                values[cell] = convert(cell)
            except ValueError as error:
                raise self.cell_error(cells.index(cell), column, str(error)) from None
        return [values[cell] for cell in cells]

    def with_labels_filled(self, column: str) -> Self:
        """Return the table with a column's labels copied down into the empty cells below them.

        This is done only if the column looks like a pivot table's: the first cell has a label, the
        second is empty, and so are at least half of all. Otherwise the table is returned unchanged.
        """
        cells = self.columns[column]
        starts_with_lone_label = bool(cells[0]) and cells[1:2] == [""]
        is_half_empty = 2 * cells.count("") >= len(cells)
        if starts_with_lone_label and is_half_empty:
            return replace(self, columns=self.columns | {column: forward_fill(cells)})
        return self

    def numbers(self, column: str, *, small: bool = False) -> Floats:
        """Read a column of numbers, with NaN for a missing one, and months turned into years.

        `small` says that the numbers are below a thousand, so that 1.234 is not ambiguous.
        """
        values = self.parse(column, lambda cell: parse_number(cell, self.decimal_mark, small=small))
        return np.array(values) / self.units_per_year(column)

    def units_per_year(self, column: str) -> int:
        """Return 12 if a column's heading says that its figures are months, or else 1.

        In a column that is named by a number, "(months)" is the unit of that name instead.
        """
        return 12 if column.isidentifier() and _MONTHS.search(self.headers[column]) else 1

    def fractions(
        self, column: str, *, small: bool = True, unit_in_title: bool = False
    ) -> tuple[Floats, Bools]:
        """Read a column of numbers, turning percentages and basis points into fractions.

        Parameters
        ----------
        column
            The column's name.
        small
            Whether the numbers are below a thousand, so that 1.234 is not ambiguous.
        unit_in_title
            Whether the table's title may give the unit, if neither cell nor heading does.

        Returns
        -------
        values
            The number in each row, or NaN.
        has_unit
            For each row, whether its number was stated in percent or basis points.
        """
        has_percent_sign = np.array(["%" in cell for cell in self.columns[column]])
        divisor = _unit_divisor(self.headers[column])
        if divisor == 1 and unit_in_title and (match := _UNIT_IN_TITLE.search(self.title)):
            divisor = _unit_divisor(match[0])
        values = self.numbers(column, small=small) / np.where(has_percent_sign, 1, divisor)
        return values, has_percent_sign | (divisor != 1)

    def warn_of_placeholders(self, column: str) -> None:
        """Warn once if a column has a placeholder, such as "n/a", that is read as an empty cell."""
        cells = self.columns[column]
        for cell in dict.fromkeys(cells):
            if cell and is_missing(cell):
                error = self.cell_error(cells.index(cell), column, "was taken for an empty cell")
                warn(f"{error}, as was any other like it, so the default holds.")
                return

    def refuse(self, column: str, is_invalid: Bools, reason: str) -> None:
        """Raise `InputError` for a column's cell in the first invalid row, if there is one."""
        if is_invalid.any():
            raise self.cell_error(int(is_invalid.argmax()), column, reason)

    def cell_error(self, row: int, column: str, reason: str) -> InputError:
        """Make an error that gives a cell's place and text, followed by the `reason`."""
        name = column if column.isidentifier() else f"in column {self.headers[column]!r},"
        return InputError(
            f"{self.places[row]}: {name} {self.columns[column][row][:120]!r} {reason}"
        )


def forward_fill(cells: list[str]) -> list[str]:
    """Give each empty cell the text of the one before it."""
    result = list(cells)
    for i in range(1, len(result)):
        if not result[i]:
            result[i] = result[i - 1]
    return result


def _unit_divisor(text: str) -> int:
    """Return 10,000 if a text speaks of basis points, 100 if of percent, and otherwise 1."""
    if _BASIS_POINTS.search(text):
        return 10_000
    return 100 if _PERCENT.search(text) else 1
