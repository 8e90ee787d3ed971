"""The law of a cohort's hazard, the integral of its intensity, and so of its survivor index."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.affine import transform
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, Process, growth

_RULE = list(zip(NODES, WEIGHTS, strict=True))
_MOMENT = 1e-4
_ROUNDING = 1e-11
_STILL = Process()


@dataclass(frozen=True, eq=False)
class Hazard:
    """H = -log S(`time`) in many cases at once. All arrays broadcast together.

    The intensity starts at `mu0`. It follows the process `before` for `gap` years, and then
    survival is counted while it follows `process`.
    """

    process: Process
    mu0: Any
    time: Any
    before: Process = _STILL
    gap: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the cases."""
        arrays = [self.mu0, self.time, *self.process, *(self.before if self.gap else ())]
        return np.broadcast_shapes(*map(np.shape, arrays))

    def flat(self, shape: tuple[int, ...]) -> Self:
        """Return the cases of a broadcast shape in one row."""
        return self._map(lambda values: np.broadcast_to(values, shape).ravel())

    def at(self, cases: Any) -> Self:
        """Keep some cases of a `flat` hazard."""
        return self._map(lambda values: values[cases])

    def log_transform(self, s: Any) -> Any:
        """Return log E exp(-s H), for complex s inside the strip of regularity."""
        theta, beta = transform.exponents(self.process, s, self.time)
        if self.gap:
            level, beta = transform.carried(self.before, beta, self.gap)
            theta = theta + level
        return theta + beta * self.mu0

    def log_survival(self) -> Floats:
        """Return log E S, or NaN where it is infinite and the formula no longer holds."""
        with np.errstate(all="ignore"):
            return np.where(self.has_moment(1), self.log_transform(1.0).real, np.nan)

    def has_moment(self, power: float) -> Bools:
        """Tell where a positive power of S has a finite mean."""
        finite = self.time < transform.explosion_time(self.process, power)
        if self.gap:
            with np.errstate(all="ignore"):
                beta = transform.exponents(self.process, power, self.time)[1].real
                finite = finite & transform.carries(self.before, beta, self.gap)
        return finite

    def is_falling(self) -> Bools:
        """Tell where the survival curve is finite and is not rising."""
        earlier = Hazard(self.process, self.mu0, self.time - _MOMENT, self.before, self.gap)
        return self.log_survival() <= earlier.log_survival() + _ROUNDING

    def without_jumps(self) -> tuple[Floats, Floats]:
        """Return the mean of H, and about its variance, if no jump comes."""
        start, spread = self.mu0, 0.0
        if self.gap:
            a, b, c, d = self.before[:4]
            start = self.mu0 + (b + a * self.mu0) * growth(a, self.gap)
            spread = (d + c * (self.mu0 + start).clip(min=0) / 2) * growth(2 * a, self.gap)
        a, b, c, d = self.process[:4]
        whole = growth(a, self.time)
        mean, variance = start * whole, spread * whole**2
        for node, weight in _RULE:
            level = start + (b + a * start) * growth(a, node * self.time)
            rest = growth(a, (1 - node) * self.time)
            mean = mean + weight * self.time * b * rest
            variance = variance + weight * self.time * (d + c * level.clip(min=0)) * rest**2
        return mean, variance

    def strip(self) -> tuple[Floats, Floats]:
        """Return real bounds on s that lie inside the strip, which always holds 0 to 1."""
        process, before = self.process, self.before
        reach = growth(process.a, self.time)
        area = sum(weight * growth(process.a, node * self.time) for node, weight in _RULE)
        bend = process.c * self.time * area / 2
        up, down = (size * reach for size in process.largest_jumps)
        if self.gap:
            bend = bend + before.c * reach * growth(before.a, self.gap) / 2
            reach = reach * np.exp(np.maximum(before.a, 0) * self.gap)
            earlier = [size * reach for size in before.largest_jumps]
            up, down = np.maximum(up, earlier[0]), np.maximum(down, earlier[1])
        with np.errstate(divide="ignore"):
            return -1 / (up + bend), np.maximum(1, 1 / down)

    def _map(self, change: Any) -> Self:
        before = Process._make(map(change, self.before)) if self.gap else self.before
        process = Process._make(map(change, self.process))
        return type(self)(process, change(self.mu0), change(self.time), before, self.gap)
