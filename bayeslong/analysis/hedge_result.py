"""The result of a hedge analysis: its notionals, the risks before and after, and its cost."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.display import price_summary_html
from bayeslong.core.types import Floats
from bayeslong.inference.summary import DEFAULT_LEVEL, Interval, describe
from bayeslong.pricing import flags
from bayeslong.pricing.prices import RESULT_COLUMNS

if TYPE_CHECKING:
    from bayeslong.charts.placement import AnyAxes, AnyFigure

_COLUMNS = ["model", "hedge", "quantity", "instrument", "maturity", "principle", *RESULT_COLUMNS]
#: The quantity that has a row for each instrument and maturity.
NOTIONAL = "notional"
#: The quantity that has a row for each principle.
COST = "cost"


@dataclass(frozen=True, eq=False, repr=False)
class Hedge:
    """What a hedge is made of, what risk it removes and what it costs, as `hedge` returns it.

    The posterior of a notional is made of each draw's own best notional. Every other posterior is
    for the predictive notionals, which are what would be bought. `hedge` has an example.

    Attributes
    ----------
    terms
        The name of the "book", the "objective" and the "confidence".
    notes
        Assumptions that the figures rest on.
    """

    terms: dict[str, Any]
    notes: tuple[str, ...]
    _rows: pd.DataFrame
    _values: xr.DataArray  # The draws, by (row, chain, draw).
    _loss_quantiles: dict[str, Floats]  # Of the loss minus its mean, "before" and "after".

    @property
    def draws(self) -> xr.Dataset:
        """A variable for each quantity of `summary`, by `chain` and `draw`.

        `notional` is also by `holding`, such as "swap[20]", and `cost` is also by `principle`.
        """
        rows = self._rows
        holdings = rows["instrument"] + "[" + rows["maturity"].astype(str) + "]"
        extra_dimensions = {NOTIONAL: ("holding", holdings), COST: ("principle", rows["principle"])}
        variables = {}
        for quantity, positions in rows.groupby("quantity", sort=False).indices.items():
            if quantity in extra_dimensions:
                dim, labels = extra_dimensions[quantity]
                values = self._values[positions].rename(row=dim)
                values = values.assign_coords({dim: list(labels[positions])})
                variables[quantity] = values.transpose(..., dim)
            else:
                variables[quantity] = self._values[positions[0]]
        return xr.Dataset(variables)

    @property
    def flags(self) -> dict[str, str]:
        """A sentence for each flag that occurs, by code. Empty when all is well."""
        return flags.explain(self._rows["flag"])

    def summary(self, *, level: float = DEFAULT_LEVEL, interval: Interval = "eti") -> pd.DataFrame:
        """Tabulate the hedge's notionals, risks and costs, as in `hedges.csv`.

        Parameters
        ----------
        level
            The probability of the interval from `lower` to `upper`, 0.95 by default.
        interval
            "eti", the default, for the equal-tailed interval, or "hdi" for the shortest one.

        Returns
        -------
        pandas.DataFrame
            The columns `model`, `hedge`, `quantity`, `instrument`, `maturity` and `principle`, and
            then those of `Prices.summary` from `predictive` on. The quantities are:

            - "notional", of each instrument and maturity. A negative one is sold.
            - "best_estimate", the book's real-world value.
            - "variance_removed", 1 minus the ratio of the variances after and before the hedge.
            - "sd", "value_at_risk" and "expected_shortfall", of the present value minus its mean,
              and "solvency_shock", the rise in value if every death probability falls by 20%. Each
              ends in "_before" or "_after".
            - "cost", the hedge's price under each principle, minus its best estimate.
        """
        values = self._values.to_numpy().reshape(len(self._rows), -1)
        draws_used = np.isfinite(values).sum(axis=1)
        posterior = describe(values, level, interval)
        return self._rows.assign(**posterior, draws_used=draws_used)[_COLUMNS]

    def plot(self, *, figure: "AnyFigure | None" = None, ax: "AnyAxes | None" = None) -> Any:
        """Draw the distribution of the loss before and after the hedge, and its risk measures.

        Parameters
        ----------
        figure, ax
            Where to draw: a matplotlib Figure or SubFigure, or else one Axes or one for each
            panel. By default pyplot makes a figure.

        Returns
        -------
        matplotlib.axes.Axes or several
            The axes of the chart's panels.
        """
        from bayeslong.charts.hedge import before_and_after
        from bayeslong.charts.placement import choose_target

        target = choose_target(figure, ax)
        return before_and_after(self._loss_quantiles, self.summary(), self.terms, target)

    def _repr_html_(self) -> str:
        """Return the card that a notebook shows."""
        return price_summary_html(self, self.summary(), self.flags, self.notes)

    def __repr__(self) -> str:
        removed = self._rows.set_index("quantity").at["variance_removed", "predictive"]
        suffix = flags.repr_suffix(self.flags)
        return f"<Hedge of {self.terms['book']}, removing {removed:.1%} of its variance{suffix}>"
