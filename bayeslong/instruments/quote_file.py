"""Many quotes from one table."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, choose, error_context, warn
from bayeslong.core.spec import from_table
from bayeslong.data.tables.header_detection import read_table
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import Rows, reading_of
from bayeslong.data.tables.table import Table
from bayeslong.dynamics.indices import EXTREMES
from bayeslong.instruments import INSTRUMENTS
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote

_FIGURES = "price", "spread_bp", "par_rate"
_OF_THE_QUOTE = *_FIGURES, "weight"
_WORDS = "instrument", "kind", "right", "relative_to", "index", "due", "population"
_LARGE = "price", "spread_bp", "notional", "weight"
_TERMS = {name for kind in INSTRUMENTS for name in kind.model_fields}
_NAMES = {name.replace("_", ""): name for name in (*_TERMS, *_OF_THE_QUOTE, "instrument", "kind")}
_NAMES |= {"name": "instrument", "level": "price", "indexlevel": "price", "spread": "spread_bp"}


def read_quotes(
    source: Rows,
    *,
    instruments: Mapping[str, Instrument] | None = None,
    **terms: Any,
) -> dict[str, Quote]:
    """Read a table with a row for each quote, and return the quotes by their instruments' names.

    Each row gives a `price`, a `spread_bp` or a `par_rate`, and perhaps a `weight`. Its
    `instrument` column names one of `instruments`; or else the row defines one, by the columns
    `kind`, `age` and any other terms.

    Parameters
    ----------
    source
        A file or a DataFrame.
    instruments
        Instruments that rows may refer to.
    **terms
        Terms for every row that leaves them out, such as `kind="retirement_index"`. Also `sheet`,
        `columns`, `where`, `encoding` and `decimal`, as for every table.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [64, 65], "price": [22.19, 21.25]})
    >>> read_quotes(table, kind="retirement_index")["retirement_index_64"]
    Quote(instrument=RetirementIndex(age=64), price=22.19)
    """
    reading, terms = Reading.taken_from(terms)
    with reading_of(source):
        return _quotes(read_table(source, QUOTES, reading), instruments or {}, terms)


def _column(header: str) -> str | None:
    return _NAMES.get(re.sub(r"\(.*?\)|[\W_]", "", header.lower()))


QUOTES = TableSchema(_column, [_FIGURES])


def figures_in(table: Table) -> dict[str, list[float]]:
    """Return the prices, spreads and par rates that a table of `QUOTES` gives."""
    held = (name for name in _FIGURES if name in table)
    return {name: [x for x in _cells(table, name) if x is not None] for name in held}


def _quotes(table: Table, known: Mapping[str, Instrument], terms: Mapping[str, Any]) -> dict:
    columns, unread = {name: _cells(table, name) for name in table.columns}, [*table.others]
    # Such a column may just as well number the rows, or name a published index.
    if "index" in columns and not EXTREMES.keys() & columns["index"]:
        unread += ["index"] * any(columns.pop("index"))
    if unread:
        warn(f"These columns are no terms of a quote, and were not read: {', '.join(unread)}.")
    quotes: dict[str, Quote] = {}
    for row, place in enumerate(table.places):
        given = {name: cells[row] for name, cells in columns.items() if cells[row] is not None}
        figures = {name: given.pop(name) for name in _OF_THE_QUOTE if name in given}
        with error_context(place):
            name, instrument = _instrument(given, known, terms)
            if name in quotes and quotes[name] != Quote(instrument, **figures):
                raise InputError(f"{name} is quoted twice; name each row in a column 'instrument'")
            if name in quotes:
                warn(f"{place} repeats the quote for {name}, which is counted once.")
            quotes[name] = Quote(instrument, **figures)
    return quotes


def _cells(table: Table, column: str) -> list[Any]:
    """Return a column's values, with None for an empty cell."""
    if column in _WORDS:
        cells = [None if is_missing(cell) else cell for cell in table.columns[column]]
        return (
            cells
            if column in ("instrument", "population")
            else [cell and _word(cell) for cell in cells]
        )
    if column not in _FIGURES:
        table.warn_of_placeholders(column)
    numbers, were_percent = table.fractions(column, small=column not in _LARGE)
    if column.endswith("_bp"):
        numbers = np.where(were_percent, (numbers * 1e4).round(10), numbers)
    return [None if np.isnan(number) else number for number in numbers.tolist()]


def _word(cell: str) -> str | bool:
    return {"true": True, "false": False}.get(cell.lower(), cell.lower())


def _instrument(
    given: dict[str, Any], known: Mapping[str, Instrument], terms: Mapping[str, Any]
) -> tuple[str, Instrument]:
    name = given.pop("instrument", None)
    if name is not None and not given and (name in known or not terms):
        return name, choose("instrument", name, known)
    instrument = from_table({**terms, **given}, INSTRUMENTS)
    if name is None:
        marks = [instrument.population, instrument.age, *instrument.maturity]
        name = "_".join([instrument.kind, *(str(mark) for mark in marks if mark is not None)])
    if known.get(name, instrument) != instrument:
        raise InputError(f"{name} is also the name of an instrument with other terms")
    return name, instrument
