"""What the lives of one age are owed in each year, and how chance spreads it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats
from bayeslong.data.members import ANNUITY


@dataclass(frozen=True, eq=False)
class Benefits:
    """By date from 0, the amounts paid if `alive` then, and on `death` in the year before.

    The `products` are their (date, date) sums over the lives, in the same order. `policy_years` is
    the last year for which anything is owed. If that year is paid for in advance, the `last_date`
    of payment is its start, and so is one less.
    """

    alive: Floats
    death: Floats
    products: tuple[Floats, Floats]
    policy_years: int

    @classmethod
    def of(cls, groups: pd.DataFrame, years: int) -> Self:
        """Add up some groups of `Policies` over at most so many policy years.

        A payment within a year is shared between the year's two ends, by its nearness to each.
        """
        terms = {name: groups[name].to_numpy()[:, None] for name in groups}
        running = np.arange(1, years + 1) - terms["deferral"]
        term = np.where(terms["term"] > 0, terms["term"], np.inf)
        size = (running > 0) * (running <= term) * (1 + terms["escalation"]) ** np.arange(years)
        size *= np.where(terms["benefit"] == "decreasing", 1 - (running - 1) / term, 1)
        late = (1 + np.where(terms["due"], -1, 1) / terms["frequency"]) / 2
        pension = size * (terms["product"] == ANNUITY)
        alive = _from(1, pension * late) + _from(0, pension * (1 - late))
        death, amounts = _from(1, size - pension), terms["amount"][:, 0]
        dates = slice(np.flatnonzero(amounts @ (alive + death)).max(initial=0) + 1)
        alive, death = alive[:, dates], death[:, dates]
        products = alive.T @ (terms["squares"] * alive), death.T @ (terms["squares"] * death)
        policy_years = int(np.flatnonzero(amounts @ size).max(initial=-1)) + 1
        return cls(amounts @ alive, amounts @ death, products, policy_years)

    @property
    def last_date(self) -> int:
        """The last date at which anything is paid."""
        return len(self.alive) - 1

    @property
    def on_survival(self) -> list[tuple[int, int, float]]:
        """Each payment's date, the date of the survivor index that it is on, and its multiple."""
        now = ((t, t, x) for t, x in enumerate((self.alive - self.death).tolist()))
        before = ((t, t - 1, x) for t, x in enumerate(self.death.tolist()))
        return [entry for entry in (*now, *before) if entry[2]]

    def covariance(self, survival: Floats) -> Floats:
        """Return that of the payments, if lives die independently on a curve that starts at 1."""
        dying = -np.diff(survival, prepend=1.0)
        living = np.minimum.outer(survival, survival) - np.outer(survival, survival)
        return self.products[0] * living + self.products[1] * (
            np.diag(dying) - np.outer(dying, dying)
        )


def _from(date: int, by_year: Floats) -> Floats:
    return np.pad(by_year, [(0, 0), (date, 1 - date)])
