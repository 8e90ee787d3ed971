"""Finding the row that is a table's header, and the delimiter that splits it into cells."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

from bayeslong.core import limits
from bayeslong.core.errors import InputError
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.schema import ColumnNames, TableSchema
from bayeslong.data.tables.sheets import SPACE, Record, Sheet
from bayeslong.data.tables.sources import quote_names

_MAX_ROWS_SEARCHED = 100
_MAX_SHEETS_SEARCHED = 100
# A line that was split at single spaces is a sentence, and no header, if it has one of these.
_PROSE_WORDS = {"by", "and", "of", "for", "from", "to"}


@dataclass(frozen=True, eq=False)
class Header:
    """The header of a table, and where it was found.

    Attributes
    ----------
    sheet, delimiter
        The sheet that holds the table, and what splits its lines into cells.
    position
        The header's index among the sheet's records, which leave out empty lines.
    cells, names
        The heading and the name of each column.
    """

    sheet: Sheet
    delimiter: str
    position: int
    cells: list[str]
    names: ColumnNames

    @cached_property
    def records(self) -> list[Record]:
        """Every record of the sheet, including the header. Too many cells are refused."""
        records = []
        cell_count = 0
        for record in self.sheet.records(self.delimiter):
            cell_count += len(record.cells)
            limits.CELLS.check(cell_count, "the table has")
            records.append(record)
        return records

    @property
    def title(self) -> str:
        """The text above the header."""
        above = list(islice(self.sheet.records(self.delimiter), self.position))
        return join_as_text(above, self.delimiter)


class _HeaderRank(NamedTuple):
    """How likely a row is to be the header. Ranks compare field by field, and the highest wins."""

    has_explicit_delimiter: bool
    score: int
    share_recognised: float
    nearness_to_top: int


def find_headers(
    sheets: Sequence[Sheet], schema: TableSchema, options: TableOptions
) -> list[Header]:
    """Find the header in each sheet that has one, and raise `InputError` if none has."""
    if len(sheets) == 1:
        return [_find_header(sheets[0], schema, options)]
    sheet_names = quote_names(sheet.name for sheet in sheets)
    if len(sheets) > _MAX_SHEETS_SEARCHED:
        raise InputError(f"set 'sheet' to one of {sheet_names}")
    headers, failures = [], []
    for sheet in sheets:
        try:
            headers.append(_find_header(sheet, schema, options))
        except InputError as error:
            failures.append(error)
    if headers:
        return headers
    if failures:
        raise failures[0]
    raise InputError(f"no header names {schema.header_requirement} in {sheet_names}")


def require_one_header(headers: Sequence[Header]) -> Header:
    """Return the only header that was found, and refuse to choose among several."""
    if len(headers) > 1:
        names = quote_names(header.sheet.name for header in headers)
        raise InputError(f"it holds several such tables; set 'sheet' to one of {names}")
    return headers[0]


def join_as_text(records: Sequence[Record], delimiter: str) -> str:
    """Restore the text of a title or a footer, whose lines were split into cells."""
    separator = delimiter + " " if delimiter in (",", ";") else " "
    text = "\n".join(separator.join(filter(None, record.cells)) for record in records)
    return re.sub(r"(?<=\d), (?=000\b)", ",", text)  # As in "per 1,000".


def _find_header(sheet: Sheet, schema: TableSchema, options: TableOptions) -> Header:
    """Return the row of a sheet that fits a schema best, under any delimiter.

    The first row that fits will not do, since a title may mention the required words too.
    """
    with sheet.error_context():
        candidates = [
            candidate
            for delimiter in sheet.delimiters
            for candidate in _header_candidates(sheet, delimiter, schema, options)
        ]
        if not candidates:
            raise InputError(_explain_missing_header(sheet, schema, options))
    _, header = max(candidates, key=lambda candidate: candidate[0])
    return header


def _header_candidates(
    sheet: Sheet, delimiter: str, schema: TableSchema, options: TableOptions
) -> Iterator[tuple[_HeaderRank, Header]]:
    """Yield each row near the top of a sheet that could be the header, with its rank."""
    follows_candidate = False
    for position, record in enumerate(islice(sheet.records(delimiter), _MAX_ROWS_SEARCHED)):
        cells = _without_comment_sign(record.cells, delimiter)
        if delimiter == SPACE and not _PROSE_WORDS.isdisjoint(cells):
            continue
        match = schema.match_header(cells, options.columns)
        if match is None:
            continue
        # A row of figures can look like a matrix's header that omits its corner (top left) cell.
        # It differs in coming after another candidate.
        lacks_corner = len(match.cells) > len(cells)
        if lacks_corner and follows_candidate:
            continue
        follows_candidate = True
        rank = _HeaderRank(
            has_explicit_delimiter=SPACE not in delimiter,
            score=match.score,
            share_recognised=sum(name is not None for name in match.names) / len(match.cells),
            nearness_to_top=-position,
        )
        yield rank, Header(sheet, delimiter, position, match.cells, match.names)


def _without_comment_sign(cells: list[str], delimiter: str) -> list[str]:
    """Remove a leading # from a row, since NumPy writes a header as a comment."""
    if delimiter.isspace() and cells[0] == "#":
        return cells[1:]
    return [cells[0].lstrip("# "), *cells[1:]]


def _explain_missing_header(sheet: Sheet, schema: TableSchema, options: TableOptions) -> str:
    """Return the error message for a sheet in which no header was found.

    It quotes the row that names the most columns, and lists that row's unknown headings.
    """
    records = islice(sheet.records(sheet.delimiters[0]), _MAX_ROWS_SEARCHED)
    rows = [record.cells for record in records]
    if not rows:
        return "the file is empty"
    cells = max(rows, key=lambda row: len(set(schema.column_names(row, options.columns)) - {None}))
    names = schema.column_names(cells, options.columns)
    excerpt = ",".join(cells)[:80]
    if any(names):
        evidence = f"the closest is {excerpt!r}"
        unknown = [cell for cell, name in zip(cells, names, strict=True) if cell and not name]
        if unknown:
            evidence += f", in which these are not known: {quote_names(unknown)}"
    else:
        evidence = f"it begins {excerpt!r}"
    return (
        f"no header names {schema.header_requirement}; {evidence}. If they go by other names, set "
        "'columns', or give --columns NAME=HEADER"
    )
