"""What a kind of table looks like: the words in its header, and which lines are its rows."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from bayeslong.core.errors import InputError, unknown
from bayeslong.core.spec import as_list

# The name of the column under each cell of a header, or None if it is not read.
Names = list[str | None]

_NUMBER = re.compile(r"[-+\u2212($\u00a3\u20ac]{0,2}[.,]?\d")
_UNITS = re.compile(
    r"\(\s*(in )?(%|per ?cent|bps?|months|years?|usd|eur|gbp|chf|aud|cad)\s*\)|[\W_]"
)


def looks_numeric(cell: str) -> bool:
    """Tell whether a cell starts like a number."""
    return bool(_NUMBER.match(cell))


def by_synonyms(synonyms: Mapping[str, Sequence[str]]) -> Callable[[str], str | None]:
    """Name a column by its own name or another word for it, whatever the case and spacing.

    Examples
    --------
    >>> by_synonyms({"retirement_age": ["nra"]})("Retirement age (years)")
    'retirement_age'
    """
    names = {word: name for name, words in synonyms.items() for word in words}
    names |= {name.replace("_", ""): name for name in synonyms}
    return lambda header: names.get(_UNITS.sub("", header.lower()))


@dataclass(frozen=True)
class TableSchema:
    """A kind of table.

    Attributes
    ----------
    column
        Names a column by its header.
    required
        The columns that must be there. One of those in a tuple will do.
    every_row
        Whether each row matters, so that no line with several cells may pass for a note.
    """

    column: Callable[[str], str | None]
    required: Sequence[str | tuple[str, ...]]
    every_row: bool = False

    @property
    def wanted(self) -> str:
        """What its header must have, in words."""
        return " and ".join("a column " + " or ".join(as_list(x)) for x in self.required)

    def names(self, header: Sequence[str], given: Mapping[str, Sequence[str]]) -> Names:
        """Name the columns. One whose header is `given` is not looked for under any other."""
        own = {self._own(name): headers for name, headers in given.items()}
        chosen = {plain(text): name for name, headers in own.items() for text in headers}
        usual = (None if name in own else name for name in map(self.column, header))
        return [chosen.get(plain(cell), name) for cell, name in zip(header, usual, strict=True)]

    def recognise(
        self, cells: list[str], given: Mapping[str, Sequence[str]]
    ) -> tuple[int, list[str], Names] | None:
        """If a row is its header, return how well it fits, the header, and the columns' names."""
        names = self.names(cells, given)
        named = set(names) - {None}
        fits = all(named.intersection(as_list(wanted)) for wanted in self.required)
        return (len(named), cells, names) if fits else None

    def keys(self, names: Sequence[str]) -> list[str]:
        """Return those of a table's columns in which every row has a figure."""
        return [name for name in self.required if isinstance(name, str)] or [*names]

    def is_key(self, cell: str) -> bool:
        """Tell whether a cell in a key column makes its line a row."""
        return looks_numeric(cell) or bool(re.search(r"\d{4}|\W\d\d$", cell) and len(cell) < 20)

    def _own(self, name: str) -> str:
        if (column := self.column(name)) is None:
            known = [name for wanted in self.required for name in as_list(wanted)]
            raise InputError("columns: " + unknown("column", name, known))
        return column


def plain(text: str) -> str:
    """Return text without the differences of case and spacing that people overlook."""
    return " ".join(text.casefold().split())
