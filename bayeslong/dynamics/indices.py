"""Mortality indices: what a contract may ask of the future, and their values along paths."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.walk import FactorWalk


class Index(NamedTuple):
    """One index: its name, the age that it is written on, and the years after valuation."""

    name: str
    age: int
    time: int

    @property
    def oldest_age(self) -> int:
        """The highest age whose death rate enters the index."""
        return self.age + self.time - 1 if self.name == "survivor" else self.age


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


class PathIndices(Indices):
    """Indices along simulated paths, as (draw, path) arrays computed on first use.

    Parameters
    ----------
    walk
        The dynamics of a block of draws.
    motion : (step, factor, path) or (step, draw, factor, path)
        The running sums of the innovations, shared by the draws or their own.
    shift : (draw, step, factor), optional
        Added to each innovation.
    sway : a (draw, step, factor) direction and (draw, path) amounts, optional
        Their product is added too.
    distort, optional
        Applied to each survivor index.
    """

    def __init__(
        self,
        walk: FactorWalk,
        motion: Floats,
        shift: Floats | None = None,
        sway: tuple[Floats, Floats] | None = None,
        distort: Callable[[Floats], Floats] | None = None,
    ) -> None:
        self._walk, self._motion, self._distort = walk, motion, distort
        self._trend = walk.drift[:, None, :] * np.arange(1, len(motion) + 1)[:, None]
        if shift is not None:
            self._trend += shift.cumsum(axis=1) @ walk.cholesky.mT
        self._sway = sway and (sway[0].cumsum(axis=1) @ walk.cholesky.mT, sway[1])
        self._cohorts: dict[int, list[Floats]] = {}
        self._values: dict[Index, Floats] = {}

    def predictor(self, age: int, time: int) -> Floats:
        """Return the predictor at an age, `time` years after the valuation year."""
        walk, step = self._walk, self._walk.gap + time - 1
        at = walk.position(age)
        if step < 0:
            return np.repeat(walk.level[:, at, None], self._motion.shape[-1], axis=1)
        loadings = walk.loadings[:, at, None, :]
        volatility, motion = loadings @ walk.cholesky, self._motion[step]
        eta = np.dot(volatility[:, 0], motion) if motion.ndim == 2 else (volatility @ motion)[:, 0]
        eta += walk.level[:, at, None] + np.vecdot(loadings, self._trend[:, step, None])
        if self._sway:
            eta += np.vecdot(loadings, self._sway[0][:, step, None]) * self._sway[1]
        return eta

    def value(self, index: Index) -> Floats:
        if index not in self._values:
            if index.name == "survivor":
                value = self._survivors(index.age, index.time)
                value = self._distort(value) if self._distort else value
            else:
                value = -np.expm1(-self._walk.link.force(self.predictor(index.age, index.time)))
            # Every contract sees this same array, so none may change it.
            value.flags.writeable = False
            self._values[index] = value
        return self._values[index]

    def _survivors(self, age: int, time: int) -> Floats:
        curve = self._cohorts.setdefault(age, [])
        for done in range(len(curve), time):
            eta = self.predictor(age + done, done + 1)
            curve.append(self._walk.link.survive(curve[-1] if curve else 1.0, eta))
        return curve[time - 1]
