"""Writing tables as CSV files in which no spreadsheet can take a name for a formula."""

from pathlib import Path

import pandas as pd

from bayeslong.core.files import writing
from bayeslong.core.labels import printable

_FORMULA_PREFIXES = "=", "+", "-", "@"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table as CSV. Text that a spreadsheet would run is prefixed with an apostrophe."""
    text_columns = table.select_dtypes(exclude=["number", "bool"])
    escaped = table.assign(**{name: text_columns[name].map(_escape_cell) for name in text_columns})
    with writing(path):
        escaped.to_csv(path, index=False)


def _escape_cell(cell: object) -> object:
    """Make a text cell printable, with an apostrophe first if it looks like a formula."""
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_PREFIXES) else text
