"""The indifference price, which leaves a seller or a buyer as well off as before (Cui, 2008)."""

from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, InstanceOf, SerializeAsAny, model_validator

from bayeslong.core.spec import NonNegative, Positive
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.base import Principle
from bayeslong.principles.certainty_equivalents import CertaintyEquivalents
from bayeslong.principles.exponential_utility import EquivalentsByDraw, estimate_equivalents
from bayeslong.principles.parameter_search import trial_risk_aversion
from bayeslong.principles.parameters import calibrated_scale
from bayeslong.principles.power_utility import indifference_prices
from bayeslong.principles.result import Calibration, PrincipleResult, merge_flags, stack_flags


class EquivalentUtility(Principle):
    """The least that a seller would take, or the most that a buyer would pay, year by year.

    Under exponential utility with absolute risk aversion A, a payment c has the certainty
    equivalent CE(c) = log(E exp(A c)) / A. Each date is priced by itself, and the results are
    discounted and summed (Cui, eq. 17). With c the contract's payment at a date, and b that of the
    party's `book`::

        seller's price = CE(b + c) - CE(b)
        buyer's price  = CE(b) - CE(b - c)

    Under power utility, wealth at each date is the `capital` minus what the book pays beyond its
    mean, and the price leaves its expected utility unchanged (Cui, eq. 9). A book that can exhaust
    the capital is flagged "ruin".

    Parameters
    ----------
    risk_aversion : float, optional
        With "cara" utility, A is this times `capital` ^ -`wealth_exponent`. A is per unit of money,
        so the price per unit depends on the notional. With "crra" utility this is the relative risk
        aversion. If left out it is calibrated, so that the party's price for a quoted contract, at
        that contract's notional, is the quote.
    side : {"seller", "buyer"}, default "seller"
        The party whose price is wanted.
    book : Instrument or False, optional
        What the party already owes: a `Book`, or any instrument of one maturity. By default the
        seller owes nothing, and the buyer owes the payoff of each priced contract itself. With
        False, a buyer owes nothing too.
    utility : {"cara", "crra"}, default "cara"
        Exponential utility, or power utility.
    capital : float, optional
        The party's own funds, in the money of the notionals. Power utility needs it, and so does a
        `wealth_exponent`.
    wealth_exponent : float, default 0
        Cui's b, from 0 to 1: how fast A falls as the capital grows. It is for "cara" utility.

    References
    ----------
    Cui, J. (2008). Longevity risk pricing. Living to 100 and Beyond Symposium, Society of
    Actuaries.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> principle = bl.EquivalentUtility(risk_aversion=10)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, principle, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["principle", "predictive"]].round(2)
                principle  predictive
    0          real_world       13.56
    3  equivalent_utility       13.62
    """

    risk_aversion: Positive | None = calibrated_scale()
    side: Literal["seller", "buyer"] = "seller"
    book: SerializeAsAny[InstanceOf[Contract]] | Literal[False] | None = None
    utility: Literal["cara", "crra"] = "cara"
    capital: Positive | None = None
    wealth_exponent: Annotated[NonNegative, Field(le=1)] = 0.0

    @model_validator(mode="after")
    def _check_capital(self) -> Self:
        """Refuse a `wealth_exponent` under power utility, and a missing `capital` that is needed.

        Both power utility and a `wealth_exponent` need the capital.
        """
        if self.utility == "crra" and self.wealth_exponent:
            raise ValueError("'wealth_exponent' is for utility = 'cara'")
        if self.capital is None and self.wealth_exponent:
            raise ValueError("'wealth_exponent' needs 'capital'")
        if self.capital is None and self.utility == "crra":
            raise ValueError("utility = 'crra' needs 'capital'")
        return self

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        ignores_capital = self.utility == "cara" and "wealth_exponent" not in self.model_fields_set
        if self.capital and ignores_capital:
            yield "Under exponential utility 'capital' has no effect without 'wealth_exponent'."

    @property
    def absolute_risk_aversion(self) -> Any:
        """The risk aversion per unit of money. For power utility, it is at wealth `capital`."""
        if self.risk_aversion is None:
            return None
        return self.risk_aversion * self._effect_of_capital

    @property
    def _effect_of_capital(self) -> float:
        """The absolute risk aversion of a party whose `risk_aversion` is 1."""
        if self.capital is None:
            return 1.0
        exponent = 1 if self.utility == "crra" else self.wealth_exponent
        return self.capital**-exponent

    @property
    def holdings(self) -> tuple[Contract, ...]:
        return (self.book,) if self.book else ()

    def _calibrate(self, distribution: PathDistribution, market: Market) -> Calibration:
        owed = [market.holdings[contract] for contract in self.holdings]
        absolute = trial_risk_aversion(distribution, [*market.claims, *owed])
        return self._calibrate_scale(absolute / self._effect_of_capital, distribution, market)

    def _price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        book = market.holdings.get(self.book) if self.book else None
        book_alone = None
        if book is not None and self.utility == "cara":
            dates = sorted({date for claim in claims for date in claim.dates})
            book_alone = self._estimate_position(distribution, [(1, book)], dates)

        values, flags = [], []
        for claim in claims:
            if self.utility == "crra":
                by_date = self._power_prices(distribution, claim, book)
            elif book is not None and book_alone is not None:
                by_date = self._exponential_prices_with_book(distribution, claim, book, book_alone)
            else:
                by_date = self._exponential_prices(distribution, claim)
            discount_factors = [
                distribution.value_of_fixed_flows({date: 1.0}) for date in claim.dates
            ]
            values.append((by_date.values * discount_factors).sum(axis=0))
            flags.append(merge_flags(by_date.flags))
        return PrincipleResult(np.array(values), flags=stack_flags(flags))

    @property
    def _sign(self) -> int:
        """The number of contracts that the trade adds to what is owed: 1 if sold, -1 if bought."""
        return 1 if self.side == "seller" else -1

    @property
    def _buyer_owes_payoff(self) -> bool:
        """Whether the party is a buyer who owes exactly what the priced contract pays."""
        return self.side == "buyer" and self.book is None

    def _estimate_position(
        self,
        distribution: PathDistribution,
        position: list[tuple[float, Claim]],
        dates: Sequence[int],
        baseline: EquivalentsByDraw | None = None,
    ) -> EquivalentsByDraw:
        """Estimate the certainty equivalents of owing a `position`: pairs of a count and a claim.

        The importance samples of a `baseline` are reused where they can be.
        """
        owed = Claim.combined(position, dates)
        risk_aversion = np.full(distribution.batch_count, self.absolute_risk_aversion)
        return estimate_equivalents(distribution, owed, risk_aversion, baseline)

    def _exponential_prices(
        self, distribution: PathDistribution, claim: Claim
    ) -> CertaintyEquivalents:
        """Price each of a claim's payments under exponential utility, when no `book` is given."""
        # A buyer who is left with no risk pays what a seller asks (Cui, eq. 31).
        sign = 1 if self._buyer_owes_payoff else self._sign
        estimate = self._estimate_position(distribution, [(sign, claim)], claim.dates)
        return estimate.batch_equivalents.with_sign(sign)

    def _exponential_prices_with_book(
        self,
        distribution: PathDistribution,
        claim: Claim,
        book: Claim,
        book_alone: EquivalentsByDraw,
    ) -> CertaintyEquivalents:
        """Price each of a claim's payments as the change in a book's certainty equivalent.

        `book_alone` holds the book's certainty equivalents before the trade.
        """
        position: list[tuple[float, Claim]] = [(1, book), (self._sign, claim)]
        with_trade = self._estimate_position(distribution, position, claim.dates, book_alone)
        before, after = book_alone.batch_equivalents, with_trade.batch_equivalents
        rows = np.searchsorted(book_alone.dates, claim.dates)
        flags = {code: raised | before.flags[code][rows] for code, raised in after.flags.items()}
        return CertaintyEquivalents(after.values - before.values[rows], flags).with_sign(self._sign)

    def _power_prices(
        self, distribution: PathDistribution, claim: Claim, book: Claim | None
    ) -> CertaintyEquivalents:
        """Price each of a claim's payments under power utility, beside the party's book if any."""
        assert self.capital is not None
        if book is not None:
            position = [(1.0, book)]
        elif self._buyer_owes_payoff:
            position = [(1.0, claim)]
        else:
            position = []
        added = Claim.combined([(self._sign, claim)], claim.dates)
        owed = Claim.combined(position, claim.dates)
        risk_aversion = np.full(distribution.batch_count, self.risk_aversion)
        prices = indifference_prices(distribution, added, owed, risk_aversion, self.capital)
        return prices.with_sign(self._sign)
