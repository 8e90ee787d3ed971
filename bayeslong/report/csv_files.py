"""Tables as CSV files in which a name stays text, whatever opens them."""

from pathlib import Path

import pandas as pd

from bayeslong.core.files import writing
from bayeslong.core.labels import printable

_FORMULA = "=", "+", "-", "@"


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe first."""
    words = table.select_dtypes(exclude=["number", "bool"])
    escaped = table.assign(**{name: words[name].map(_as_text) for name in words})
    with writing(path):
        escaped.to_csv(path, index=False)


def _as_text(cell: object) -> object:
    if not isinstance(cell, str):
        return cell
    text = printable(cell)
    return "'" * text.lstrip().startswith(_FORMULA) + text
