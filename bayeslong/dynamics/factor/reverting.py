"""Mean-reverting period factors, such as a population's departure from a common trend."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Paths
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.factor.walk_paths import WalkNoise, WalkPaths


@dataclass(frozen=True, eq=False, kw_only=True)
class RevertingWalk(FactorWalk):
    """A `FactorWalk` without cohort effects, whose factors are AR(1) processes.

    A factor's change since the last data year is `persistence` times that change a year earlier,
    plus the `drift` and a shock.

    Attributes
    ----------
    persistence : (draw, factor)
        The autoregressive coefficient. A factor whose coefficient is 1 is a random walk.
    """

    persistence: Floats

    def _take(self, draws: Ints | slice) -> Self:
        return replace(super()._take(draws), persistence=self.persistence[draws])

    def _walk_mean(self, age_positions: Ints | int, times: Ints | int) -> Floats:
        try:
            return np.vecdot(
                self.loadings[:, age_positions], self._mean_changes[:, self.gap + times]
            )
        except IndexError:
            raise InputError(f"this model reaches {OLDEST_AGE} years ahead at most") from None

    @cached_property
    def _mean_changes(self) -> Floats:
        """The (draw, step, factor) means of the factors' changes since the last data year."""
        persistence = self.persistence[:, None]
        steps = np.arange(self.gap + OLDEST_AGE + 1)[:, None]
        times = (steps - self.gap).clip(min=0)
        real_world = self.drift[:, None] * _geometric_sum(persistence, steps)
        premium = self._risk_premium(self.cholesky)
        return real_world - premium[:, None] * _geometric_sum(persistence, times)

    def _walk_variance(self, age_positions: Ints, years: Ints) -> Floats:
        products = self.persistence[:, None, :, None] * self.persistence[:, None, None, :]
        cov = (self.cholesky @ self.cholesky.mT)[:, None] * _geometric_sum(
            products, years[:, None, None]
        )
        loadings = self.loadings[:, age_positions]
        return np.einsum("dci,dcij,dcj->dc", loadings, cov, loadings)

    def _paths_from(self, noise: WalkNoise) -> Paths:
        return _RevertingPaths(self, noise)


class _RevertingPaths(WalkPaths):
    """The paths of a `RevertingWalk`, whose factors are advanced a year at a time."""

    def __init__(self, walk: RevertingWalk, noise: WalkNoise) -> None:
        super().__init__(walk, noise)
        self._innovations = np.diff(noise.summed_innovations, axis=0, prepend=0)
        self._adjustment = noise.adjustment
        self._persistence = walk.persistence[:, None]
        self._states = [
            np.zeros((len(walk), walk.period_count, noise.summed_innovations.shape[-1]))
        ]

    def _add_walk_noise(self, loadings: Floats, step: int, ahead: int, mean: Floats) -> Floats:
        return (loadings * self._persistence**ahead @ self._state_at(step))[:, 0] + mean

    def _state_at(self, step: int) -> Floats:
        """Return the (draw, factor, path) factors at a step, minus their means."""
        walk, states = self._walk, self._states
        for year in range(len(states) - 1, step):
            normals = [
                self._adjustment.adjusted_innovation(self._innovations, year, factor)
                for factor in range(walk.period_count)
            ]
            shocks = walk.cholesky @ np.stack(np.broadcast_arrays(*normals), axis=-2)
            states.append(self._persistence.mT * states[-1] + shocks)
        return states[step]


def _geometric_sum(ratio: Floats, terms: Any) -> Floats:
    """Return the sum of the first `terms` terms of 1 + ratio + ratio^2 + ..."""
    is_one = ratio == 1
    return np.where(is_one, terms, (1 - ratio**terms) / np.where(is_one, 1, 1 - ratio))
