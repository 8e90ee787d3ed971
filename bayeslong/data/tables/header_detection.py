"""The one reader of tables, under every kind of file that the package takes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress, islice

from bayeslong.core import limits
from bayeslong.core.errors import InputError, error_context, warn
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.row_filter import Body
from bayeslong.data.tables.schema import Names, TableSchema, plain
from bayeslong.data.tables.sheets import SPACE, Record, Sheet
from bayeslong.data.tables.sources import Rows, listed, sheets_of
from bayeslong.data.tables.table import Table

_ROWS_ABOVE_HEADER = 100
_MOST_SHEETS = 100
_LINKS = {"by", "and", "of", "for", "from", "to"}


class _NoTableError(InputError):
    """No line of a file is the header of the kind of table that was looked for."""


@dataclass(frozen=True, eq=False)
class Header:
    """A table's header: the `cells` of a `sheet`'s record at some `position`, and their `names`."""

    sheet: Sheet
    delimiter: str
    position: int
    cells: list[str]
    names: Names

    @cached_property
    def records(self) -> list[Record]:
        """All of its sheet's, unless they are too many."""
        return list(_counted(self.sheet.records(self.delimiter)))

    @property
    def title(self) -> str:
        """What is written above it."""
        return _prose([*islice(self.sheet.records(self.delimiter), self.position)], self.delimiter)


def read_table(source: Rows, schema: TableSchema, reading: Reading) -> Table:
    """Read the one table of some form that a source holds."""
    return table_under(
        only(find_headers(sheets_of(source, reading), schema, reading)), schema, reading
    )


def find_headers(sheets: Sequence[Sheet], schema: TableSchema, reading: Reading) -> list[Header]:
    """Find the header in each sheet that has one."""
    if len(sheets) == 1:
        with _within(sheets[0]):
            return [_header(sheets[0], schema, reading)]
    if len(sheets) > _MOST_SHEETS:
        raise InputError(f"set 'sheet' to one of {listed(sheet.name for sheet in sheets)}")
    found, failures = [], []
    for sheet in sheets:
        try:
            with _within(sheet):
                found.append(_header(sheet, schema, reading))
        except InputError as error:
            failures.append(error)
    if not found:
        nothing = f"no header names {schema.wanted} in {listed(sheet.name for sheet in sheets)}"
        raise next(
            (e for e in failures if not isinstance(e, _NoTableError)), _NoTableError(nothing)
        )
    return found


def only(headers: Sequence[Header]) -> Header:
    """Return the one header, and refuse to choose among several."""
    if len(headers) > 1:
        names = listed(header.sheet.name for header in headers)
        raise InputError(f"it holds several such tables; set 'sheet' to one of {names}")
    return headers[0]


def table_under(header: Header, schema: TableSchema, reading: Reading) -> Table:
    """Read the rows under a header. Totals, comments, a line of units and a footer are not rows."""
    sheet, positions = header.sheet, _positions(header, reading)
    records = iter(header.records)
    *above, (place, repeated) = islice(records, header.position + 1)
    below = _without_row_numbers([row for row in records if row[1] != repeated], len(header.cells))
    rows, facts, units, footer = Body(schema, positions, below).sorted_out()
    # A row above that starts with an empty cell is set over the columns, and is no title.
    over = [record for record in above[-1:] if not record[1][0]]
    with _within(sheet):
        for at, cells in rows:
            if len(cells) <= max(positions.values()) or any(cells[len(header.cells) :]):
                raise InputError(
                    f"{at} has {len(cells)} fields, but the header has {len(header.cells)}"
                    + "; if another table starts there, give it a file of its own"
                    * (len(cells) == 1)
                )
        rows, unselected = _selected(rows, header.cells, reading)
        if not rows:
            raise InputError("there are no rows under the header")
        header = _qualified(header, over, units, schema, reading)
    positions = _positions(header, reading.replace(columns={}))
    if code_page := sheet.guessed_encoding:
        warn(f"The text was read as {code_page}. If names look wrong, set 'encoding'.")
    prefix = f"{sheet.name!r}, " * bool(sheet.name)
    return Table(
        {name: [cells[i] for _, cells in rows] for name, i in positions.items()},
        {name: header.cells[i] for name, i in positions.items()},
        [prefix + at for at, _ in rows],
        {
            text: ["".join(cells[i : i + 1]) for _, cells in rows]
            for i, text in enumerate(header.cells)
            if text and not header.names[i]
        },
        selection=reading.where,
        unselected={name: [cells[i] for _, cells in unselected] for name, i in positions.items()},
        sheet=sheet.name,
        title=header.title,
        footer=_prose(footer, header.delimiter),
        decimal=reading.decimal,
        # Where commas do not divide the cells they may mark decimals, and 1.234 be over a thousand.
        usual_decimal="." if header.delimiter == "," else None,
        facts=(
            f"{prefix}{sheet.describe(header.delimiter)}",
            f"header in {place}",
            f"{len(rows):,} rows",
            *facts,
        ),
    )


def _without_row_numbers(records: list[Record], width: int) -> list[Record]:
    """R numbers the rows, and leaves that column out of the header."""
    numbered = (len(row) == width + 1 and row[0] == str(i) for i, (_, row) in enumerate(records, 1))
    return [(at, row[1:]) for at, row in records] if all(numbered) else records


def _qualified(
    header: Header, over: list[Record], units: list[Record], schema: TableSchema, reading: Reading
) -> Header:
    """Add to each heading what stands over it, and its unit, which may rename a maturity."""
    for at, cells in units:
        for i, cell in enumerate(cells[: len(header.cells)]):
            if i and cell and header.names[i - 1] and not header.cells[i]:
                raise InputError(
                    f"{at} divides the column {header.cells[i - 1]!r} into several; give each a "
                    "heading of its own, in one row"
                )
    cells = [*header.cells]
    for _, row in over + units:
        for i, text in enumerate(row[: len(cells)]):
            cells[i] += f" ({text.strip('()')})" * bool(cells[i] and not is_missing(text))
    fresh = zip(schema.names(cells, reading.columns), header.names, strict=True)
    names = [(new or old) if old and not old.isidentifier() else old for new, old in fresh]
    return replace(header, cells=cells, names=names)


def _within(sheet: Sheet) -> AbstractContextManager[None]:
    return error_context(repr(sheet.name)) if sheet.name else nullcontext()


def _header(sheet: Sheet, schema: TableSchema, reading: Reading) -> Header:
    # A title may mention the required words too, so the line that fits best wins.
    ranked: list[tuple[tuple[float, ...], Header]] = []
    for delimiter in sheet.delimiters:
        head = islice(sheet.records(delimiter), _ROWS_ABOVE_HEADER)
        for position, (_, (first, *others)) in enumerate(head):
            # NumPy writes a header as a comment.
            cells = [first.lstrip("# "), *others][delimiter.isspace() and first == "#" :]
            is_prose = delimiter == SPACE and not _LINKS.isdisjoint(cells)
            if not is_prose and (found := schema.recognise(cells, reading.columns)):
                # A row of figures can look like a header that has no corner, but comes after one.
                if len(found[1]) > len(cells) and any(h.delimiter == delimiter for _, h in ranked):
                    continue
                fit, cells, names = found
                named = sum(name is not None for name in names)
                rank = SPACE not in delimiter, fit, named / len(cells), -position
                ranked.append((rank, Header(sheet, delimiter, position, cells, names)))
    if ranked:
        return max(ranked, key=lambda pair: pair[0])[1]
    raise _NoTableError(_why_no_header(sheet, schema, reading))


def _why_no_header(sheet: Sheet, schema: TableSchema, reading: Reading) -> str:
    """Quote the row that names most columns, and say which of its cells are not understood."""
    rows = [cells for _, cells in islice(sheet.records(sheet.delimiters[0]), _ROWS_ABOVE_HEADER)]
    if not rows:
        return "the file is empty"
    cells = max(rows, key=lambda row: len(set(schema.names(row, reading.columns)) - {None}))
    names, found = schema.names(cells, reading.columns), f"it begins {','.join(cells)[:80]!r}"
    if any(names):
        odd = [cell for cell, name in zip(cells, names, strict=True) if cell and not name]
        found = f"the closest is {','.join(cells)[:80]!r}"
        found += f", in which these are not known: {listed(odd)}" * bool(odd)
    return (
        f"no header names {schema.wanted}; {found}. If they go by other names, set 'columns', or "
        "give --columns NAME=HEADER"
    )


def _positions(header: Header, reading: Reading) -> dict[str, int]:
    positions: dict[str, int] = {}
    for i, name in enumerate(header.names):
        if name and positions.setdefault(name, i) != i:
            raise InputError(
                f"columns {header.cells[positions[name]]!r} and {header.cells[i]!r} both give "
                f"{name}; choose one with 'columns'"
            )
    for name, texts in reading.columns.items():
        _position_of(texts, header.cells, f"columns: {name}")
    return positions


def _position_of(texts: Sequence[str], header: Sequence[str], option: str) -> int:
    wanted = set(map(plain, texts))
    for i, cell in enumerate(header):
        if plain(cell) in wanted:
            return i
    raise InputError(f"{option}: there is no column {listed(texts)} among {listed(header)}")


def _counted(records: Iterator[Record]) -> Iterator[Record]:
    cells = 0
    for record in records:
        limits.CELLS.check(cells := cells + len(record[1]), "the table has")
        yield record


def _selected(
    rows: list[Record], header: Sequence[str], reading: Reading
) -> tuple[list[Record], list[Record]]:
    """Return the rows that `where` keeps, and those that it leaves out."""
    left_out: list[Record] = []
    for text, wanted in reading.where.items():
        i = _position_of([text], header, "where")
        held = ["".join(cells[i : i + 1]) for _, cells in rows]
        matches = [plain(cell) == plain(wanted) for cell in held]
        left_out += (row for row, match in zip(rows, matches, strict=True) if not match)
        rows = [*compress(rows, matches)]
        if not rows:
            raise InputError(
                f"where: {text} is never {wanted!r}, but {listed(dict.fromkeys(held))}"
            )
    return rows, left_out


def _prose(records: Sequence[Record], delimiter: str) -> str:
    glue = delimiter + " " if delimiter in (",", ";") else " "
    text = "\n".join(glue.join(filter(None, cells)) for _, cells in records)
    return re.sub(r"(?<=\d), (?=000\b)", ",", text)
