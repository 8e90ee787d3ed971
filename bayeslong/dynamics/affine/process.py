"""The coefficients of the process, and its moments."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from bayeslong.core.types import Floats

JUMP_TERMS = "jump_rate", "p_up", "mean_up", "mean_down"
# Gauss-Legendre quadrature over [0, 1].
NODES, WEIGHTS = np.array(np.polynomial.legendre.leggauss(6)) / 2 + [[0.5], [0]]


class Process(NamedTuple):
    """d mu = (b + a mu) dt + sqrt(d + c mu) dW + jumps (Bravo and Nunes, eq. 49 and 50).

    Jumps come at `jump_rate` a year. With probability `p_up` one is upwards, and its size is
    exponential with mean `mean_up` or `mean_down`. The entries are numbers, or arrays that
    broadcast together.
    """

    a: Any = 0.0
    b: Any = 0.0
    c: Any = 0.0
    d: Any = 0.0
    jump_rate: Any = 0.0
    p_up: Any = 0.0
    mean_up: Any = 0.0
    mean_down: Any = 0.0

    def at(self, key: Any) -> Self:
        """Index every array alike."""
        return type(self)(*(entry[key] for entry in self))

    @property
    def sides(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        """The rate and the signed mean size of the upward jumps, and of the downward ones."""
        up = self.jump_rate * self.p_up
        return (up, self.mean_up), (self.jump_rate - up, -self.mean_down)

    @property
    def jump_mean(self) -> Any:
        """What jumps add to the drift."""
        return sum(rate * size for rate, size in self.sides)

    @property
    def jump_variance(self) -> Any:
        """What jumps add to a year's variance."""
        return sum(2 * rate * size**2 for rate, size in self.sides)

    @property
    def largest_jumps(self) -> tuple[Floats, Floats]:
        """The mean size of an upward and of a downward jump, or 0 if there are none."""
        up, down = (np.where(rate > 0, np.abs(size), 0.0) for rate, size in self.sides)
        return up, down

    def change_measure(self, price_of_risk: Any) -> Self:
        """Return the process under the measure with this lambda_d (eq. 54 and 55)."""
        return self._replace(a=self.a - self.c * price_of_risk, b=self.b - self.d * price_of_risk)


def yearly_moments(a: Any, b: Any, c: Any, d: Any, jump_mean: Any) -> tuple[Any, ...]:
    """Return the moments of the intensity a year on, and of that year's hazard, without its jumps.

    They are the two means; then the intensity's variance, the covariance and the hazard's
    variance. Each is a pair (constant, multiple of the starting intensity). Jumps matter only for
    the level under the square root. The arguments may be arrays, and Numba can compile this.
    """
    a = a + 1e-100 * (a == 0)
    area = fixed_ee = fixed_eh = fixed_hh = ee = eh = hh = 0 * a
    for i in range(len(NODES)):
        # The variance rate at a time in the year, and what a shock then does by the year's end.
        fixed = WEIGHTS[i] * (d + c * (b + jump_mean) * np.expm1(a * NODES[i]) / a)
        scaled = WEIGHTS[i] * c * np.exp(a * NODES[i])
        h = np.expm1(a * (1 - NODES[i])) / a
        e, area = 1 + a * h, area + WEIGHTS[i] * h
        fixed_ee, ee = fixed_ee + fixed * e * e, ee + scaled * e * e
        fixed_eh, eh = fixed_eh + fixed * e * h, eh + scaled * e * h
        fixed_hh, hh = fixed_hh + fixed * h * h, hh + scaled * h * h
    y = np.expm1(a) / a
    return (b * y, 1 + a * y), (b * area, y), (fixed_ee, ee), (fixed_eh, eh), (fixed_hh, hh)


def growth(a: Any, time: Any) -> Floats:
    """Return y(t) = (exp(a t) - 1) / a: what a unit of intensity adds to the hazard in time t.

    Examples
    --------
    >>> growth(np.array([0.0, np.log(2)]), 1.0).round(4)
    array([1.    , 1.4427])
    """
    return time * exprel(a * time)
