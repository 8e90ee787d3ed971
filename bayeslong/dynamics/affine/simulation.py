"""Simulation of an affine intensity and its integral, a whole year at a time.

Given the intensity at the start of a year, the simulated intensity and integral have the process's
exact means. Their covariance matrix is right to within a few percent.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.affine.process import AffineProcess, yearly_moments

#: The normals of a year, in order: the diffusion's shock to the intensity, its further shock to the
#: hazard, the upward jumps, the downward jumps, and the time at which the jumps come.
INNOVATIONS_PER_YEAR = 5
_TYPICAL_INTENSITY = 0.05
# Within this many standard deviations of its lower boundary, the intensity takes a bounded shock.
_BOUNDARY_SDS = 4.0


class YearlyStep:
    """The one-year transition of a process whose coefficients are (draw,) arrays."""

    def __init__(self, process: AffineProcess) -> None:
        process = process.select(np.s_[:, None])
        self._process = process
        moments = yearly_moments(process.a, process.b, process.c, process.d, process.jump_mean)
        self._end_mean, self._hazard_mean, *second_moments = moments
        self._end_variance = second_moments[0]
        # The shape of a year's shock hardly depends on the intensity, so a typical one serves.
        variance, covariance, hazard_variance = (
            np.abs(constant + _TYPICAL_INTENSITY * slope) + 1e-300
            for constant, slope in second_moments
        )
        self._hazard_per_shock = covariance / variance
        self._residual_sd_ratio = np.sqrt(
            np.abs(hazard_variance / variance - self._hazard_per_shock**2)
        )
        # The intensity at which the square root is 0. The diffusion alone never crosses it.
        self._boundary = np.where(process.c > 0, -process.d / process.c.clip(min=1e-100), -np.inf)
        self._jumps = [_OneSidedJumps(rate, size) for rate, size in process.jump_sides]
        self._growth_rate = np.where(process.a == 0, 1e-100, process.a)

    def advance(self, mu: Floats, normals: list[Any]) -> tuple[Floats, Floats]:
        """Return the (draw, path) intensity a year on from `mu`, and its integral over that year.

        `normals` holds the `INNOVATIONS_PER_YEAR` standard normals, by path or by (draw, path).
        """
        # A downward jump can take the intensity below 0, where the square root has no meaning.
        sd = np.sqrt(np.maximum(self._end_variance[0] + self._end_variance[1] * mu, 0))
        # Milstein's term gives the square root its skew.
        shock = sd * normals[0] + self._process.c * ((normals[0] ** 2 - 1) / 4)
        end = self._end_mean[0] + self._end_mean[1] * mu
        distance = end - self._boundary
        is_near = np.broadcast_to(distance <= _BOUNDARY_SDS * sd, shock.shape)
        if is_near.any():
            parts = (np.broadcast_to(x, shock.shape)[is_near] for x in (distance, sd, normals[0]))
            shock[is_near] = _bounded_shock(*parts)
        hazard = self._hazard_per_shock * shock
        hazard += self._hazard_mean[0] + self._hazard_mean[1] * mu
        hazard += sd * (self._residual_sd_ratio * normals[1])
        end = np.add(shock, end, out=shock)
        for jumps, z in zip(self._jumps, normals[2:4], strict=True):
            paths = jumps.jumping_paths(z)
            if paths.size:
                size = jumps.total_size(z[..., paths])
                relative_growth = np.expm1(self._growth_rate * ndtr(normals[4][..., paths]))
                end[:, paths] += size * (1 + relative_growth)
                hazard[:, paths] += size * relative_growth / self._growth_rate
        return end, hazard


def _bounded_shock(distance: Floats, sd: Floats, z: Floats) -> Floats:
    """Turn the normal z into a shock of mean 0 and the given `sd` that is at least -`distance`.

    `distance` is how far the mean intensity is above its lower boundary. The shock is a shifted
    square of z, or very near the boundary a mixture of a point mass at the boundary and an
    exponential (Andersen's quadratic-exponential scheme). At or below the boundary the shock is 0.
    """
    with np.errstate(all="ignore"):
        ratio = (sd / distance) ** 2
        centre = np.sqrt(2 / ratio - 1 + np.sqrt(2 / ratio * (2 / ratio - 1)))
        square = (centre + z) ** 2 / (1 + centre**2)
        probability = 2 / (ratio + 1)
        exponential = np.maximum(np.log(probability) - log_ndtr(-z), 0) / probability
        shock = distance * (np.where(ratio < 1.5, square, exponential) - 1)
    return np.where((distance > 0) & np.isfinite(shock), shock, 0.0)


class _OneSidedJumps:
    """A year's upward jumps, or its downward ones, as a single jump that one normal drives.

    For jumps of `rate` r and signed mean `size` v, the single jump comes with probability
    r / (1 + r/2), and has the mean size v (1 + r/2). That gives the sum's mean and variance
    exactly, and its third cumulant to within r^2 / 12. At a rate above two a year the single jump
    always comes, and a constant is added to preserve the mean.
    """

    def __init__(self, rate: Floats, size: Floats) -> None:
        probability = np.minimum(rate / (1 + rate / 2), 1)
        scale = np.where(rate < 2, 1 + rate / 2, np.sqrt(2 * rate))
        self._log_probability = np.log(probability.clip(min=1e-300))
        self._mean_size = size * scale
        self._constant = size * (rate - scale) * (rate > 2)
        self._threshold = -ndtri(probability * (size != 0))

    def jumping_paths(self, z: Floats) -> Ints:
        """Return the positions of the paths on which the normals `z` make some draw jump."""
        if z.ndim == 1:
            return np.flatnonzero(z > self._threshold.min())
        return np.flatnonzero((z > self._threshold).any(axis=0))

    def total_size(self, z: Floats) -> Floats:
        """Return the signed (draw, path) sum of the year's jumps, whose size rises with `z`."""
        return (
            self._mean_size * np.maximum(self._log_probability - log_ndtr(-z), 0) + self._constant
        )
