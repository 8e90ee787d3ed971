"""Period factors whose shocks fade."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Paths
from bayeslong.dynamics.factor.walk import Drivers, FactorWalk, WalkPaths


@dataclass(frozen=True, eq=False, kw_only=True)
class RevertingWalk(FactorWalk):
    """A walk, with no cohort effects, whose factors keep only part of their distance from today.

    That distance is `persistence`, by (draw, factor), times last year's, plus the `drift` and a
    shock. A persistence of 1 is a random walk, and any less gives an AR(1) process.
    """

    persistence: Floats

    def _take(self, draws: Ints | slice) -> Self:
        return replace(super()._take(draws), persistence=self.persistence[draws])

    def _walked(self, at: Ints | int, times: Ints | int) -> Floats:
        try:
            return np.vecdot(self.loadings[:, at], self._moves[:, self.gap + times])
        except IndexError:
            raise InputError(f"this model reaches {OLDEST_AGE} years ahead at most") from None

    @cached_property
    def _moves(self) -> Floats:
        """The (draw, step, factor) means of the factors' distances from the last data year."""
        kept, steps = self.persistence[:, None], np.arange(self.gap + OLDEST_AGE + 1)[:, None]
        moves, premium = self.drift[:, None] * _summed(kept, steps), self._premium(self.cholesky)
        return moves - premium[:, None] * _summed(kept, (steps - self.gap).clip(min=0))

    def _spread(self, at: Ints, years: Ints) -> Floats:
        kept = self.persistence[:, None, :, None] * self.persistence[:, None, None, :]
        cov = (self.cholesky @ self.cholesky.mT)[:, None] * _summed(kept, years[:, None, None])
        return np.einsum("dci,dcij,dcj->dc", self.loadings[:, at], cov, self.loadings[:, at])

    def _paths(self, drivers: Drivers) -> Paths:
        return _RevertingPaths(self, drivers)


class _RevertingPaths(WalkPaths):
    def __init__(self, walk: RevertingWalk, drivers: Drivers) -> None:
        super().__init__(walk, drivers)
        self._innovations, self._moves = np.diff(drivers.motion, axis=0, prepend=0), drivers.moves
        self._kept = walk.persistence[:, None]
        self._states = [np.zeros((len(walk), walk.periods, drivers.motion.shape[-1]))]

    def _moved(self, loadings: Floats, step: int, ahead: int, mean: Floats) -> Floats:
        return (loadings * self._kept**ahead @ self._state(step))[:, 0] + mean

    def _state(self, step: int) -> Floats:
        """Return the (draw, factor, path) factors less their means."""
        walk, states = self._walk, self._states
        for done in range(len(states) - 1, step):
            normals = [self._moves.applied(self._innovations, done, i) for i in range(walk.periods)]
            shocks = walk.cholesky @ np.stack(np.broadcast_arrays(*normals), axis=-2)
            states.append(self._kept.mT * states[-1] + shocks)
        return states[step]


def _summed(ratio: Floats, terms: Any) -> Floats:
    """Return 1 + ratio + ratio^2 + ..., to so many terms."""
    whole = ratio == 1
    return np.where(whole, terms, (1 - ratio**terms) / np.where(whole, 1, 1 - ratio))
