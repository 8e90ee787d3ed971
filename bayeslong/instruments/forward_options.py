"""Options that are exercised on the forward rates seen at their expiry (Hunt and Blake)."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Number, Positive, Whole
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Exchange, Flows, Instrument, check_expiry


class _RightToExchange(Instrument):
    @abstractmethod
    def exchange(self, maturity: int, mortality: Indices, expected: Indices) -> Exchange: ...

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        legs = self.exchange(maturity, mortality, expected)
        return {legs.expiry: np.maximum(legs.received - legs.paid, 0.0)}


class AnnuityGuarantee(_RightToExchange):
    """A guaranteed annuity rate: each survivor at the `maturity` T can turn 1 into `rate` a year.

    It pays S(T) max(`rate` a(T) - 1, 0), where a(T) is the value at T of an immediate annuity, on
    the forward rates and the interest rates that are seen then.

    Parameters
    ----------
    rate
        The yearly income per unit of cash, such as 0.1.
    moneyness
        In place of `rate`: a multiple (1) of the rate that is fair on today's best estimates.
    until_age
        The age at the annuity's last payment; by default `max_age`.
    """

    rate: Annotated[Positive, Field(le=1)] | None = None
    moneyness: Positive | None = None
    until_age: Age | None = None

    @model_validator(mode="after")
    def _one_rate(self) -> Self:
        if self.rate is not None and self.moneyness is not None:
            raise ValueError("give 'rate' or 'moneyness', not both")
        return self

    def within(self, dynamics: Dynamics) -> Self:
        return self.replace(until_age=self.until_age or dynamics.max_age)

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.rate is not None:
            return self.rate
        worth = [
            expected.bond_price(0, t) * expected.survival(self.age, t)
            for t in [maturity, *self._payments(maturity)]
        ]
        return (self.moneyness or 1.0) * worth[0] / sum(worth[1:])

    def exchange(self, maturity: int, mortality: Indices, expected: Indices) -> Exchange:
        annuity = sum(mortality.bond_price(maturity, t, self.age) for t in self._payments(maturity))
        alive = mortality.survival(self.age, maturity)
        return Exchange(maturity, alive * (self.strike_at(maturity, expected) * annuity), alive)

    def _payments(self, maturity: int) -> range:
        if not (dates := range(maturity + 1, (self.until_age or 0) - self.age + 1)):
            raise InputError(
                f"the annuity would start after age {self.age + maturity}, and end at "
                f"{self.until_age}"
            )
        return dates


class LongevitySwaption(_RightToExchange):
    """The right at `expiry` to enter the rest of a `LongevitySwap` that ends at the `maturity`.

    It pays the positive part of the sum over E < t <= T of P(E, t) (S(E) F(E, t) - (1 + `margin`)
    times today's best estimate of S(t)). F is survival on the forward rates seen at the expiry E.
    """

    expiry: Annotated[Whole, Field(ge=1)]
    margin: Annotated[Number, Field(gt=-1)] = 0.0

    @model_validator(mode="after")
    def _can_be_exercised(self) -> Self:
        check_expiry("swap", self.expiry, self.maturity[0])
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.margin

    def exchange(self, maturity: int, mortality: Indices, expected: Indices) -> Exchange:
        age, expiry, dates = self.age, self.expiry, range(self.expiry + 1, maturity + 1)
        floating = sum(mortality.bond_price(expiry, t, age) for t in dates)
        fixed = sum(mortality.bond_price(expiry, t) * expected.survival(age, t) for t in dates)
        alive = mortality.survival(age, expiry)
        return Exchange(expiry, alive * floating, (1 + self.margin) * fixed)
