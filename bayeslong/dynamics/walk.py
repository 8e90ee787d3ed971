"""Mortality driven by period factors that follow a random walk with drift."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import UNMOVED, Dynamics, Moves, Paths, risk_name
from bayeslong.dynamics.links import Link


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorWalk(Dynamics):
    """A predictor in age and year whose factors take independent normal steps.

    With W the running sum of the innovations, the predictor at age x, h years after the last data
    year, is level(x) + loadings(x) . (h drift + cholesky W(h)). After the valuation date each
    innovation is less its `price_of_risk`.

    Attributes
    ----------
    level : (draw, age)
        From `first_age` to `max_age` - 1.
    loadings : (draw, age, factor)
    drift, price_of_risk : (draw, factor)
    cholesky : (draw, factor, factor)
    """

    link: Link
    level: Floats
    loadings: Floats
    drift: Floats
    cholesky: Floats
    price_of_risk: Floats

    def __len__(self) -> int:
        return len(self.level)

    def _take(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            level=self.level[draws],
            loadings=self.loadings[draws],
            drift=self.drift[draws],
            cholesky=self.cholesky[draws],
            price_of_risk=self.price_of_risk[draws],
        )

    @property
    def factors(self) -> int:
        return self.drift.shape[1]

    def priced(self, price_of_risk: Floats, *, as_k: bool = False, **changes: float) -> Self:
        self._refuse_affine_terms(as_k, changes)
        return replace(self, price_of_risk=price_of_risk)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        return {risk_name(i): values for i, values in enumerate(self.price_of_risk.T)}

    def noise(self, innovations: Floats) -> Floats:
        return innovations.cumsum(axis=0)

    def paths(self, noise: Floats, moves: Moves = UNMOVED) -> "WalkPaths":
        return WalkPaths(self, noise, moves)


class WalkPaths(Paths):
    """The paths of a walk, whose `motion` is the running sum of its innovations."""

    def __init__(self, walk: FactorWalk, motion: Floats, moves: Moves) -> None:
        super().__init__(moves)
        self._walk, self._motion = walk, motion
        years = np.arange(1, len(motion) + 1)[:, None]
        moved = -walk.price_of_risk[:, None, :] * (years - walk.gap).clip(min=0)
        if moves.shift is not None:
            moved += moves.shift.cumsum(axis=1)
        self._trend = walk.drift[:, None, :] * years + moved @ walk.cholesky.mT
        sway = moves.sway
        self._sway = sway and (sway[0].cumsum(axis=1) @ walk.cholesky.mT, sway[1])
        self._cohorts: dict[int, list[Floats]] = {}

    def force(self, age: int, time: int) -> Floats:
        return self._walk.link.force(self._predictor(age, time))

    def survivors(self, age: int, time: int) -> Floats:
        curve = self._cohorts.setdefault(age, [])
        for done in range(len(curve), time):
            eta = self._predictor(age + done, done + 1)
            curve.append(self._walk.link.survive(curve[-1] if curve else 1.0, eta))
        return curve[time - 1]

    def _predictor(self, age: int, time: int) -> Floats:
        walk, step = self._walk, self._walk.gap + time - 1
        walk.check_age(age)
        at = age - walk.first_age
        if step < 0:
            return np.repeat(walk.level[:, at, None], self._motion.shape[-1], axis=1)
        loadings = walk.loadings[:, at, None, :]
        volatility, motion = loadings @ walk.cholesky, self._motion[step]
        eta = np.dot(volatility[:, 0], motion) if motion.ndim == 2 else (volatility @ motion)[:, 0]
        eta += walk.level[:, at, None] + np.vecdot(loadings, self._trend[:, step, None])
        if self._sway:
            eta += np.vecdot(loadings, self._sway[0][:, step, None]) * self._sway[1]
        return eta
