"""A year of the process: the new intensity and the year's hazard, from standard normals.

Both have the process's exact mean given the start, and the diffusion's exact covariance.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr, ndtr

from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import Process, yearly_moments

# The diffusion, its wander within the year, the upward and downward jumps, and when they come.
FACTORS = 5


@dataclass(frozen=True, eq=False)
class Year:
    """The step of some draws. Each array is (draw, 1), so that it broadcasts along paths."""

    process: Process
    moments: tuple[Any, ...]

    @classmethod
    def of(cls, process: Process) -> Self:
        """Prepare the step of (draw,) coefficients."""
        process = process.at(np.s_[:, None])
        return cls(process, yearly_moments(*process[:4], process.jump_mean))

    def advance(self, mu: Floats, normals: list[Any]) -> tuple[Floats, Floats]:
        """Return the intensity a year on, and its integral over that year."""
        process = self.process
        end, hazard = (constant + multiple * mu for constant, multiple in self.moments[:2])
        # A downward jump can take the intensity below 0, where the square root has no meaning.
        level = np.maximum(mu, 0)
        variance, covariance, own = (fixed + scaled * level for fixed, scaled in self.moments[2:])
        slope = covariance / np.maximum(variance, 1e-300)
        # Milstein's term gives the square root its skew.
        shock = np.sqrt(variance) * normals[0] + process.c / 4 * (normals[0] ** 2 - 1)
        end = end + shock
        hazard = hazard + slope * shock + np.sqrt(np.abs(own - slope * covariance)) * normals[1]
        sides = zip(process.sides, normals[2:4], strict=True)
        jumps = [_total(rate, size, z) for (rate, size), z in sides if np.any(rate * size)]
        if jumps:
            rate = np.where(process.a == 0, 1e-100, process.a)
            total, grown = sum(jumps), np.expm1(rate * ndtr(normals[4]))
            end, hazard = end + total * (1 + grown), hazard + total * grown / rate
        return end, hazard


def _total(rate: Floats, size: Floats, z: Floats) -> Floats:
    """Return a year's jumps on one side as a single one, which rises with one normal.

    It comes with probability r / (1 + r/2) and has the mean size v (1 + r/2). That gives the sum's
    mean and variance exactly, and its third cumulant to within r^2 / 12. Above two jumps a year
    it always comes, and a constant keeps the mean.
    """
    chance = np.minimum(rate / (1 + rate / 2), 1)
    scale = np.where(rate < 2, 1 + rate / 2, np.sqrt(2 * rate))
    excess = np.maximum(np.log(chance.clip(min=1e-300)) - log_ndtr(-z), 0)
    return size * scale * excess + size * (rate - chance * scale)
