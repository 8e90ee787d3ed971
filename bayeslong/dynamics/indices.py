"""Mortality indices: what a contract may ask of the future."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE

SURVIVOR, BOND, ZERO = "survivor", "bond", "zero"
FORCE, DEATH_PROBABILITY = "force", "death_probability"
LIFE_EXPECTANCY, IMPROVEMENT = "life_expectancy", "improvement"
IDIOSYNCRATIC = "chance"

#: The indices that a contract can be written on, each as it is if nobody survives and if all do.
EXTREMES = {
    SURVIVOR: (0.0, 1.0),
    FORCE: (math.inf, 0.0),
    DEATH_PROBABILITY: (1.0, 0.0),
    LIFE_EXPECTANCY: (0.0, float(OLDEST_AGE)),
    IMPROVEMENT: (-math.inf, 1.0),
}


class Index(NamedTuple):
    """One index: its name, the age that it is written on, and the years after valuation.

    The price of a longevity `BOND`, or of a plain `ZERO`, is that of one which runs `until` a date.
    The `population` is named if there are several. `IDIOSYNCRATIC` is a standard normal that decides who
    dies in a year, among the lives that have that `population` as their key.
    """

    name: str
    age: int
    time: int
    until: int = 0
    population: str = ""

    @property
    def follows_a_cohort(self) -> bool:
        """Whether `age` is an age at valuation, and not one at the index's own date."""
        return self.name in (SURVIVOR, BOND)

    @property
    def oldest_age(self) -> int:
        """The highest age whose death rate enters the index, if the life table goes so far."""
        if self.name == LIFE_EXPECTANCY:
            return OLDEST_AGE
        return self.age + horizon_of([self]) - 1 if self.follows_a_cohort else self.age

    @property
    def cohort(self) -> int:
        """The age at valuation of those whom the index follows, or of the youngest of them."""
        return self.age if self.follows_a_cohort else self.age - self.time + 1


def horizon_of(indices: Iterable[Index]) -> int:
    """Return the last year whose mortality enters some indices."""
    return max((max(index.time, index.until) for index in indices), default=0)


def of_mortality(indices: Iterable[Index]) -> frozenset[Index]:
    """Leave out the indices that depend on interest rates or on chance alone."""
    return frozenset(index for index in indices if index.name not in (ZERO, IDIOSYNCRATIC))


class Indices(ABC):
    """Future mortality as a contract sees it, from the end of the valuation year Y."""

    def survival(self, age: int, time: int) -> Any:
        """Return S(T), the product over h = 1..T of 1 - q(age + h - 1, Y + h)."""
        if time < 0:
            raise InputError(f"survival needs a time of 0 or more, not {time}")
        return self.value(Index(SURVIVOR, age, time)) if time else 1.0

    def death_probability(self, age: int, time: int) -> Any:
        """Return q(age, Y + T)."""
        return self._in_year(DEATH_PROBABILITY, age, time)

    def force(self, age: int, time: int) -> Any:
        """Return m(age, Y + T), the central death rate."""
        return self._in_year(FORCE, age, time)

    def life_expectancy(self, age: int, time: int) -> Any:
        """Return 1/2 + the sum of the survival probabilities to `max_age`, on Y + T's rates."""
        return self._in_year(LIFE_EXPECTANCY, age, time)

    def improvement(self, age: int, time: int) -> Any:
        """Return 1 - (m(age, Y + T) / m(age, Y))^(1/T)."""
        return self._in_year(IMPROVEMENT, age, time)

    def named(self, index: str, age: int, time: int) -> Any:
        """Return any of those by its name in a contract."""
        return self.survival(age, time) if index == SURVIVOR else self._in_year(index, age, time)

    def bond_price(self, time: int, maturity: int, age: int | None = None) -> Any:
        """Return the price at a `time` of a zero that pays 1 at its `maturity`.

        With an `age` it pays S(maturity) / S(time): 1 to each survivor, per life alive at `time`.
        """
        if not 0 <= time < maturity:
            raise InputError(f"a bond that matures in year {maturity} has no price in year {time}")
        return self.value(Index(ZERO if age is None else BOND, age or 0, time, maturity))

    def of(self, population: str | None) -> "Indices":
        """Return the same indices for one of several populations."""
        return _OfPopulation(self, population) if population else self

    @abstractmethod
    def value(self, index: Index) -> Any:
        """Return an index: a number, or an array with one entry for each draw and path."""

    def _in_year(self, name: str, age: int, time: int) -> Any:
        if time < 1:
            raise InputError(f"the index {name!r} needs a time of 1 or more, not {time}")
        return self.value(Index(name, age, time))


class _OfPopulation(Indices):
    def __init__(self, indices: Indices, population: str) -> None:
        self._indices, self._population = indices, population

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
    """A stand-in that answers with a constant, to learn which indices a contract reads."""

    def __init__(self, answer: Any) -> None:
        self._answer = answer
        self.asked: set[Index] = set()

    def value(self, index: Index) -> Any:
        self.asked.add(index)
        return self._answer


class CallPayoff(NamedTuple):
    """The payoff max(I - `strike`, 0) on an index. With a strike of 0 it is I itself.

    One on a longevity bond may be paid `per_survivor`: times the survivor index at its date.
    """

    on: Index
    strike: float
    per_survivor: bool = False
