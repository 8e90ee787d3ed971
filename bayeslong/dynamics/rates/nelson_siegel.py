"""The arbitrage-free Nelson-Siegel model with independent factors, under the pricing measure.

    r = L + S,   dL = s1 dW1,   dS = -l (S - C) dt + s2 dW2,   dC = -l C dt + s3 dW3

This is eq. 12 of Xu, Sherris and Ziveyi, whose equation numbers the functions cite. `decay` is l,
`sigma` is (s1, s2, s3), and a `state` is the level, slope and curvature (L, S, C). Terms are in
years. `xp` is NumPy or PyTensor's tensor module.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import cholesky

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def loadings(decay: Any, term: Any, xp: Any = np) -> list[Any]:
    """Return how far a unit of L, of S and of C lowers the log price of a zero-coupon bond."""
    slope = -xp.expm1(-decay * term) / decay
    level = term + 0 * slope  # Broadcast to the shape of the others, in either library.
    return [level, slope, slope - term * xp.exp(-decay * term)]


def convexity(decay: Any, sigma: Sequence[Any], term: Any, xp: Any = np) -> Any:
    """Return V, half the variance of the short rate's integral over a `term`.

    This is eq. 11 with a correction: the paper's term in 3 / (4 l^2) should have exp(-2 l T).
    """
    decayed = xp.exp(-decay * term)
    decayed_twice = xp.exp(-2 * decay * term)
    slope_integral = term / 2 + (1 - decayed_twice) / (4 * decay) - (1 - decayed) / decay
    curvature_excess = term * decayed - (decay * term + 3) * term * decayed_twice / 4
    curvature_excess += 3 * (1 - decayed_twice) / (8 * decay) - (1 - decayed) / decay
    curvature_integral = slope_integral + curvature_excess
    reverting_part = sigma[1] ** 2 * slope_integral + sigma[2] ** 2 * curvature_integral
    return sigma[0] ** 2 * term**3 / 6 + reverting_part / decay**2


def log_discount(state: Sequence[Any], decay: Any, sigma: Sequence[Any], term: Any) -> Floats:
    """Return log P(0, `term`), the log price of a zero-coupon bond, given the three factors."""
    pairs = zip(loadings(decay, term), state, strict=True)
    return convexity(decay, sigma, term) - sum(loading * x for loading, x in pairs)


def bond_variance(decay: Any, sigma: Sequence[Any], expiry: Any, term: Any) -> Floats:
    """Return the variance of log P(`expiry`, `expiry` + `term`).

    It includes the covariance of slope and curvature, which eq. 32 leaves out.
    """
    _, slope, curvature = loadings(decay, term)
    decayed = np.exp(-2 * decay * expiry)
    # moment_k is the integral of t^k exp(-2 l t) from 0 to the expiry.
    moment_0 = -np.expm1(-2 * decay * expiry) / (2 * decay)
    moment_1 = (moment_0 - expiry * decayed) / (2 * decay)
    moment_2 = (2 * moment_1 - expiry**2 * decayed) / (2 * decay)
    curvature_part = (
        (decay * slope) ** 2 * moment_2
        + 2 * decay * slope * curvature * moment_1
        + curvature**2 * moment_0
    )
    return (
        (sigma[0] * term) ** 2 * expiry
        + (sigma[1] * slope) ** 2 * moment_0
        + sigma[2] ** 2 * curvature_part
    )


def yearly_shock_root(decay: Floats, sigma: Floats) -> Floats:
    """Return the (draw, 4, 4) Cholesky factor of a year's shocks to L, S, C and the integral of r.

    `decay` is (draw, 1) and `sigma` is (factor, draw, 1).
    """
    time_left = (1 + _NODES) / 2
    decayed = np.exp(-decay * time_left)
    zero = np.zeros((len(decay), len(time_left)))
    # The effect on each factor (row) at the year's end of a shock to each factor (column).
    responses = [
        [zero + 1, zero, zero],
        [zero, decayed, decay * time_left * decayed],
        [zero, zero, decayed],
    ]
    kernels = np.array([*responses, loadings(decay, time_left)]) * sigma
    cov = np.einsum("ifdn,jfdn,n->dij", kernels, kernels, _WEIGHTS / 2)
    return cholesky(cov)
