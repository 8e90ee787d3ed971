"""A sheet that holds several sexes or quantities: stacked, side by side, or under rows of labels.

Its subtables are put together again as one ordinary table for each quantity, with a column for
the sex. A *spanning row* is a row next to the header whose labels, such as "Males" and "Females",
each stand for several columns.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

from bayeslong.core import limits
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.headings import AXIS_COLUMNS, MORTALITY_SCHEMA, VALUE_COLUMN
from bayeslong.data.mortality.labels import SEXES
from bayeslong.data.tables.header_detection import Header
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.schema import looks_numeric
from bayeslong.data.tables.sheets import Record, Sheet, pad_cells
from bayeslong.data.tables.table import forward_fill

_LABEL_LENGTH_LIMIT = 40


@dataclass(frozen=True, eq=False)
class _Subtable:
    """The part of a sheet that is for one sex, one quantity, or one of each.

    Attributes
    ----------
    title
        The lines above it.
    labels
        The texts that say what it holds, with the most specific first.
    headings, rows
        Its header's cells, and the lines under them.
    """

    title: list[Record]
    labels: tuple[str, ...]
    headings: list[str]
    rows: list[Record]

    @property
    def sex(self) -> str:
        """The first sex that a label names, or empty text."""
        return next(filter(None, map(_sex_in_label, self.labels)), "")

    @property
    def quantity_label(self) -> str:
        """The first label that names a quantity, or empty text."""
        return next((label for label in self.labels if titles.quantity_in(label)), "")


@dataclass(frozen=True, eq=False)
class _ReassembledSheet(Sheet):
    """A sheet whose `lines` were put together from the subtables of an `original` one."""

    name: str
    original: Sheet
    lines: list[Record]

    def records(self, delimiter: str) -> Iterator[Record]:
        return iter(self.lines)

    def describe(self, delimiter: str) -> str:
        return f"{self.original.describe(delimiter)}; put together from its pieces"

    @property
    def guessed_encoding(self) -> str | None:
        return self.original.guessed_encoding


def reassemble_subtables(header: Header, options: TableOptions) -> list[Header]:
    """Return the header of one ordinary table for each quantity in a sheet.

    Most sheets have no subtables, and for them the result is just the `header` that was given.
    """
    subtables = _split_side_by_side(header)
    if not subtables:
        subtables = _split_stacked(header)
    if len(subtables) < 2:
        return [header]
    by_quantity: dict[str | None, list[_Subtable]] = {}
    for subtable in subtables:
        by_quantity.setdefault(titles.quantity_in(subtable.quantity_label), []).append(subtable)
    place = header.records[header.position].place
    headers = []
    for group in by_quantity.values():
        headings, rows = _concatenate(group)
        match = MORTALITY_SCHEMA.match_header(headings, options.columns)
        if match is None:
            return [header]
        name = group[0].quantity_label if len(by_quantity) > 1 else header.sheet.name
        title = group[0].title
        sheet = _ReassembledSheet(name, header.sheet, [*title, Record(place, headings), *rows])
        headers.append(Header(sheet, header.delimiter, len(title), match.cells, match.names))
    return headers


def _sex_in_label(label: str) -> str | None:
    """Return the sex that a label names, either whole ("F") or among other words, or None."""
    if label.lower() in SEXES:
        return SEXES[label.lower()]
    return titles.sex_in(label)


def _sex_and_quantity(label: str) -> tuple[str | None, str | None] | None:
    """Return the sex and the quantity that a label names, or None if it names neither."""
    named = _sex_in_label(label), titles.quantity_in(label)
    return named if any(named) else None


def _split_side_by_side(header: Header) -> list[_Subtable]:
    """Split a sheet's columns by the labels in its spanning rows. Without such rows, return []."""
    title = header.records[: header.position]
    body = header.records[header.position + 1 :]
    spanning_rows = [row for row in [*title[-2:], *body[:1]] if _is_spanning_row(row.cells)]
    if not spanning_rows:
        return []
    width = max(len(header.cells), *(len(row.cells) for row in spanning_rows))
    headings = pad_cells(header.cells, width)
    if body and body[0] in spanning_rows:
        body = body[1:]
        # Merged cells leave each heading over its first column only.
        headings = forward_fill(headings)
    names = header.names
    shared = [i for i, name in enumerate(names) if name in AXIS_COLUMNS and names.count(name) == 1]
    columns_by_labels: dict[tuple[str, ...], list[int]] = {}
    for i, labels in enumerate(_labels_by_column(spanning_rows, width)):
        if i not in shared and any(labels):
            columns_by_labels.setdefault(labels, list(shared)).append(i)
    limits.CELLS.check(len(body) * sum(map(len, columns_by_labels.values())), "the table has")

    common_title = [line for line in title if line not in spanning_rows]
    subtables = []
    for labels, columns in columns_by_labels.items():
        subheadings = [headings[i] for i in columns]
        if not any(subheadings[len(shared) :]):
            subheadings[len(shared)] = VALUE_COLUMN
        rows = [Record(row.place, [row.cell(i) for i in columns]) for row in body]
        subtitle = [*common_title, Record("", [" ".join(labels)])]
        subtables.append(
            _Subtable(subtitle, labels, subheadings, [r for r in rows if any(r.cells)])
        )
    return subtables


def _labels_by_column(spanning_rows: list[Record], width: int) -> list[tuple[str, ...]]:
    """Return for each column the label of a sex or a quantity that each spanning row gives it."""
    label_rows = []
    for row in spanning_rows:
        labels = [cell if _sex_and_quantity(cell) else "" for cell in pad_cells(row.cells, width)]
        label_rows.append(forward_fill(labels))
    return list(zip(*label_rows, strict=True))


def _is_spanning_row(cells: Sequence[str]) -> bool:
    """Tell whether a row labels groups of columns with different sexes or quantities.

    Unlike a title that was split at its commas, such a row leaves a cell empty or repeats one.
    """
    named = {_sex_and_quantity(cell) for cell in cells if 0 < len(cell) < _LABEL_LENGTH_LIMIT}
    spans_columns = "" in cells or len(set(cells)) < len(cells)
    return len(named - {None}) > 1 and spans_columns and not any(map(looks_numeric, cells))


def _split_stacked(header: Header) -> list[_Subtable]:
    """Split a sheet's rows wherever the header comes again, under title lines of its own."""
    title = header.records[: header.position]
    header_cells = header.records[header.position].cells
    body = header.records[header.position + 1 :]
    repeats = [i for i, row in enumerate(body) if row.cells[1:] == header_cells[1:]]
    labels: tuple[str, ...] = ()
    subtables = []
    for previous_header, next_header in pairwise([-1, *repeats, len(body)]):
        lines = body[previous_header + 1 : next_header]
        # What a title leaves unsaid, such as the quantity, carries over from the titles before it.
        texts = (" ".join(filter(None, line.cells)) for line in reversed(title))
        labels = (*filter(_sex_and_quantity, texts), *labels)
        end = len(lines)
        if next_header < len(body):
            while end > 0 and _is_title_line(lines[end - 1]):
                end -= 1
        subtables.append(_Subtable(title, labels, header.cells, lines[:end]))
        title = lines[end:]
    return subtables


def _is_title_line(record: Record) -> bool:
    """Tell whether a line has no age, year or other number in its first two cells."""
    return not any(map(MORTALITY_SCHEMA.is_key_value, record.cells[:2]))


def _concatenate(subtables: list[_Subtable]) -> tuple[list[str], list[Record]]:
    """Put subtables one under another, aligned by heading, and return the headings and the rows.

    A column "sex" is put in front if any subtable is for one sex.
    """
    columns_by_subtable = [_numbered_headings(subtable.headings) for subtable in subtables]
    all_columns = list(dict.fromkeys(key for columns in columns_by_subtable for key in columns))
    has_sexes = any(subtable.sex for subtable in subtables)
    rows = []
    for subtable, columns in zip(subtables, columns_by_subtable, strict=True):
        sex = subtable.sex
        order = [columns.index(key) if key in columns else None for key in all_columns]
        for place, cells in subtable.rows:
            if columns != all_columns and len(cells) == len(columns):
                cells = ["" if i is None else cells[i] for i in order]
            if has_sexes and any(map(looks_numeric, cells[1:])):
                cells = [sex, *cells]
            rows.append(Record(place, cells))
    headings = [heading for heading, _ in all_columns]
    if has_sexes:
        headings.insert(0, "sex")
    return headings, rows


def _numbered_headings(headings: list[str]) -> list[tuple[str, int]]:
    """Pair each heading with the number of its earlier occurrences, which makes it unique."""
    return [(heading, headings[:i].count(heading)) for i, heading in enumerate(headings)]
