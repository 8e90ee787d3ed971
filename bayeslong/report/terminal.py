"""The tables of prices, hedges and backtest scores that the command prints to standard output."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayeslong.analysis.backtest_result import Backtest
from bayeslong.analysis.hedge_result import Hedge
from bayeslong.core.labels import printable
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.presentation.price_tables import PriceTable, price_tables
from bayeslong.pricing.prices import Prices
from bayeslong.report.backtest import SCORE_LEGEND, score_tables
from bayeslong.report.descriptions import describe_valuation
from bayeslong.report.hedges import hedge_caption, hedge_rows

# In characters. It is wider than any usual table, so that rich never shortens a number.
_CONSOLE_WIDTH = 200


def print_prices(title: str, posteriors: Sequence[Posterior], prices: Prices | Comparison) -> None:
    """Print each instrument's headline quantities, and what any flag means."""
    console = _PlainConsole()
    console.print(title, style="bold")
    console.print(describe_valuation(posteriors, prices))
    tables = price_tables(prices)
    for table in tables:
        if table.is_headline:
            console.print(f"\n{table.caption}", style="bold")
            console.print(_wide_layout(table) if table.has_row_names else _long_layout(table))
            for column, codes in zip(table.columns, table.shared_flags, strict=True):
                if codes:
                    console.print(f"All of {column}: {';'.join(codes)}", style="yellow")
    if tables[0].is_by_model and tables[0].has_spread:
        console.print("\nPrices are predictive. The sd shows parameter uncertainty.")
    elif any(table.has_spread for table in tables):
        console.print("\nQuote 'predictive'. Mean, sd and interval show parameter uncertainty.")
    for name, text in _describe_risk_directions(prices).items():
        console.print(f"{name}: {text}")
    _print_flag_meanings(console, prices.flags)


def print_hedges(model: str, hedges: Mapping[str, Hedge]) -> None:
    """Print a table for each hedge. `model` is a model's name if there are several, or empty."""
    console = _PlainConsole()
    under_model = f", under {model}" if model else ""
    for name, hedge in hedges.items():
        console.print(f"\n{hedge_caption(name, hedge)}{under_model}", style="bold")
        console.print(_hedge_layout(hedge))
        _print_flag_meanings(console, hedge.flags)


def print_backtest(title: str, subtitle: str, backtest: Backtest) -> None:
    """Print each model's mean scores in a backtest."""
    console = _PlainConsole()
    console.print(title, style="bold")
    console.print(subtitle)
    for caption, cells in score_tables(backtest).items():
        layout = _empty_layout()
        for header in cells:
            layout.add_column(header, justify="left" if header == "model" else "right")
        for row in cells.to_numpy():
            layout.add_row(*row)
        console.print(f"\n{caption}", style="bold")
        console.print(layout)
    console.print(f"\n{SCORE_LEGEND}")


class _PlainConsole(Console):
    """A console that prints a user's names literally: no markup, and no control characters."""

    def __init__(self) -> None:
        super().__init__(
            markup=False, emoji=False, highlight=False, width=_CONSOLE_WIDTH, soft_wrap=True
        )

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str("\n".join(map(printable, text.split("\n"))), **options)


def _describe_risk_directions(prices: Prices | Comparison) -> dict[str, str]:
    """Return the sentences on how each price of risk is shared among the model's factors.

    They are keyed by principle, or by "model, principle" in a comparison.
    """
    if isinstance(prices, Prices):
        return prices.directions
    return {
        f"{model}, {principle}": text
        for model, model_prices in prices.items()
        for principle, text in model_prices.directions.items()
    }


def _print_flag_meanings(console: Console, flags: Mapping[str, str]) -> None:
    """Print a line for each flag, with its code and its meaning."""
    for code, meaning in flags.items():
        console.print(f"Flag {code}: {meaning}", style="yellow")


def _empty_layout() -> Table:
    """Return a rich table with no columns, in the style of all this module's tables."""
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _wide_layout(table: PriceTable) -> Table:
    """Lay prices out with a column for each principle or model, and posterior sds in brackets."""
    layout = _empty_layout()
    layout.add_column(table.row_title)
    headers = [f"{name} (sd)" if table.has_spread else name for name in table.columns]
    for header in ["years", *headers]:
        layout.add_column(header, justify="right", overflow="fold")
    for (name, maturity), cells in table.cells.items():
        texts = []
        for column, cell in enumerate(cells):
            price = f"{cell.predictive} ({cell.sd})" if table.has_spread else cell.predictive
            texts.append(" ".join([price, *table.cell_flags(column, cell)]))
        layout.add_row(name, str(maturity), *texts)
    return layout


def _long_layout(table: PriceTable) -> Table:
    """Lay one instrument's prices out with a line for each maturity and principle."""
    has_flags = any(
        table.cell_flags(column, cell)
        for cells in table.cells.values()
        for column, cell in enumerate(cells)
    )
    layout = _empty_layout()
    layout.add_column("years", justify="right")
    layout.add_column("principle")
    spread_headers = ["mean", "sd", "95% interval"] if table.has_spread else []
    for header in ["predictive", *spread_headers, "mc error"]:
        layout.add_column(header, justify="right")
    if has_flags:
        layout.add_column("flag", style="yellow", overflow="fold")
    for (_, maturity), cells in table.cells.items():
        for column, (principle, cell) in enumerate(zip(table.columns, cells, strict=True)):
            row = [str(maturity) if column == 0 else "", principle, cell.predictive]
            if table.has_spread:
                row += [cell.mean, cell.sd, cell.interval]
            row.append(cell.mc_error)
            if has_flags:
                row.append(";".join(table.cell_flags(column, cell)))
            layout.add_row(*row)
    return layout


def _hedge_layout(hedge: Hedge) -> Table:
    """Lay a hedge's summary out with a line for each quantity."""
    has_spread = hedge.summary()["draws_used"].max() > 1
    layout = _empty_layout()
    layout.add_column("")
    layout.add_column("predictive", justify="right")
    if has_spread:
        layout.add_column("95% interval", justify="right")
    layout.add_column("mc error", justify="right")
    if hedge.flags:
        layout.add_column("flag", style="yellow", overflow="fold")
    for name, cell in hedge_rows(hedge):
        row = [name, cell.predictive]
        if has_spread:
            row.append(cell.interval)
        row.append(cell.mc_error)
        if hedge.flags:
            row.append(cell.flag)
        layout.add_row(*row)
    return layout
