"""The result of a hedge analysis."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import priced_card
from bayeslong.core.types import Floats
from bayeslong.inference.summary import DEFAULT_LEVEL, describe
from bayeslong.pricing import flags
from bayeslong.pricing.prices import PRICE_COLUMNS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_KEYS = ["model", "hedge", "quantity", "instrument", "maturity", "principle"]
_HEDGE_COLUMNS = [*_KEYS, *PRICE_COLUMNS[PRICE_COLUMNS.index("predictive") :]]
NOTIONAL, COST = "notional", "cost"


@dataclass(frozen=True, eq=False, repr=False)
class Hedge:
    """What a hedge is made of, removes and costs, as `hedge` returns it.

    Attributes
    ----------
    terms
        The book's name, the objective and the confidence.
    notes
        Assumptions that the figures rest on.
    """

    terms: dict[str, Any]
    notes: tuple[str, ...]
    _rows: pd.DataFrame
    _values: xr.DataArray
    _losses: dict[str, Floats]

    @property
    def draws(self) -> xr.Dataset:
        """Each quantity's draws. `notional` is by `holding` too, and `cost` by `principle`."""
        rows, found = self._rows, {}
        labels = {
            NOTIONAL: ("holding", rows["instrument"] + "[" + rows["maturity"].astype(str) + "]"),
            COST: ("principle", rows["principle"]),
        }
        for quantity, at in rows.groupby("quantity", sort=False).indices.items():
            if quantity in labels:
                dim, names = labels[quantity]
                values = self._values[at].rename(row=dim).assign_coords({dim: list(names[at])})
                found[quantity] = values.transpose(..., dim)
            else:
                found[quantity] = self._values[at[0]]
        return xr.Dataset(found)

    @property
    def flags(self) -> dict[str, str]:
        """Each flag that occurs, spelled out. Empty when all is well."""
        return flags.explain(self._rows["flag"])

    def summary(self, *, level: float = DEFAULT_LEVEL) -> pd.DataFrame:
        """Tabulate every figure, with a central interval of this `level`: `hedges.csv`."""
        values = self._values.to_numpy().reshape(len(self._rows), -1)
        used = np.isfinite(values).sum(axis=1)
        return self._rows.assign(**describe(values, level), draws_used=used)[_HEDGE_COLUMNS]

    def plot(self, *, figure: "Figure | None" = None) -> Any:
        """Draw the loss before and after the hedge, and its measures. Return the axes."""
        from bayeslong.charts.hedge import before_and_after

        return before_and_after(self._losses, self.summary(), self.terms, figure)

    def _repr_html_(self) -> str:
        return priced_card(self, self.summary(), self.flags, self.notes)

    def __repr__(self) -> str:
        removed = self._rows.set_index("quantity").at["variance_removed", "predictive"]
        flagged = f"; flags: {', '.join(self.flags)}" * bool(self.flags)
        return f"<Hedge of {self.terms['book']}, removing {removed:.1%} of its variance{flagged}>"
