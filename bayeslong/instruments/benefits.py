"""What a book owes to its lives of one sex and age, and the idiosyncratic risk of the payments."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats
from bayeslong.data.member_columns import ANNUITY


class SurvivalTerm(NamedTuple):
    """One term of a payment: at the `date`, the `amount` times S(`survival_time`) is paid."""

    date: int
    survival_time: int
    amount: float


@dataclass(frozen=True, eq=False)
class CohortBenefits:
    """The benefits of a book's lives of one sex and age, summed over the lives, by date from 0.

    Attributes
    ----------
    if_alive : (date,)
        The amounts that are paid to those who are alive at each date.
    on_death : (date,)
        The amounts that are paid for those who die in the year before each date.
    if_alive_products, on_death_products : (date, date)
        The sums over the lives of the product of a life's amounts at two dates.
    policy_years
        The last year for which anything is owed. If that year is paid for in advance, the last
        payment is at its start, so `last_date` is `policy_years` - 1.
    """

    if_alive: Floats
    on_death: Floats
    if_alive_products: Floats
    on_death_products: Floats
    policy_years: int

    @classmethod
    def from_groups(cls, groups: pd.DataFrame, years: int) -> Self:
        """Add up the benefits of some rows of `Policies.groups`, over at most `years` policy years.

        A payment within a year is shared between the year's two ends, by its nearness to each.
        """
        columns = {name: groups[name].to_numpy()[:, None] for name in groups}

        # These arrays are (group, policy year), per unit of a life's amount.
        year_in_force = np.arange(1, years + 1) - columns["deferral"]
        term = np.where(columns["term"] > 0, columns["term"], np.inf)
        is_in_force = (year_in_force > 0) & (year_in_force <= term)
        benefit = is_in_force * (1 + columns["escalation"]) ** np.arange(years)
        benefit *= np.where(columns["benefit"] == "decreasing", 1 - (year_in_force - 1) / term, 1)
        pension = benefit * (columns["product"] == ANNUITY)

        # These are (group, date).
        end_share = (1 + np.where(columns["due"], -1, 1) / columns["frequency"]) / 2
        if_alive = _at_year_ends(pension * end_share) + _at_year_starts(pension * (1 - end_share))
        on_death = _at_year_ends(benefit - pension)
        amounts = columns["amount"][:, 0]
        last_date = np.flatnonzero(amounts @ (if_alive + on_death)).max(initial=0)
        if_alive, on_death = if_alive[:, : last_date + 1], on_death[:, : last_date + 1]

        return cls(
            if_alive=amounts @ if_alive,
            on_death=amounts @ on_death,
            if_alive_products=if_alive.T @ (columns["squares"] * if_alive),
            on_death_products=on_death.T @ (columns["squares"] * on_death),
            policy_years=int(np.flatnonzero(amounts @ benefit).max(initial=-1)) + 1,
        )

    @property
    def last_date(self) -> int:
        """The last date at which anything is paid."""
        return len(self.if_alive) - 1

    @property
    def survival_terms(self) -> list[SurvivalTerm]:
        """The expected payments as a sum of non-zero multiples of the survivor index.

        A benefit on death at date t is paid on S(t - 1) - S(t), and so gives two terms.
        """
        net_amounts = (self.if_alive - self.on_death).tolist()
        terms = [SurvivalTerm(t, t, amount) for t, amount in enumerate(net_amounts)]
        terms += [SurvivalTerm(t, t - 1, amount) for t, amount in enumerate(self.on_death.tolist())]
        return [term for term in terms if term.amount]

    def covariance(self, survival: Floats) -> Floats:
        """Return the (date, date) covariance of the payments, if the lives die independently.

        `survival` is their (date,) survival curve, which starts at 1.
        """
        deaths = -np.diff(survival, prepend=1.0)
        alive_covariance = np.minimum.outer(survival, survival) - np.outer(survival, survival)
        death_covariance = np.diag(deaths) - np.outer(deaths, deaths)
        return self.if_alive_products * alive_covariance + self.on_death_products * death_covariance


def _at_year_starts(by_year: Floats) -> Floats:
    """Turn (group, policy year) amounts into (group, date) ones, paid at each year's start."""
    return np.pad(by_year, [(0, 0), (0, 1)])


def _at_year_ends(by_year: Floats) -> Floats:
    """Turn (group, policy year) amounts into (group, date) ones, paid at each year's end."""
    return np.pad(by_year, [(0, 0), (1, 0)])
