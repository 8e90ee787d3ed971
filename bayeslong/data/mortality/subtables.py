"""A sheet that holds several sexes or quantities: stacked, side by side, or under tiers of headers.

Its pieces are put together again as one plain table for each quantity, with a column for the sex.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile

from bayeslong.core import limits
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.headings import AXES, MORTALITY, VALUE
from bayeslong.data.mortality.labels import SEXES
from bayeslong.data.tables.header_detection import Header
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import looks_numeric
from bayeslong.data.tables.sheets import Record, Sheet
from bayeslong.data.tables.table import filled

_LONGEST_LABEL = 40


@dataclass(frozen=True, eq=False)
class _Piece:
    """The `rows` under some header `cells`, their `title`, and `labels` of what they hold."""

    title: list[Record]
    labels: tuple[str, ...]
    cells: list[str]
    rows: list[Record]

    @property
    def sex(self) -> str | None:
        return next(filter(None, map(_sex, self.labels)), None)

    @property
    def quantity_label(self) -> str:
        return next((label for label in self.labels if titles.quantity_in(label)), "")


@dataclass(frozen=True, eq=False)
class _Joined(Sheet):
    """Some `lines` that were rearranged from a `whole` sheet."""

    name: str
    whole: Sheet
    lines: list[Record]

    def records(self, delimiter: str) -> Iterator[Record]:
        return iter(self.lines)

    def describe(self, delimiter: str) -> str:
        return f"{self.whole.describe(delimiter)}; put together from its pieces"

    @property
    def guessed_encoding(self) -> str | None:
        return self.whole.guessed_encoding


def plain_tables(header: Header, reading: Reading) -> list[Header]:
    """Return the header of each table that a sheet makes. Most are one table as they stand."""
    records = header.records
    title, body = records[: header.position], records[header.position + 1 :]
    place, written = records[header.position]
    pieces = _across(header, title, body) or _down(header, written, title, body)
    if len(pieces) < 2:
        return [header]
    groups: dict[str | None, list[_Piece]] = {}
    for piece in pieces:
        groups.setdefault(titles.quantity_in(piece.quantity_label), []).append(piece)
    found = []
    for group in groups.values():
        cells, rows = _joined(group)
        if not (known := MORTALITY.recognise(cells, reading.columns)):
            return [header]
        name = group[0].quantity_label if len(groups) > 1 else header.sheet.name
        sheet = _Joined(name, header.sheet, [*group[0].title, (place, cells), *rows])
        found.append(Header(sheet, header.delimiter, len(group[0].title), *known[1:]))
    return found


def _sex(label: str) -> str | None:
    return SEXES.get(label.lower()) or titles.sex_in(label)


def _meaning(label: str) -> tuple[str | None, str | None] | None:
    meaning = _sex(label), titles.quantity_in(label)
    return meaning if any(meaning) else None


def _across(header: Header, title: list[Record], body: list[Record]) -> list[_Piece]:
    """Split the columns by the rows next to the header that label them."""
    tiers = [record for record in [*title[-2:], *body[:1]] if _is_tier(record[1])]
    if not tiers:
        return []
    width = max(len(header.cells), *(len(cells) for _, cells in tiers))
    cells, names = _padded(header.cells, width), _padded([n or "" for n in header.names], width)
    spread = [filled([x if _meaning(x) else "" for x in _padded(row, width)]) for _, row in tiers]
    if body and body[0] in tiers:  # Merged cells leave each heading over its first column only.
        cells, body = filled(cells), body[1:]
    shared = [i for i, name in enumerate(names) if name in AXES and names.count(name) == 1]
    columns: dict[tuple[str, ...], list[int]] = {}
    for i, labels in enumerate(zip(*spread, strict=True)):
        if i not in shared and any(labels):
            columns.setdefault(labels, [*shared]).append(i)
    limits.CELLS.check(len(body) * sum(map(len, columns.values())), "the table has")
    pieces, body = [], [(at, _padded(row, width)) for at, row in body]
    for labels, own in columns.items():
        rows = [(at, [row[i] for i in own]) for at, row in body]
        heads = [cells[i] for i in own]
        if all(not cells[i] for i in own if i not in shared):
            heads[len(shared)] = VALUE
        own_title = [*(line for line in title if line not in tiers), ("", [" ".join(labels)])]
        pieces.append(_Piece(own_title, labels, heads, [row for row in rows if any(row[1])]))
    return pieces


def _is_tier(cells: Sequence[str]) -> bool:
    """Unlike a title that was split at its commas, a tier leaves a cell empty or repeats one."""
    meanings = {_meaning(cell) for cell in cells if 0 < len(cell) < _LONGEST_LABEL} - {None}
    is_spread = "" in cells or len(set(cells)) < len(cells)
    return len(meanings) > 1 and is_spread and not any(map(looks_numeric, cells))


def _down(
    header: Header, written: list[str], title: list[Record], body: list[Record]
) -> list[_Piece]:
    """Split the rows wherever the header comes again, under titles of its own."""
    starts = [i for i, (_, cells) in enumerate(body) if cells[1:] == written[1:]]
    sections = [body[start + 1 : end] for start, end in pairwise([-1, *starts, len(body)])]
    labels: tuple[str, ...] = ()
    above, pieces = title, []
    for rows in sections:
        lines = (" ".join(filter(None, cells)) for _, cells in reversed(above))
        labels = (*filter(_meaning, lines), *labels)
        below = [] if rows is sections[-1] else [*takewhile(_is_title, reversed(rows))][::-1]
        pieces.append(_Piece(above, labels, header.cells, rows[: len(rows) - len(below)]))
        above = below
    return pieces


def _is_title(record: Record) -> bool:
    return not any(map(MORTALITY.is_key, record[1][:2]))


def _joined(pieces: list[_Piece]) -> tuple[list[str], list[Record]]:
    """Put pieces one under another, each column under the like one."""
    keys = [[(x, piece.cells[:i].count(x)) for i, x in enumerate(piece.cells)] for piece in pieces]
    every = list(dict.fromkeys(key for own in keys for key in own))
    has_sexes, rows = any(piece.sex for piece in pieces), []
    for piece, own in zip(pieces, keys, strict=True):
        sex = [piece.sex or ""] * has_sexes
        order = [own.index(key) if key in own else None for key in every]
        for at, cells in piece.rows:
            if own != every and len(cells) == len(own):
                cells = ["" if i is None else cells[i] for i in order]
            rows.append((at, [*sex, *cells] if any(map(looks_numeric, cells[1:])) else cells))
    return [*["sex"] * has_sexes, *(text for text, _ in every)], rows


def _padded(cells: list[str], width: int) -> list[str]:
    return cells + [""] * (width - len(cells))
