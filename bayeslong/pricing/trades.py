"""Trades: instruments at single maturities, before and after their strikes are fixed.

A strike that is left out is a best estimate, which is known only once paths are drawn. But which
paths to draw depends on the instruments. So an instrument is first tried on stand-in indices that
record what it asks for, which gives an `UnresolvedTrade`. To resolve it is to fix its strikes from
the best estimates, which gives a `Trade`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.errors import InputError, error_context
from bayeslong.core.types import Floats
from bayeslong.core.user_code import is_built_in
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import (
    IDIOSYNCRATIC,
    INDEX_EXTREMES,
    Index,
    Indices,
    RecordedIndices,
    horizon_of,
    only_mortality_indices,
)
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.instruments.base import FixedLeg, Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.pricing.payoff_trials import check_paths_are_separate, try_payoff
from bayeslong.pricing.volatility import OptionLegClaims

_BASIS_POINT = 1e-4
# The search for a spread takes at most so many steps, to this error in the logarithm of the value.
_NEWTON_STEPS = 20
_NEWTON_TOLERANCE = 1e-10
# What every stand-in index is worth. It is a valid probability, rate and price alike.
_STAND_IN = 0.5


@dataclass(frozen=True, eq=False)
class UnresolvedTrade:
    """An instrument at one maturity, before its strikes are fixed.

    Attributes
    ----------
    name, instrument, maturity
        The instrument's name in the outputs, the instrument, and the maturity in years.
    payment_dates
        The years after valuation in which it pays.
    payoff_indices
        The indices whose values along a path its payments depend on.
    best_estimate_indices
        The indices whose best estimates its terms depend on, such as a default strike.
    fixed_leg_dates
        The years in which its fixed leg pays, if it has one.
    """

    name: str
    instrument: Instrument
    maturity: int
    payment_dates: tuple[int, ...]
    payoff_indices: frozenset[Index]
    best_estimate_indices: frozenset[Index]
    fixed_leg_dates: tuple[int, ...]

    @classmethod
    def at_each_maturity(cls, name: str, instrument: Instrument, dynamics: Dynamics) -> list[Self]:
        """Return an instrument's trade at each of its maturities.

        An `InputError` is raised if the dynamics cannot give an index that the instrument needs, or
        if its cash flows are malformed.
        """
        with error_context(name):
            instrument = instrument.resolve_terms(dynamics)
            maturities = instrument.maturities(dynamics.max_age)
            return [cls._trace(name, instrument, maturity, dynamics) for maturity in maturities]

    @classmethod
    def _trace(cls, name: str, instrument: Instrument, maturity: int, dynamics: Dynamics) -> Self:
        """Make a trade by running an instrument on stand-in indices that record what it reads.

        It also checks the cash flows, and that the dynamics can give each recorded index.
        """
        mortality = RecordedIndices(np.full((1, 2), _STAND_IN))  # One draw of two paths.
        expected = RecordedIndices(_STAND_IN)
        with np.errstate(all="ignore"):
            flows = try_payoff(instrument.payoff(maturity, expected), mortality)
            list(instrument.cautions(maturity, expected))  # To record the indices they ask for.
        if not (isinstance(flows, Mapping) and flows and min(flows) >= 0):
            raise InputError("cash_flows should return {year: amount}, with years from 0 up")
        if not is_built_in(type(instrument)):
            with np.errstate(all="ignore"):
                check_paths_are_separate(instrument.payoff(maturity, expected))
        expected_in_population = expected.of(instrument.population)
        instrument.strike_at(maturity, expected_in_population)  # Likewise only to record.
        with np.errstate(all="ignore"):
            fixed_leg = instrument.fixed_leg(maturity, expected_in_population)
        trade = cls(
            name,
            instrument,
            maturity,
            payment_dates=tuple(flows),
            payoff_indices=frozenset(mortality.asked),
            best_estimate_indices=frozenset(expected.asked),
            fixed_leg_dates=() if fixed_leg is None else tuple(fixed_leg.cost),
        )
        if trade.reads_rates and any(date % 1 for date in flows):
            raise InputError("a contract on a bond's future price should pay at whole years")
        for index in sorted(trade.indices, key=lambda index: -index.oldest_age):
            dynamics.of(index.population).check(index)
        return trade

    @property
    def idiosyncratic_keys(self) -> set[str]:
        """The keys of the books whose idiosyncratic risk the trade carries."""
        return {index.population for index in self.payoff_indices if index.name == IDIOSYNCRATIC}

    @cached_property
    def indices(self) -> frozenset[Index]:
        """Every index of mortality that the trade's payments or terms depend on."""
        return only_mortality_indices(self.payoff_indices | self.best_estimate_indices)

    @property
    def horizon(self) -> int:
        """The last year, counted from valuation, whose mortality matters to the trade."""
        return horizon_of(self.indices)

    @property
    def reads_rates(self) -> bool:
        """Whether a payment depends on a bond's future price."""
        return any(index.time and index.until for index in self.payoff_indices)

    @property
    def simulated_years(self) -> int:
        """The number of years after valuation for which the trade needs paths."""
        times = [index.time for index in self.payoff_indices | self.best_estimate_indices]
        if self.reads_rates:  # Its payments are then discounted along the paths.
            times += self.payment_dates
        return max([1, *times])

    @property
    def discount_dates(self) -> set[int]:
        """The years whose discount factors the trade needs."""
        dates = {*self.payment_dates, *self.fixed_leg_dates}
        for index in self.payoff_indices | self.best_estimate_indices:
            if index.until:  # It is the price at one date of a bond that matures at another.
                dates |= {index.time, index.until}
        return dates

    def resolve(self, best_estimates: Indices) -> "Trade":
        """Return the trade with its strikes fixed from the indices' best estimates.

        The strikes are the same in every draw.
        """
        instrument, maturity = self.instrument, self.maturity
        expected = best_estimates.of(instrument.population)
        fixed_leg = instrument.fixed_leg(maturity, expected)
        claim = Claim(
            instrument.payoff(maturity, best_estimates),
            self.payment_dates,
            only_mortality_indices(self.payoff_indices),
            instrument.notional,
            self.reads_rates,
            None if fixed_leg is None else fixed_leg.cost,
        )
        return Trade(
            self.name,
            instrument,
            maturity,
            claim,
            instrument.strike_at(maturity, expected),
            fixed_leg,
            self._option_legs(claim, expected),
            self._statistic_claims(claim, expected),
        )

    def _statistic_claims(self, claim: Claim, expected: Indices) -> dict[str, Claim]:
        """Return each of the instrument's statistics as a claim paid today, so undiscounted."""

        def statistics(future: Indices) -> Mapping[str, Any]:
            mortality = future.of(self.instrument.population)
            return self.instrument.statistics(self.maturity, mortality, expected)

        def paid_today(name: str, future: Indices) -> dict[int, Any]:
            return {0: statistics(future)[name]}

        names = statistics(RecordedIndices(_STAND_IN))
        return {name: Claim(partial(paid_today, name), (0,), claim.reads) for name in names}

    def _option_legs(self, option: Claim, expected: Indices) -> OptionLegClaims | None:
        """Return the two legs exchanged on exercise, or None if the trade is not one option."""

        def exchange(future: Indices) -> Any:
            mortality = future.of(self.instrument.population)
            return self.instrument.option_legs(self.maturity, mortality, expected)

        terms = exchange(RecordedIndices(_STAND_IN))
        if terms is None:
            return None
        expiry = terms.expiry
        received = replace(option, cash_flows=lambda future: {expiry: exchange(future).received})
        paid = replace(option, cash_flows=lambda future: {expiry: exchange(future).paid})
        return OptionLegClaims(expiry, received, paid, terms.is_normal)


@dataclass(frozen=True, eq=False)
class Trade:
    """An instrument at one maturity, with its terms fixed.

    Attributes
    ----------
    name, instrument, maturity
        The instrument's name in the outputs, the instrument, and the maturity in years.
    claim
        The cash flows, as a principle sees them.
    strike
        The strike of the last payment, if there is one.
    fixed_leg
        The leg whose rate `par_rate` solves for, if there is one.
    option_legs
        What is exchanged on exercise, if the trade is a single option.
    statistics
        By name, claims whose real-world means are reported, such as a probability of attachment.
    """

    name: str
    instrument: Instrument
    maturity: int
    claim: Claim
    strike: float | None
    fixed_leg: FixedLeg | None
    option_legs: OptionLegClaims | None
    statistics: dict[str, Claim]

    def quantities(
        self, distribution: PathDistribution, value: Floats, break_even: Floats | None = None
    ) -> dict[str, Floats]:
        """State a present value, by batch, as each quantity that suits the instrument.

        Those are the "value", its "loading" over the real-world mean, and perhaps a spread or a par
        rate. `break_even` is the present value of the rise in the fixed leg that makes the trade
        worth nothing. By default it equals `value`.
        """
        quantities = {"value": value, "loading": value - distribution.mean([self.claim])[0]}
        if self.instrument.has_spread:
            quantities["spread_bp"] = self._implied_spread(distribution, value) / _BASIS_POINT
        if (leg := self.fixed_leg) is not None:
            rise = value if break_even is None else break_even
            cost_per_unit_rate = self.claim.notional * distribution.value_of_fixed_flows(leg.cost)
            quantities["par_rate"] = leg.rate + rise / cost_per_unit_rate
            if leg.is_spread:
                quantities["annual_spread_bp"] = quantities["par_rate"] / _BASIS_POINT
        return quantities

    def with_fixed_rate(self, rate: float) -> Self:
        """Return a copy of a trade that has a fixed leg, with that leg at another rate."""
        assert self.fixed_leg is not None
        claim = self.claim.with_rate_raised(rate - self.fixed_leg.rate)
        return replace(self, claim=claim, fixed_leg=self.fixed_leg._replace(rate=rate))

    def quoted_value(self, distribution: PathDistribution, quote: Quote) -> Floats:
        """Return by batch the present value that a quoted price, spread or par rate stands for."""
        if quote.spread_bp is not None:
            dates, expected_flows = self._expected_flows(distribution)
            return np.exp(quote.spread_bp * _BASIS_POINT * dates) @ expected_flows
        leg = self.fixed_leg
        if quote.par_rate is not None and leg is not None:
            return (
                (quote.par_rate - leg.rate)
                * self.claim.notional
                * distribution.value_of_fixed_flows(leg.cost)
            )
        return np.full(distribution.batch_count, quote.price)

    def in_units_of_quote(self, pooled: PathDistribution, value: float, quote: Quote) -> float:
        """State a present value as a price, a spread or a par rate, whichever the quote is."""
        (term,) = quote.terms
        with np.errstate(all="ignore"):
            quantities = self.quantities(pooled, np.array([value]))
        return quantities["value" if term == "price" else term].item()

    def implied_volatility(
        self, distribution: PathDistribution, value: Floats, leg_values: Floats
    ) -> tuple[str, Floats]:
        """Return the name of an option's implied volatility in the outputs, and its value by batch.

        `value` is the option's present value by batch, and `leg_values` has the present values of
        its `option_legs`, by (leg, batch).
        """
        legs = self.option_legs
        assert legs is not None
        discounted_notional = self.claim.notional * distribution.value_of_fixed_flows(
            {legs.expiry: 1.0}
        )
        received, paid = leg_values / discounted_notional
        forward_value = value / discounted_notional
        gap = distribution.dynamics.gap
        return legs.quantity, legs.implied_volatility(forward_value, received, paid, gap)

    def check_attainable(self, pooled: PathDistribution, quote: Quote) -> None:
        """Refuse a quote outside the values that any future could give, which is an arbitrage.

        Only a `monotone` instrument is checked, since its bounds are its values when everyone
        survives and when nobody does.
        """
        if not self.instrument.monotone:
            return
        limits = []
        for everyone_survives in (False, True):
            flows = self.claim.cash_flows(_ExtremeIndices(everyone_survives))
            limits.append(self.claim.notional * pooled.value_of_fixed_flows(flows).item())
        if min(limits) < self.quoted_value(pooled, quote)[0] < max(limits):
            return
        ((term, quoted),) = quote.terms.items()
        low, high = sorted(self.in_units_of_quote(pooled, limit, quote) for limit in limits)
        if term == "spread_bp":
            bounds = f"below {np.nanmax([low, high]):.4g}"
        else:
            bounds = f"between {low:.6g} and {high:.6g}"
        hint = "; a price includes the notional" if term == "price" else ""
        raise InputError(
            f"{self.name}: no mortality could give {term} = {quoted:g}. Whether everyone "
            f"survives or nobody does, it lies {bounds}{hint}"
        )

    def _expected_flows(self, distribution: PathDistribution) -> tuple[Floats, Floats]:
        """Return the payment dates, and the expected payments' (date, batch) present values."""
        (per_unit_notional,) = distribution.expected_flows([self.claim])
        return np.array(self.claim.dates, dtype=float), self.claim.notional * per_unit_notional

    def _implied_spread(self, distribution: PathDistribution, value: Floats) -> Floats:
        """Return by batch the yearly spread s that gives a value, or NaN if none is found.

        It solves log sum exp(s t) F(t) = log value, where F(t) is the present value of the
        expected payment at t. The left side is convex in s, so Newton's method is safe.
        """
        dates, expected_flows = self._expected_flows(distribution)
        if not dates.any():  # What is paid today carries no risk, and no spread could move it.
            return np.where(np.isnan(value), np.nan, 0.0)
        log_flows = np.log(expected_flows)
        log_value = np.log(value)
        spread = np.zeros(distribution.batch_count)
        for _ in range(_NEWTON_STEPS):
            log_terms = log_flows + np.outer(dates, spread)
            error = logsumexp(log_terms, axis=0) - log_value
            spread -= error / (dates @ softmax(log_terms, axis=0))
            if not (np.abs(error) > _NEWTON_TOLERANCE).any():
                break
        return np.where(np.abs(error) <= _NEWTON_TOLERANCE, spread, np.nan)


class _ExtremeIndices(Indices):
    """The indices in a future in which everyone survives, or else in which nobody does."""

    def __init__(self, everyone_survives: bool) -> None:
        self._everyone_survives = everyone_survives

    def value(self, index: Index) -> float:
        if_nobody_survives, if_everyone_survives = INDEX_EXTREMES[index.name]
        return if_everyone_survives if self._everyone_survives else if_nobody_survives
