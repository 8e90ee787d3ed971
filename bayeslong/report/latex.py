"""The headline prices as a LaTeX table, for a paper."""

import math

from bayeslong.core.labels import label, printable
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.report.descriptions import describe_valuation_date
from bayeslong.report.formatting import MISSING, FormattedEstimate
from bayeslong.report.price_tables import PriceTable, price_tables

_MAX_COLUMNS = 4
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


def latex_table(title: str, prices: Prices | Comparison) -> str:
    """Return a booktabs table of the headline prices, with any posterior sds in brackets.

    If there are too many columns for a page, they are split into parts, one under another.
    """
    tables = [table for table in price_tables(prices) if table.is_headline]
    column_count = len(tables[0].columns)
    part_count = math.ceil(column_count / _MAX_COLUMNS)
    width = math.ceil(column_count / part_count)
    caption = f"{title}. Predictive prices at {describe_valuation_date(prices)}"
    caption += ", with posterior standard deviations in brackets." if tables[0].has_spread else "."
    caption = _escape(caption)
    if prices.flags:
        caption += r" $\dagger$ Flagged. " + _escape(" ".join(prices.flags.values()))
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{caption}}}\medskip",
        "\n\\par\\medskip\n".join(
            _format_tabular(tables, slice(start, start + width))
            for start in range(0, column_count, width)
        ),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _format_tabular(tables: list[PriceTable], columns: slice) -> str:
    """Return one `tabular` environment, with a slice of the `columns` of all the tables."""
    names = tables[0].columns[columns]
    lines = [
        rf"\begin{{tabular}}{{{'r' * (len(names) + 1)}}}",
        r"\toprule",
        _format_row(["Years", *(_escape(label(name)) for name in names)]),
        *(line for table in tables for line in _table_lines(table, columns)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _table_lines(table: PriceTable, columns: slice) -> list[str]:
    """Return the lines of one table within a `tabular`: a rule, its caption, and its rows."""
    span = len(table.columns[columns]) + 1
    heading = rf"\multicolumn{{{span}}}{{l}}{{\emph{{{_escape(table.caption)}}}}}"
    lines = [r"\midrule", _format_row([heading])]
    for (name, maturity), cells in table.cells.items():
        stub = f"{_escape(label(name))}, {maturity}" if table.has_row_names else str(maturity)
        texts = [_format_cell(cell, table.has_spread) for cell in cells[columns]]
        lines.append(_format_row([stub, *texts]))
    return lines


def _format_cell(cell: FormattedEstimate, has_spread: bool) -> str:
    """Write a predictive price, with any posterior sd in brackets and a dagger if it is flagged."""
    text = "--" if cell.predictive == MISSING else cell.predictive.replace("-", "$-$")
    if has_spread and cell.sd != MISSING:
        text += f" ({cell.sd})"
    if cell.flag:
        text += r"$^\dagger$"
    return text


def _format_row(cells: list[str]) -> str:
    """Join cells into one row of a `tabular`."""
    return " & ".join(cells) + r" \\"


def _escape(text: str) -> str:
    """Escape text so that LaTeX prints it as it is."""
    return printable(text).translate(_ESCAPES)
