"""Instruments at single maturities, with their terms resolved into claims."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.errors import InputError, error_context
from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import (
    EXTREMES,
    IDIOSYNCRATIC,
    Index,
    Indices,
    RecordedIndices,
    horizon_of,
    of_mortality,
)
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.instruments.base import FixedLeg, Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.pricing.volatility import Legs

_BASIS_POINT = 1e-4
_NEWTON_STEPS = 20


@dataclass(frozen=True, eq=False)
class UnresolvedTrade:
    """An instrument at one maturity: when it pays, what it `reads`, and what it `expects`."""

    name: str
    instrument: Instrument
    maturity: int
    dates: tuple[int, ...]
    reads: frozenset[Index]
    expects: frozenset[Index]
    leg_dates: tuple[int, ...]

    @classmethod
    def all_of(cls, name: str, instrument: Instrument, dynamics: Dynamics) -> list[Self]:
        """Try an instrument on stand-in indices, and check that the model has all it asks for."""
        with error_context(name):
            instrument = instrument.within(dynamics)
            maturities = instrument.maturities(dynamics.max_age)
            return [cls._of(name, instrument, maturity, dynamics) for maturity in maturities]

    @classmethod
    def _of(cls, name: str, instrument: Instrument, maturity: int, dynamics: Dynamics) -> Self:
        mortality, expected = RecordedIndices(np.full((1, 2), 0.5)), RecordedIndices(0.5)
        with np.errstate(all="ignore"):
            flows = _tried(instrument.payoff(maturity, expected), mortality)
            list(instrument.cautions(maturity, expected))  # To record the indices they ask for.
        if not (isinstance(flows, Mapping) and flows and min(flows) >= 0):
            raise InputError("cash_flows should return {year: amount}, with years from 0 up")
        own = expected.of(instrument.population)
        instrument.strike_at(maturity, own)
        leg = instrument.fixed_leg(maturity, own)
        asked = frozenset(mortality.asked), frozenset(expected.asked)
        unresolved = cls(
            name, instrument, maturity, tuple(flows), *asked, tuple(leg.cost if leg else ())
        )
        if unresolved.reads_rates and any(date % 1 for date in flows):
            raise InputError("a contract on a bond's future price should pay at whole years")
        for index in sorted(unresolved.indices, key=lambda index: -index.oldest_age):
            dynamics.of(index.population).check(index)
        return unresolved

    @property
    def idiosyncratic_keys(self) -> set[str]:
        """The keys of the books whose sampling risk it carries."""
        return {index.population for index in self.reads if index.name == IDIOSYNCRATIC}

    @cached_property
    def indices(self) -> frozenset[Index]:
        """Every index of mortality that the contract mentions."""
        return of_mortality(self.reads | self.expects)

    @property
    def horizon(self) -> int:
        """The last year whose mortality matters."""
        return horizon_of(self.indices)

    @property
    def reads_rates(self) -> bool:
        """Whether a payment depends on a bond's future price."""
        return any(index.time and index.until for index in self.reads)

    @property
    def steps(self) -> int:
        """The years for which paths are needed."""
        times = [index.time for index in self.reads | self.expects]
        return max([1, *times, *self.dates * self.reads_rates])

    @property
    def discounted(self) -> set[int]:
        """The dates whose discount factors are needed."""
        bonds = [(i.time, i.until) for i in self.reads | self.expects if i.until]
        return {*self.dates, *self.leg_dates}.union(*bonds)

    def resolve(self, expected: Indices) -> "Trade":
        """Fix the strikes, which are then the same in every draw."""
        instrument, maturity = self.instrument, self.maturity
        own = expected.of(instrument.population)
        leg = instrument.fixed_leg(maturity, own)
        claim = Claim(
            instrument.payoff(maturity, expected),
            self.dates,
            of_mortality(self.reads),
            instrument.notional,
            self.reads_rates,
            leg.cost if leg else None,
        )
        terms = instrument.strike_at(maturity, own), leg
        more = self._legs(claim, own), self._statistics(claim, own)
        return Trade(self.name, instrument, maturity, claim, *terms, *more)

    def _statistics(self, claim: Claim, expected: Indices) -> dict[str, Claim]:
        def figures(future: Indices) -> Mapping[str, Any]:
            own = future.of(self.instrument.population)
            return self.instrument.statistics(self.maturity, own, expected)

        def undiscounted(name: str, future: Indices) -> dict[int, Any]:
            return {0: figures(future)[name]}

        names = figures(RecordedIndices(0.5))
        return {name: Claim(partial(undiscounted, name), (0,), claim.reads) for name in names}

    def _legs(self, option: Claim, expected: Indices) -> Legs | None:
        def exchange(future: Indices) -> Any:
            own = future.of(self.instrument.population)
            return self.instrument.exchange(self.maturity, own, expected)

        if (terms := exchange(RecordedIndices(0.5))) is None:
            return None
        received = replace(option, cash_flows=lambda m: {terms.expiry: exchange(m).received})
        paid = replace(option, cash_flows=lambda m: {terms.expiry: exchange(m).paid})
        return Legs(terms.expiry, received, paid, terms.is_normal)


@dataclass(frozen=True, eq=False)
class Trade:
    """One thing to price, with any `strike`, fixed `leg`, option `legs` and `statistics`."""

    name: str
    instrument: Instrument
    maturity: int
    claim: Claim
    strike: float | None
    leg: FixedLeg | None
    legs: Legs | None
    statistics: dict[str, Claim]

    def quantities(
        self, distribution: PathDistribution, value: Floats, break_even: Floats | None = None
    ) -> dict[str, Floats]:
        """State a value, by batch, in each way that suits the instrument.

        `break_even` is the present value of the rise in the fixed leg that makes the contract worth
        nothing. By default it is the value itself.
        """
        stated = {"value": value, "loading": value - distribution.mean([self.claim])[0]}
        if self.instrument.has_spread:
            stated["spread_bp"] = self._spread(distribution, value) / _BASIS_POINT
        if leg := self.leg:
            rise = value if break_even is None else break_even
            stated["par_rate"] = leg.rate + rise / (
                self.claim.notional * distribution.worth(leg.cost)
            )
            if leg.is_spread:
                stated["annual_spread_bp"] = stated["par_rate"] / _BASIS_POINT
        return stated

    def quoted_value(self, distribution: PathDistribution, quote: Quote) -> Floats:
        """Return the value that a quote stands for, in each batch."""
        if quote.spread_bp is not None:
            dates, best = self._best_estimates(distribution)
            return np.exp(quote.spread_bp * _BASIS_POINT * dates) @ best
        if quote.par_rate is not None and (leg := self.leg):
            return (quote.par_rate - leg.rate) * self.claim.notional * distribution.worth(leg.cost)
        return np.full(distribution.batch_count, quote.price)

    def as_quoted(self, pooled: PathDistribution, value: float, quote: Quote) -> float:
        """State a value in the way that a quote is given."""
        (term,) = quote.terms
        with np.errstate(all="ignore"):
            stated = self.quantities(pooled, np.array([value]))
        return stated["value" if term == "price" else term].item()

    def volatility(
        self, distribution: PathDistribution, value: Floats, legs: Floats
    ) -> dict[str, Floats]:
        """Return by name the volatility that a value implies, given the (leg, batch) values."""
        assert self.legs is not None
        unit = self.claim.notional * distribution.worth({self.legs.expiry: 1.0})
        received, paid = legs / unit
        implied = self.legs.implied(value / unit, received, paid, distribution.dynamics.gap)
        return {self.legs.quantity: implied}

    def check_attainable(self, pooled: PathDistribution, quote: Quote) -> None:
        """Refuse a quote outside the values that any future could give: it is an arbitrage."""
        if not self.instrument.monotone:
            return
        extremes = (self.claim.cash_flows(_Extreme(end)) for end in (0, 1))
        ends = [self.claim.notional * pooled.worth(flows).item() for flows in extremes]
        if min(ends) < self.quoted_value(pooled, quote)[0] < max(ends):
            return
        ((term, figure),) = quote.terms.items()
        low, high = sorted(self.as_quoted(pooled, end, quote) for end in ends)
        bounds = f"between {low:.6g} and {high:.6g}"
        if term == "spread_bp":
            bounds = f"below {np.nanmax([low, high]):.4g}"
        raise InputError(
            f"{self.name}: no mortality could give {term} = {figure:g}. Whether everyone "
            f"survives or nobody does, it lies {bounds}"
            + ("; a price includes the notional" if term == "price" else "")
        )

    def _best_estimates(self, distribution: PathDistribution) -> tuple[Floats, Floats]:
        """Return the dates, and the (date, batch) present values of the expected cash flows."""
        claim = self.claim
        return np.array(claim.dates, dtype=float), claim.notional * distribution.expected_flows(
            [claim]
        )[0]

    def _spread(self, distribution: PathDistribution, value: Floats) -> Floats:
        """Solve log sum exp(s t) best(t) = log value. It is convex, so Newton's method is safe."""
        dates, best = self._best_estimates(distribution)
        if not dates.any():  # What is paid today carries no risk, and no spread could move it.
            return np.where(np.isnan(value), np.nan, 0.0)
        spread, log_best, target = np.zeros(distribution.batch_count), np.log(best), np.log(value)
        for _ in range(_NEWTON_STEPS):
            terms = log_best + np.outer(dates, spread)
            error = logsumexp(terms, axis=0) - target
            spread -= error / (dates @ softmax(terms, axis=0))
            if not (np.abs(error) > 1e-10).any():
                break
        return np.where(np.abs(error) <= 1e-10, spread, np.nan)


def _tried(payoff: Callable[[Indices], Any], mortality: RecordedIndices) -> Any:
    """Return the cash flows on stand-in paths, unless they treat all paths as one."""
    advice = "cash_flows gets arrays over the paths, so use np.maximum, np.minimum and np.where"
    try:
        flows = payoff(mortality)
    except ValueError as error:
        if "truth value" not in str(error):
            raise
        raise InputError(f"{advice}, and not max, min or if") from error
    if mortality.asked and isinstance(flows, Mapping) and not any(map(np.ndim, flows.values())):
        raise InputError(f"{advice}; np.max and the like turn all paths into one number")
    return flows


class _Extreme(Indices):
    """The indices if nobody survives (0), or if everyone does (1)."""

    def __init__(self, end: int) -> None:
        self._end = end

    def value(self, index: Index) -> float:
        return EXTREMES[index.name][self._end]
