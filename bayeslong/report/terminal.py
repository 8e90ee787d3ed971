"""The price table as text."""

from rich import box
from rich.console import Console
from rich.table import Table

from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.prices import Prices
from bayeslong.report.numbers import Block, basis, blocks

_WIDE_ENOUGH = 200


def print_prices(title: str, posterior: Posterior, prices: Prices) -> None:
    """Print each instrument's headline figures, and what any flag means, to standard output."""
    console = Console(
        markup=False, emoji=False, highlight=False, width=_WIDE_ENOUGH, soft_wrap=True
    )
    console.print(title, style="bold")
    console.print(basis(posterior, prices))
    for block in blocks(prices.summary()):
        if block.headline:
            console.print(f"\n{block.caption}", style="bold")
            console.print(_table(block))
    if prices.draws["value"].sizes["chain"] * prices.draws["value"].sizes["draw"] > 1:
        console.print("\nQuote 'predictive'. Mean, sd and interval show parameter uncertainty.")
    for code, meaning in prices.flags.items():
        console.print(f"Flag {code}: {meaning}", style="yellow")


def _table(block: Block) -> Table:
    flagged = any(cell.flag for cells in block.cells.values() for cell in cells)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column("years", justify="right")
    table.add_column("principle")
    for header in ["predictive", *["mean", "sd", "95% interval"] * block.has_spread, "mc error"]:
        table.add_column(header, justify="right")
    if flagged:
        table.add_column("flag", style="yellow")
    for maturity, cells in block.cells.items():
        for i, (principle, cell) in enumerate(zip(block.principles, cells, strict=True)):
            spread = [cell.mean, cell.sd, f"[{cell.lower}, {cell.upper}]"] * block.has_spread
            figures = [cell.predictive, *spread, cell.mc_error, *[cell.flag] * flagged]
            table.add_row("" if i else str(maturity), principle, *figures)
    return table
