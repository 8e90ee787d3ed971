"""Forwards and swaps, from the side of the hedger, who gains if people live longer."""

from collections.abc import Iterator, Sequence
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bayeslong.core.spec import Number
from bayeslong.dynamics.indices import DEATH_PROBABILITY, SURVIVOR, Indices
from bayeslong.instruments.base import FixedLeg, Flows, Instrument
from bayeslong.instruments.bonds import survival_since_inception
from bayeslong.instruments.single_index import InstrumentWithStrike
from bayeslong.instruments.terms import RealisedSurvival, Schedule, check_level

# A schedule that starts below this share of the first year's expected survival suggests a swap
# that is already running.
_NEW_SWAP_MIN_RATIO = 0.98


class SForward(InstrumentWithStrike):
    """A survivor forward, which pays S(T) - K at the maturity T.

    S(T) is the share of the lives of this `age` at valuation who are alive T years later. The
    results include the `par_rate`, the K at which the forward is worth nothing.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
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
    Life and Longevity Markets Association (2010). Technical note: the S-forward.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> forward = bl.SForward(age=65, maturity=20, strike=0.5)
    >>> prices = bl.price(posterior, forward, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        20        0.03
    """

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self.index_minus_strike(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: 1.0})


class QForward(InstrumentWithStrike):
    """A mortality forward, which pays K - q at the maturity T.

    q is the death probability at `age` in the T-th year after valuation. The results include the
    `par_rate`, the K at which the forward is worth nothing.

    Parameters
    ----------
    age : int
        The age in the year of the maturity, and not at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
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
    Coughlan, G., Epstein, D., Sinha, A. and Honig, P. (2007). q-Forwards: derivatives for
    transferring longevity and mortality risks. JPMorgan Pension Advisory Group.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> forward = bl.QForward(age=75, maturity=10, strike=0.03, notional=100)
    >>> prices = bl.price(posterior, forward, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        10        0.27
    """

    @property
    def underlying_name(self) -> str:
        return DEATH_PROBABILITY

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: -self.index_minus_strike(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: -1.0})


class LongevitySwap(Instrument):
    """A survivor swap, which exchanges the survivor index for a fixed leg every year.

    At each year end t up to the maturity it pays::

        realised S(t) - (1 + margin) H(t)

    S is the survivor index, and H(t) is the `schedule`, or else the best estimate of `realised`
    S(t). The results include the `par_rate`, the margin at which the swap is worth nothing. For a
    swap that is already running, `age` and `maturity` count from today.

    Parameters
    ----------
    age : int
        The age of the lives at valuation.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    margin : float, default 0
        The fixed leg's proportional margin over H.
    realised : float, default 1
        For a contract that is already running, the survivor index from its start up to valuation.
    schedule : list of float, optional
        The agreed survivor index H for each year that is left, up to the longest maturity.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    References
    ----------
    Dowd, K., Blake, D., Cairns, A. J. G. and Dawson, P. (2006). Survivor swaps. Journal of Risk and
    Insurance 73, 1-17.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> swap = bl.LongevitySwap(age=65, maturity=25, margin=0.01)
    >>> prices = bl.price(posterior, swap, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0        25       -0.14
    """

    monotone: ClassVar[bool] = True

    margin: Annotated[Number, Field(ge=-1)] = 0.0
    realised: RealisedSurvival = 1.0
    schedule: Schedule | None = None

    @model_validator(mode="after")
    def _check_schedule(self) -> Self:
        """Refuse a schedule that is not a survivor index with an entry for each year."""
        if self.schedule is None:
            return self
        if len(self.schedule) != self.maturity[-1]:
            raise ValueError(
                f"'schedule' should have an entry for each of the {self.maturity[-1]} years that "
                f"are left, but has {len(self.schedule)}"
            )
        check_level("schedule", self.schedule, SURVIVOR)
        if list(self.schedule) != sorted(self.schedule, reverse=True):
            raise ValueError("'schedule' should not rise, as it is a survivor index")
        return self

    def cautions(self, maturity: int, expected: Indices) -> Iterator[str]:
        if self.schedule and "realised" not in self.model_fields_set:
            first_year = expected.of(self.population).survival(self.age, 1)
            if self.schedule[0] < _NEW_SWAP_MIN_RATIO * first_year:
                yield (
                    f"its 'schedule' starts at {self.schedule[0]:g}, but its index is expected at "
                    f"{first_year:.3g}. If the swap is already running, give 'realised'."
                )

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows = {}
        for t, agreed in self.fixed_leg(maturity, expected).cost.items():
            floating = survival_since_inception(self.realised, mortality, self.age, t)
            flows[t] = floating - (1 + self.margin) * agreed
        return flows

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        dates = range(1, maturity + 1)
        agreed: Sequence[float]
        if self.schedule is None:
            agreed = [survival_since_inception(self.realised, expected, self.age, t) for t in dates]
        else:
            agreed = self.schedule
        return FixedLeg(self.margin, dict(zip(dates, agreed, strict=False)))
