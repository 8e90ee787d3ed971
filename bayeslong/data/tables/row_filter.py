"""Which lines under a header are rows, and which are comments, totals, units or a footer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from bayeslong.core.errors import warn
from bayeslong.data.tables.schema import TableSchema, looks_numeric
from bayeslong.data.tables.sheets import Record

# A spreadsheet's #N/A or #DIV/0! at the start of a line is a bad cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
_SUMMARY = re.compile(r"((grand )?total|sum|average|mean|median):?", re.IGNORECASE)
_UNIT = re.compile(r"\(\D.*\)|-?|years|%|[$\u00a3\u20ac]('?000)?|usd|eur|gbp", re.IGNORECASE)
_TOTAL = re.compile(r"((\w+ )?(sub)?totals?( \w+)?|sum|all( ages| years)?):?", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d]{2,}")
# A lone cell of several words that is longer than this is a note, even if it starts like a key.
_MAX_KEY_LENGTH = 20


class TableBody(NamedTuple):
    """The lines under a header, by their roles.

    Attributes
    ----------
    rows
        The rows of data.
    units
        The line of units straight under the header, or no line if there is none.
    footer
        The notes under the last row.
    skip_notes
        Which lines were skipped and why, in words.
    """

    rows: list[Record]
    units: list[Record]
    footer: list[Record]
    skip_notes: list[str]


@dataclass(frozen=True, eq=False)
class RowFilter:
    """The rules that tell the rows of a table from the other lines under its header.

    Attributes
    ----------
    schema
        The kind of table.
    positions
        The index of each recognised column, by its name.
    """

    schema: TableSchema
    positions: dict[str, int]

    def split(self, records: list[Record]) -> TableBody:
        """Sort the lines under a header by role, and warn of skipped ones that may be data."""
        rows, comments, totals = [], [], []
        for record in records:
            if self._is_comment(record.cells):
                comments.append(record)
            elif self._is_total(record):
                totals.append(record)
            else:
                rows.append(record)
        end = len(rows)
        while end > 0 and self._is_note(rows[end - 1].cells):
            end -= 1
        rows, footer = rows[:end], rows[end:]
        units = []
        if rows and (self._is_note(rows[0].cells) or all(map(_UNIT.fullmatch, rows[0].cells))):
            units.append(rows.pop(0))

        if self.schema.every_row:
            doubtful = comments + totals + units + footer
        else:
            doubtful = [record for record in units + footer if self._has_figures(record.cells)]
        if doubtful:
            excerpt = " ".join(filter(None, doubtful[0].cells))[:60]
            warn(f"Skipped as no part of the table: {_describe_places(doubtful)} ({excerpt!r}).")
        skipped = {"comments": comments, "totals": totals, "notes": units + footer}
        skip_notes = [
            f"skipped as {role}: {_describe_places(lines)}"
            for role, lines in skipped.items()
            if lines
        ]
        return TableBody(rows, units, footer, skip_notes)

    @cached_property
    def _key_positions(self) -> list[int]:
        """The indices of the columns in which every row of data has a figure."""
        return [self.positions[name] for name in self.schema.key_columns(list(self.positions))]

    @cached_property
    def _group_position(self) -> int | None:
        """The index of the schema's group column, or None if the table has none."""
        name = self.schema.group_column
        return None if name is None else self.positions.get(name)

    def _key_cells(self, cells: list[str]) -> list[str]:
        """Return a line's cells in the key columns, omitting columns beyond the end of the line."""
        return [cells[i] for i in self._key_positions if i < len(cells)]

    def _is_comment(self, cells: list[str]) -> bool:
        """Tell whether a line is a comment, which starts with #.

        There are two exceptions: a spreadsheet's error such as #N/A and, if the schema sets
        `every_row`, a line with text beyond its first cell.
        """
        if self.schema.every_row and any(cells[1:]):
            return False  # "#1042" may be the number of a row.
        return bool(_COMMENT.match(cells[0]))

    def _is_total(self, record: Record) -> bool:
        """Tell whether a line is a total or another summary of the rows.

        Such a line has a word like "total" in a key column, or elsewhere while a key or its group
        is empty. If the schema sets `every_row`, a first cell such as "total", "average" or
        "median" also marks one.
        """
        if self.schema.every_row and _SUMMARY.fullmatch(record.cells[0]):
            return True
        group = self._group_position
        labels = self._key_cells(record.cells)
        lacks_group = group is not None and not record.cell(group)
        if lacks_group or not all(labels):
            labels += [cell for i, cell in enumerate(record.cells) if i != group]
        return any(map(_TOTAL.fullmatch, labels))

    def _is_note(self, cells: list[str]) -> bool:
        """Tell whether a line at the top or the bottom of the rows is text, and not data."""
        texts = [cell for cell in cells if cell]
        if len(texts) == 1 and len(_WORD.findall(texts[0])) > 1:
            could_be_key = self.schema.is_key_value(texts[0]) and len(texts[0]) <= _MAX_KEY_LENGTH
            return len(cells) == 1 or not could_be_key
        if self.schema.every_row:
            return not any(map(looks_numeric, cells)) and len(cells) <= max(self._key_positions)
        return not any(map(self.schema.is_key_value, self._key_cells(cells)))

    def _has_figures(self, cells: list[str]) -> bool:
        """Tell whether a line has cells in two or more recognised columns, and a number in one."""
        recognised = [cells[i] for i in self.positions.values() if i < len(cells)]
        return len(recognised) > 1 and any(map(looks_numeric, recognised))


def _describe_places(records: Sequence[Record]) -> str:
    """Say where some lines are, as in "line 4 and 2 more"."""
    if len(records) == 1:
        return records[0].place
    return f"{records[0].place} and {len(records) - 1:,} more"
