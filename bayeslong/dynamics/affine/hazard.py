"""The distribution of a cohort's cumulative hazard, and so of its survivor index."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.affine import transform
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, AffineProcess, growth

_QUADRATURE = list(zip(NODES, WEIGHTS, strict=True))
# The slope of log survival is measured over this many years, and a rise this small is ignored.
_SLOPE_STEP = 1e-4
_ROUNDING_ERROR = 1e-11
_CONSTANT_INTENSITY = AffineProcess()


@dataclass(frozen=True, eq=False)
class CumulativeHazard:
    """The integral H of an affine intensity, whose survivor index is S = exp(-H).

    All arrays broadcast together, and each entry of the broadcast shape is called a case.

    Attributes
    ----------
    process
        The process of the intensity while survival is counted.
    mu0
        The intensity at the start of the gap.
    time
        The years over which survival is counted, from the end of the gap.
    gap_process
        The process of the intensity during the gap.
    gap
        The years that pass before survival is counted.
    """

    process: AffineProcess
    mu0: Any
    time: Any
    gap_process: AffineProcess = _CONSTANT_INTENSITY
    gap: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the arrays broadcast."""
        arrays = [self.mu0, self.time, *self.process]
        if self.gap:
            arrays.extend(self.gap_process)
        return np.broadcast_shapes(*map(np.shape, arrays))

    def flattened(self, shape: tuple[int, ...]) -> Self:
        """Return the hazard with every array broadcast to `shape`, and made one-dimensional."""
        return self._map_arrays(lambda values: np.broadcast_to(values, shape).ravel())

    def select_cases(self, cases: Any) -> Self:
        """Return some cases of a `flattened` hazard, by position or by mask."""
        return self._map_arrays(lambda values: values[cases])

    def log_transform(self, s: Any) -> Any:
        """Return log E exp(-s H), for complex s inside the `regularity_strip`."""
        theta, beta = transform.exponents(self.process, s, self.time)
        if self.gap:
            gap_theta, beta = transform.terminal_exponents(self.gap_process, beta, self.gap)
            theta = theta + gap_theta
        return theta + beta * self.mu0

    def log_survival(self) -> Floats:
        """Return log E S, or NaN where E S is infinite and the formula no longer holds."""
        with np.errstate(all="ignore"):
            return np.where(self.has_moment(1), self.log_transform(1.0).real, np.nan)

    def has_moment(self, power: float) -> Bools:
        """Return a mask of the cases in which S^`power` has a finite mean, for a positive power."""
        finite = self.time < transform.explosion_time(self.process, power)
        if self.gap:
            with np.errstate(all="ignore"):
                beta = transform.exponents(self.process, power, self.time)[1].real
                finite = finite & transform.has_terminal_moment(self.gap_process, beta, self.gap)
        return finite

    def is_falling(self) -> Bools:
        """Return a mask of the cases whose mean survival is finite and not rising at `time`."""
        earlier = replace(self, time=self.time - _SLOPE_STEP)
        return self.log_survival() <= earlier.log_survival() + _ROUNDING_ERROR

    def moments_without_jumps(self) -> tuple[Floats, Floats]:
        """Return the mean of H, and its approximate variance, given that no jump occurs."""
        start = self.mu0  # The mean intensity at the end of the gap.
        start_variance = 0.0
        if self.gap:
            a, b, c, d = self.gap_process[:4]
            start = self.mu0 + (b + a * self.mu0) * growth(a, self.gap)
            start_variance = (d + c * (self.mu0 + start).clip(min=0) / 2) * growth(2 * a, self.gap)
        a, b, c, d = self.process[:4]
        start_loading = growth(a, self.time)
        mean = start * start_loading
        variance = start_variance * start_loading**2
        for node, weight in _QUADRATURE:
            level = start + (b + a * start) * growth(a, node * self.time)
            remaining_loading = growth(a, (1 - node) * self.time)
            mean = mean + weight * self.time * b * remaining_loading
            variance = (
                variance + weight * self.time * (d + c * level.clip(min=0)) * remaining_loading**2
            )
        return mean, variance

    def regularity_strip(self) -> tuple[Floats, Floats]:
        """Return a lower and an upper real s between which E exp(-s H) is finite.

        The strip of regularity is the set of all s at which that mean is finite. These bounds are
        conservative, except that the strip is assumed to contain the interval from 0 to 1.
        """
        process, gap_process = self.process, self.gap_process
        loading = growth(process.a, self.time)
        mean_loading = sum(
            weight * growth(process.a, node * self.time) for node, weight in _QUADRATURE
        )
        diffusion_term = process.c * self.time * mean_loading / 2
        up, down = (size * loading for size in process.mean_jump_sizes)
        if self.gap:
            diffusion_term = (
                diffusion_term + gap_process.c * loading * growth(gap_process.a, self.gap) / 2
            )
            loading = loading * np.exp(np.maximum(gap_process.a, 0) * self.gap)
            gap_up, gap_down = (size * loading for size in gap_process.mean_jump_sizes)
            up = np.maximum(up, gap_up)
            down = np.maximum(down, gap_down)
        with np.errstate(divide="ignore"):
            return -1 / (up + diffusion_term), np.maximum(1, 1 / down)

    def _map_arrays(self, function: Any) -> Self:
        """Return the hazard with a function applied to each of its arrays."""
        gap_process = self.gap_process
        if self.gap:
            gap_process = AffineProcess._make(map(function, gap_process))
        process = AffineProcess._make(map(function, self.process))
        return type(self)(process, function(self.mu0), function(self.time), gap_process, self.gap)
