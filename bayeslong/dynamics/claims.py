"""Cash flows as pricing principles see them: functions of mortality, with no contract's name."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

from bayeslong.core.spec import Spec
from bayeslong.core.types import Floats
from bayeslong.dynamics.blocks import Portfolio, decompose
from bayeslong.dynamics.indices import Index, Indices, horizon_of


class Contract(Spec):
    """Terms that pricing turns into a claim. A principle can hold one without reading it."""


@dataclass(frozen=True, eq=False)
class Claim:
    """Payments that depend on future mortality.

    Attributes
    ----------
    cash_flows
        Gives the amount paid at each date, per unit notional.
    discount
        The discount factor of each of those dates.
    reads
        The indices that the payments depend on.
    """

    cash_flows: Callable[[Indices], Mapping[int, Any]]
    discount: Mapping[int, float]
    reads: frozenset[Index]
    notional: float = 1.0

    @classmethod
    def on(cls, index: Index) -> Self:
        """Make the claim whose present value is the index itself."""
        return cls(lambda mortality: {0: mortality.value(index)}, {0: 1.0}, frozenset([index]))

    @cached_property
    def portfolios(self) -> dict[int, Portfolio] | None:
        """Each payment as indices and calls on them, or None if that cannot be done."""
        return decompose(self.cash_flows)

    @property
    def horizon(self) -> int:
        """The last year whose mortality matters."""
        return horizon_of(self.reads)

    def present_value(self, mortality: Indices) -> Any:
        """Return X, the present value along each path, notional included."""
        flows = self.cash_flows(mortality)
        return sum(self.notional * factor * flows[date] for date, factor in self.discount.items())


@dataclass(frozen=True, eq=False)
class Market:
    """What a principle knows besides the claims that it prices.

    Attributes
    ----------
    claims, prices
        The quoted claims, and the (quote, group) prices that a calibration must reproduce.
    held
        The claim of each contract that a party already holds.
    """

    claims: tuple[Claim, ...]
    prices: Floats
    held: Mapping[Contract | None, Claim] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.claims)
