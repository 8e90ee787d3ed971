"""Cash flows as pricing principles see them: functions of mortality, with no contract's name."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

from bayeslong.core.spec import Spec
from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import BOND, ZERO, CallPayoff, Index, horizon_of, of_mortality
from bayeslong.engine.replication import StaticReplication, decompose
from bayeslong.engine.simulated_indices import Future


class Contract(Spec):
    """Terms that pricing turns into a claim. A principle can hold one without reading it."""


@dataclass(frozen=True, eq=False)
class Claim:
    """Payments that depend on future mortality, and perhaps on future interest rates.

    Attributes
    ----------
    cash_flows
        Gives the amount paid at each of the `dates`, per unit notional.
    reads
        The indices of mortality that the payments depend on.
    reads_rates
        Whether they depend on a bond's future price, and so are discounted path by path.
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
        """Make the claim whose present value is the index itself."""
        return cls(lambda future: {0: future.value(index)}, (0,), of_mortality([index]))

    @classmethod
    def combined(cls, holdings: Sequence[tuple[float, "Claim"]], dates: Iterable[int]) -> Self:
        """Make the claim to what so many of each of some claims pay at some dates, in money."""
        dates = tuple(dates)

        def flows(future: Future) -> dict[int, Any]:
            parts = [(count * claim.notional, claim.flows(future)) for count, claim in holdings]
            return {t: sum(size * paid[t] for size, paid in parts if t in paid) for t in dates}

        return cls(flows, dates, frozenset().union(*(claim.reads for _, claim in holdings)))

    def with_rate_raised(self, rise: float) -> Self:
        """Return the claim with so much added to the rate of its `fixed_leg`."""
        costs = self.fixed_leg or {}

        def flows(future: Future) -> dict[int, Any]:
            paid = dict(self.cash_flows(future))
            for date, cost in costs.items():
                paid[date] = paid.get(date, 0.0) - rise * cost
            return paid

        return replace(self, cash_flows=flows, dates=tuple(sorted({*self.dates, *costs})))

    @cached_property
    def replications(self) -> dict[int, StaticReplication] | None:
        """Each payment as indices and calls on them, or None if that cannot be done."""
        paid = decompose(self.cash_flows) or {}
        blocks = ((date, block) for date, payment in paid.items() for block in payment.units)
        return paid if paid and all(_has_formula(*pair) for pair in blocks) else None

    @cached_property
    def horizon(self) -> int:
        """The last year whose mortality matters."""
        return horizon_of(self.reads)

    @cached_property
    def index_names(self) -> frozenset[str]:
        """The kinds of index that it reads."""
        return frozenset(index.name for index in self.reads)

    def flows(self, future: Future) -> Mapping[int, Any]:
        """Return the amounts along each path that today's discount factors apply to."""
        flows = self.cash_flows(future)
        if not self.reads_rates:
            return flows
        return {date: flow * future.rates.density(date) for date, flow in flows.items()}

    def present_value(self, future: Future) -> Any:
        """Return X, the present value along each path, notional included."""
        return self.worth(self.flows(future), future)

    def worth(self, flows: Mapping[int, Any], future: Future) -> Any:
        """Return X from those `flows`."""
        return sum(self.notional * future.discount(date) * flows[date] for date in self.dates)


def _has_formula(date: int, block: CallPayoff) -> bool:
    """A bond's price has a closed form if paid at its own date, and to its own survivors."""
    if block.on.name == BOND:
        return block.per_survivor and block.on.time == date
    return block.on.name != ZERO or block.on.time in (0, date)


@dataclass(frozen=True, eq=False)
class Market:
    """What a principle knows besides the claims that it prices.

    Attributes
    ----------
    claims, prices
        The quoted claims, and the (quote, batch) prices that a calibration must reproduce.
    weights
        What multiplies each quote's error in least squares.
    held
        The claim of each contract that a party already holds.
    """

    claims: tuple[Claim, ...]
    prices: Floats
    weights: tuple[float, ...]
    held: Mapping[Contract | None, Claim] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.claims)
