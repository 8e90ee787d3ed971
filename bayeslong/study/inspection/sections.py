"""A few labelled lines under a title."""

import textwrap
from dataclasses import dataclass

from bayeslong.core.labels import printable
from bayeslong.data.mortality.headings import is_across
from bayeslong.data.tables.table import Table

_WIDTH, _MARGIN = 100, 14


@dataclass(frozen=True)
class Section:
    """A `title`, and `lines` of a label and its text. Those with no text are not shown."""

    title: str
    lines: list[tuple[str, str]]

    def __str__(self) -> str:
        wrapped = (
            textwrap.fill(
                printable(text),
                _WIDTH,
                initial_indent=f"  {name} ".ljust(_MARGIN),
                subsequent_indent=" " * _MARGIN,
            )
            for name, text in self.lines
            if text
        )
        return "\n".join([printable(self.title), *wrapped])


def how_read(name: str, table: Table, layout: str) -> Section:
    """Say how a file was split, and which of its columns were taken for what."""
    named = (
        f"{header!r} as {column.removeprefix('value ')}"
        for column, header in table.headers.items()
        if header and not is_across(column)
    )
    mark = "; decimal commas" * (table.mark == ",")
    return Section(
        name,
        [
            ("read as", "; ".join(table.facts) + mark),
            ("layout", layout),
            ("columns", ", ".join(named)),
            ("not read", ", ".join(map(repr, table.others))),
        ],
    )
