"""A table's recognised columns, as text, and their conversion to numbers."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self, TypeVar

import numpy as np

from bayeslong.core.errors import InputError, warn
from bayeslong.core.types import Bools, Floats
from bayeslong.data.tables.numbers import decimal_mark, is_missing, parse_number

T = TypeVar("T")

_PERCENT = re.compile(r"%|\b(per ?cent|pct)\b", re.IGNORECASE)
_BASIS_POINTS = re.compile(r"(?<![a-z])(bps?|basis points)\b", re.IGNORECASE)
_MONTHS = re.compile(r"\((in )?months\)", re.IGNORECASE)
_IN_A_TITLE = re.compile(r"(\bin |\()(%|per ?cent|bps?\b|basis points)", re.IGNORECASE)


def filled(cells: list[str]) -> list[str]:
    """Give each empty cell the text of the one before it."""
    full = [*cells]
    for i in range(1, len(cells)):
        full[i] = cells[i] or full[i - 1]
    return full


@dataclass(frozen=True, eq=False)
class Table:
    """What `read_table` returns.

    Attributes
    ----------
    columns, headers
        The cells and the header of each recognised column, by its name.
    places
        Where each row is, such as "line 4".
    others
        The cells of the columns that were not recognised, by header.
    selection, unselected
        The user's `where`, and the cells of each recognised column in the rows that it left out.
    sheet, title, footer
        The sheet's name, and what is written above and below the table.
    decimal, usual_decimal
        The mark that the user gave, and the one to assume if no cell settles it.
    facts
        How the table was read, in words.
    """

    columns: dict[str, list[str]]
    headers: dict[str, str]
    places: list[str]
    others: Mapping[str, list[str]] = field(default_factory=dict)
    selection: Mapping[str, str] = field(default_factory=dict)
    unselected: Mapping[str, list[str]] = field(default_factory=dict)
    sheet: str = ""
    title: str = ""
    footer: str = ""
    decimal: str | None = None
    usual_decimal: str | None = "."
    facts: tuple[str, ...] = ()

    def __contains__(self, column: str) -> bool:
        return column in self.columns

    @cached_property
    def mark(self) -> str | None:
        """The decimal mark, if it is known."""
        labels = "date", "year", "cohort"  # 31.03 and 2,012 prove nothing.
        cells = {x for name, own in self.columns.items() if name not in labels for x in own}
        return self.decimal or decimal_mark(cells) or self.usual_decimal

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

    def filled_down(self, column: str) -> Self:
        """Fill a column as a pivot table leaves it, with each label once above its empty cells."""
        cells = self.columns[column]
        if not cells[0] or 2 * cells.count("") < len(cells) or "" not in cells[1:2]:
            return self
        return replace(self, columns=self.columns | {column: filled(cells)})

    def numbers(self, column: str, *, small: bool = False) -> Floats:
        """Read a column of numbers, with NaN for a missing one. `small` ones have no thousands."""
        values = self.parse(column, lambda x: parse_number(x, self.mark, small=small))
        return np.array(values) / self.per_year(column)

    def per_year(self, column: str) -> int:
        """Return 12 if a column's figures are months, which are read as years, or else 1."""
        return 12 if column.isidentifier() and _MONTHS.search(self.headers[column]) else 1

    def fractions(
        self, column: str, *, small: bool = True, titled: bool = False
    ) -> tuple[Floats, Bools]:
        """Read numbers, and mark those that percent or basis points made fractions.

        The unit is in the cell or in the header or, if `titled`, may be in the title.
        """
        signed = np.array(["%" in cell for cell in self.columns[column]])
        found = _IN_A_TITLE.search(self.title) if titled else None
        units = (_per_unit(text) for text in (self.headers[column], found[0] if found else ""))
        per = next((each for each in units if each != 1), 1)
        return self.numbers(column, small=small) / np.where(signed, 1, per), signed | (per != 1)

    def warn_of_placeholders(self, column: str) -> None:
        """Warn if a cell such as #N/A is about to take a default, as an empty one does."""
        cells = self.columns[column]
        if odd := next((x for x in dict.fromkeys(cells) if x and is_missing(x)), None):
            error = self.error(cells.index(odd), column, "was taken for an empty cell")
            warn(f"{error}, as was any other like it, so the default holds.")

    def refuse(self, column: str, marked: Bools, reason: str) -> None:
        """Raise the error for the first marked cell, if there is one."""
        if marked.any():
            raise self.error(int(marked.argmax()), column, reason)

    def error(self, row: int, column: str, reason: str) -> InputError:
        """Make the error for one cell."""
        name = column if column.isidentifier() else f"in column {self.headers[column]!r},"
        return InputError(
            f"{self.places[row]}: {name} {self.columns[column][row][:120]!r} {reason}"
        )


def _per_unit(text: str) -> int:
    return 10_000 if _BASIS_POINTS.search(text) else 100 if _PERCENT.search(text) else 1
