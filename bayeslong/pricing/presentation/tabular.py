"""A grid of estimates as booktabs `tabular` environments that fit the width of a page.

Widths are estimated in digits of the table's font. All text here is plain until it is written.
"""

import math
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import NamedTuple

from bayeslong.core.labels import printable

# The text width of the class `article` at 10, 11 or 12 points, in digits of `\footnotesize`.
_TEXT_WIDTH = 78
# The usual gap between columns, of twice 6 points.
_COLUMN_GAP = 2.8
# A heading may widen a column, or a group of them, to this many characters before it wraps.
_HEADING_WIDTH = 12
_GROUP_HEADING_WIDTH = 19
_CHARACTER_WIDTHS = dict.fromkeys(".,:[]il", 0.56) | dict.fromkeys(" ()ftr", 0.75) | {"m": 1.67}
_CAPITAL_WIDTH = 1.45
_MINUS_WIDTH = 1.56
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


class Cell(NamedTuple):
    """An `estimate`, any bracketed `spread`, and the mathematical symbols of its footnotes."""

    estimate: str
    spread: str = ""
    marks: tuple[str, ...] = ()


class Column(NamedTuple):
    """A column's `heading`, and the `group` that it may share with its neighbours."""

    heading: str
    group: str = ""


class Row(NamedTuple):
    """A row's labels, a cell for each column, and the `group` that it may share with others."""

    stubs: tuple[str, ...]
    cells: list[Cell]
    group: str = ""


@dataclass(frozen=True)
class Grid:
    """The content of a table, and how closely it is set.

    With `is_stacked` each spread goes under its estimate. With `is_wrapped` a column's heading may
    take several lines. With `is_tight` the gaps between the columns are halved.
    """

    stub_headings: tuple[str, ...]
    columns: list[Column]
    rows: list[Row]
    is_stacked: bool = False
    is_wrapped: bool = False
    is_tight: bool = False

    @property
    def gap(self) -> float:
        """The width of the gap between two columns."""
        return _COLUMN_GAP / 2 if self.is_tight else _COLUMN_GAP

    def part(self, columns: slice) -> "Grid":
        """Return the grid with only some of its columns."""
        rows = [row._replace(cells=row.cells[columns]) for row in self.rows]
        return replace(self, columns=self.columns[columns], rows=rows)


def tabulars(grid: Grid) -> list[str]:
    """Write a grid as one `tabular` if it can fit the page, or else as the fewest parts that do.

    The spreads stand beside their estimates if there is room, and otherwise under them.
    """
    stacked = replace(grid, is_stacked=True)
    wrapped = replace(stacked, is_wrapped=True)
    for whole in (grid, stacked, wrapped, replace(wrapped, is_tight=True)):
        if _width(whole) <= _TEXT_WIDTH:
            return [_tabular(whole)]
    count = len(grid.columns)
    for part_count in range(1, count + 1):
        size = math.ceil(count / part_count)
        parts = [wrapped.part(slice(start, start + size)) for start in range(0, count, size)]
        if all(_width(part) <= _TEXT_WIDTH for part in parts):
            break
    return [_tabular(part) for part in parts]


def escape(text: str) -> str:
    r"""Escape text so that LaTeX prints it as it is.

    Examples
    --------
    >>> print(escape("50% of a_b"))
    50\% of a\_b
    """
    return printable(text).translate(_ESCAPES)


class _Span(NamedTuple):
    """A heading's `lines`, over some columns that are together `width` digits wide."""

    lines: list[str]
    column_count: int
    width: float


def _text_width(text: str) -> float:
    """Estimate the width of some text."""
    return sum(_CAPITAL_WIDTH if c.isupper() else _CHARACTER_WIDTHS.get(c, 1) for c in text)


def _cell_width(cell: Cell, is_stacked: bool) -> float:
    """Estimate the width of a cell."""
    estimate, spread = (
        _text_width(text) + (_MINUS_WIDTH - 1) * text.count("-")
        for text in (cell.estimate, cell.spread)
    )
    marks = len(cell.marks)
    return max(estimate + marks, spread) if is_stacked else estimate + 1 + spread + marks


def _span(heading: str, count: int, width: float, allowance: int) -> _Span:
    """Wrap a heading over columns of a given `width`, which it may increase to an `allowance`."""
    characters = max(int(width), allowance)
    lines = textwrap.wrap(printable(heading), characters, break_long_words=False)
    return _Span(lines, count, max([width, *map(_text_width, lines)]))


def _headings(grid: Grid) -> tuple[list[_Span], list[_Span]]:
    """Return the headings of the groups of columns, and those of the columns themselves."""
    headings = []
    for position, column in enumerate(grid.columns):
        width = max(_cell_width(row.cells[position], grid.is_stacked) for row in grid.rows)
        allowance = _HEADING_WIDTH if grid.is_wrapped else _TEXT_WIDTH
        headings.append(_span(column.heading, 1, width, allowance))
    groups = []
    pairs = zip(grid.columns, headings, strict=True)
    for group, members in groupby(pairs, lambda pair: pair[0].group):
        widths = [heading.width for _, heading in members]
        width = sum(widths) + grid.gap * (len(widths) - 1)
        groups.append(_span(group, len(widths), width, _GROUP_HEADING_WIDTH))
    return groups, headings


def _width(grid: Grid) -> float:
    """Estimate the width of a grid's `tabular`."""
    stubs = zip(grid.stub_headings, *(row.stubs for row in grid.rows), strict=True)
    groups, _ = _headings(grid)
    widths = [*(max(map(_text_width, texts)) for texts in stubs), *(span.width for span in groups)]
    return sum(widths) + grid.gap * len(widths)


def _tabular(grid: Grid) -> str:
    """Write a grid as one `tabular`."""
    stub_count = len(grid.stub_headings)
    groups, headings = _headings(grid)
    lines = [rf"\begin{{tabular}}{{{'l' * stub_count}{'r' * len(grid.columns)}}}", r"\toprule"]
    if grid.is_tight:
        lines.insert(0, r"\setlength{\tabcolsep}{3pt}")
    if any(group.lines for group in groups):
        lines += _heading_lines([""] * stub_count, groups, is_centred=True)
        lines.append(_rules_under(groups, stub_count))
    lines += _heading_lines(grid.stub_headings, headings, is_centred=False)
    for group, rows in groupby(grid.rows, lambda row: row.group):
        lines.append(r"\midrule")
        if group:
            span = stub_count + len(grid.columns)
            lines.append(_line([rf"\multicolumn{{{span}}}{{l}}{{\emph{{{escape(group)}}}}}"]))
        lines += _body_lines(list(rows), grid.is_stacked)
    return "\n".join([*lines, r"\bottomrule", r"\end{tabular}"])


def _heading_lines(stubs: Sequence[str], spans: list[_Span], *, is_centred: bool) -> list[str]:
    """Write wrapped headings, so that they all end on the last line, which has the `stubs`."""
    depth = max(1, *(len(span.lines) for span in spans))
    lines = []
    for from_end in range(depth, 0, -1):
        texts = [escape(stub) if from_end == 1 else "" for stub in stubs]
        for span in spans:
            text = escape(span.lines[-from_end]) if from_end <= len(span.lines) else ""
            texts.append(
                rf"\multicolumn{{{span.column_count}}}{{c}}{{{text}}}" if is_centred else text
            )
        lines.append(_line(texts))
    return lines


def _rules_under(groups: list[_Span], stub_count: int) -> str:
    """Write a rule under the heading of each group of columns."""
    rules = []
    first = stub_count + 1
    for group in groups:
        rules.append(rf"\cmidrule(lr){{{first}-{first + group.column_count - 1}}}")
        first += group.column_count
    return " ".join(rules)


def _body_lines(rows: list[Row], is_stacked: bool) -> list[str]:
    """Write one group's rows. A name that the row above also has is not repeated."""
    lines = []
    for above, row in zip([None, *rows], rows, strict=False):
        stubs = [escape(stub) for stub in row.stubs]
        if above is not None and len(stubs) > 1 and row.stubs[0] == above.stubs[0]:
            stubs[0] = ""
        if is_stacked and any(cell.spread for cell in row.cells):
            if above is not None:
                lines.append(r"\addlinespace[2pt]")
            lines.append(_line([*stubs, *(_cell(cell._replace(spread="")) for cell in row.cells)]))
            lines.append(_line([""] * len(stubs) + [_number(cell.spread) for cell in row.cells]))
        else:
            lines.append(_line([*stubs, *map(_cell, row.cells)]))
    return lines


def _cell(cell: Cell) -> str:
    """Write a cell on one line. A single mark hangs in the margin, so that the digits align."""
    text = _number(cell.estimate) if cell.estimate else "--"
    if cell.spread:
        text += f" {_number(cell.spread)}"
    if len(cell.marks) == 1:
        return rf"{text}\rlap{{$^{{{cell.marks[0]}}}$}}"
    if cell.marks:
        return f"{text}$^{{{','.join(cell.marks)}}}$"
    return text


def _number(text: str) -> str:
    """Set the minus signs in formatted numbers."""
    return text.replace("-", "$-$")


def _line(texts: Sequence[str]) -> str:
    """Join texts into one line of a `tabular`."""
    return " & ".join(texts) + r" \\"
