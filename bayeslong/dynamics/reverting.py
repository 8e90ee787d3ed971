"""Period factors whose shocks fade."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Moves, Paths
from bayeslong.dynamics.cohort_effects import Normals
from bayeslong.dynamics.walk import FactorWalk, WalkPaths


@dataclass(frozen=True, eq=False, kw_only=True)
class RevertingWalk(FactorWalk):
    """A walk, with no cohort effects, whose factors keep only part of their distance from today.

    That distance is `persistence`, by (draw, factor), times last year's, plus the `drift` and a
    shock. A persistence of 1 is a random walk, and any less gives an AR(1) process.
    """

    persistence: Floats

    def _take(self, draws: Ints | slice) -> Self:
        return replace(super()._take(draws), persistence=self.persistence[draws])

    def mean(self, ages: Ints | int, times: Ints | int) -> Floats:
        try:
            at, moved = ages - self.first_age, self._moves[:, self.gap + times]
        except IndexError:
            raise InputError(f"this model reaches {OLDEST_AGE} years ahead at most") from None
        return self.level[:, at] + np.vecdot(self.loadings[:, at], moved)

    @cached_property
    def _moves(self) -> Floats:
        """The (draw, step, factor) means of the factors' distances from the last data year."""
        kept, steps = self.persistence[:, None], np.arange(self.gap + OLDEST_AGE + 1)[:, None]
        moves = self.drift[:, None] * _summed(kept, steps)
        return moves - self._premium[:, None] * _summed(kept, (steps - self.gap).clip(min=0))

    def variance(self, ages: Ints, times: Ints, seen: int | None = None) -> Floats:
        years = times + (self.gap if seen is None else -seen)
        kept = self.persistence[:, None, :, None] * self.persistence[:, None, None, :]
        cov = (self.cholesky @ self.cholesky.mT)[:, None] * _summed(kept, years[:, None, None])
        loadings = self.loadings[:, ages - self.first_age]
        return np.einsum("dci,dcij,dcj->dc", loadings, cov, loadings)

    def _paths(self, motion: Floats, moves: Moves, normals: Normals) -> Paths:
        return _RevertingPaths(self, motion, moves, normals)


class _RevertingPaths(WalkPaths):
    def __init__(self, walk: RevertingWalk, motion: Floats, moves: Moves, normals: Normals) -> None:
        super().__init__(walk, motion, moves, normals)
        self._innovations, self._moves = np.diff(motion, axis=0, prepend=0), moves
        self._kept = walk.persistence
        self._states = [np.zeros((len(walk), walk.periods, motion.shape[-1]))]

    def _predictor(self, age: int, time: int, seen: int | None = None) -> Floats:
        walk, known = self._walk, time if seen is None else seen
        walk.check_age(age)
        loadings = walk.loadings[:, age - walk.first_age]
        if known < time:
            loadings = loadings * self._kept ** (time - known)
        eta = (loadings[:, None] @ self._state(walk.gap + known))[:, 0]
        eta += walk.mean(age, time)[:, None]
        return eta

    def _state(self, step: int) -> Floats:
        """Return the (draw, factor, path) factors less their means."""
        walk, states = self._walk, self._states
        for done in range(len(states) - 1, step):
            normals = [self._moves.applied(self._innovations, done, i) for i in range(walk.periods)]
            shocks = walk.cholesky @ np.stack(np.broadcast_arrays(*normals), axis=-2)
            states.append(self._kept[..., None] * states[-1] + shocks)
        return states[step]


def _summed(ratio: Floats, terms: Any) -> Floats:
    """Return 1 + ratio + ratio^2 + ..., to so many terms."""
    whole = ratio == 1
    return np.where(whole, terms, (1 - ratio**terms) / np.where(whole, 1, 1 - ratio))
