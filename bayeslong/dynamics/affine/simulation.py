"""A year of the process: the new intensity and the year's hazard, from standard normals.

Given the start, both have the process's exact mean, and its covariance to within a few percent.
"""

from typing import Any

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.affine.process import Process, yearly_moments

# The diffusion, its wander within the year, the upward and downward jumps, and when they come.
FACTORS = 5
_USUAL = 0.05
_CLEAR = 4.0


class Year:
    """The step of some draws. Each array is (draw, 1), so that it broadcasts along paths."""

    def __init__(self, process: Process) -> None:
        self._process = process = process.at(np.s_[:, None])
        self._end, self._hazard, *spreads = yearly_moments(*process[:4], process.jump_mean)
        self._variance = spreads[0]
        # The shape of a year's shock hardly depends on the intensity, so a usual one serves.
        variance, covariance, own = (np.abs(x + _USUAL * y) + 1e-300 for x, y in spreads)
        self._slope = covariance / variance
        self._wander = np.sqrt(np.abs(own / variance - self._slope**2))
        # Where the square root vanishes. The diffusion alone never crosses it.
        self._boundary = np.where(process.c > 0, -process.d / process.c.clip(min=1e-100), -np.inf)
        self._sides = [_Side(rate, size) for rate, size in process.sides]
        self._rate = np.where(process.a == 0, 1e-100, process.a)

    def advance(self, mu: Floats, normals: list[Any]) -> tuple[Floats, Floats]:
        """Return the intensity a year on, and its integral over that year."""
        # A downward jump can take the intensity below 0, where the square root has no meaning.
        sd = np.sqrt(np.maximum(self._variance[0] + self._variance[1] * mu, 0))
        # Milstein's term gives the square root its skew.
        shock = sd * normals[0] + self._process.c * ((normals[0] ** 2 - 1) / 4)
        end = self._end[0] + self._end[1] * mu
        room = end - self._boundary
        if (near := np.broadcast_to(room <= _CLEAR * sd, shock.shape)).any():
            parts = (np.broadcast_to(x, shock.shape)[near] for x in (room, sd, normals[0]))
            shock[near] = _bounded_shock(*parts)
        hazard = self._slope * shock
        hazard += self._hazard[0] + self._hazard[1] * mu
        hazard += sd * (self._wander * normals[1])
        end = np.add(shock, end, out=shock)
        for side, z in zip(self._sides, normals[2:4], strict=True):
            if (paths := side.paths(z)).size:
                size = side.total(z[..., paths])
                grown = np.expm1(self._rate * ndtr(normals[4][..., paths]))
                end[:, paths] += size * (1 + grown)
                hazard[:, paths] += size * grown / self._rate
        return end, hazard


def _bounded_shock(room: Floats, sd: Floats, z: Floats) -> Floats:
    """Return a shock of mean 0 and this sd that is never below -`room`.

    It is a shifted square, or near the boundary an atom there and an exponential (Andersen's
    quadratic-exponential scheme). Past the boundary there is no diffusion.
    """
    with np.errstate(all="ignore"):
        ratio = (sd / room) ** 2
        centre = np.sqrt(2 / ratio - 1 + np.sqrt(2 / ratio * (2 / ratio - 1)))
        square = (centre + z) ** 2 / (1 + centre**2)
        chance = 2 / (ratio + 1)
        exponential = np.maximum(np.log(chance) - log_ndtr(-z), 0) / chance
        shock = room * (np.where(ratio < 1.5, square, exponential) - 1)
    return np.where((room > 0) & np.isfinite(shock), shock, 0.0)


class _Side:
    """A year's jumps on one side as a single one, which rises with one normal.

    At the rate r it comes with probability r / (1 + r/2), and has the mean size v (1 + r/2). That
    gives the sum's mean and variance exactly, and its third cumulant to within r^2 / 12. Above two
    jumps a year it always comes, and a constant keeps the mean.
    """

    def __init__(self, rate: Floats, size: Floats) -> None:
        chance = np.minimum(rate / (1 + rate / 2), 1)
        scale = np.where(rate < 2, 1 + rate / 2, np.sqrt(2 * rate))
        self._log_chance, self._mean = np.log(chance.clip(min=1e-300)), size * scale
        self._constant = size * (rate - scale) * (rate > 2)
        self._threshold = -ndtri(chance * (size != 0))

    def paths(self, z: Floats) -> Ints:
        """Return the paths on which some draw jumps."""
        return np.flatnonzero(
            z > self._threshold.min() if z.ndim == 1 else (z > self._threshold).any(axis=0)
        )

    def total(self, z: Floats) -> Floats:
        return self._mean * np.maximum(self._log_chance - log_ndtr(-z), 0) + self._constant
