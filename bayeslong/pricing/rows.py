"""The rows from which a pricing's tables are made, and the draws of the present values in them."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.pricing.trades import Trade

#: One row of a table, by column. A price's row also has its posterior "draws" and its "repeats".
Row = dict[str, Any]
#: The columns that say which trade and principle a row is about.
LABEL_COLUMNS = ["instrument", "principle", "maturity"]
# A calibration reprices its quotes to about this share of their size.
_SOLVER_TOLERANCE = 1e-6


def row_labels(trade: Trade, principle_name: str) -> Row:
    """Return the `LABEL_COLUMNS` of a row about a trade under a principle."""
    return {"instrument": trade.name, "principle": principle_name, "maturity": trade.maturity}


class ValueDraws(NamedTuple):
    """The posterior draws of one trade's present value under one principle.

    Attributes
    ----------
    labels
        The row's `LABEL_COLUMNS`.
    is_priced : (draw,)
        Whether each of the pricing's draws has a value.
    draws
        The value in each draw that has one.
    """

    labels: Row
    is_priced: Bools
    draws: Floats

    @property
    def varies(self) -> bool:
        """Whether the value differs between draws by more than a calibration's tolerance.

        The value of a quoted contract does not, since every draw is calibrated to the quote.
        """
        return bool(self.draws.std() > _SOLVER_TOLERANCE * np.abs(self.draws).max())


def present_value_draws(price_rows: Iterable[Row]) -> Iterator[ValueDraws]:
    """Yield the draws of each present value in a pricing's rows, unless no draw has a price."""
    for row in price_rows:
        is_priced = np.isfinite(row["draws"])
        if row["instrument"] and row["quantity"] == "value" and is_priced.any():
            labels = {column: row.get(column) for column in LABEL_COLUMNS}
            yield ValueDraws(labels, is_priced, row["draws"][is_priced])
