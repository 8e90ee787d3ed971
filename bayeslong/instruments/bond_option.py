"""Options on a zero-coupon bond, with or without mortality."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import Age, NonNegative, Positive, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument
from bayeslong.instruments.terms import check_expiry, check_one_strike

# A higher strike was surely meant per 100 of face value, and not per unit.
_MAX_STRIKE = 10


class BondOption(Instrument):
    """A European call or put on a zero-coupon longevity bond, or on a plain zero.

    With an `age` the zero pays 1 to each survivor at the maturity T, and the option is exercised
    for each survivor at the expiry E (Xu, Sherris and Ziveyi, eq. 27). With B(E, T) the zero's
    price at E, and K the strike, it pays at E::

        call: S(E) max(B(E, T) - K, 0)
        put:  S(E) max(K - B(E, T), 0)

    With no `age` the zero pays 1 for certain, and S(E) is 1.

    Parameters
    ----------
    right : {"call", "put"}
        Whether the holder may buy the zero, or sell it.
    expiry : int
        E, in years from valuation.
    maturity : int or list of int
        The zero's maturity T, in years from valuation and after the expiry. A list gives a price
        for each.
    age : int, optional
        The age of the lives at valuation. Leave it out for a plain zero.
    strike : float, optional
        K, the price paid at expiry per unit of the zero, such as 0.85.
    moneyness : float, default 1
        In place of `strike`: K as a multiple of the zero's best-estimate price.
    relative_to : {"forward", "spot"}, default "forward"
        Whether `moneyness` multiplies the zero's forward price at expiry, or its price today, as in
        the paper's tables.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Xu, Y., Sherris, M. and Ziveyi, J. (2018). Market price of longevity risk for a multi-cohort
    mortality model with application to longevity bond option pricing. CEPAR Working Paper 2018/3.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> option = bl.BondOption(right="call", age=65, expiry=5, maturity=20, notional=100)
    >>> prices = bl.price(posterior, option, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.53
    """

    age: Age | None = None  # type: ignore[assignment]
    right: Literal["call", "put"]
    expiry: Annotated[Whole, Field(ge=1)]
    strike: NonNegative | None = None
    moneyness: Positive | None = None
    relative_to: Literal["forward", "spot"] = "forward"

    @model_validator(mode="after")
    def _check_strike_and_expiry(self) -> Self:
        """Refuse an ambiguous or implausible strike, and an expiry at or after the maturity."""
        check_one_strike(self.strike, self.moneyness)
        if self.strike is not None and self.relative_to == "spot":
            raise ValueError("'relative_to' is for 'moneyness', and 'strike' is given")
        check_expiry("bond", self.expiry, self.maturity[0])
        if self.strike is not None and self.strike > _MAX_STRIKE:
            raise ValueError(f"'strike' should be per unit, such as 0.85, not {self.strike:g}")
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is not None:
            return self.strike
        price = self._spot_price(maturity, expected)
        if self.relative_to == "forward":
            price /= self._spot_price(self.expiry, expected)
        return price if self.moneyness is None else self.moneyness * price

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        bond_price = mortality.bond_price(self.expiry, maturity, self.age)
        excess = bond_price - self.strike_at(maturity, expected)
        payoff = np.maximum(excess if self.right == "call" else -excess, 0.0)
        return {self.expiry: self._survival(self.expiry, mortality) * payoff}

    def _spot_price(self, maturity: int, expected: Indices) -> float:
        """Return today's best-estimate price of a zero, on the option's lives if it has any."""
        return expected.bond_price(0, maturity) * self._survival(maturity, expected)

    def _survival(self, time: int, indices: Indices) -> float:
        """Return the survivor index of the option's lives, or 1 for a plain zero."""
        return 1.0 if self.age is None else indices.survival(self.age, time)
