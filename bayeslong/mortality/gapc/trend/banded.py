"""The density of a walk's steps, with its wandering drift and its transitory noise integrated out.

The steps minus their mean are r(t) = s(t) + u(t) + e(t) - e(t - 1), where u(t) = rho u(t - 1) +
w(t), and s, w and e are independent normal vectors. Then y(t) = r(t) - rho r(t - 1) is a moving
average of order two. Its covariance is banded, so the density and its gradient take linear time.

Here s is the lasting innovation, u the drift's distance from its mean, w the drift's innovation,
and e the transitory noise.
"""

import numpy as np
from numba import njit

from bayeslong.core.types import Floats

_compiled = njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def log_density_and_gradient(
    covs: Floats, drift_process: Floats, steps: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the log density of a walk's steps, and its gradient by each argument.

    Parameters
    ----------
    covs : (3, factor, factor)
        The covariances of s, w and e.
    drift_process : (2,)
        rho, and the variance of u(1) divided by the variance of w.
    steps : (step, factor)
        The steps minus their mean.

    Returns
    -------
    tuple
        The log density as an array of no dimensions, and then one gradient in each argument's
        shape.
    """
    step_count, factors = steps.shape
    rho = drift_process[0]
    weights, slopes = _block_weights(rho, drift_process[1])
    size, width = step_count * factors, 3 * factors
    bands = np.zeros((size, width))
    filtered = np.empty(size)  # y(t), with the factors of each step side by side.
    for i in range(size):
        t, k = divmod(i, factors)
        filtered[i] = steps[t, k] - (rho * steps[t - 1, k] if t else 0.0)
        for j in range(max(0, (t - 2) * factors), i + 1):
            for source in range(3):
                weight = weights[_block_kind(t, j // factors), source]
                bands[i, i - j] += weight * covs[source, k, j % factors]
    log_density, solved, inverse = _banded_normal(bands, filtered)

    covs_gradient, drift_gradient, steps_gradient = (
        np.zeros(covs.shape),
        np.zeros(2),
        np.zeros(steps.shape),
    )
    for i in range(size):
        t, k = divmod(i, factors)
        steps_gradient[t, k] -= solved[i]
        if t:
            steps_gradient[t - 1, k] += rho * solved[i]
            drift_gradient[0] += solved[i] * steps[t - 1, k]
        for j in range(max(0, (t - 2) * factors), i + 1):
            block = _block_kind(t, j // factors)
            other = j % factors
            entry_gradient = solved[i] * solved[j] - inverse[i, i - j]
            if i == j:  # An entry off the diagonal occurs twice in the matrix, and this one once.
                entry_gradient /= 2
            if block == 0:
                drift_gradient[1] += entry_gradient * covs[1, k, other]
            for source in range(3):
                covs_gradient[source, k, other] += entry_gradient * weights[block, source]
                drift_gradient[0] += entry_gradient * slopes[block, source] * covs[source, k, other]
    return np.array(log_density), covs_gradient, drift_gradient, steps_gradient


@_compiled
def log_density_of_independent_walks(
    covs: Floats, drift_process: Floats, steps: Floats
) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the sum of `log_density_and_gradient` over walks that share their `drift_process`.

    `covs`, `steps` and their gradients have a leading axis for the walks.
    """
    log_density = 0.0
    covs_gradient = np.empty(covs.shape)
    drift_gradient = np.zeros(2)
    steps_gradient = np.empty(steps.shape)
    for walk in range(len(steps)):
        results = log_density_and_gradient(
            np.ascontiguousarray(covs[walk]), drift_process, np.ascontiguousarray(steps[walk])
        )
        log_density += results[0].item()
        covs_gradient[walk] = results[1]
        drift_gradient += results[2]
        steps_gradient[walk] = results[3]
    return np.array(log_density), covs_gradient, drift_gradient, steps_gradient


@_compiled
def _block_weights(rho: float, first_variance: float) -> tuple[Floats, Floats]:
    """Return the weight of each of the three covariances in Cov(y(t), y(earlier)).

    The result is the weights by (`_block_kind`, covariance), and their derivatives by rho.
    """
    weights = (
        (1.0, first_variance, 2.0),
        (1 + rho**2, 1.0, 2 * (1 + rho + rho**2)),
        (-rho, 0.0, -1 - 2 * rho),
        (-rho, 0.0, -((1 + rho) ** 2)),
        (0.0, 0.0, rho),
    )
    slopes = (
        (0.0, 0.0, 0.0),
        (2 * rho, 0.0, 2 + 4 * rho),
        (-1.0, 0.0, -2.0),
        (-1.0, 0.0, -2 - 2 * rho),
        (0.0, 0.0, 1.0),
    )
    return np.array(weights), np.array(slopes)


@_compiled
def _block_kind(t: int, earlier: int) -> int:
    """Classify the block Cov(y(t), y(earlier)) by its lag, and by whether `earlier` is step 0.

    Kinds 0 and 1 have a lag of 0, kinds 2 and 3 a lag of 1, and kind 4 a lag of 2. The first step
    is not differenced, so it has kinds of its own: 0 and 2.
    """
    lag = t - earlier
    if lag >= 2:
        return 4
    return 2 * lag if earlier == 0 else 2 * lag + 1


@_compiled
def _banded_normal(bands: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """Evaluate a normal density of mean zero, whose covariance is banded, at some values.

    Entry (i, d) of the `bands` is entry (i, i - d) of the covariance.

    Returns
    -------
    log_density
    solved
        The covariance's inverse times the values.
    inverse
        The same bands of that inverse, from Takahashi's recursion.
    """
    size, width = bands.shape
    # Going forwards, find the Cholesky factor and solve with it.
    root = bands.copy()
    solved = values.copy()
    log_density = -size * np.log(2 * np.pi) / 2
    for i in range(size):
        first = max(0, i + 1 - width)
        for j in range(first, i + 1):
            remainder = root[i, i - j]
            for k in range(first, j):
                remainder -= root[i, i - k] * root[j, j - k]
            if j < i:
                root[i, i - j] = remainder / root[j, 0]
                solved[i] -= root[i, i - j] * solved[j]
            else:
                root[i, 0] = np.sqrt(remainder)
                solved[i] /= root[i, 0]
        log_density -= np.log(root[i, 0]) + solved[i] ** 2 / 2
    # Going backwards, solve with its transpose and find the bands of the inverse.
    inverse = np.zeros(bands.shape)
    for j in range(size - 1, -1, -1):
        end = min(size, j + width)
        for k in range(j + 1, end):
            solved[j] -= root[k, k - j] * solved[k]
        solved[j] /= root[j, 0]
        for i in range(end - 1, j - 1, -1):
            remainder = 1 / root[j, 0] if i == j else 0.0
            for k in range(j + 1, end):
                remainder -= root[k, k - j] * inverse[max(i, k), abs(i - k)]
            inverse[i, i - j] = remainder / root[j, 0]
    return log_density, solved, inverse
