"""Quasi-random paths of the innovations, shared by all draws, instruments and principles."""

import numpy as np
from scipy.special import ndtri

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import principal_component_increments

#: The number of independent scrambles of the Sobol sequence among which the paths are divided.
SCRAMBLES = 8


def sobol_innovations(steps: int, factors: int, paths: int, seed: int, others: int = 0) -> Floats:
    """Return quasi-random standard normal innovations, with axes (step, factor, path).

    Parameters
    ----------
    steps
        The number of years.
    factors
        The number of factors that add up to a random walk. The first and most uniform Sobol
        coordinates drive the walks' principal components, which hold nearly all the variance of a
        survivor index.
    paths
        The number of paths. They form `SCRAMBLES` consecutive blocks, each an independent scramble
        of the sequence. The scatter of the blocks' results measures the error.
    seed
        The seed of the scrambles.
    others
        The number of further factors, which come last and take one coordinate in each year. A
        rare jump is best served by a coordinate of its own.
    """
    from scipy.stats import qmc

    scrambles = [
        qmc.Sobol(steps * (factors + others), rng=rng).random(paths // SCRAMBLES)
        for rng in np.random.default_rng(seed).spawn(SCRAMBLES)
    ]
    # The points lie on a grid of 2^-30 that includes 0; its cell centres have finite quantiles.
    normals = ndtri(np.vstack(scrambles).T + 2.0**-31)
    components = normals[: steps * factors].reshape(steps, factors, paths)
    walks = np.tensordot(principal_component_increments(steps), components, axes=1)
    return np.hstack([walks, normals[steps * factors :].reshape(steps, others, paths)])
