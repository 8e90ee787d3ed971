"""The HTML that a result shows of itself in a notebook, for its `_repr_html_`."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_MAX_ROWS = 40
_KEY_COLUMNS = ["instrument", "maturity", "principle", "quantity"]
_VALUE_COLUMNS = ["predictive", "sd", "lower", "upper", "level", "mc_error", "flag"]


def summary_html(result: object, table: pd.DataFrame, remarks: Iterable[str] = ()) -> str:
    """Return HTML with a title, the non-empty columns of a `table`, and a list of `remarks`.

    The title is the first line of the result's `repr`.
    """
    title = repr(result).partition("\n")[0].removeprefix("<").removesuffix(">")
    html = f"<p><b>{escape(title)}</b></p>"
    if len(table):
        if "level" in table:
            table = table.assign(level=table["level"].map("{:.0%}".format))
        cells = table.astype(object).where(table.notna(), "")
        non_empty = cells.loc[:, cells.ne("").any()]
        html += non_empty.to_html(
            float_format=_format_number, index=False, border=0, max_rows=_MAX_ROWS
        )
    if items := "".join(f"<li>{escape(remark)}</li>" for remark in remarks):
        html += f"<ul>{items}</ul>"
    return f"<div>{html}</div>"


def price_summary_html(
    result: object, rows: pd.DataFrame, flags: Mapping[str, str], notes: Iterable[str]
) -> str:
    """Return HTML of some `rows` of a price or hedge summary, with its flags' meanings and notes.

    The column `model` is shown only if the rows are of several models.
    """
    columns = [*_KEY_COLUMNS, *_VALUE_COLUMNS]
    if rows["model"].nunique() > 1:
        columns.insert(0, "model")
    meanings = [f"{code}: {meaning}" for code, meaning in flags.items()]
    return summary_html(result, rows[columns], [*meanings, *notes])


def headline_prices(summary: pd.DataFrame) -> pd.DataFrame:
    """Select each instrument's par rates from a price summary, or its values if it has none."""
    par_rates = summary.query("quantity == 'par_rate'")
    has_par_rate = summary["instrument"].isin(par_rates["instrument"])
    headline_quantity = has_par_rate.map({True: "par_rate", False: "value"})
    return summary[summary["quantity"] == headline_quantity]


def _format_number(value: float) -> str:
    """Write a number to four significant digits, or as an integer if it rounds to 1,000 or more."""
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:#.4g}"
