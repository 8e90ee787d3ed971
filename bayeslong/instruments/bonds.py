"""Longevity bonds and annuities, which pay the survivor index itself."""

from typing import Annotated, Any, ClassVar

from pydantic import Field, StrictBool

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Instrument
from bayeslong.instruments.terms import Maturities, RealisedSurvival


class LongevityZero(Instrument):
    """A zero-coupon longevity bond, which pays the survivor index S(T) at the maturity T.

    S(T) is the share of the lives of this `age` at valuation who are alive T years later.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Blake, D., Cairns, A. J. G. and Dowd, K. (2006). Living with mortality: longevity bonds and
    other mortality-linked securities. British Actuarial Journal 12, 153-197.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> zero = bl.LongevityZero(age=65, maturity=20)
    >>> prices = bl.price(posterior, zero, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.31
    """

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: mortality.survival(self.age, maturity)}


class LongevityBond(Instrument):
    """A bond whose yearly coupon is the survivor index, like the EIB's bond of 2004.

    It pays `realised` S(t) at each year end t with `deferral` < t <= `maturity`, and no principal.
    S(t) is the share of the lives of this `age` at valuation who are alive t years later. For a
    bond that is already running, `age` and the terms count from today.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    deferral : int, default 0
        The number of years at the start for which nothing is paid.
    realised : float, default 1
        For a contract that is already running, the survivor index from its start up to valuation.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Blake, D. and Burrows, W. (2001). Survivor bonds: helping to hedge mortality risk. Journal of
    Risk and Insurance 68, 339-348.

    Blake, D., Cairns, A. J. G. and Dowd, K. (2006). Living with mortality: longevity bonds and
    other mortality-linked securities. British Actuarial Journal 12, 153-197.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> prices = bl.price(posterior, bond, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        25       13.56
    """

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    deferral: Annotated[Whole, Field(ge=0)] = 0
    realised: RealisedSurvival = 1.0

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        if self.deferral >= maturity:
            raise InputError(
                f"a 'deferral' of {self.deferral} years leaves no payment in a term of {maturity}"
            )
        return {
            t: survival_since_inception(self.realised, mortality, self.age, t)
            for t in self._payment_dates(maturity)
        }

    def _payment_dates(self, maturity: int) -> range:
        """Return the dates of the payments, in years from valuation."""
        return range(self.deferral + 1, maturity + 1)


class Annuity(LongevityBond):
    """A life annuity of 1 a year on a large cohort, for life or for a term.

    It pays `realised` S(t) at each t with `deferral` < t <= T, or if `due` at each t with
    `deferral` <= t < T. S(t) is the share of the lives of this `age` at valuation who are alive t
    years later. For the sampling risk of a finite number of lives, use a `Book`.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int, optional
        The term T in years from valuation. A list gives a price for each. By default the payments
        run to the pricing's `max_age`.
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

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> annuity = bl.Annuity(age=65, due=True)
    >>> prices = bl.price(posterior, annuity, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        55       15.41
    """

    maturity: Maturities = ()
    due: StrictBool = False

    def maturities(self, max_age: int) -> tuple[int, ...]:
        return _given_or_lifelong(self.maturity, self.age, max_age)

    def _payment_dates(self, maturity: int) -> range:
        return range(self.deferral, maturity) if self.due else super()._payment_dates(maturity)


class RetirementIndex(Instrument):
    """The cost of an income of 1 a year from retirement, like BlackRock's CoRI.

    It pays the survivor index S(t) at each t from retirement, or from today for those who are
    older, up to the maturity (Xu, Sherris and Ziveyi, eq. 24; their eq. 23 starts a year later).

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int, optional
        The term T in years from valuation. A list gives a price for each. By default the payments
        run to the pricing's `max_age`.
    retirement_age : int, default 65
        The age at the first payment.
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
    >>> index = bl.RetirementIndex(age=60)
    >>> prices = bl.price(posterior, index, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        60       13.11
    """

    has_spread: ClassVar[bool] = True
    monotone: ClassVar[bool] = True

    maturity: Maturities = ()
    retirement_age: Age = 65

    def maturities(self, max_age: int) -> tuple[int, ...]:
        return _given_or_lifelong(self.maturity, self.age, max_age)

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        first_date = max(self.retirement_age - self.age, 0)
        if first_date > maturity:
            raise InputError(
                f"retirement is in {first_date} years, after the last payment in {maturity}"
            )
        return {t: mortality.survival(self.age, t) for t in range(first_date, maturity + 1)}


def survival_since_inception(realised: float, mortality: Indices, age: int, time: int) -> Any:
    """Return the survivor index from a contract's start to `time` years after valuation.

    `realised` is the index from the contract's start up to valuation.
    """
    survival = mortality.survival(age, time)
    return survival if realised == 1 else realised * survival


def _given_or_lifelong(maturities: tuple[int, ...], age: int, max_age: int) -> tuple[int, ...]:
    """Return the given maturities, or if there are none, the years from `age` to `max_age`."""
    if maturities:
        return maturities
    if age >= max_age:
        raise InputError(f"'age' should be below max_age, which is {max_age}")
    return (max_age - age,)
