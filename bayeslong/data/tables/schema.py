"""The description of a kind of table: the words in its header, and which lines are its rows.

A *heading* is the text of one cell of a header, as the file has it. A column's *name* is the
standard word by which the code knows that column.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from bayeslong.core.errors import InputError, unknown_name_message
from bayeslong.core.spec import as_list

#: The name of the column under each cell of a header, or None for a column that is not read.
ColumnNames = list[str | None]
#: The `columns` option: the headings that the user gives for each column, by its name.
UserHeadings = Mapping[str, Sequence[str]]

_START_OF_NUMBER = re.compile(r"[-+\u2212($\u00a3\u20ac]{0,2}[.,]?\d")
_YEAR_IN_DATE = re.compile(r"\d{4}|\W\d\d$")
_DATE_LENGTH_LIMIT = 20
_UNITS_AND_PUNCTUATION = re.compile(
    r"\(\s*(in )?(%|per ?cent|bps?|months|years?|usd|eur|gbp|chf|aud|cad)\s*\)|[\W_]"
)


class HeaderMatch(NamedTuple):
    """A row that could be a table's header.

    Attributes
    ----------
    score
        How well the row fits the schema. Higher is better.
    cells
        The headings, with an empty one in front if the file leaves out a matrix's corner.
    names
        The name of the column under each heading.
    """

    score: int
    cells: list[str]
    names: ColumnNames


@dataclass(frozen=True)
class TableSchema:
    """A kind of table, such as a panel of yields or a list of quotes.

    Attributes
    ----------
    name_column
        Gives a column's name from its heading, or None if the column is not to be read.
    required
        The names of the columns that must be there. Any one of those in a tuple will do.
    every_row
        Whether losing one row would change the result, as in a book of lives. If so, fewer lines
        count as notes or comments, and skipping a note, comment or total causes a warning.
    group_column
        The name of a column that divides the rows into groups, if there may be one. "Total" there
        is a group like any other, whereas an empty cell there may mark a line of totals.
    calendar_columns
        The names of the columns of dates or years. Their cells, such as 31.03 and 2,012, are no
        evidence of the decimal mark.
    """

    name_column: Callable[[str], str | None]
    required: Sequence[str | tuple[str, ...]]
    every_row: bool = False
    group_column: str | None = None
    calendar_columns: tuple[str, ...] = ("date", "year")

    @property
    def header_requirement(self) -> str:
        """What a header must name, in words for an error message."""
        return " and ".join("a column " + " or ".join(as_list(names)) for names in self.required)

    def column_names(self, headings: Sequence[str], user_headings: UserHeadings) -> ColumnNames:
        """Name the column under each heading.

        A column for which the user gives a heading is not looked for under any other.
        """
        overrides = {self._standard_name(name): texts for name, texts in user_headings.items()}
        name_by_heading = {
            normalise_text(text): name for name, texts in overrides.items() for text in texts
        }
        names: ColumnNames = []
        for heading in headings:
            usual_name = self.name_column(heading)
            if usual_name in overrides:
                usual_name = None
            names.append(name_by_heading.get(normalise_text(heading), usual_name))
        return names

    def match_header(self, cells: list[str], user_headings: UserHeadings) -> HeaderMatch | None:
        """Read a row as this kind of table's header, or return None if it cannot be one."""
        names = self.column_names(cells, user_headings)
        recognised = set(names) - {None}
        if all(recognised.intersection(as_list(choices)) for choices in self.required):
            return HeaderMatch(len(recognised), cells, names)
        return None

    def key_columns(self, names: Sequence[str]) -> list[str]:
        """Return the key columns among `names`: those in which every row of data has a figure.

        They are the columns that are required without an alternative or, if none is, all of
        `names`.
        """
        always_required = [name for name in self.required if isinstance(name, str)]
        return always_required if always_required else list(names)

    def is_key_value(self, cell: str) -> bool:
        """Tell whether a cell looks like a number or a date, as the key cells of data rows do."""
        if looks_numeric(cell):
            return True
        return len(cell) < _DATE_LENGTH_LIMIT and bool(_YEAR_IN_DATE.search(cell))

    def _standard_name(self, name: str) -> str:
        """Return the column name that a key of the `columns` option stands for, or refuse it."""
        standard_name = self.name_column(name)
        if standard_name is None:
            known = [choice for choices in self.required for choice in as_list(choices)]
            raise InputError("columns: " + unknown_name_message("column", name, known))
        return standard_name


def namer_from_synonyms(synonyms: Mapping[str, Sequence[str]]) -> Callable[[str], str | None]:
    """Make a function that names a column from its heading, whatever the case, spacing and unit.

    `synonyms` gives the other words for each name, in lower case and without spaces.

    Examples
    --------
    >>> namer_from_synonyms({"zero_rate": ["spot"]})("Zero rate (%)")
    'zero_rate'
    """
    name_by_word = {word: name for name, words in synonyms.items() for word in words}
    name_by_word |= {name.replace("_", ""): name for name in synonyms}
    return lambda heading: name_by_word.get(_UNITS_AND_PUNCTUATION.sub("", heading.lower()))


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell starts like a number."""
    return bool(_START_OF_NUMBER.match(cell))


def normalise_text(text: str) -> str:
    """Return text case-folded and with single spaces, for comparing headings and labels."""
    return " ".join(text.casefold().split())
