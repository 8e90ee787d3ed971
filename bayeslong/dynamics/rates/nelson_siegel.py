"""The arbitrage-free Nelson-Siegel model with independent factors, under the pricing measure.

    r = L + S,   dL = s1 dW1,   dS = -l (S - C) dt + s2 dW2,   dC = -l C dt + s3 dW3

This is Xu, Sherris and Ziveyi's eq. 12, with l the `decay`. Results come as one entry for each of
level, slope and curvature. `xp` is NumPy or PyTensor.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import cholesky

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def loadings(decay: Any, term: Any, xp: Any = np) -> list[Any]:
    """Return how far each factor lowers the log price of a zero with this `term` to run."""
    slope = -xp.expm1(-decay * term) / decay
    return [term + 0 * slope, slope, slope - term * xp.exp(-decay * term)]


def convexity(decay: Any, sigma: Sequence[Any], term: Any, xp: Any = np) -> Any:
    """Return V, half the variance of the short rate's integral over a `term`.

    This is eq. 11, whose term in 3 / (4 l^2) should have exp(-2 l T).
    """
    once, twice = xp.exp(-decay * term), xp.exp(-2 * decay * term)
    shared = term / 2 + (1 - twice) / (4 * decay) - (1 - once) / decay
    bend = term * once - (decay * term + 3) * term * twice / 4
    bend += 3 * (1 - twice) / (8 * decay) - (1 - once) / decay
    curved = sigma[1] ** 2 * shared + sigma[2] ** 2 * (shared + bend)
    return sigma[0] ** 2 * term**3 / 6 + curved / decay**2


def log_discount(state: Sequence[Any], decay: Any, sigma: Sequence[Any], term: Any) -> Floats:
    """Return log P(0, `term`) in a `state` of the three factors."""
    pairs = zip(loadings(decay, term), state, strict=True)
    return convexity(decay, sigma, term) - sum(loading * x for loading, x in pairs)


def bond_variance(decay: Any, sigma: Sequence[Any], expiry: Any, term: Any) -> Floats:
    """Return the variance of log P(`expiry`, `expiry` + `term`).

    It includes the covariance of slope and curvature, which eq. 32 leaves out.
    """
    _, slope, bend = loadings(decay, term)
    fade = np.exp(-2 * decay * expiry)
    plain = -np.expm1(-2 * decay * expiry) / (2 * decay)
    first = (plain - expiry * fade) / (2 * decay)
    second = (2 * first - expiry**2 * fade) / (2 * decay)
    curved = (decay * slope) ** 2 * second + 2 * decay * slope * bend * first + bend**2 * plain
    return (
        (sigma[0] * term) ** 2 * expiry + (sigma[1] * slope) ** 2 * plain + sigma[2] ** 2 * curved
    )


def yearly_shocks(decay: Floats, sigma: Floats) -> Floats:
    """Return the (draw, 4, 4) Cholesky factor of a year's shocks to L, S, C and the integral of r.

    `decay` is (draw, 1) and `sigma` is (factor, draw, 1).
    """
    left = (1 + _NODES) / 2
    fade, zero = np.exp(-decay * left), np.zeros((len(decay), len(left)))
    responses = [[zero + 1, zero, zero], [zero, fade, decay * left * fade], [zero, zero, fade]]
    kernels = np.array([*responses, loadings(decay, left)]) * sigma
    cov = np.einsum("ifdn,jfdn,n->dij", kernels, kernels, _WEIGHTS / 2)
    return cholesky(cov)
