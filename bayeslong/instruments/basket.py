"""Several contracts, bought and priced as one."""

from collections.abc import Callable
from typing import Any

from pydantic import InstanceOf, SerializeAsAny

from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument


class Basket(Instrument):
    """A portfolio of instruments that is priced as one contract, such as a whole hedge.

    Parameters
    ----------
    parts
        For each holding: its multiple of the basket's notional, the instrument, and the maturity
        that it runs to. The instrument's own notional is not used.
    """

    age: None = None  # type: ignore[assignment]
    parts: tuple[tuple[float, SerializeAsAny[InstanceOf[Instrument]], int], ...]

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return self.payoff(maturity, expected)(mortality)

    def payoff(self, maturity: int, expected: Indices) -> Callable[[Indices], Flows]:
        payoffs = [(share, part.payoff(term, expected)) for share, part, term in self.parts]

        def flows(future: Indices) -> Flows:
            total: dict[int, Any] = {}
            for share, payoff in payoffs:
                for date, amount in payoff(future).items():
                    total[date] = total.get(date, 0.0) + share * amount
            return dict(sorted(total.items()))

        return flows
