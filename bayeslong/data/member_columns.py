"""The columns of a book of lives: their headings, and the reading and checking of their cells."""

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.data.member_status import parse_status
from bayeslong.data.mortality.labels import SEXES, parse_age_group
from bayeslong.data.mortality.titles import SCALE_PHRASE, scale_in
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.schema import namer_from_synonyms
from bayeslong.data.tables.table import Table

ANNUITY = "annuity"
TERM_INSURANCE = "term_insurance"

#: The name of each column that a book may have, and its other headings.
BOOK_COLUMNS = {
    "age": ("x", "attainedage", "agelast", "agelastbirthday", "currentage"),
    "sex": ("gender",),
    "lives": ("count", "members", "policies", "numberoflives", "nooflives"),
    "amount": ("pension", "annualpension", "annualamount", "sumassured", "suminsured"),
    "product": (),
    "status": ("memberstatus", "membershipstatus"),
    "term": (),
    "deferral": ("deferment",),
    "retirement_age": ("nra", "pensionage"),
    "escalation": ("indexation",),
    "frequency": (),
    "due": (),
    "benefit": (),
}
#: The columns that give a row's size, and not its terms.
SIZE_COLUMNS = "lives", "amount"

# For each column of words, the value that each word stands for.
_VOCABULARIES: dict[str, Mapping[str, Any]] = {
    "sex": {word: sex for word, sex in SEXES.items() if sex != "total"},
    "product": {
        **dict.fromkeys([ANNUITY, "pension", "annuitant"], ANNUITY),
        **dict.fromkeys([TERM_INSURANCE, "term", "term_assurance"], TERM_INSURANCE),
    },
    "benefit": {"level": "level", "decreasing": "decreasing"},
    "due": dict.fromkeys(["true", "yes", "1"], True) | dict.fromkeys(["false", "no", "0"], False),
    "frequency": {
        **dict.fromkeys(["1", "1.0", "yearly", "annual"], 1),
        **dict.fromkeys(["2", "2.0", "half_yearly"], 2),
        **dict.fromkeys(["4", "4.0", "quarterly"], 4),
        **dict.fromkeys(["12", "12.0", "monthly"], 12),
    },
}
# A yearly increase above this must be a percentage that was given as a fraction.
_LARGEST_ESCALATION = 0.2
_LARGEST_SIZE = 1e15
_NOT_WHOLE_YEARS = f"should be a whole number of years up to {OLDEST_AGE}"
_name_by_synonym = namer_from_synonyms(BOOK_COLUMNS)


def name_book_column(heading: str) -> str | None:
    """Name a book's column from its heading, ignoring any statement of scale such as "'000"."""
    return _name_by_synonym(SCALE_PHRASE.sub("", heading))


def read_book_column(table: Table, name: str, *, allow_open_age: bool = False) -> pd.Series:
    """Return the checked values of one of the `BOOK_COLUMNS`, with NaN or None for an empty cell.

    With `allow_open_age`, an age such as 110+ is read as 110.
    """
    if name == "status":
        return pd.Series(table.parse(name, parse_status), dtype=object)
    if name in _VOCABULARIES:
        return pd.Series(table.parse(name, partial(_parse_word, _VOCABULARIES[name])), dtype=object)
    if name == "age":
        return pd.Series(table.parse(name, partial(_parse_age, allow_open=allow_open_age)))
    if name in SIZE_COLUMNS:
        return pd.Series(_read_sizes(table, name))
    if name == "escalation":
        values, _ = table.fractions(name)
        is_too_large = np.abs(values) > _LARGEST_ESCALATION
        table.refuse(name, is_too_large, "should be a fraction, such as 0.03 or 3%")
        return pd.Series(values)
    return pd.Series(_read_whole_years(table, name))


def _read_sizes(table: Table, name: str) -> Floats:
    """Read a column of lives or amounts, multiplied by any scale that its heading states.

    If the heading of amounts states none, a scale in the title applies, with a warning.
    """
    values, _ = table.fractions(name, small=False)
    table.refuse(name, values < 0, "is negative")
    table.refuse(name, values > _LARGEST_SIZE, "is too large")
    scale = scale_in(table.headers[name], of_rates=False)
    if name == "amount" and scale == 1:
        scale = scale_in(table.title, of_rates=False)
        if scale != 1:
            warn(f"The book's amounts are multiplied by {scale:,g}, as its title asks.")
    return values * scale


def _read_whole_years(table: Table, name: str) -> Floats:
    """Read a column of terms, deferrals or retirement ages, which are whole numbers of years."""
    values, _ = table.fractions(name)
    table.refuse(name, values < 0, "is negative")
    is_valid = np.isnan(values) | ((values % 1 == 0) & (values <= OLDEST_AGE))
    table.refuse(name, ~is_valid, _NOT_WHOLE_YEARS)
    if name == "term":
        table.refuse(name, values == 0, "should be a year or more, or empty for life")
    return values


def _parse_age(cell: str, *, allow_open: bool) -> float:
    """Read a single age, or NaN for an empty cell, and raise `ValueError` for anything else.

    With `allow_open`, an open group such as 110+ is read as its first age.
    """
    if is_missing(cell):
        return np.nan
    with suppress(ValueError):
        age, width = parse_age_group(cell)
        if age >= 0 and (width == 1 or (allow_open and width == 0)):
            return age
    raise ValueError(_NOT_WHOLE_YEARS)


def _parse_word(vocabulary: Mapping[str, Any], cell: str) -> Any:
    """Return the value of a word, or None for an empty cell, or raise `ValueError`."""
    word = cell.lower().rstrip(".").replace(" ", "_").replace("-", "_")
    if word not in vocabulary and not is_missing(cell):
        choices = dict.fromkeys(str(value).lower() for value in vocabulary.values())
        raise ValueError(f"should be one of: {', '.join(choices)}")
    return vocabulary.get(word)
