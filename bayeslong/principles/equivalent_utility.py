"""The price that leaves a seller or a buyer as well off as before (Cui, 2008)."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, SerializeAsAny, model_validator

from bayeslong.core.spec import NonNegative, Positive
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.base import Outcome, Principle
from bayeslong.principles.calibration import by_claim
from bayeslong.principles.exponential import Equivalents, Estimate
from bayeslong.principles.power import compensations


class EquivalentUtility(Principle):
    """The least that a seller would take, or the most that a buyer would pay, year by year.

    With exponential utility a payment c(t) has the certainty equivalent log(E exp(A c(t))) / A,
    and the seller's price is the sum of these, discounted (Cui, eq. 17). Beside a `book` it is the
    rise in that sum on taking the contract on. The buyer's price is the fall in it on hedging.

    Parameters
    ----------
    risk_aversion
        With "cara" utility, A is this times `capital` ^ -`wealth_exponent`, per unit of money.
        With "crra" utility it is the relative risk aversion.
    side
        "seller" or "buyer".
    book
        What the party already owes: a `Book`, or any instrument of one maturity. By default the
        seller owes nothing, and the buyer owes the payoff of each priced contract itself. With
        False, a buyer owes nothing too.
    utility
        "cara", or "crra", which solves eq. 9 at each date with the `capital` as wealth.
    capital, wealth_exponent
        The party's own funds, in the money of the notionals, and Cui's b (0).
    """

    risk_aversion: Positive
    side: Literal["seller", "buyer"] = "seller"
    book: SerializeAsAny[InstanceOf[Contract]] | Literal[False] | None = None
    utility: Literal["cara", "crra"] = "cara"
    capital: Positive | None = None
    wealth_exponent: Annotated[NonNegative, Field(le=1)] = 0.0

    @model_validator(mode="after")
    def _has_capital(self) -> Self:
        if self.utility == "crra" and self.wealth_exponent:
            raise ValueError("'wealth_exponent' is for utility = 'cara'")
        if self.capital is None and (self.utility == "crra" or self.wealth_exponent):
            needs = "'wealth_exponent'" if self.wealth_exponent else "utility = 'crra'"
            raise ValueError(f"{needs} needs 'capital'")
        return self

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        is_idle = self.utility == "cara" and "wealth_exponent" not in self.model_fields_set
        if self.capital and is_idle:
            yield "Under exponential utility 'capital' has no effect without 'wealth_exponent'."

    @property
    def absolute_risk_aversion(self) -> float:
        """The absolute risk aversion, per unit of money."""
        exponent = 1 if self.utility == "crra" else self.wealth_exponent
        return self.risk_aversion * (self.capital or 1.0) ** -exponent

    @property
    def holdings(self) -> tuple[Contract, ...]:
        return (self.book,) if self.book else ()

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        book, values, flags = market.held.get(self.book or None), [], []
        alone = None
        if book and self.utility == "cara":
            dates = sorted({date for claim in claims for date in claim.dates})
            alone = self._estimate(distribution, [(1, book)], dates)
        for claim in claims:
            if self.utility == "crra":
                by_date = self._by_power(distribution, claim, book)
            elif book and alone:
                by_date = self._beside(distribution, claim, book, alone)
            else:  # A buyer who is left with no risk pays what a seller asks (eq. 31).
                sign = 1 if self._owes_it else self._sign
                by_date = self._estimate(
                    distribution, [(sign, claim)], claim.dates
                ).equivalents.times(sign)
            discounts = [distribution.worth({date: 1.0}) for date in claim.dates]
            values.append((by_date.values * discounts).sum(axis=0))
            flags.append({code: marked.max(axis=0) for code, marked in by_date.flags.items()})
        return Outcome(np.array(values), flags=by_claim(flags))

    @property
    def _sign(self) -> int:
        return 1 if self.side == "seller" else -1

    @property
    def _owes_it(self) -> bool:
        return self.side == "buyer" and self.book is None

    def _estimate(
        self,
        distribution: PathDistribution,
        owed: list[tuple[float, Claim]],
        dates: Sequence[int],
        like: Estimate | None = None,
    ) -> Estimate:
        return Estimate.of(
            distribution, Claim.combined(owed, dates), self.absolute_risk_aversion, like
        )

    def _beside(
        self, distribution: PathDistribution, claim: Claim, book: Claim, before: Estimate
    ) -> Equivalents:
        both = self._estimate(
            distribution, [(1, book), (self._sign, claim)], claim.dates, before
        ).equivalents
        at, alone = np.searchsorted(before.dates, claim.dates), before.equivalents
        flags = {code: marked | alone.flags[code][at] for code, marked in both.flags.items()}
        return Equivalents(both.values - alone.values[at], flags).times(self._sign)

    def _by_power(
        self, distribution: PathDistribution, claim: Claim, book: Claim | None
    ) -> Equivalents:
        assert self.capital is not None
        owed = [(1.0, book or claim)] if book or self._owes_it else []
        extra, before = (Claim.combined(x, claim.dates) for x in ([(self._sign, claim)], owed))
        return compensations(distribution, extra, before, self.risk_aversion, self.capital).times(
            self._sign
        )
