"""The simulated paths of an age-period-cohort model."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from bayeslong.core.types import Floats, Innovations
from bayeslong.dynamics.base import DirectionalShift, PathAdjustment, Paths
from bayeslong.dynamics.factor.cohort_effects import CohortNormals, CohortPaths
from bayeslong.dynamics.factor.cohort_trend import CohortTrendPaths
from bayeslong.dynamics.factor.trend import TrendPaths

if TYPE_CHECKING:
    from bayeslong.dynamics.factor.walk import FactorWalk


class WalkNoise(NamedTuple):
    """The randomness behind the paths of a `FactorWalk`, which several populations can share.

    Attributes
    ----------
    summed_innovations : (step, ..., factor, path)
        The running sum W of the period factors' innovations.
    adjustment
        The changes to make to those innovations, and to the survivor indices.
    trend
        The paths of the trend components.
    cohort_normals
        The source of the normals behind the cohort effects.
    cohort_innovations
        The source of the yearly innovations of the cohort trend.
    """

    summed_innovations: Floats
    adjustment: PathAdjustment
    trend: TrendPaths
    cohort_normals: CohortNormals
    cohort_innovations: Innovations


class WalkPaths(Paths):
    """The simulated death rates and survivor indices of a `FactorWalk`."""

    def __init__(self, walk: "FactorWalk", noise: WalkNoise) -> None:
        super().__init__(noise.adjustment, walk.max_age)
        self._walk = walk
        self._summed_innovations = noise.summed_innovations
        self._trend = noise.trend
        # The shifts of the innovations, accumulated into shifts of the factors.
        shift = noise.adjustment.shift
        self._shift = None if shift is None else shift.cumsum(axis=1) @ walk.cholesky.mT
        self._path_shift = None
        if noise.adjustment.path_shift is not None:
            direction, distance = noise.adjustment.path_shift
            factor_direction = direction.cumsum(axis=1) @ walk.cholesky.mT
            self._path_shift = DirectionalShift(factor_direction, distance)
        self._cohort_paths = None
        if walk.cohorts is not None:
            self._cohort_paths = CohortPaths(walk.cohorts, noise.cohort_normals)
        self._cohort_trend_paths = None
        if walk.cohort_trend is not None:
            self._cohort_trend_paths = CohortTrendPaths(walk.cohort_trend, noise.cohort_innovations)

    def force(self, age: int, time: int) -> Floats:
        return self._walk.link.force(self.predictor(age, time))

    def survivors(self, age: int, time: int) -> Floats:
        curve = self._survivors.setdefault(age, [])
        for year in range(len(curve), time):
            eta = self.predictor(age + year, year + 1)
            curve.append(self._walk.link.survive_in_place(curve[-1] if curve else 1.0, eta))
        return curve[time - 1]

    def forward_force(self, age: int, time: int, seen: int) -> Floats:
        eta = self.predictor(age, time, seen)
        variance = self._walk.variance(np.array([age]), np.array([time]), seen)
        return self._walk.link.mean_force(eta, variance)

    def predictor(self, age: int, time: int, seen: int | None = None) -> Floats:
        """Return the (draw, path) predictor, or its expectation given the path up to `seen`."""
        walk, cohort_paths = self._walk, self._cohort_paths
        walk.check_age(age)
        step = walk.gap + (time if seen is None else seen)
        ahead = walk.gap + time - step
        loadings = walk.loadings[:, age - walk.first_age, None, :]
        eta = self._add_walk_noise(loadings, step, ahead, walk.mean(age, time)[:, None])
        self._trend.add_to(eta, loadings, step, ahead)
        if self._cohort_trend_paths is not None:
            self._cohort_trend_paths.add_to(eta, age - walk.first_age, step + ahead, step)
        if cohort_paths is not None and walk.cohorts is not None and step:
            position = walk.cohorts.position(age, walk.gap + time)
            if seen is None:
                effect = cohort_paths.final(position)
            else:
                effect = cohort_paths.expected(position, step)
            eta += walk.cohorts.loading[:, age - walk.first_age, None] * effect
        return eta

    def _add_walk_noise(self, loadings: Floats, step: int, ahead: int, mean: Floats) -> Floats:
        """Return a new (draw, path) array: `mean` plus the effect of the period innovations.

        The innovations are those up to `step`, and their effect is taken `ahead` years after it,
        which makes no difference to a random walk. `loadings` is (draw, 1, factor).
        """
        if not step:
            return np.repeat(mean, self._summed_innovations.shape[-1], axis=1)
        volatility = loadings @ self._walk.cholesky
        summed_innovations = self._summed_innovations[step - 1]
        if summed_innovations.ndim == 2:  # The draws share their innovations.
            eta = np.dot(volatility[:, 0], summed_innovations)
        else:
            eta = (volatility @ summed_innovations)[:, 0]
        if self._shift is not None:
            mean = mean + np.vecdot(loadings, self._shift[:, step - 1, None])
        eta += mean
        if self._path_shift is not None:
            direction, distance = self._path_shift
            eta += np.vecdot(loadings, direction[:, step - 1, None]) * distance
        return eta
