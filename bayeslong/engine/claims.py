"""Claims: cash flows as the pricing principles see them, free of any instrument's terms."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from bayeslong.core.spec import Spec
from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import (
    BOND,
    ZERO,
    CallPayoff,
    Index,
    horizon_of,
    only_mortality_indices,
)
from bayeslong.engine.replication import StaticReplication, decompose
from bayeslong.engine.simulated_indices import SimulatedIndices


class Contract(Spec):
    """The base class of instruments.

    It lets a principle refer to an instrument without importing the package `instruments`.
    """


@dataclass(frozen=True, eq=False)
class Claim:
    """Payments that depend on future mortality, and perhaps on future interest rates.

    Attributes
    ----------
    cash_flows
        A function from `Indices` to the amount paid at each date, per unit notional.
    dates
        The payment dates, in years after valuation.
    reads
        The indices of mortality that the payments depend on.
    notional
        The amount of money by which the cash flows are multiplied.
    reads_rates
        Whether the payments depend on a bond's future price, and so are discounted path by path.
    fixed_leg
        If the claim has a par rate: what one more unit of its fixed rate costs the holder at each
        date, per unit notional.
    """

    cash_flows: Callable[[Any], Mapping[int, Any]]
    dates: tuple[int, ...]
    reads: frozenset[Index]
    notional: float = 1.0
    reads_rates: bool = False
    fixed_leg: Mapping[int, float] | None = None

    @classmethod
    def on(cls, index: Index) -> Self:
        """Return the claim that pays an index at date 0, so that its present value is the index."""
        return cls(lambda indices: {0: indices.value(index)}, (0,), only_mortality_indices([index]))

    @classmethod
    def combined(cls, positions: Sequence[tuple[float, "Claim"]], dates: Iterable[int]) -> Self:
        """Return the claim to what a portfolio pays at some dates, with a notional of 1.

        Each of the `positions` is a pair: the number of units held, and the claim.
        """
        dates = tuple(dates)

        def flows(indices: SimulatedIndices) -> dict[int, Any]:
            legs = [(units * claim.notional, claim.flows(indices)) for units, claim in positions]
            return {t: sum(size * paid[t] for size, paid in legs if t in paid) for t in dates}

        return cls(flows, dates, frozenset().union(*(claim.reads for _, claim in positions)))

    def with_rate_raised(self, rise: float) -> Self:
        """Return the claim with `rise` added to the rate of its `fixed_leg`."""
        costs = {} if self.fixed_leg is None else self.fixed_leg

        def flows(indices: SimulatedIndices) -> dict[int, Any]:
            paid = dict(self.cash_flows(indices))
            for date, cost in costs.items():
                paid[date] = paid.get(date, 0.0) - rise * cost
            return paid

        return replace(self, cash_flows=flows, dates=tuple(sorted({*self.dates, *costs})))

    @cached_property
    def replications(self) -> dict[int, StaticReplication] | None:
        """The static replication of each date's payment, as cash plus calls on indices.

        It is None if any payment has no replication, or has a call that fails `_has_closed_form`.
        """
        replications = decompose(self.cash_flows)
        if not replications:
            return None
        for date, replication in replications.items():
            if not all(_has_closed_form(date, call) for call in replication.units):
                return None
        return replications

    @cached_property
    def horizon(self) -> int:
        """The last year after valuation whose mortality affects the payments."""
        return horizon_of(self.reads)

    @cached_property
    def index_names(self) -> frozenset[str]:
        """The kinds of mortality index that the payments depend on."""
        return frozenset(index.name for index in self.reads)

    def flows(self, indices: SimulatedIndices) -> Mapping[int, Any]:
        """Return each date's (draw, path) payment per unit notional, ready to discount by P(0, t).

        If the claim `reads_rates`, every payment is multiplied by its path's own discount factor
        divided by P(0, t).
        """
        flows = self.cash_flows(indices)
        if not self.reads_rates:
            return flows
        return {date: flow * indices.rates.density(date) for date, flow in flows.items()}

    def present_value(self, indices: SimulatedIndices) -> Any:
        """Return X, the (draw, path) present value, notional included."""
        return self.discounted_sum(self.flows(indices), indices)

    def discounted_sum(self, flows: Mapping[int, Any], indices: SimulatedIndices) -> Any:
        """Return the (draw, path) present value, notional included, of the result of `flows`."""
        return sum(self.notional * indices.discount(date) * flows[date] for date in self.dates)


def _has_closed_form(date: int, call: CallPayoff) -> bool:
    """Return whether the value of a call paid at `date` is P(0, `date`) times a closed-form mean.

    A call on a future bond price must be paid at its own expiry, and a call on a longevity bond
    must also be paid per survivor. Any other call qualifies.
    """
    if call.on.name == BOND:
        return call.per_survivor and call.on.time == date
    if call.on.name == ZERO:
        return call.on.time in (0, date)
    return True


@dataclass(frozen=True, eq=False)
class Market:
    """The quotes and existing positions that a principle may use, besides the claims it prices.

    Attributes
    ----------
    claims
        The quoted claims.
    prices : (quote, batch)
        The prices that a calibration must reproduce.
    weights
        The multiplier of each quote's error in a least-squares calibration.
    holdings
        The claim of each contract that a party already holds, such as a hedger's liability.
    """

    claims: tuple[Claim, ...]
    prices: Floats
    weights: tuple[float, ...]
    holdings: Mapping[Contract | None, Claim] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.claims)
