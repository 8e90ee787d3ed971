"""Options that are exercised on the forward rates seen at their expiry (Hunt and Blake)."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Number, Positive, Whole
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument, OptionLegs
from bayeslong.instruments.terms import check_expiry


class _ExchangeOption(Instrument):
    """An option that is defined by its two legs, and pays the positive part of their difference."""

    @abstractmethod
    def option_legs(self, maturity: int, mortality: Indices, expected: Indices) -> OptionLegs: ...

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        legs = self.option_legs(maturity, mortality, expected)
        return {legs.expiry: np.maximum(legs.received - legs.paid, 0.0)}


class AnnuityGuarantee(_ExchangeOption):
    """A guaranteed annuity option: each survivor at the maturity can turn 1 into `rate` a year.

    At the maturity T it pays::

        S(T) max(rate a(T) - 1, 0)

    S is the survivor index, and a(T) is the value at T of an immediate annuity, on the forward
    mortality rates and the interest rates that are seen then.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    rate : float, optional
        The guaranteed yearly income per unit of cash, such as 0.1.
    moneyness : float, default 1
        In place of `rate`: a multiple of the rate that is fair on today's best estimates.
    until_age : int, optional
        The age at the annuity's last payment. By default it is the pricing's `max_age`.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Hunt, A. and Blake, D. Slides on longevity-linked options.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> guarantee = bl.AnnuityGuarantee(age=60, maturity=5, until_age=85, notional=100)
    >>> prices = bl.price(posterior, guarantee, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0         5        0.36
    """

    rate: Annotated[Positive, Field(le=1)] | None = None
    moneyness: Positive | None = None
    until_age: Age | None = None

    @model_validator(mode="after")
    def _check_one_rate(self) -> Self:
        """Refuse `rate` and `moneyness` together, since each sets the guaranteed rate."""
        if self.rate is not None and self.moneyness is not None:
            raise ValueError("give 'rate' or 'moneyness', not both")
        return self

    def resolve_terms(self, dynamics: Dynamics) -> Self:
        return self.replace(until_age=self.until_age if self.until_age else dynamics.max_age)

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.rate is not None:
            return self.rate
        cash_value, *payment_values = (
            expected.bond_price(0, t) * expected.survival(self.age, t)
            for t in [maturity, *self._annuity_dates(maturity)]
        )
        moneyness = 1.0 if self.moneyness is None else self.moneyness
        return moneyness * cash_value / sum(payment_values)

    def option_legs(self, maturity: int, mortality: Indices, expected: Indices) -> OptionLegs:
        dates = self._annuity_dates(maturity)
        annuity = sum(mortality.bond_price(maturity, t, self.age) for t in dates)
        survival = mortality.survival(self.age, maturity)
        guaranteed_value = self.strike_at(maturity, expected) * annuity
        return OptionLegs(maturity, survival * guaranteed_value, survival)

    def _annuity_dates(self, maturity: int) -> range:
        """Return the dates of the annuity's payments, in years from valuation."""
        last_age = 0 if self.until_age is None else self.until_age
        dates = range(maturity + 1, last_age - self.age + 1)
        if not dates:
            raise InputError(
                f"the annuity would start after age {self.age + maturity}, and end at "
                f"{self.until_age}"
            )
        return dates


class LongevitySwaption(_ExchangeOption):
    """The right at the expiry to enter the rest of a `LongevitySwap`, as the hedger.

    With the expiry E and the swap's maturity T, it pays at E the positive part of::

        sum over E < t <= T of P(E, t) (S(E) F(E, t) - (1 + margin) E[S(t)])

    S is the survivor index, and E[S(t)] its best estimate today. P(E, t) is the discount factor,
    and F(E, t) survival from E to t on the forward rates, both as seen at the expiry.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    expiry : int
        The year of exercise, counted from valuation.
    maturity : int or list of int
        The swap's last year, counted from valuation and after the expiry. A list gives a price for
        each.
    margin : float, default 0
        The fixed leg's proportional margin over the best estimate.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Hunt, A. and Blake, D. Slides on longevity-linked options.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> swaption = bl.LongevitySwaption(age=65, expiry=5, maturity=20, notional=10)
    >>> prices = bl.price(posterior, swaption, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.51
    """

    expiry: Annotated[Whole, Field(ge=1)]
    margin: Annotated[Number, Field(gt=-1)] = 0.0

    @model_validator(mode="after")
    def _check_expiry(self) -> Self:
        """Refuse an expiry at or after the end of the swap."""
        check_expiry("swap", self.expiry, self.maturity[0])
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.margin

    def option_legs(self, maturity: int, mortality: Indices, expected: Indices) -> OptionLegs:
        age, expiry = self.age, self.expiry
        dates = range(expiry + 1, maturity + 1)
        floating = sum(mortality.bond_price(expiry, t, age) for t in dates)
        fixed = sum(mortality.bond_price(expiry, t) * expected.survival(age, t) for t in dates)
        survival = mortality.survival(age, expiry)
        return OptionLegs(expiry, survival * floating, (1 + self.margin) * fixed)
