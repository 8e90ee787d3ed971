"""Progress bars on standard error, drawn only where someone can watch them."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn


def is_interactive() -> bool:
    """Tell whether standard error goes to a terminal or a notebook rather than to a file."""
    console = Console(stderr=True)
    return console.is_terminal or console.is_jupyter


@contextmanager
def progress_bar(
    label: str, total: int | None = None, *, show: bool = True
) -> Iterator[Callable[[], None]]:
    """Show a bar while the block runs, and yield the function that advances it by one step.

    Without a `total` the bar only shows that work is going on. No bar is drawn if `show` is false
    or the output is not interactive.
    """
    if not (show and is_interactive()):
        yield lambda: None
        return
    columns = TextColumn(label), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda: bar.advance(task)
