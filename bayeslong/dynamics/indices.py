"""Mortality indices: what a contract may ask of the future."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from bayeslong.core.errors import InputError


class Index(NamedTuple):
    """One index: its name, the age that it is written on, and the years after valuation."""

    name: str
    age: int
    time: int

    @property
    def oldest_age(self) -> int:
        """The highest age whose death rate enters the index."""
        return self.age + self.time - 1 if self.name == "survivor" else self.age

    @property
    def cohort(self) -> int:
        """The age at valuation of those whom the index follows."""
        return self.oldest_age - self.time + 1


def horizon_of(indices: Iterable[Index]) -> int:
    """Return the last year whose mortality enters some indices."""
    return max((index.time for index in indices), default=0)


class Indices(ABC):
    """Future mortality as a contract sees it, from the end of the valuation year Y."""

    def survival(self, age: int, time: int) -> Any:
        """Return S(T), the product over h = 1..T of 1 - q(age + h - 1, Y + h)."""
        if time < 0:
            raise InputError(f"survival needs a time of 0 or more, not {time}")
        return self.value(Index("survivor", age, time)) if time else 1.0

    def death_probability(self, age: int, time: int) -> Any:
        """Return q(age, Y + T)."""
        if time < 1:
            raise InputError(f"a death probability needs a time of 1 or more, not {time}")
        return self.value(Index("death_probability", age, time))

    @abstractmethod
    def value(self, index: Index) -> Any:
        """Return an index: a number, or an array with one entry for each draw and path."""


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
