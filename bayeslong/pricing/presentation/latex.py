"""Prices as a LaTeX table for a paper: what it shows, which way round, and its notes."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from os import PathLike as FileSystemPath
from typing import TYPE_CHECKING, Literal

from bayeslong.core import labels
from bayeslong.core.errors import InputError, look_up
from bayeslong.core.files import write_atomically
from bayeslong.core.types import PathLike
from bayeslong.pricing import flags
from bayeslong.pricing.presentation.formatting import (
    MISSING,
    FormattedEstimate,
    format_valuation_date,
)
from bayeslong.pricing.presentation.price_tables import PriceTable, chosen_tables
from bayeslong.pricing.presentation.tabular import Cell, Column, Grid, Row, escape, tabulars

if TYPE_CHECKING:
    from bayeslong.pricing.comparison import Comparison
    from bayeslong.pricing.prices import Prices

#: What stands in brackets with each price: a kind of credible interval, the sd, or nothing.
Spread = Literal["eti", "hdi", "sd"] | None

_SPREAD_NOTES = {
    "eti": "In brackets are {percent:g}% equal-tailed credible intervals.",
    "hdi": "In brackets are {percent:g}% highest-density credible intervals.",
    "sd": "In brackets are posterior standard deviations.",
}
_MARKS = r"\dagger", r"\ddagger", r"\S", r"\P", r"\|"
_MOST_DECIMALS = 15


def latex_table(
    prices: "Prices | Comparison",
    path: PathLike | None,
    *,
    instrument: str | Sequence[str] | None,
    quantity: str | Sequence[str] | None,
    interval: Spread,
    level: float,
    decimals: int | None,
    caption: str | None,
    label: str | None,
) -> str:
    """Make the table of `Prices.to_latex`, which documents the arguments, and write any `path`."""
    _check_options(path, interval, decimals, {"caption": caption, "label": label})
    summary = prices.summary(level=level, interval="hdi" if interval == "hdi" else "eti")
    summary["sd"] = summary["sd"].where(summary["draws_used"] > 1)  # One draw gets no brackets.
    tables = chosen_tables(prices, summary, instrument, quantity, decimals)
    if not any(table.has_spread for table in tables):
        interval = None
    meanings = _flag_meanings(tables)
    marks = {code: _mark(position) for position, code in enumerate(meanings)}

    notes = []
    description = f"Predictive prices at {format_valuation_date(prices.valuation_year)}."
    if caption is None:
        caption = description
    else:
        notes.append(description)
    if interval is not None:
        notes.append(escape(_SPREAD_NOTES[interval].format(percent=100 * level)))
    for code, meaning in meanings.items():
        sentence = escape(meaning).replace(" '", " `")  # LaTeX opens a quotation with a backtick.
        notes.append(rf"$^{{{marks[code]}}}$Flagged \texttt{{{escape(code)}}}. {sentence}")

    lines = [r"% Needs \usepackage{booktabs}.", r"\begin{table}", r"\centering"]
    lines.append(rf"\caption{{{caption}}}")
    if label is not None:
        lines.append(rf"\label{{{label}}}")
    lines.append(r"\medskip\footnotesize")
    lines.append("\n\\par\\medskip\n".join(tabulars(_grid(tables, interval, marks))))
    if notes:
        lines += [r"\par\smallskip", *notes, r"\par"]
    text = "\n".join([*lines, r"\end{table}"]) + "\n"
    if path is not None:
        write_atomically(path, text.encode())
    return text


def _check_options(
    path: object, interval: object, decimals: object, texts: Mapping[str, object]
) -> None:
    """Refuse an option that is of the wrong kind."""
    if path is not None and not isinstance(path, str | FileSystemPath):
        raise InputError(f"'path' should be a file's name, not {path!r}")
    if interval is not None:
        look_up("interval", interval, _SPREAD_NOTES)
    is_whole = isinstance(decimals, Integral) and not isinstance(decimals, bool)
    if decimals is not None and not (is_whole and decimals in range(_MOST_DECIMALS + 1)):
        raise InputError(
            f"'decimals' should be a whole number from 0 to {_MOST_DECIMALS}, not {decimals!r}"
        )
    for name, text in texts.items():
        if text is not None and not isinstance(text, str):
            raise InputError(f"{name!r} should be text, not {text!r}")


def _flag_meanings(tables: list[PriceTable]) -> dict[str, str]:
    """Return a sentence for each flag of the tables' cells, by its code without a count."""
    cells = (cell for table in tables for row in table.cells.values() for cell in row)
    return flags.explain_without_counts(cell.flag for cell in cells)


def _mark(position: int) -> str:
    """Return a footnote's symbol. Once all are used they are doubled, as is traditional."""
    laps, index = divmod(position, len(_MARKS))
    return _MARKS[index] * (laps + 1)


def _grid(tables: list[PriceTable], interval: Spread, marks: Mapping[str, str]) -> Grid:
    """Arrange the tables in one grid, the way round that gives fewer columns.

    One way has a row for each principle, or for each model of a comparison. The other has a column
    for each.
    """
    widest_first = sorted(tables, key=lambda table: -len(table.columns))
    names = list(dict.fromkeys(name for table in widest_first for name in table.columns))
    cases = [(table, key) for table in tables for key in table.cells]
    cells = []
    for table, key in cases:
        estimates = dict(zip(table.columns, table.cells[key], strict=True))
        cells.append([_cell(estimates.get(name), interval, marks) for name in names])

    if len(cases) <= len(names):
        columns = [Column(_case_heading(table, *key), table.caption) for table, key in cases]
        by_name = zip(names, *cells, strict=True)
        rows = [Row((labels.label(name),), row_cells) for name, *row_cells in by_name]
        return Grid(("Model" if tables[0].is_by_model else "Principle",), columns, rows)

    has_row_names = any(table.has_row_names for table in tables)
    rows = []
    for (table, (name, maturity)), row_cells in zip(cases, cells, strict=True):
        stubs = (labels.label(name), str(maturity)) if has_row_names else (str(maturity),)
        rows.append(Row(stubs, row_cells, table.caption))
    headings = (tables[0].row_title.capitalize(), "Years") if has_row_names else ("Years",)
    return Grid(headings, [Column(labels.label(name)) for name in names], rows)


def _case_heading(table: PriceTable, name: str, maturity: int) -> str:
    """Return the heading of a column that holds one of a table's rows."""
    years = labels.format_years(maturity)
    return f"{labels.label(name)}, {years}" if table.has_row_names else years


def _cell(estimate: FormattedEstimate | None, interval: Spread, marks: Mapping[str, str]) -> Cell:
    """Return the cell of a price, which is empty if the principle has no such quantity."""
    if estimate is None:
        return Cell("")
    if interval is None or estimate.sd == MISSING:
        spread = ""
    elif interval == "sd":
        spread = f"({estimate.sd})"
    else:
        spread = estimate.interval
    own_marks = tuple(marks[code] for code in flags.explain_without_counts([estimate.flag]))
    return Cell("" if estimate.predictive == MISSING else estimate.predictive, spread, own_marks)
