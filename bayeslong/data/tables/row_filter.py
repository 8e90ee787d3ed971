"""Which lines under a header are rows, and which are comments, totals, units or a footer."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile

from bayeslong.core.errors import warn
from bayeslong.data.tables.schema import TableSchema, looks_numeric
from bayeslong.data.tables.sheets import Record

# A spreadsheet's #N/A or #DIV/0! at the start of a line is a bad cell, not a comment.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])")
_SUMMARY = re.compile(r"((grand )?total|sum|average|mean|median):?", re.IGNORECASE)
_UNIT = re.compile(r"\(\D.*\)|-?|years|%|[$\u00a3\u20ac]('?000)?|usd|eur|gbp", re.IGNORECASE)
_TOTAL = re.compile(r"((\w+ )?(sub)?totals?( \w+)?|sum|all( ages| years)?):?", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Body:
    """The `records` under a header, of which not all need be rows."""

    schema: TableSchema
    positions: dict[str, int]
    records: list[Record]

    def sorted_out(self) -> tuple[list[Record], list[str], list[Record], list[Record]]:
        """Return the rows, what was skipped in words, any row of units, and the footer."""
        keys = [self.positions[name] for name in self.schema.keys(list(self.positions))]
        rows, comments, totals = [], [], []
        for record in self.records:
            if self._is_comment(record[1]):
                comments.append(record)
            elif self._is_total(record[1], keys):
                totals.append(record)
            else:
                rows.append(record)
        footer = [*takewhile(lambda row: self._is_note(row[1], keys), reversed(rows))][::-1]
        rows = rows[: len(rows) - len(footer)]
        units = [row for row in rows[:1] if self._is_note(row[1], keys) or _are_units(row[1])]
        skipped = {"comments": comments, "totals": totals, "notes": units + footer}
        facts = [f"skipped as {what}: {_where(some)}" for what, some in skipped.items() if some]
        doubtful = comments + totals + units + footer
        if not self.schema.every_row:
            doubtful = [row for row in units + footer if self._has_figures(row[1])]
        if doubtful:
            text = " ".join(filter(None, doubtful[0][1]))[:60]
            warn(f"Skipped as no part of the table: {_where(doubtful)} ({text!r}).")
        return rows[len(units) :], facts, units, footer

    def _is_comment(self, cells: list[str]) -> bool:
        # In a book, "#1042" may be a policy's number.
        return bool(_COMMENT.match(cells[0])) and not (self.schema.every_row and any(cells[1:]))

    def _is_total(self, cells: list[str], keys: list[int]) -> bool:
        """A total says so in a key column, or elsewhere while it leaves a key or the sex empty."""
        sex = self.positions.get("sex")
        own = [cells[i] for i in keys if i < len(cells)]
        if not all(own) or (sex is not None and not any(cells[sex : sex + 1])):
            own += [cell for i, cell in enumerate(cells) if i != sex]
        is_summary = self.schema.every_row and bool(_SUMMARY.fullmatch(cells[0]))
        return is_summary or any(map(_TOTAL.fullmatch, own))

    def _is_note(self, cells: list[str], keys: list[int]) -> bool:
        written = [cell for cell in cells if cell]
        if len(written) == 1 and len(re.findall(r"[^\W\d]{2,}", written[0])) > 1:
            return not self.schema.is_key(written[0]) or len(written[0]) > 20 or len(cells) == 1
        if self.schema.every_row:
            return not any(map(looks_numeric, cells)) and len(cells) <= max(keys)
        return not any(self.schema.is_key(cells[i]) for i in keys if i < len(cells))

    def _has_figures(self, cells: list[str]) -> bool:
        own = [cells[i] for i in self.positions.values() if i < len(cells)]
        return len(own) > 1 and any(map(looks_numeric, own))


def _are_units(cells: list[str]) -> bool:
    return all(map(_UNIT.fullmatch, cells))


def _where(records: Sequence[Record]) -> str:
    return records[0][0] + f" and {len(records) - 1:,} more" * (len(records) > 1)
