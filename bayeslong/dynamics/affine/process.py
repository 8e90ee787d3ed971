"""The coefficients of an affine jump-diffusion for the force of mortality, and its moments."""

from typing import Any, NamedTuple, Self

import numpy as np
from scipy.special import exprel

from bayeslong.core.types import Floats

#: The names of the coefficients that describe the jumps.
JUMP_TERMS = "jump_rate", "p_up", "mean_up", "mean_down"
# Gauss-Legendre quadrature over [0, 1].
NODES, WEIGHTS = np.array(np.polynomial.legendre.leggauss(6)) / 2 + [[0.5], [0]]


class AffineProcess(NamedTuple):
    """The coefficients of an intensity mu (Bravo and Nunes, eq. 49 and 50).

        d mu = (b + a mu) dt + sqrt(d + c mu) dW + jumps

    Jumps come at `jump_rate` a year. A jump is upwards with probability `p_up`, and its size is
    exponential with mean `mean_up` or `mean_down`. The coefficients are numbers, or arrays that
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

    def select(self, key: Any) -> Self:
        """Return the process with every coefficient indexed by `key`."""
        return type(self)(*(entry[key] for entry in self))

    @property
    def jump_sides(self) -> tuple[tuple[Any, Any], tuple[Any, Any]]:
        """The yearly rate and signed mean size of the upward jumps, then of the downward ones."""
        up_rate = self.jump_rate * self.p_up
        return (up_rate, self.mean_up), (self.jump_rate - up_rate, -self.mean_down)

    @property
    def jump_mean(self) -> Any:
        """The mean sum of a year's jumps, which adds to the drift."""
        return sum(rate * size for rate, size in self.jump_sides)

    @property
    def jump_variance(self) -> Any:
        """The variance of the sum of a year's jumps."""
        return sum(2 * rate * size**2 for rate, size in self.jump_sides)

    @property
    def mean_jump_sizes(self) -> tuple[Floats, Floats]:
        """The unsigned mean size of an upward and of a downward jump, or 0 where none occur."""
        up, down = (np.where(rate > 0, np.abs(size), 0.0) for rate, size in self.jump_sides)
        return up, down

    def change_measure(self, price_of_risk: Any) -> Self:
        """Return the process under the market price of diffusion risk lambda_d (eq. 54 and 55)."""
        return self._replace(a=self.a - self.c * price_of_risk, b=self.b - self.d * price_of_risk)


def yearly_moments(a: Any, b: Any, c: Any, d: Any, jump_mean: Any) -> tuple[Any, ...]:
    """Return the diffusion's moments of the intensity after a year, and of its integral.

    The integral is over that year. The moments leave out the jumps, except that `jump_mean` adds to
    the mean intensity under the square root, and so affects the variances. The arguments may be
    arrays, and Numba can compile this function.

    Returns
    -------
    end_mean, hazard_mean, end_variance, covariance, hazard_variance
        "End" is the intensity a year on, and "hazard" its integral. Each moment is affine in the
        starting intensity, and is given as the pair (constant, slope).
    """
    a = a + 1e-100 * (a == 0)  # A mask, so that no entry of `a` is a zero divisor.
    growth_integral = 0 * a
    end_constant = cross_constant = hazard_constant = 0 * a
    end_slope = cross_slope = hazard_slope = 0 * a
    for i in range(len(NODES)):
        # The variance rate at a time in the year, and what a shock then does by the year's end.
        rate_constant = WEIGHTS[i] * (d + c * (b + jump_mean) * np.expm1(a * NODES[i]) / a)
        rate_slope = WEIGHTS[i] * c * np.exp(a * NODES[i])
        on_hazard = np.expm1(a * (1 - NODES[i])) / a
        on_end = 1 + a * on_hazard
        growth_integral = growth_integral + WEIGHTS[i] * on_hazard
        end_constant = end_constant + rate_constant * on_end * on_end
        end_slope = end_slope + rate_slope * on_end * on_end
        cross_constant = cross_constant + rate_constant * on_end * on_hazard
        cross_slope = cross_slope + rate_slope * on_end * on_hazard
        hazard_constant = hazard_constant + rate_constant * on_hazard * on_hazard
        hazard_slope = hazard_slope + rate_slope * on_hazard * on_hazard
    y = np.expm1(a) / a
    return (
        (b * y, 1 + a * y),
        (b * growth_integral, y),
        (end_constant, end_slope),
        (cross_constant, cross_slope),
        (hazard_constant, hazard_slope),
    )


def growth(a: Any, time: Any) -> Floats:
    """Return y(t) = (exp(a t) - 1) / a: what a unit of intensity adds to the hazard in time t.

    Examples
    --------
    >>> growth(np.array([0.0, np.log(2)]), 1.0).round(4)
    array([1.    , 1.4427])
    """
    return time * exprel(a * time)
