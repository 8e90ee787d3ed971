"""The reader of many quotes from one table."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, error_context, look_up, warn
from bayeslong.core.spec import from_table
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.data.tables.table import Table
from bayeslong.dynamics.indices import INDEX_EXTREMES
from bayeslong.instruments import INSTRUMENTS
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.instruments.terms import without_none

_QUOTE_FORMS = "price", "spread_bp", "par_rate"
_QUOTE_COLUMNS = *_QUOTE_FORMS, "weight"
_INSTRUMENT_COLUMNS = {name for kind in INSTRUMENTS for name in kind.model_fields}
# Columns of text: the user's own names, which keep their case, and the package's keywords.
_NAME_COLUMNS = "instrument", "population"
_KEYWORD_COLUMNS = "kind", "right", "relative_to", "index", "due"
# Columns whose numbers can run to thousands, so that a separator in them may group digits.
_LARGE_NUMBER_COLUMNS = "price", "spread_bp", "notional", "weight"
# The column that each header stands for, once it is in lower case and has no punctuation.
_COLUMN_OF_HEADER = {
    name.replace("_", ""): name
    for name in (*_INSTRUMENT_COLUMNS, *_QUOTE_COLUMNS, "instrument", "kind")
} | {"name": "instrument", "level": "price", "indexlevel": "price", "spread": "spread_bp"}


def read_quotes(
    source: TableSource,
    *,
    instruments: Mapping[str, Instrument] | None = None,
    sheet: str | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    where: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    **terms: Any,
) -> dict[str, Quote]:
    """Read a table with a row for each quote.

    Each row gives a `price`, a `spread_bp` or a `par_rate`, and perhaps a `weight`. Its
    `instrument` column names one of `instruments`; or else the row defines one, by the columns
    `kind`, `age` and any other terms.

    Parameters
    ----------
    source : path or DataFrame
        The table.
    instruments : dict, optional
        Instruments by name, to which rows may refer.
    sheet : str, optional
        The sheet of a workbook, or the file in a zip archive, if several would do.
    columns : dict, optional
        The header of each column that goes by an unusual one, as in `{"age": "Alter"}`.
    where : dict, optional
        Keeps only the rows with some cell under a header, as in `{"Country": "Spain"}`.
    encoding, decimal : str, optional
        The file's encoding, such as "cp1250", and its decimal mark. By default both are detected.
    **terms
        Terms of an instrument for every row that leaves them out, such as
        `kind="retirement_index"`. Which ones are allowed depends on the kind.

    Returns
    -------
    dict of Quote
        The quotes by their instruments' names, to pass to `price` as `quotes`. An instrument with
        no name is called after its kind, population, age and maturity.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"age": [64, 65], "price": [22.19, 21.25]})
    >>> read_quotes(table, kind="retirement_index")["retirement_index_64"]
    Quote(instrument=RetirementIndex(age=64), price=22.19)
    """
    table_options = {
        "sheet": sheet,
        "columns": columns,
        "where": where,
        "encoding": encoding,
        "decimal": decimal,
    }
    reading = TableOptions(**without_none(table_options))
    with source_error_context(source):
        table = read_table(source, QUOTE_SCHEMA, reading)
        return _parse_quotes(table, {} if instruments is None else instruments, terms)


def _column_of_header(header: str) -> str | None:
    """Return the column that a header names, ignoring case, punctuation and text in brackets."""
    return _COLUMN_OF_HEADER.get(re.sub(r"\(.*?\)|[\W_]", "", header.lower()))


#: A table of quotes, which must have a column for at least one form of quote.
QUOTE_SCHEMA = TableSchema(_column_of_header, [_QUOTE_FORMS])


def quoted_values(table: Table) -> dict[str, list[float]]:
    """Return the prices, spreads and par rates in a table of quotes, by column."""
    return {
        form: [value for value in _parse_column(table, form) if value is not None]
        for form in _QUOTE_FORMS
        if form in table
    }


def _parse_quotes(
    table: Table, named_instruments: Mapping[str, Instrument], default_terms: Mapping[str, Any]
) -> dict[str, Quote]:
    """Turn each row of a table into a quote, under its instrument's name.

    A repeated quote counts once, with a warning. Two different quotes for one name are refused.
    """
    values_by_column = _parse_columns(table)
    quotes: dict[str, Quote] = {}
    for row, location in enumerate(table.places):
        cells = without_none({name: values[row] for name, values in values_by_column.items()})
        quote_terms = {name: cells.pop(name) for name in _QUOTE_COLUMNS if name in cells}
        with error_context(location):
            name, instrument = _instrument_of_row(cells, named_instruments, default_terms)
            quote = Quote(instrument, **quote_terms)
            if name in quotes and quotes[name] != quote:
                raise InputError(f"{name} is quoted twice; name each row in a column 'instrument'")
            if name in quotes:
                warn(f"{location} repeats the quote for {name}, which is counted once.")
            quotes[name] = quote
    return quotes


def _parse_columns(table: Table) -> dict[str, list[Any]]:
    """Parse the table's recognised columns, by name, and warn of the columns that are not read.

    A column "index" is read only if one of its cells names a mortality index.
    """
    values_by_column = {name: _parse_column(table, name) for name in table.columns}
    unread = [*table.unrecognised_columns]
    # A column "index" may just as well number the rows, or name a published index.
    if "index" in values_by_column and not INDEX_EXTREMES.keys() & values_by_column["index"]:
        dropped = values_by_column.pop("index")
        if any(dropped):
            unread.append("index")
    if unread:
        warn(f"These columns are no terms of a quote, and were not read: {', '.join(unread)}.")
    return values_by_column


def _parse_column(table: Table, column: str) -> list[Any]:
    """Return a column's names, keywords or numbers, with None for an empty cell.

    A percentage becomes a fraction, or basis points in a column whose name ends in "_bp".
    """
    if column in _NAME_COLUMNS:
        return [None if is_missing(cell) else cell for cell in table.columns[column]]
    if column in _KEYWORD_COLUMNS:
        return [
            None if is_missing(cell) else _parse_keyword(cell) for cell in table.columns[column]
        ]
    if column not in _QUOTE_FORMS:
        table.warn_of_placeholders(column)
    numbers, were_percent = table.fractions(column, small=column not in _LARGE_NUMBER_COLUMNS)
    if column.endswith("_bp"):
        numbers = np.where(were_percent, (numbers * 1e4).round(10), numbers)
    return [None if np.isnan(number) else number for number in numbers.tolist()]


def _parse_keyword(cell: str) -> str | bool:
    """Return a cell in lower case, or as a bool if it says "true" or "false"."""
    return {"true": True, "false": False}.get(cell.lower(), cell.lower())


def _instrument_of_row(
    cells: Mapping[str, Any],
    named_instruments: Mapping[str, Instrument],
    default_terms: Mapping[str, Any],
) -> tuple[str, Instrument]:
    """Return the name and the instrument of one row, given its cells other than the quote's.

    A row with only a name refers to one of the `named_instruments`, unless the name is unknown and
    there are `default_terms`. Otherwise the cells and the `default_terms` define the instrument,
    and a row without a name gets one from those terms.
    """
    row_terms = dict(cells)
    name = row_terms.pop("instrument", None)
    has_only_a_name = name is not None and not row_terms
    if has_only_a_name and (name in named_instruments or not default_terms):
        return name, look_up("instrument", name, named_instruments)
    instrument = from_table({**default_terms, **row_terms}, INSTRUMENTS)
    if name is None:
        name_parts = [instrument.kind, instrument.population, instrument.age, *instrument.maturity]
        name = "_".join(str(part) for part in name_parts if part is not None)
    if named_instruments.get(name, instrument) != instrument:
        raise InputError(f"{name} is also the name of an instrument with other terms")
    return name, instrument
