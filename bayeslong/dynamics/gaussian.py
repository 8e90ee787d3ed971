"""Normal variables: the means of options and other functions of them, and covariance roots."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from numpy.polynomial.legendre import leggauss
from scipy.special import ndtr

from bayeslong.core.types import Floats

# Six nodes give the mean of exp(X) to 1e-9 at an sd of 0.5, and to 1e-6 at an sd of 1.
_HERMITE_RULE = hermegauss(6)
_LEGENDRE_RULE = leggauss(48)
# The normal density is negligible beyond this many standard deviations.
_TAIL_SDS = 9.0


def black(forward: Any, strike: Any, variance: Any) -> Floats:
    """Return Black's formula, the mean of max(Y - `strike`, 0) for a lognormal Y.

    `forward` is the mean of Y, and `variance` is the variance of log Y.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        sd = np.sqrt(variance)
        d1 = np.log(forward / strike) / sd + sd / 2
        value = forward * ndtr(d1) - strike * ndtr(d1 - sd)
    return np.where((sd == 0) | (strike == 0), np.maximum(forward - strike, 0), value)


def normal_mean(function: Callable[[Floats], Floats], mean: Floats, variance: Floats) -> Floats:
    """Return the mean of a smooth function of a normal variable, by Gauss-Hermite quadrature."""
    nodes, weights = _HERMITE_RULE
    sd = np.sqrt(variance)
    probabilities = weights / weights.sum()
    terms = (p * function(mean + z * sd) for z, p in zip(nodes, probabilities, strict=True))
    return sum(terms, np.zeros(()))


def normal_call(
    excess: Callable[[Floats], Floats], mean: Floats, variance: Floats, root: float
) -> Floats:
    """Return the (draw,) mean of max(`excess`(X), 0) for a normal X.

    `excess` is smooth, and rises through 0 at `root`. Gauss-Legendre quadrature starts from `root`,
    so that it never crosses the kink.
    """
    nodes, weights = _LEGENDRE_RULE
    sd = np.sqrt(variance).clip(min=1e-150)
    lower = ((root - mean) / sd).clip(-_TAIL_SDS, 4 * _TAIL_SDS)
    half_width = (lower.clip(min=0) + _TAIL_SDS - lower) / 2
    z = lower + half_width * (1 + nodes[:, None])
    values = excess(mean + sd * z).clip(min=0) * np.exp(-(z**2) / 2)
    return half_width * (weights @ values) / np.sqrt(2 * np.pi)


def cholesky(cov: Floats) -> Floats:
    """Return the lower Cholesky factors of (..., n, n) covariances that may be singular.

    A tiny jitter on the diagonal lets a user set a volatility to zero.
    """
    identity = np.eye(cov.shape[-1])
    return np.linalg.cholesky(cov + identity * (1e-13 * cov + 1e-300)).astype(float)


def whitening_matrix(roots: Floats) -> Floats:
    """Return the matrices that turn correlated variables into independent standard ones.

    `roots` holds the (..., variable, innovation) loadings of the variables on standard normals.
    Each matrix divides the variables by their standard deviations, and then applies the symmetric
    inverse square root of their correlation matrix. So it treats every order and sign of the
    variables alike. A combination of the variables that has no variance is mapped to 0.
    """
    sd = np.linalg.norm(roots, axis=-1)
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
    unit_roots = inverse_sd[..., None] * roots
    eigenvalues, eigenvectors = np.linalg.eigh(unit_roots @ unit_roots.mT)
    inverse_roots = np.where(eigenvalues > 1e-12, eigenvalues, np.inf) ** -0.5
    return eigenvectors * inverse_roots[..., None, :] @ eigenvectors.mT * inverse_sd[..., None, :]


def principal_component_increments(steps: int) -> Floats:
    """Return the orthogonal (step, component) matrix of a random walk's principal components.

    It maps standard normal scores of the components to the walk's yearly increments.
    """
    midpoints = np.arange(steps) + 0.5
    angles = np.pi * np.outer(midpoints, midpoints) / (steps + 0.5)
    return np.cos(angles) * np.sqrt(2 / (steps + 0.5))
