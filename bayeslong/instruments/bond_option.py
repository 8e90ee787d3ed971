"""Options on a zero-coupon bond, with or without mortality."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import Age, NonNegative, Positive, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument, check_expiry, check_one_strike

_DEAREST = 10


class BondOption(Instrument):
    """The `right` to buy ("call") or sell ("put") at `expiry` a zero that matures at `maturity`.

    With an `age` the zero pays 1 to each survivor at its maturity, and the option is exercised for
    each survivor at expiry (Xu, Sherris and Ziveyi, eq. 27). With none it is a plain zero.

    Parameters
    ----------
    strike
        The price paid at expiry, per unit of the zero.
    moneyness, relative_to
        In place of `strike`: a multiple (1) of the zero's best-estimate "forward" price at expiry,
        or of its "spot" price today, as in the paper's tables.
    """

    age: Age | None = None  # type: ignore[assignment]
    right: Literal["call", "put"]
    expiry: Annotated[Whole, Field(ge=1)]
    strike: NonNegative | None = None
    moneyness: Positive | None = None
    relative_to: Literal["forward", "spot"] = "forward"

    @model_validator(mode="after")
    def _can_be_exercised(self) -> Self:
        check_one_strike(self.strike, self.moneyness)
        if self.strike is not None and self.relative_to == "spot":
            raise ValueError("'relative_to' is for 'moneyness', and 'strike' is given")
        check_expiry("bond", self.expiry, self.maturity[0])
        if (self.strike or 0) > _DEAREST:
            raise ValueError(f"'strike' should be per unit, such as 0.85, not {self.strike:g}")
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is not None:
            return self.strike
        price = self._spot(maturity, expected)
        if self.relative_to == "forward":
            price /= self._spot(self.expiry, expected)
        return (self.moneyness or 1.0) * price

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        bond = mortality.bond_price(self.expiry, maturity, self.age)
        excess = bond - self.strike_at(maturity, expected)
        payoff = np.maximum(excess if self.right == "call" else -excess, 0.0)
        return {self.expiry: self._alive(self.expiry, mortality) * payoff}

    def _spot(self, time: int, expected: Indices) -> float:
        return expected.bond_price(0, time) * self._alive(time, expected)

    def _alive(self, time: int, indices: Indices) -> float:
        return 1.0 if self.age is None else indices.survival(self.age, time)
