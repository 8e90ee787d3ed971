"""Contracts built from calls and puts on the survivor index (Bravo and Nunes, section 2.1)."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import NonNegative, Number, Positive, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows
from bayeslong.instruments.bonds import Annuity
from bayeslong.instruments.single_index import SingleIndexInstrument
from bayeslong.instruments.terms import (
    IndexName,
    Maturities,
    Schedule,
    check_level,
    check_schedule,
    scheduled_value,
)


class _CorridorInstrument(SingleIndexInstrument):
    """An instrument that pays as an index rises from an attachment point to an exhaustion point."""

    attachment: Number | None = None
    exhaustion: Number | None = None
    moneyness: tuple[NonNegative, NonNegative] | None = None

    @model_validator(mode="before")
    @classmethod
    def _check_moneyness_is_pair(cls, terms: dict[str, Any]) -> dict[str, Any]:
        """Refuse a `moneyness` that is not a pair, in plainer words than pydantic's."""
        if terms.get("moneyness") is not None and np.size(terms["moneyness"]) != 2:
            raise ValueError("'moneyness' should be a pair of multiples, such as [1.02, 1.1]")
        return terms

    @model_validator(mode="after")
    def _check_corridor(self) -> Self:
        """Refuse a corridor unless it is given either by its two levels or by `moneyness`.

        Levels must lie in the index's range, and the attachment point must be below the exhaustion
        point.
        """
        levels = [level for level in (self.attachment, self.exhaustion) if level is not None]
        if len(levels) != (0 if self.moneyness else 2):
            raise ValueError("give 'attachment' and 'exhaustion', or else a pair for 'moneyness'")
        if self.moneyness is None:
            for name in ("attachment", "exhaustion"):
                check_schedule(name, getattr(self, name), self.maturity[-1])
                check_level(name, getattr(self, name), self.underlying_name)
            low, high = levels
        else:
            low, high = self.moneyness
        if not np.all(np.less(low, high)):
            raise ValueError("the attachment point should be below the exhaustion point")
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        attachment, _ = self._corridor(maturity, expected)
        return attachment

    def _corridor(self, time: int, expected: Indices) -> tuple[float, float]:
        """Return the attachment point and the exhaustion point at the end of the year `time`."""
        if self.moneyness is None:
            return scheduled_value(self.attachment, time), scheduled_value(self.exhaustion, time)
        best_estimate = self.underlying(expected, time)
        levels = [multiple * best_estimate for multiple in self.moneyness]
        return min(levels), max(levels)  # A rate of improvement can be negative.

    def _call_spread(self, time: int, mortality: Indices, expected: Indices) -> Any:
        """Return how far the index has risen into the corridor at a date, along each path."""
        attachment, exhaustion = self._corridor(time, expected)
        return np.clip(self.underlying(mortality, time), attachment, exhaustion) - attachment


class CallSpread(_CorridorInstrument):
    """A call on a mortality index I struck at `attachment`, minus a call at `exhaustion`.

    At the maturity T it pays::

        min(max(I(T) - attachment, 0), exhaustion - attachment)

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
    attachment, exhaustion : float, optional
        The levels of the index at which the payment starts and stops rising. Give both, or else
        `moneyness`.
    moneyness : (float, float), optional
        The two levels as multiples of the index's best estimate.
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
    >>> spread = bl.CallSpread(age=65, maturity=20, moneyness=[1.02, 1.1], notional=100)
    >>> prices = bl.price(posterior, spread, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.55
    """

    index: IndexName = "survivor"

    @property
    def underlying_name(self) -> str:
        return self.index

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self._call_spread(maturity, mortality, expected)}


class GearedLongevityBond(_CorridorInstrument):
    """A bond whose yearly coupon is a call spread on the survivor index S.

    At each year end t up to the maturity it pays (Bravo and Nunes, eq. 1)::

        min(max(S(t) - attachment(t), 0), exhaustion(t) - attachment(t))

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    attachment, exhaustion : float or list of float, optional
        The levels of S at which a coupon starts and stops rising: each one number, or a list with
        one for each year. Give both, or else `moneyness`.
    moneyness : (float, float), optional
        The two levels as multiples of each date's best estimate.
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
    >>> bond = bl.GearedLongevityBond(age=65, maturity=20, moneyness=[0.95, 1.05])
    >>> prices = bl.price(posterior, bond, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.62
    """

    attachment: Schedule | None = None  # type: ignore[assignment]
    exhaustion: Schedule | None = None  # type: ignore[assignment]

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {t: self._call_spread(t, mortality, expected) for t in range(1, maturity + 1)}


class LongevityExperienceOption(_CorridorInstrument):
    """An option that pays up to its notional as survival crosses a corridor, like Deutsche Bank's.

    That option dates from 2013. With I the mean survivor index of `band` cohorts, it pays at the
    maturity T a `CallSpread` divided by its own width::

        min(max((I(T) - attachment) / (exhaustion - attachment), 0), 1)

    Parameters
    ----------
    age : int
        The age at valuation of the youngest cohort.
    maturity : int or list of int, default 10
        The term in years from valuation. A list gives a price for each.
    band : int, default 1
        The number of consecutive ages in the index. Deutsche Bank's bands were of five.
    attachment, exhaustion : float, optional
        The levels of the index at which the payment starts and stops rising. Give both, or else
        `moneyness`.
    moneyness : (float, float), optional
        The two levels as multiples of the index's best estimate.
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
    >>> option = bl.LongevityExperienceOption(age=65, band=5, moneyness=[1.0, 1.02])
    >>> prices = bl.price(posterior, option, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        10         0.2
    """

    maturity: Annotated[Maturities, Field(min_length=1)] = (10,)
    band: Annotated[Whole, Field(ge=1, le=50)] = 1

    def underlying(self, mortality: Indices, time: int) -> Any:
        return sum(mortality.survival(self.age + i, time) for i in range(self.band)) / self.band

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        attachment, exhaustion = self._corridor(maturity, expected)
        # A NumPy float, so that a width of zero gives NaN and does not raise.
        width = np.float64(exhaustion - attachment)
        return {maturity: self._call_spread(maturity, mortality, expected) / width}


class LongevityLinkedAnnuity(Annuity):
    """An annuity whose benefit is best-estimate over actual survival, held within a collar.

    With S the survivor index and E[S] its best estimate, it pays on each date t of an `Annuity`
    (Bravo and Nunes, eq. 6)::

        realised S(t) min(max(E[S(t)] / S(t), floor), cap)

    With neither bound the annuitants bear all longevity risk, and with both at 1 none of it.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int, optional
        The term T in years from valuation. A list gives a price for each. By default the payments
        run to the pricing's `max_age`.
    floor : float, default 0
        The least that a survivor gets in a year.
    cap : float, optional
        The most that a survivor gets in a year. By default there is no limit.
    deferral : int, default 0
        The number of years at the start for which nothing is paid.
    due : bool, default False
        Whether each year is paid for at its start, and not at its end.
    realised : float, default 1
        For a contract that is already running, the survivor index from its start up to valuation.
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
    >>> annuity = bl.LongevityLinkedAnnuity(age=65, maturity=25, floor=0.95, cap=1.05)
    >>> prices = bl.price(posterior, annuity, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        25       13.55
    """

    floor: NonNegative = 0.0
    cap: Positive | None = None

    @model_validator(mode="after")
    def _check_collar(self) -> Self:
        """Refuse a floor above the cap."""
        if self.cap is not None and self.floor > self.cap:
            raise ValueError("'floor' should not be above 'cap'")
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows = {}
        for t, survival in super().cash_flows(maturity, mortality, expected).items():
            best_estimate = self.realised * expected.survival(self.age, t)
            floored = np.maximum(best_estimate, self.floor * survival)
            flows[t] = floored if self.cap is None else np.minimum(floored, self.cap * survival)
        return flows
