"""The base class of the instruments: the terms that all have, and the hooks that pricing calls.

Throughout this package time is in whole years from the end of the valuation year, and S(t) is the
survivor index: the share of the lives of an age at valuation who are alive t years later. A *best
estimate* is the predictive real-world mean, so terms that are set by one are the same in all draws.
"""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import Field

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.spec import Age, Positive
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Indices, RecordedIndices
from bayeslong.engine.claims import Contract
from bayeslong.instruments.terms import Maturities

#: Payments per unit notional by year. Each is a number, or an array over the simulated paths.
Flows = Mapping[int, Any]
# A `par_rate_term` is tried with these rises, each in a future whose indices have this one value.
_PAR_RATE_TRIALS = (1.0, 0.5), (0.01, 0.9), (-2.0, 0.1)


class FixedLeg(NamedTuple):
    """The term of a contract that its par rate replaces.

    Attributes
    ----------
    rate
        The contract's fixed rate: a strike, a margin or a spread.
    cost
        What a rise of 1 in the rate costs the holder at each date, per unit notional.
    is_spread
        Whether the rate is paid each year on a principal, and so is stated in basis points too.
    """

    rate: float
    cost: Flows
    is_spread: bool = False


class OptionLegs(NamedTuple):
    """An option seen as the right to exchange two amounts: it pays max(`received` - `paid`, 0).

    Attributes
    ----------
    expiry
        The year at whose end the exchange takes place.
    received, paid
        The two amounts per unit notional, as numbers or arrays over the paths.
    is_normal
        Whether they can be negative, so that the implied volatility is Bachelier's, not Black's.
    """

    expiry: int
    received: Any
    paid: Any
    is_normal: bool = False


class Instrument(Contract):
    """A contract whose payments depend on future mortality.

    To add your own, subclass this, declare any further terms as annotated fields, and write
    `cash_flows`. It then works with every model and principle, and can be quoted or hedged. Set the
    class attributes below to have its price stated as a spread or as a par rate too.

    Parameters
    ----------
    age : int
        The age on whose mortality the contract is written.
    maturity : int or list of int
        The term in years from valuation. A list gives a price for each.
    notional : float, default 1
        The amount of money that multiplies every payment.
    population : str, optional
        The population whose mortality is meant, if several were fitted together.

    Attributes
    ----------
    has_spread : bool, default False
        Whether the price is also stated, and can be quoted, as `spread_bp`. That needs payments
        whose best estimates are not negative.
    par_rate_term : str, optional
        The name of the term, such as a strike or a margin, whose break-even value is the contract's
        `par_rate`. The term must enter the payments linearly, and multiply nothing uncertain.

    Examples
    --------
    >>> class DeathCover(Instrument):
    ...     def cash_flows(self, maturity, mortality, expected):
    ...         alive = [mortality.survival(self.age, t) for t in range(maturity + 1)]
    ...         return {t: alive[t - 1] - alive[t] for t in range(1, maturity + 1)}
    >>> DeathCover(age=65, maturity=[10, 20], notional=1000).kind
    'death_cover'
    >>> class DeathSwap(DeathCover):
    ...     premium: float = 0.0
    ...     par_rate_term = "premium"
    ...     def cash_flows(self, maturity, mortality, expected):
    ...         claims = super().cash_flows(maturity, mortality, expected)
    ...         return {t: claim - self.premium for t, claim in claims.items()}
    >>> DeathSwap(age=65, maturity=10).has_par_rate
    True
    """

    has_spread: ClassVar[bool] = False
    par_rate_term: ClassVar[str | None] = None
    #: Whether the value moves one way as people live longer, which bounds any quote for it.
    monotone: ClassVar[bool] = False

    age: Age
    maturity: Annotated[Maturities, Field(min_length=1)]
    notional: Positive = 1.0
    population: str | None = None

    @abstractmethod
    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        """Return the payment per unit notional at the end of each year, counted from valuation.

        Parameters
        ----------
        maturity : int
            One of the instrument's maturities.
        mortality : Indices
            `.survival`, `.force`, `.death_probability`, `.life_expectancy` and `.improvement`,
            each of an age and a time, and `.bond_price(time, maturity)` give arrays over the
            simulated paths. Use NumPy on them, and ask for the same ones whatever their values.
        expected : Indices
            The same methods give best estimates, as numbers, for setting strikes. Both are of the
            instrument's population, and `.of(name)` gives those of another.

        Returns
        -------
        dict
            For each whole number of years from 0, the undiscounted payment to the holder: a number,
            or an array over the paths. Years with no payment can be left out.
        """

    def payoff(self, maturity: int, expected: Indices) -> Callable[[Indices], Flows]:
        """Return the cash flows at one maturity as a function of the future indices alone.

        A subclass overrides this to do costly preparation once, and not for each block of paths.
        """
        return lambda future: self.cash_flows(
            maturity, future.of(self.population), expected.of(self.population)
        )

    def maturities(self, max_age: int) -> tuple[int, ...]:
        """Return the maturities to price, for a life table that ends at `max_age`."""
        return self.maturity

    def resolve_terms(self, dynamics: Dynamics) -> Self:
        """Return the contract with any defaults that depend on the model filled in.

        An example is the age at which an annuity ends. Terms that the model cannot price, such as
        ages outside its range, are refused here.
        """
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float | None:
        """Return the strike of the last payment, or None if the contract has no strike."""
        return None

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg | None:
        """Return the term that `par_rate` solves for, or None if the contract has no par rate.

        By default it is the `par_rate_term`, whose cost is measured from the cash flows.
        """
        name = self.par_rate_term
        if name is None:
            return None
        rate = look_up("par_rate_term", name, dict(self))
        if not isinstance(rate, int | float):
            raise InputError(f"{name!r} is the par_rate_term, so it should be a number, not {rate}")
        cost, *others = (
            self._cost_of_rise({name: rate + rise}, rise, maturity, index_value, expected)
            for rise, index_value in _PAR_RATE_TRIALS
        )
        is_fixed = all(
            other.keys() == cost.keys() and np.allclose([*other.values()], [*cost.values()])
            for other in others
        )
        if not is_fixed or not any(cost.values()):
            raise InputError(
                f"{name!r} is the par_rate_term, so each unit of it should add a fixed amount to "
                "the payments, whatever mortality does. An option's strike does not; give the "
                "contract a premium, and name that"
            )
        return FixedLeg(rate, cost)

    @property
    def has_par_rate(self) -> bool:
        """Whether the price is also stated, and can be quoted, as a `par_rate`."""
        if self.par_rate_term is not None:
            return True
        # Whether there is a fixed leg depends on neither the maturity nor the best estimates.
        return self.fixed_leg(1, RecordedIndices(0.5)) is not None

    def _cost_of_rise(
        self, raised: dict[str, float], rise: float, maturity: int, index: float, expected: Indices
    ) -> dict[int, float]:
        """Return by date what the holder loses, per unit of a `rise` that gives the `raised` term.

        The loss is measured in a future in which every index has the value `index`.
        """
        future = RecordedIndices(np.full((1, 1), index))
        before = self.cash_flows(maturity, future, expected)
        after = self.model_copy(update=raised).cash_flows(maturity, future, expected)
        return {date: float(np.mean(before[date] - after[date])) / rise for date in before}

    def option_legs(
        self, maturity: int, mortality: Indices, expected: Indices
    ) -> OptionLegs | None:
        """Return the two legs that define the contract's implied volatility.

        Return None if it has no implied volatility, as when it is not a single option.
        """
        return None

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> Mapping[str, Any]:
        """Return further figures along each path by name, such as whether a bond loses principal.

        Their real-world means are reported beside the price.
        """
        return {}

    def weights_by_age(self, population: str) -> Mapping[int, float] | None:
        """Return the contract's exposure to one population's mortality, by age at valuation.

        The weights are used to judge the gap between the model's level of mortality and the data's.
        The default, None, gives equal weight to every age of the `population` that the contract
        reads.
        """
        return None

    @property
    def amount_per_life(self) -> float | None:
        """The typical amount at stake on one life, or None if the contract has no sampling risk."""
        return None

    def cautions(self, maturity: int, expected: Indices) -> Iterable[str]:
        """Return notes for the user on terms that look mistaken, given the best estimates."""
        return ()

    def population_cautions(self, sexes: Mapping[str, str]) -> Iterable[str]:
        """Return notes on populations that do not suit the contract. `sexes` is by population."""
        return ()

    def cautions_beside(self, other: "Instrument") -> Iterable[str]:
        """Return notes for the user on pricing this contract together with an `other`.

        Each note completes a sentence that starts with the two names, as in "a and b ...".
        """
        return ()
