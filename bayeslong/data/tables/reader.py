"""Reading a `Table` from a source. The reader of each kind of table builds on this module."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

from bayeslong.core.errors import InputError, warn
from bayeslong.data.tables.header_detection import (
    Header,
    find_headers,
    join_as_text,
    require_one_header,
)
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.row_filter import RowFilter
from bayeslong.data.tables.schema import TableSchema, normalise_text
from bayeslong.data.tables.sheets import Record
from bayeslong.data.tables.sources import TableSource, list_sheets, quote_names
from bayeslong.data.tables.table import Table


def read_table(source: TableSource, schema: TableSchema, options: TableOptions) -> Table:
    """Read the table that `schema` describes from a source, which must hold exactly one."""
    headers = find_headers(list_sheets(source, options), schema, options)
    return read_table_under(require_one_header(headers), schema, options)


def read_table_under(header: Header, schema: TableSchema, options: TableOptions) -> Table:
    """Read the rows under a header, leaving out totals, comments, a line of units and a footer."""
    sheet = header.sheet
    positions = _column_positions(header)
    for name, headings in options.columns.items():
        _find_column(headings, header.cells, f"columns: {name}")
    body = RowFilter(schema, positions).split(_records_below(header))
    with sheet.error_context():
        _check_row_widths(body.rows, len(header.cells), max(positions.values()))
        rows, unselected = _select_rows(body.rows, header.cells, options)
        if not rows:
            raise InputError("there are no rows under the header")
        header = _with_full_headings(header, body.units, schema, options)
    positions = _column_positions(header)
    if sheet.guessed_encoding:
        warn(f"The text was read as {sheet.guessed_encoding}. If names look wrong, set 'encoding'.")
    prefix = f"{sheet.name!r}, " if sheet.name else ""
    return Table(
        columns=_cells_by_column(rows, positions),
        headers={name: header.cells[i] for name, i in positions.items()},
        places=[prefix + row.place for row in rows],
        unrecognised_columns=_unrecognised_columns(header, rows),
        selection=options.where,
        unselected=_cells_by_column(unselected, positions),
        sheet=sheet.name,
        title=header.title,
        footer=join_as_text(body.footer, header.delimiter),
        decimal=options.decimal,
        # Where commas do not divide the cells they may mark decimals, and 1.234 be over a thousand.
        default_decimal="." if header.delimiter == "," else None,
        calendar_columns=schema.calendar_columns,
        reading_summary=(
            f"{prefix}{sheet.describe(header.delimiter)}",
            f"header in {header.records[header.position].place}",
            f"{len(rows):,} rows",
            *body.skip_notes,
        ),
    )


def _cells_by_column(rows: list[Record], positions: dict[str, int]) -> dict[str, list[str]]:
    """Return the cells of each named column, given the index of each column in a row."""
    return {name: [row.cells[i] for row in rows] for name, i in positions.items()}


def _unrecognised_columns(header: Header, rows: list[Record]) -> dict[str, list[str]]:
    """Return the cells of each column that is not read, by its heading.

    A column with cells but no heading is called by its number. The first is an exception: pandas
    and R write the rows' labels there.
    """
    columns = {}
    for i, heading in enumerate(header.cells):
        if header.names[i]:
            continue
        cells = [row.cell(i) for row in rows]
        if heading:
            columns[heading] = cells
        elif i > 0 and any(cells):
            columns[f"column {i + 1} (no heading)"] = cells
    return columns


def _records_below(header: Header) -> list[Record]:
    """Return the records under a header, without repeats of the header or R's row numbers."""
    header_cells = header.records[header.position].cells
    records = [row for row in header.records[header.position + 1 :] if row.cells != header_cells]
    # R numbers the rows, and leaves that column out of the header.
    are_numbered = all(
        len(row.cells) == len(header.cells) + 1 and row.cells[0] == str(number)
        for number, row in enumerate(records, 1)
    )
    if are_numbered:
        return [Record(place, cells[1:]) for place, cells in records]
    return records


def _check_row_widths(rows: list[Record], header_width: int, last_column_read: int) -> None:
    """Refuse a row that stops short of a column that is read, or has text beyond the header."""
    for place, cells in rows:
        if len(cells) <= last_column_read or any(cells[header_width:]):
            message = f"{place} has {len(cells)} fields, but the header has {header_width}"
            if len(cells) == 1:
                message += "; if another table starts there, give it a file of its own"
            raise InputError(message)


def _with_full_headings(
    header: Header, unit_rows: list[Record], schema: TableSchema, options: TableOptions
) -> Header:
    """Add to each heading, in parentheses, the label above it and the unit below it.

    A column whose name is not an identifier, such as a maturity, is named again from its new
    heading, since "3 (months)" is not the same as "3".
    """
    _check_columns_undivided(header, unit_rows)
    label_rows = []
    if header.position > 0:
        row_above = header.records[header.position - 1]
        # A row above that starts with an empty cell is set over the columns, and is no title.
        if not row_above.cells[0]:
            label_rows.append(row_above)
    headings = list(header.cells)
    for row in label_rows + unit_rows:
        for i, text in enumerate(row.cells[: len(headings)]):
            if headings[i] and not is_missing(text):
                headings[i] += f" ({text.strip('()')})"
    names = list(header.names)
    for i, new_name in enumerate(schema.column_names(headings, options.columns)):
        old_name = names[i]
        if new_name and old_name and not old_name.isidentifier():
            names[i] = new_name
    return replace(header, cells=headings, names=names)


def _check_columns_undivided(header: Header, unit_rows: list[Record]) -> None:
    """Refuse a second row of headings that divides a named column into several."""
    for place, cells in unit_rows:
        for i in range(1, min(len(cells), len(header.cells))):
            if cells[i] and header.names[i - 1] and not header.cells[i]:
                raise InputError(
                    f"{place} divides the column {header.cells[i - 1]!r} into several; give each a "
                    "heading of its own, in one row"
                )


def _column_positions(header: Header) -> dict[str, int]:
    """Return the index of each named column, and refuse two columns with one name."""
    positions: dict[str, int] = {}
    for i, name in enumerate(header.names):
        if not name:
            continue
        if name in positions:
            raise InputError(
                f"columns {header.cells[positions[name]]!r} and {header.cells[i]!r} both give "
                f"{name}; choose one with 'columns'"
            )
        positions[name] = i
    return positions


def _find_column(wanted: Sequence[str], headings: Sequence[str], option: str) -> int:
    """Return the index of the first heading that is one of the `wanted` ones.

    If there is none, raise an `InputError` that names the `option` that asked for it.
    """
    normalised = set(map(normalise_text, wanted))
    for i, heading in enumerate(headings):
        if normalise_text(heading) in normalised:
            return i
    raise InputError(
        f"{option}: there is no column {quote_names(wanted)} among {quote_names(headings)}"
    )


def _select_rows(
    rows: list[Record], headings: Sequence[str], options: TableOptions
) -> tuple[list[Record], list[Record]]:
    """Return the rows that the `where` option keeps, and the rows that it leaves out."""
    unselected: list[Record] = []
    for heading, wanted in options.where.items():
        column = _find_column([heading], headings, "where")
        cells = [row.cell(column) for row in rows]
        matches = [normalise_text(cell) == normalise_text(wanted) for cell in cells]
        unselected += (row for row, match in zip(rows, matches, strict=True) if not match)
        rows = list(compress(rows, matches))
        if not rows:
            raise InputError(
                f"where: {heading} is never {wanted!r}, but {quote_names(dict.fromkeys(cells))}"
            )
    return rows, unselected
