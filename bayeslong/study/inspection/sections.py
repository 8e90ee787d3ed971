"""The blocks of text that `bayeslong data` prints: a few labelled lines under a title."""

import textwrap
from dataclasses import dataclass

from bayeslong.core.labels import printable
from bayeslong.data.mortality.headings import is_matrix_column
from bayeslong.data.tables.table import Table

# In characters: the width of a line, and of the margin that holds its label.
_WIDTH = 100
_MARGIN = 14


@dataclass(frozen=True)
class Section:
    """A `title`, and `lines` that are each a label and its text. A line with no text is hidden."""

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


def describe_parsing(name: str, table: Table, layout: str) -> Section:
    """Say how the file called `name` was parsed, and what each of its columns was taken for."""
    columns_used = (
        f"{header!r} as {column.removeprefix('value ')}"
        for column, header in table.headers.items()
        if header and not is_matrix_column(column)
    )
    mark = "; decimal commas" if table.decimal_mark == "," else ""
    return Section(
        name,
        [
            ("read as", "; ".join(table.reading_summary) + mark),
            ("layout", layout),
            ("columns", ", ".join(columns_used)),
            ("not read", ", ".join(map(repr, table.unrecognised_columns))),
        ],
    )
