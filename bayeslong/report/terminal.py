"""The price table as text."""

from collections.abc import Mapping, Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from bayeslong.analysis.backtest import Backtest
from bayeslong.analysis.hedge import Hedge
from bayeslong.core.labels import printable
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.report.backtest import KEY, score_tables
from bayeslong.report.hedges import caption, hedge_lines
from bayeslong.report.numbers import PriceTable, basis, blocks

_WIDE_ENOUGH = 200


def print_prices(title: str, posteriors: Sequence[Posterior], prices: Prices | Comparison) -> None:
    """Print each instrument's headline figures, and what any flag means, to standard output."""
    console = _console()
    console.print(title, style="bold")
    console.print(basis(posteriors, prices))
    shown = blocks(prices)
    for block in shown:
        if block.headline:
            console.print(f"\n{block.caption}", style="bold")
            console.print(_series(block) if block.is_series else _table(block))
            for principle, codes in zip(block.principles, block.shared, strict=True):
                if codes:
                    console.print(f"All of {principle}: {';'.join(codes)}", style="yellow")
    if shown[0].is_by_model and shown[0].has_spread:
        console.print("\nPrices are predictive. The sd shows parameter uncertainty.")
    elif any(block.has_spread for block in shown):
        console.print("\nQuote 'predictive'. Mean, sd and interval show parameter uncertainty.")
    for name, text in _directions(prices).items():
        console.print(f"{name}: {text}")
    _explain(console, prices.flags)


def print_hedges(model: str, hedges: Mapping[str, Hedge]) -> None:
    """Print the figures of each hedge, under a `model` if it is one of several."""
    console = _console()
    for name, hedge in hedges.items():
        console.print(f"\n{caption(name, hedge)}" + f", under {model}" * bool(model), style="bold")
        table, has_spread = _empty_table(), bool(hedge.summary()["draws_used"].max() > 1)
        table.add_column("")
        for header in ["predictive", *["95% interval"] * has_spread, "mc error"]:
            table.add_column(header, justify="right")
        if hedge.flags:
            table.add_column("flag", style="yellow", overflow="fold")
        for figure, cell in hedge_lines(hedge):
            spread, flags = (
                [f"[{cell.lower}, {cell.upper}]"] * has_spread,
                [cell.flag] * bool(hedge.flags),
            )
            table.add_row(figure, cell.predictive, *spread, cell.mc_error, *flags)
        console.print(table)
        _explain(console, hedge.flags)


def print_backtest(title: str, basis: str, found: Backtest) -> None:
    """Print each model's mean scores."""
    console = _console()
    console.print(title, style="bold")
    console.print(basis)
    for name, cells in score_tables(found).items():
        table = _empty_table()
        for header in cells:
            table.add_column(header, justify="left" if header == "model" else "right")
        for row in cells.to_numpy():
            table.add_row(*row)
        console.print(f"\n{name}", style="bold")
        console.print(table)
    console.print(f"\n{KEY}")


class _Console(Console):
    """A console to which a name can give no orders."""

    def render_str(self, text: str, **options: Any) -> Text:
        return super().render_str("\n".join(map(printable, text.split("\n"))), **options)


def _console() -> Console:
    return _Console(markup=False, emoji=False, highlight=False, width=_WIDE_ENOUGH, soft_wrap=True)


def _directions(prices: Prices | Comparison) -> dict[str, str]:
    """Return the direction of each price of risk, by its principle and any model's name."""
    if isinstance(prices, Prices):
        return prices.directions
    return {
        f"{model}, {name}": text
        for model, own in prices.items()
        for name, text in own.directions.items()
    }


def _explain(console: Console, flags: Mapping[str, str]) -> None:
    for code, meaning in flags.items():
        console.print(f"Flag {code}: {meaning}", style="yellow")


def _series(block: PriceTable) -> Table:
    """Give each contract one line: its predictive prices, with their posterior sds in brackets."""
    table = _empty_table()
    table.add_column(block.row_title)
    for header in ["years", *(name + " (sd)" * block.has_spread for name in block.principles)]:
        table.add_column(header, justify="right", overflow="fold")
    for (name, maturity), cells in block.cells.items():
        figures = (
            " ".join(
                [cell.predictive, *[f"({cell.sd})"] * block.has_spread, *block.own_flags(i, cell)]
            )
            for i, cell in enumerate(cells)
        )
        table.add_row(name, str(maturity), *figures)
    return table


def _empty_table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)


def _table(block: PriceTable) -> Table:
    flagged = any(block.own_flags(*at) for cells in block.cells.values() for at in enumerate(cells))
    table = _empty_table()
    table.add_column("years", justify="right")
    table.add_column("principle")
    for header in ["predictive", *["mean", "sd", "95% interval"] * block.has_spread, "mc error"]:
        table.add_column(header, justify="right")
    if flagged:
        table.add_column("flag", style="yellow", overflow="fold")
    for (_, maturity), cells in block.cells.items():
        for i, (principle, cell) in enumerate(zip(block.principles, cells, strict=True)):
            spread = [cell.mean, cell.sd, f"[{cell.lower}, {cell.upper}]"] * block.has_spread
            flags = [";".join(block.own_flags(i, cell))] * flagged
            figures = [cell.predictive, *spread, cell.mc_error, *flags]
            table.add_row("" if i else str(maturity), principle, *figures)
    return table
