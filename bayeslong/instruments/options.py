"""Caps and floors on an index of mortality."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from bayeslong.dynamics.indices import IMPROVEMENT, Indices
from bayeslong.instruments.base import Flows, OptionLegs
from bayeslong.instruments.single_index import InstrumentWithStrike
from bayeslong.instruments.terms import IndexName, Schedule, check_schedule, scheduled_value


class _IndexOption(InstrumentWithStrike):
    """A call or a put on the mortality index that `index` names."""

    #: Whether the option pays when the index is above the strike, and not below it.
    is_call: ClassVar[bool]

    index: IndexName = "survivor"

    @property
    def underlying_name(self) -> str:
        return self.index

    def _intrinsic_value(self, time: int, mortality: Indices, expected: Indices) -> Any:
        """Return what exercise at the end of the year `time` pays, along each path."""
        excess = self.index_minus_strike(time, mortality, expected)
        return np.maximum(excess if self.is_call else -excess, 0.0)


class _SingleOption(_IndexOption):
    """An option on an index that pays once, at its maturity."""

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self._intrinsic_value(maturity, mortality, expected)}

    def option_legs(self, maturity: int, mortality: Indices, expected: Indices) -> OptionLegs:
        index = self.underlying(mortality, maturity)
        strike = self.strike_at(maturity, expected)
        received, paid = (index, strike) if self.is_call else (strike, index)
        return OptionLegs(maturity, received, paid, is_normal=self.index == IMPROVEMENT)


class _OptionStrip(_IndexOption):
    """A series of options on an index, one at each year end up to the maturity."""

    strike: Schedule | None = None  # type: ignore[assignment]

    @model_validator(mode="after")
    def _check_strike_schedule(self) -> Self:
        """Refuse a list of strikes that has neither one entry nor one for each year."""
        check_schedule("strike", self.strike, self.maturity[-1])
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is None:
            return super().strike_at(maturity, expected)
        return scheduled_value(self.strike, maturity)

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {t: self._intrinsic_value(t, mortality, expected) for t in range(1, maturity + 1)}


class Caplet(_SingleOption):
    """A call on a mortality index I, which pays max(I(T) - K, 0) at the maturity T.

    Parameters
    ----------
    age : int
        For the survivor index, the age of the lives at valuation. For any other index, the age in
        the year of the payment.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    index : str, default "survivor"
        The index I: "survivor", "force" (the central death rate), "death_probability",
        "life_expectancy", or "improvement" (the annualised fall in the death rate since valuation).
    strike : float, optional
        K, in the units of the index.
    moneyness : float, default 1
        In place of `strike`: K as a multiple of the index's best estimate.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> caplet = bl.Caplet(age=65, maturity=20, notional=100)
    >>> prices = bl.price(posterior, caplet, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20         0.9
    """

    is_call: ClassVar[bool] = True


class Floorlet(_SingleOption):
    """A put on a mortality index I, which pays max(K - I(T), 0) at the maturity T.

    Parameters
    ----------
    age : int
        For the survivor index, the age of the lives at valuation. For any other index, the age in
        the year of the payment.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    index : str, default "survivor"
        The index I: "survivor", "force" (the central death rate), "death_probability",
        "life_expectancy", or "improvement" (the annualised fall in the death rate since valuation).
    strike : float, optional
        K, in the units of the index.
    moneyness : float, default 1
        In place of `strike`: K as a multiple of the index's best estimate.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> floorlet = bl.Floorlet(age=75, maturity=10, index="force", notional=1000)
    >>> prices = bl.price(posterior, floorlet, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        10        0.86
    """

    is_call: ClassVar[bool] = False


class Cap(_OptionStrip):
    """A strip of caplets, which pays max(I(t) - K(t), 0) at each year end t up to the maturity.

    Parameters
    ----------
    age : int
        For the survivor index, the age of the lives at valuation. For any other index, the age in
        the year of the payment.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    index : str, default "survivor"
        The index I: "survivor", "force" (the central death rate), "death_probability",
        "life_expectancy", or "improvement" (the annualised fall in the death rate since valuation).
    strike : float or list of float, optional
        K, in the units of the index: one number for all dates, or one for each year.
    moneyness : float, default 1
        In place of `strike`: each K(t) as a multiple of that date's best estimate of the index.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> cap = bl.Cap(age=65, maturity=20, moneyness=1.01, notional=10)
    >>> prices = bl.price(posterior, cap, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.41
    """

    is_call: ClassVar[bool] = True


class Floor(_OptionStrip):
    """A strip of floorlets, which pays max(K(t) - I(t), 0) at each year end t up to the maturity.

    Parameters
    ----------
    age : int
        For the survivor index, the age of the lives at valuation. For any other index, the age in
        the year of the payment.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    index : str, default "survivor"
        The index I: "survivor", "force" (the central death rate), "death_probability",
        "life_expectancy", or "improvement" (the annualised fall in the death rate since valuation).
    strike : float or list of float, optional
        K, in the units of the index: one number for all dates, or one for each year.
    moneyness : float, default 1
        In place of `strike`: each K(t) as a multiple of that date's best estimate of the index.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> floor = bl.Floor(age=65, maturity=3, strike=[0.99, 0.98, 0.97], notional=100)
    >>> prices = bl.price(posterior, floor, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0         3        0.69
    """

    is_call: ClassVar[bool] = False
