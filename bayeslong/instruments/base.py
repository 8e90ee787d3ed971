"""What every instrument has, and what it may add."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from bayeslong.core.errors import error_context
from bayeslong.core.spec import OLDEST_AGE, Age, Number, Positive, Whole, as_list
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import EXTREMES, IMPROVEMENT, SURVIVOR, Indices
from bayeslong.engine.claims import Contract

Flows = Mapping[int, Any]
Maturities = Annotated[
    tuple[Annotated[Whole, Field(ge=1, le=OLDEST_AGE)], ...],
    BeforeValidator(as_list),
    AfterValidator(lambda maturities: tuple(sorted(set(maturities)))),
]
IndexName = Literal["survivor", "force", "death_probability", "life_expectancy", "improvement"]

# The survivor index of a running contract, from its start up to the valuation date.
Realised = Annotated[Positive, Field(le=1)]
# One number for every date, or one for each year.
Schedule = Annotated[tuple[Number, ...], BeforeValidator(as_list), Field(min_length=1)]


def check_schedule(name: str, schedule: Any, years: int) -> None:
    """Refuse a `Schedule` that has neither one entry nor one for each year."""
    if np.size(schedule) not in (1, years):
        raise ValueError(
            f"{name!r} should be one number, or one for each of the {years} years, but has "
            f"{np.size(schedule)}"
        )


def check_one_strike(strike: Any, moneyness: Any) -> None:
    """Refuse a strike that is given in both ways."""
    if strike is not None and moneyness is not None:
        raise ValueError("give 'strike' or 'moneyness', not both")


def check_level(name: str, level: Any, index: str) -> None:
    """Refuse a strike, or a `Schedule` of them, that an index cannot come near."""
    low, high = (-1, 1) if index == IMPROVEMENT else sorted(EXTREMES[index])
    for value in () if level is None else np.ravel(level):
        if not low <= value <= high:
            bounds = f"lie between {low:g} and {high:g}" if high < np.inf else "not be negative"
            raise ValueError(f"{name!r} should {bounds} for the index {index!r}, not {value:g}")


def check_expiry(underlying: str, expiry: int, maturity: int) -> None:
    """Refuse an option that expires when its underlying has ended."""
    if maturity <= expiry:
        raise ValueError(
            f"'maturity' is the {underlying}'s, counted from today, and should be after the "
            f"'expiry' of {expiry}, not {maturity}"
        )


def check_ages(name: str, ages: Iterable[int], dynamics: Dynamics) -> None:
    """Refuse the ages of an index that a model lacks, and `name` the term that sets them."""
    if dynamics.follows_cohorts:
        return  # Other ages would seldom help, and its own check says why.
    with error_context(f"set {name!r} within the model's ages"):
        for age in ages:
            dynamics.check_age(age)


def on_date(schedule: Any, time: int) -> float:
    """Return the entry of a `Schedule`, or of a plain number, for the end of a year."""
    return float(np.ravel(schedule)[min(time, np.size(schedule)) - 1])


class FixedLeg(NamedTuple):
    """A contract's fixed `rate`, and what one more unit of it costs the holder at each date.

    One that `is_spread` is paid each year on a principal, and is stated in basis points too.
    """

    rate: float
    cost: Flows
    is_spread: bool = False


class Exchange(NamedTuple):
    """An option as the right to have one amount for another at its `expiry`.

    If it `is_normal` they can be negative, and have a normal volatility in place of Black's.
    """

    expiry: int
    received: Any
    paid: Any
    is_normal: bool = False


class Instrument(Contract):
    """A contract on the mortality of an `age`. A list of maturities gives a price for each.

    If several populations were fitted together, it names its `population`.

    To add your own, subclass this, declare any further terms as fields, and write `cash_flows`.

    Examples
    --------
    >>> class DeathCover(Instrument):
    ...     def cash_flows(self, maturity, mortality, expected):
    ...         alive = [mortality.survival(self.age, t) for t in range(maturity + 1)]
    ...         return {t: alive[t - 1] - alive[t] for t in range(1, maturity + 1)}
    >>> DeathCover(age=65, maturity=[10, 20], notional=1000).kind
    'death_cover'
    """

    #: Whether no cash flow can be negative, so that a price can be stated as a spread.
    has_spread: ClassVar[bool] = False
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
        maturity
            One of the instrument's maturities.
        mortality
            `.survival`, `.force`, `.death_probability`, `.life_expectancy` and `.improvement`,
            each of an age and a time, and `.bond_price(time, maturity)` give arrays over the
            simulated paths. Use NumPy on them, and ask for the same ones whatever their values.
        expected
            The same methods give best estimates, as numbers, for setting strikes. Both are of the
            instrument's population, and `.of(name)` gives those of another.
        """

    def payoff(self, maturity: int, expected: Indices) -> Callable[[Indices], Flows]:
        """Return the cash flows as a function of the future alone."""
        return lambda future: self.cash_flows(
            maturity, future.of(self.population), expected.of(self.population)
        )

    def cautions(self, maturity: int, expected: Indices) -> Iterable[str]:
        """Say what is doubtful about its terms, given the best estimates."""
        return ()

    def weights_by_age(self, population: str) -> Mapping[int, float] | None:
        """Return how much depends on the model's level of mortality at each age at valuation.

        The default, None, counts alike every age that the contract reads of the `population`.
        """
        return None

    @property
    def amount_per_life(self) -> float | None:
        """The typical amount at stake on one life, or None if the contract has no sampling risk."""
        return None

    def population_cautions(self, sexes: Mapping[str, str]) -> Iterable[str]:
        """Say where the contract does not suit the fitted populations, given the sex of each."""
        return ()

    def cautions_beside(self, other: "Instrument") -> Iterable[str]:
        """Say what is doubtful about pricing it with another, in words that follow both names."""
        return ()

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> Mapping[str, Any]:
        """Return by name any further figures along each path, whose real-world means are wanted."""
        return {}

    def maturities(self, max_age: int) -> tuple[int, ...]:
        """Return the maturities to price, for a life table that ends at `max_age`."""
        return self.maturity

    def within(self, dynamics: Dynamics) -> Self:
        """Return the contract with any terms that depend on the model's reach settled."""
        return self

    def exchange(self, maturity: int, mortality: Indices, expected: Indices) -> Exchange | None:
        """Return the two legs of a single option, from which its implied volatility comes."""
        return None

    def strike_at(self, maturity: int, expected: Indices) -> float | None:
        """Return the strike of the last payment, if there is one."""
        return None

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg | None:
        """Return the term that `par_rate` solves for, if there is one."""
        return None


class OnIndex(Instrument):
    """An instrument whose payments move one way with the index that it is `written_on`."""

    monotone: ClassVar[bool] = True

    @property
    def written_on(self) -> str:
        """The name of the index."""
        return SURVIVOR

    def underlying(self, mortality: Indices, time: int) -> Any:
        """Return the index at a date."""
        return mortality.named(self.written_on, self.age, time)


class Struck(OnIndex):
    """An instrument with a `strike`, or else `moneyness` (1) times its index's best estimate."""

    strike: Number | None = None
    moneyness: Positive | None = None

    @model_validator(mode="after")
    def _one_strike(self) -> Self:
        check_one_strike(self.strike, self.moneyness)
        check_level("strike", self.strike, self.written_on)
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is not None:
            return self.strike
        return (self.moneyness or 1.0) * self.underlying(expected, maturity)

    def excess(self, time: int, mortality: Indices, expected: Indices) -> Any:
        """Return the index less the strike at a date."""
        return self.underlying(mortality, time) - self.strike_at(time, expected)
