"""Mortality indices: the quantities on which the payments of a contract can depend."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE

SURVIVOR = "survivor"
FORCE = "force"
DEATH_PROBABILITY = "death_probability"
LIFE_EXPECTANCY = "life_expectancy"
IMPROVEMENT = "improvement"
#: The future price of a zero-coupon longevity bond, per life then alive.
BOND = "bond"
#: The future price of an ordinary zero-coupon bond.
ZERO = "zero"
#: A standard normal variable that decides how many of a book's lives die in a year.
IDIOSYNCRATIC = "chance"

#: The indices that a contract can be written on, with their values if all die and if none do.
INDEX_EXTREMES = {
    SURVIVOR: (0.0, 1.0),
    FORCE: (math.inf, 0.0),
    DEATH_PROBABILITY: (1.0, 0.0),
    LIFE_EXPECTANCY: (0.0, float(OLDEST_AGE)),
    IMPROVEMENT: (-math.inf, 1.0),
}


class Index(NamedTuple):
    """The identifier of one index at one date.

    Attributes
    ----------
    name
        The kind of index: one of the constants of this module, such as `SURVIVOR`.
    age
        The age at valuation for `SURVIVOR` and `BOND`, and otherwise the age in the index's year.
    time
        The date of the index, in years after valuation.
    until
        For `BOND` and `ZERO`, the bond's maturity in years after valuation.
    population
        The population's name, if there are several. For `IDIOSYNCRATIC`, the key of the book.
    """

    name: str
    age: int
    time: int
    until: int = 0
    population: str = ""

    @property
    def follows_a_cohort(self) -> bool:
        """Whether `age` is the age at valuation, and not the age at the index's own date."""
        return self.name in (SURVIVOR, BOND)

    @property
    def oldest_age(self) -> int:
        """The highest age whose death rate enters the index.

        For a life expectancy it is `OLDEST_AGE`, although a model's life table may end earlier.
        """
        if self.name == LIFE_EXPECTANCY:
            return OLDEST_AGE
        if self.follows_a_cohort:
            return self.age + horizon_of([self]) - 1
        return self.age

    @property
    def cohort(self) -> int:
        """The age at valuation of the cohort that the index depends on.

        For an index of one year's death rates, this is the cohort that is aged `age` in that year.
        A life expectancy depends on several cohorts, and this is the youngest of them.
        """
        return self.age if self.follows_a_cohort else self.age - self.time + 1


def horizon_of(indices: Iterable[Index]) -> int:
    """Return the latest date or bond maturity among the indices, or 0 if there are no indices.

    For mortality indices, this is the last year after valuation whose mortality enters any of them.
    """
    return max((max(index.time, index.until) for index in indices), default=0)


def only_mortality_indices(indices: Iterable[Index]) -> frozenset[Index]:
    """Return the indices without those of pure interest rate risk or idiosyncratic risk."""
    return frozenset(index for index in indices if index.name not in (ZERO, IDIOSYNCRATIC))


class Indices(ABC):
    """Future mortality as a contract sees it, from the end of the valuation year Y.

    An instrument's `cash_flows` reads its indices through these methods. Their argument `time` is T
    in the formulas, m is the central death rate, and q = 1 - exp(-m). A subclass writes `value`,
    and so decides whether the results are simulated arrays, best estimates or symbols.
    """

    def survival(self, age: int, time: int) -> Any:
        """Return the survivor index S(T), the product over h = 1..T of 1 - q(age+h-1, Y+h)."""
        if time < 0:
            raise InputError(f"survival needs a time of 0 or more, not {time}")
        return self.value(Index(SURVIVOR, age, time)) if time else 1.0

    def death_probability(self, age: int, time: int) -> Any:
        """Return q(age, Y + T), the one-year death probability."""
        return self._period_index(DEATH_PROBABILITY, age, time)

    def force(self, age: int, time: int) -> Any:
        """Return m(age, Y + T), the central death rate."""
        return self._period_index(FORCE, age, time)

    def life_expectancy(self, age: int, time: int) -> Any:
        """Return the period life expectancy in the year Y + T.

        It is 1/2 plus the sum of the survival probabilities to `max_age`, on that year's rates.
        """
        return self._period_index(LIFE_EXPECTANCY, age, time)

    def improvement(self, age: int, time: int) -> Any:
        """Return the average yearly improvement, 1 - (m(age, Y + T) / m(age, Y))^(1/T)."""
        return self._period_index(IMPROVEMENT, age, time)

    def named(self, index: str, age: int, time: int) -> Any:
        """Return the value of the index whose name is `index`, such as "survivor" or "force"."""
        if index == SURVIVOR:
            return self.survival(age, time)
        return self._period_index(index, age, time)

    def bond_price(self, time: int, maturity: int, age: int | None = None) -> Any:
        """Return the price at a `time` of a zero-coupon bond that pays 1 at its `maturity`.

        With an `age` at valuation it is a longevity bond, which pays S(maturity) / S(time): 1 to
        each survivor, per life alive at `time`.
        """
        if not 0 <= time < maturity:
            raise InputError(f"a bond that matures in year {maturity} has no price in year {time}")
        if age is None:
            return self.value(Index(ZERO, 0, time, maturity))
        return self.value(Index(BOND, age, time, maturity))

    def of(self, population: str | None) -> "Indices":
        """Return the indices of the named population, or these indices if none is named."""
        return _PopulationIndices(self, population) if population else self

    @abstractmethod
    def value(self, index: Index) -> Any:
        """Return an index's value, such as a number or a (draw, path) array."""

    def _period_index(self, name: str, age: int, time: int) -> Any:
        """Return the value of an index that is based on the death rates of the year `time` >= 1."""
        if time < 1:
            raise InputError(f"the index {name!r} needs a time of 1 or more, not {time}")
        return self.value(Index(name, age, time))


class _PopulationIndices(Indices):
    """A view of other indices that fills in a population wherever an index names none.

    `ZERO` is left alone, because interest rates belong to no population.
    """

    def __init__(self, indices: Indices, population: str) -> None:
        self._indices = indices
        self._population = population

    def value(self, index: Index) -> Any:
        if index.name != ZERO and not index.population:
            index = index._replace(population=self._population)
        return self._indices.value(index)


class KnownIndices(Indices):
    """Indices whose values are given, such as best estimates."""

    def __init__(self, values: Mapping[Index, Any]) -> None:
        self._values = values

    def value(self, index: Index) -> Any:
        return self._values[index]


class RecordedIndices(Indices):
    """Indices that all have one constant value, and that record in `asked` which ones are read."""

    def __init__(self, answer: Any) -> None:
        self._answer = answer
        self.asked: set[Index] = set()

    def value(self, index: Index) -> Any:
        self.asked.add(index)
        return self._answer


class CallPayoff(NamedTuple):
    """The payoff max(I - `strike`, 0) on an index I. With a strike of 0 it is I itself.

    Attributes
    ----------
    on
        The index I.
    strike
        The strike, in the units of the index.
    per_survivor
        For a call on a longevity bond, whether it is multiplied by the survivor index at expiry.
    """

    on: Index
    strike: float
    per_survivor: bool = False
