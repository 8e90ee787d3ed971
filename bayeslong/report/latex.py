"""The price table for a paper."""

import math

from bayeslong.core.labels import label, printable
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.report.numbers import MISSING, Cell, PriceTable, blocks, valuation_date

_MOST_COLUMNS = 4
_ESCAPES = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}"}
)


def latex_table(title: str, prices: Prices | Comparison) -> str:
    """Return a booktabs table of the headline figures, with posterior sds in brackets.

    With more columns than a page can take, it has several parts, one under another.
    """
    shown = [block for block in blocks(prices) if block.headline]
    count = len(shown[0].principles)
    width = math.ceil(count / math.ceil(count / _MOST_COLUMNS))
    caption = f"{title}. Predictive prices at {valuation_date(prices)}"
    caption += ", with posterior standard deviations in brackets." if shown[0].has_spread else "."
    caption = _escape(caption)
    if prices.flags:
        caption += r" $\dagger$ Flagged. " + _escape(" ".join(prices.flags.values()))
    lines = [
        r"% Needs \usepackage{booktabs}.",
        r"\begin{table}",
        r"\centering\footnotesize",
        rf"\caption{{{caption}}}\medskip",
        "\n\\par\\medskip\n".join(
            _tabular(shown, slice(i, i + width)) for i in range(0, count, width)
        ),
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"


def _tabular(shown: list[PriceTable], columns: slice) -> str:
    names = shown[0].principles[columns]
    lines = [
        rf"\begin{{tabular}}{{{'r' * (len(names) + 1)}}}",
        r"\toprule",
        _row(["Years", *(_escape(label(name)) for name in names)]),
        *(line for block in shown for line in _block(block, columns)),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines)


def _block(block: PriceTable, columns: slice) -> list[str]:
    span = len(block.principles[columns]) + 1
    heading = rf"\multicolumn{{{span}}}{{l}}{{\emph{{{_escape(block.caption)}}}}}"
    rows = [
        _row(
            [
                f"{_escape(label(name))}, " * block.is_series + str(maturity),
                *(_cell(cell, block.has_spread) for cell in cells[columns]),
            ]
        )
        for (name, maturity), cells in block.cells.items()
    ]
    return [r"\midrule", _row([heading]), *rows]


def _cell(cell: Cell, has_spread: bool) -> str:
    text = "--" if cell.predictive == MISSING else cell.predictive.replace("-", "$-$")
    if has_spread and cell.sd != MISSING:
        text += f" ({cell.sd})"
    return text + r"$^\dagger$" * bool(cell.flag)


def _row(cells: list[str]) -> str:
    return " & ".join(cells) + r" \\"


def _escape(text: str) -> str:
    return printable(text).translate(_ESCAPES)
