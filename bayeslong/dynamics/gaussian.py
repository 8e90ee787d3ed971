"""The closed forms of a Gaussian factor dX = -phi X dt + dW, and options on a normal variable."""

from collections.abc import Callable
from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel, ndtr

from bayeslong.core.types import Floats

# Below this size of phi t the closed forms cancel, and twelve terms of their series are exact.
_SMALL = 0.1
_INTEGRAL = [1 / factorial(k + 2) for k in range(12)]
_SQUARES = [(2 ** (k + 2) - 2) / factorial(k + 3) for k in range(12)]

# Six nodes give the mean of exp(X) to 1e-9 at an sd of 0.5, and to 1e-6 at an sd of 1.
_HERMITE, _LEGENDRE, _FAR = hermegauss(6), leggauss(48), 9.0


def reach(phi: Any, time: Any) -> Floats:
    """Return b = (1 - exp(-phi t)) / phi: what a unit of X adds to its integral over a `time`.

    At 2 phi it is the variance of X after that time.

    Examples
    --------
    >>> reach(np.array([0.0, np.log(2)]), 1).round(4)
    array([1.    , 0.7213])
    """
    return time * exprel(-phi * time)


def drift_reach(phi: Any, time: Any) -> Floats:
    """Return (t - b) / phi: what a unit of drift adds to the integral of X."""
    x = np.asarray(phi * time, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return time**2 * _near_zero(x, (1 - exprel(-x)) / x, _INTEGRAL)


def integral_variance(phi: Any, time: Any) -> Floats:
    """Return (t - 2 b(phi) + b(2 phi)) / phi^2: the variance of the integral of X."""
    x = np.asarray(phi * time, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        return time**3 * _near_zero(x, (1 - 2 * exprel(-x) + exprel(-2 * x)) / x**2, _SQUARES)


def black(forward: Any, strike: Any, variance: Any) -> Floats:
    """Return the mean of max(Y - `strike`, 0), where log Y is normal and Y has mean `forward`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(variance)
        upper = np.log(forward / strike) / sd + sd / 2
        value = forward * ndtr(upper) - strike * ndtr(upper - sd)
    return np.where((sd == 0) | (strike == 0), np.maximum(forward - strike, 0), value)


def normal_mean(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """Return the mean of a smooth function of a normal variable, by Gauss-Hermite quadrature."""
    (nodes, weights), sd = _HERMITE, np.sqrt(variance)
    terms = (
        w * function(mean + z * sd) for z, w in zip(nodes, weights / weights.sum(), strict=True)
    )
    return sum(terms, np.zeros(()))


def normal_call(
    excess: Callable[[Floats], Floats], mean: Floats, variance: Floats, root: float
) -> Floats:
    """Return the mean of max(`excess`, 0) for a smooth function that rises through 0 at `root`."""
    sd, (nodes, weights) = np.sqrt(variance).clip(min=1e-150), _LEGENDRE
    low = ((root - mean) / sd).clip(-_FAR, 4 * _FAR)
    half = (low.clip(min=0) + _FAR - low) / 2
    z = low + half * (1 + nodes[:, None])
    values = excess(mean + sd * z).clip(min=0) * np.exp(-(z**2) / 2)
    return half * (weights @ values) / np.sqrt(2 * np.pi)


def cholesky(cov: Floats) -> Floats:
    """Factorise covariances that may be singular, as when a user sets a volatility to zero."""
    identity = np.eye(cov.shape[-1])
    return np.linalg.cholesky(cov + identity * (1e-13 * cov + 1e-300)).astype(float)


def _near_zero(x: Floats, closed: Any, series: list[float]) -> Floats:
    values, small = np.array(closed), np.abs(x) < _SMALL
    values[small] = polyval(-x[small], series)
    return values


def whitening_matrix(roots: Floats) -> Floats:
    """Return the matrices that turn variables with (..., variable, innovation) loadings standard.

    Each is the symmetric inverse root of the correlations, over the standard deviations, so it
    treats every order and sign of the variables alike. It drops a combination with no variance.
    """
    sd = np.linalg.norm(roots, axis=-1)
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    standard = scale[..., None] * roots
    variances, axes = np.linalg.eigh(standard @ standard.mT)
    inverse_sd = np.where(variances > 1e-12, variances, np.inf) ** -0.5
    return axes * inverse_sd[..., None, :] @ axes.mT * scale[..., None, :]
