"""The density of a walk's steps, with its wandering drift and its transitory noise integrated out.

Less their mean, the steps are r(t) = s(t) + u(t) + e(t) - e(t - 1), where u(t) = rho u(t - 1) +
w(t), and s, w and e are independent normal vectors. Then y(t) = r(t) - rho r(t - 1) is a moving
average of order two. Its covariance is banded, so the density and its gradient take linear time.

`covs` holds the covariances of s, w and e. `memory` holds rho, and the variance of u(1) as a
multiple of that of w.
"""

import numpy as np
from numba import njit

from bayeslong.core.types import Floats

_compiled = njit(cache=True, nogil=True, error_model="numpy")


@_compiled
def score(covs: Floats, memory: Floats, steps: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the log density of some (step, factor) `steps`, and its gradient by each argument."""
    (count, factors), rho = steps.shape, memory[0]
    weights, slopes = _weights(rho, memory[1])
    size, width = count * factors, 3 * factors
    bands, filtered = np.zeros((size, width)), np.empty(size)
    for i in range(size):
        t, k = divmod(i, factors)
        filtered[i] = steps[t, k] - (rho * steps[t - 1, k] if t else 0.0)
        for j in range(max(0, (t - 2) * factors), i + 1):
            for part in range(3):
                weight = weights[_block(t, j // factors), part]
                bands[i, i - j] += weight * covs[part, k, j % factors]
    total, solved, inverse = _banded_normal(bands, filtered)

    by_covs, by_memory, by_steps = np.zeros(covs.shape), np.zeros(2), np.zeros(steps.shape)
    for i in range(size):
        t, k = divmod(i, factors)
        by_steps[t, k] -= solved[i]
        if t:
            by_steps[t - 1, k] += rho * solved[i]
            by_memory[0] += solved[i] * steps[t - 1, k]
        for j in range(max(0, (t - 2) * factors), i + 1):
            block, other = _block(t, j // factors), j % factors
            by_entry = (solved[i] * solved[j] - inverse[i, i - j]) / (1 + (i == j))
            by_memory[1] += by_entry * covs[1, k, other] * (block == 0)
            for part in range(3):
                by_covs[part, k, other] += by_entry * weights[block, part]
                by_memory[0] += by_entry * slopes[block, part] * covs[part, k, other]
    return np.array(total), by_covs, by_memory, by_steps


@_compiled
def _weights(rho: float, first: float) -> tuple[Floats, Floats]:
    """Return what multiplies each of the `covs` in each `_block`, and its derivative by rho."""
    weights = (
        (1.0, first, 2.0),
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
def _block(t: int, earlier: int) -> int:
    """Return the kind of Cov(y(t), y(earlier)): by its lag, and by whether `earlier` is 0."""
    return min(4, 2 * (t - earlier) + (earlier > 0))


@_compiled
def _banded_normal(bands: Floats, values: Floats) -> tuple[float, Floats, Floats]:
    """Return a normal log density, the covariance's inverse times the values, and its bands.

    Entry (i, d) of the `bands` is entry (i, i - d) of the matrix. Those of the inverse come from
    Takahashi's recursion.
    """
    (size, width), root, solved = bands.shape, bands.copy(), values.copy()
    total = -size * np.log(2 * np.pi) / 2
    for i in range(size):
        first = max(0, i + 1 - width)
        for j in range(first, i + 1):
            left = root[i, i - j]
            for k in range(first, j):
                left -= root[i, i - k] * root[j, j - k]
            root[i, i - j] = left / root[j, 0] if j < i else np.sqrt(left)
            solved[i] = solved[i] - root[i, i - j] * solved[j] if j < i else solved[i] / root[i, 0]
        total -= np.log(root[i, 0]) + solved[i] ** 2 / 2
    inverse = np.zeros(bands.shape)
    for j in range(size - 1, -1, -1):
        end = min(size, j + width)
        for k in range(j + 1, end):
            solved[j] -= root[k, k - j] * solved[k]
        solved[j] /= root[j, 0]
        for i in range(end - 1, j - 1, -1):
            left = (i == j) / root[j, 0]
            for k in range(j + 1, end):
                left -= root[k, k - j] * inverse[max(i, k), abs(i - k)]
            inverse[i, i - j] = left / root[j, 0]
    return total, solved, inverse
