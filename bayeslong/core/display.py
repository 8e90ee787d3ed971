"""How a result shows itself in a notebook."""

from collections.abc import Iterable, Mapping
from html import escape

import pandas as pd

_MOST_ROWS = 40
_KEYS = ["instrument", "maturity", "principle", "quantity"]
_FIGURES = ["predictive", "sd", "lower", "upper", "level", "mc_error", "flag"]


def card(result: object, table: pd.DataFrame, remarks: Iterable[str] = ()) -> str:
    """Return HTML: a result's own line, the filled columns of a `table`, and any `remarks`."""
    if "level" in table:
        table = table.assign(level=table["level"].map("{:.0%}".format))
    cells = table.astype(object).where(table.notna(), "")
    filled = cells.loc[:, cells.ne("").any()]
    options = {"index": False, "border": 0, "max_rows": _MOST_ROWS}
    rows = filled.to_html(float_format=_figure, **options) if len(table) else ""
    listed = "".join(f"<li>{escape(remark)}</li>" for remark in remarks)
    title = escape(repr(result).partition("\n")[0].removeprefix("<").removesuffix(">"))
    return f"<div><p><b>{title}</b></p>{rows}{f'<ul>{listed}</ul>' * bool(listed)}</div>"


def priced_card(
    result: object, rows: pd.DataFrame, flags: Mapping[str, str], notes: Iterable[str]
) -> str:
    """Return that of some rows of a summary, with their flags spelled out."""
    columns = [*["model"] * (rows["model"].nunique() > 1), *_KEYS, *_FIGURES]
    remarks = [*(f"{code}: {meaning}" for code, meaning in flags.items()), *notes]
    return card(result, rows[columns], remarks)


def headline_prices(summary: pd.DataFrame) -> pd.DataFrame:
    """Keep each instrument's par rate, or else its value."""
    has_par = summary["instrument"].isin(summary.query("quantity == 'par_rate'")["instrument"])
    return summary[summary["quantity"] == has_par.map({True: "par_rate", False: "value"})]


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 999.95 else f"{value:#.4g}"
