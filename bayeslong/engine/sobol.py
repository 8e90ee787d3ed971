"""Quasi-random paths of the innovations, shared by all draws, instruments and principles."""

import numpy as np
from scipy.special import ndtri

from bayeslong.core.types import Floats

SCRAMBLES = 8


def sobol_innovations(steps: int, factors: int, paths: int, seed: int, others: int = 0) -> Floats:
    """Return standard normal innovations with axes (step, factor, path).

    The `paths` are consecutive independent scrambles, whose scatter measures the error. The first
    and most uniform Sobol coordinates drive the principal components of the walk, which hold
    nearly all the variance of a survivor index. Any `others`, after the `factors`, are left as they
    are: a rare jump is best served by a coordinate of its own.
    """
    from scipy.stats import qmc

    uniform = [
        qmc.Sobol(steps * (factors + others), rng=rng).random(paths // SCRAMBLES)
        for rng in np.random.default_rng(seed).spawn(SCRAMBLES)
    ]
    # The points lie on a grid of 2^-30 that includes 0; its cell centres have finite quantiles.
    normals = ndtri(np.vstack(uniform).T + 2.0**-31)
    components = normals[: steps * factors].reshape(steps, factors, paths)
    walks = np.tensordot(_principal_increments(steps), components, axes=1)
    return np.hstack([walks, normals[steps * factors :].reshape(steps, others, paths)])


def _principal_increments(steps: int) -> Floats:
    """Return the orthogonal matrix whose columns are the increments of a walk's components."""
    half = np.arange(steps) + 0.5
    return np.cos(np.pi * np.outer(half, half) / (steps + 0.5)) * np.sqrt(2 / (steps + 0.5))
