"""Exchanges of an index for a fixed leg, held by the hedger, who gains if people live longer."""

from typing import Annotated, ClassVar

from pydantic import Field

from bayeslong.core.spec import Number
from bayeslong.dynamics.indices import DEATH_PROBABILITY, Indices
from bayeslong.instruments.base import FixedLeg, Flows, Instrument, Struck


class SForward(Struck):
    """Pays S(T) - K at the `maturity` T. Its `par_rate` is the K at which it is worth nothing.

    K is the `strike`, or `moneyness` (1 by default) times the best estimate of S(T).
    """

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self.excess(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: 1.0})


class QForward(Struck):
    """Pays K - q at the `maturity`, q being the death probability at `age` in that year.

    K and `par_rate` are as for `SForward`.
    """

    @property
    def written_on(self) -> str:
        return DEATH_PROBABILITY

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: -self.excess(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: -1.0})


class LongevitySwap(Instrument):
    """Pays S(t) less (1 + `margin`) times its best estimate, at each year end to the `maturity`.

    Its `par_rate` is the margin at which it is worth nothing.
    """

    monotone: ClassVar[bool] = True

    margin: Annotated[Number, Field(ge=-1)] = 0.0

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {
            t: mortality.survival(self.age, t) - (1 + self.margin) * best
            for t, best in self.fixed_leg(maturity, expected).cost.items()
        }

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        best = {t: expected.survival(self.age, t) for t in range(1, maturity + 1)}
        return FixedLeg(self.margin, best)
