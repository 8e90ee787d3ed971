"""The stationary AR(1) process: gamma(c) = rho gamma(c - 1) + sigma e(c).

Cohort effects follow it, and so do the factors by which Li-Lee's later populations depart from the
first. Its precision matrix is (T0 + rho T1 + rho^2 T2) / sigma^2, for three fixed matrices T, which
are called its *terms*.
"""

from typing import Any

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints

# An estimate of rho is kept within this bound, so that the process is stationary.
_LARGEST_RHO = 0.999


def impulse_response(rho: Any, year_count: int, positions: Ints) -> Any:
    """Return the (..., year, shock) share left of shocks in the years at `positions`.

    The share is 0 before a shock, 1 in its year, and is multiplied by `rho` in each later year.
    `rho` is a scalar or has the shape (..., 1, 1), as an array or a PyTensor variable.
    """
    lags = np.subtract.outer(np.arange(year_count), positions)
    return (lags >= 0) * rho ** lags.clip(min=0)


def precision_terms(basis: Floats) -> Floats:
    """Return the three terms of the precision, by (term, coordinate, coordinate).

    The process is conditioned to lie in the span of the (cohort, coordinate) `basis`, and the terms
    apply to its coordinates in that basis.
    """
    size = len(basis)
    inner = np.diag(np.r_[0.0, np.ones(size - 2), 0.0])
    terms = np.array([np.eye(size), -np.eye(size, k=1) - np.eye(size, k=-1), inner])
    return basis.T @ terms @ basis


def scaled_precision(terms: Any, rho: Any) -> Any:
    """Return sigma^2 times the precision matrix, from its `precision_terms` and rho."""
    return terms[0] + rho * terms[1] + rho**2 * terms[2]


def log_determinant(terms: Floats, rho: Any, xp: Any = np) -> Any:
    """Return the log determinant of `scaled_precision`, for terms in an orthonormal basis.

    The determinant is a polynomial in rho, whose roots are found once, so no matrix is factorised
    for each rho. `xp` is NumPy, or `pytensor.tensor` if rho is a variable.
    """
    inverse_roots = np.linalg.eigvals(np.block([[-terms[1], -terms[2]], [terms[0], 0 * terms[0]]]))
    return xp.log((1 - rho * inverse_roots.real) ** 2 + (rho * inverse_roots.imag) ** 2).sum() / 2


def covariance_of_steps(rho: Any, sigma: Any, count: int) -> Any:
    """Return the covariance of `count` successive changes of the process, whatever its mean."""
    lags = np.abs(np.subtract.outer(np.arange(count), np.arange(count)))
    off_diagonal = (1 - np.eye(count)) * (rho - 1) * rho ** (lags - 1).clip(min=0)
    return (off_diagonal + 2 * np.eye(count)) * sigma**2 / (1 + rho)


def evidence_on_mean(ends: Any, rho: Any, sigma: Any, count: int) -> tuple[Any, Any]:
    """Return the score at 0 and the precision of the process's mean, given `count` values.

    The values must sum to 0, and `ends` is the sum of the first and the last.
    """
    precision = (1 - rho) * (2 + (count - 2) * (1 - rho)) / sigma**2
    return rho * (1 - rho) * ends / sigma**2, precision


def least_squares(second_moments: Floats, has_data: Bools) -> tuple[float, float]:
    """Estimate rho and sigma by regressing each value on the one before it.

    `second_moments` holds the (cohort, cohort) products of the values, or their expectations. Only
    pairs of neighbours that both have data are used. The estimate of rho is clipped, so that the
    process is stationary.
    """
    later = np.flatnonzero(has_data[1:] & has_data[:-1]) + 1
    squares = second_moments[later, later].sum()
    cross = second_moments[later, later - 1].sum()
    lagged_squares = second_moments[later - 1, later - 1].sum()
    rho = float(np.clip(cross / max(lagged_squares, 1e-300), -_LARGEST_RHO, _LARGEST_RHO))
    residual_squares = max(squares - 2 * rho * cross + rho**2 * lagged_squares, 0)
    return rho, float(np.sqrt(residual_squares / (len(later) - 1)))


def fill_unobserved(gamma: Floats, has_data: Bools, rho: float) -> Floats:
    """Return `gamma` with each cohort that has no data set to its expectation, given the others."""
    rows = scaled_precision(precision_terms(np.eye(len(gamma))), rho)[~has_data]
    filled = gamma.copy()
    filled[~has_data] = -np.linalg.solve(rows[:, ~has_data], rows[:, has_data] @ gamma[has_data])
    return filled
