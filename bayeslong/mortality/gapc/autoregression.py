"""The stationary AR(1) process of cohort effects: gamma(c) = rho gamma(c - 1) + sigma e(c)."""

from typing import Any

import numpy as np

from bayeslong.core.types import Bools, Floats

_LARGEST_RHO = 0.999


def precision_terms(basis: Floats) -> Floats:
    """Return what 1, rho and rho^2 multiply in sigma^2 times the precision.

    That is of the coordinates in a (cohort, coordinate) basis, given that `gamma` lies in its span.
    """
    size = len(basis)
    inner = np.diag(np.r_[0.0, np.ones(size - 2), 0.0])
    terms = np.array([np.eye(size), -np.eye(size, k=1) - np.eye(size, k=-1), inner])
    return basis.T @ terms @ basis


def at_rho(terms: Any, rho: Any) -> Any:
    """Sum the three terms."""
    return terms[0] + rho * terms[1] + rho**2 * terms[2]


def log_determinant(terms: Floats, rho: Any, xp: Any = np) -> Any:
    """Return that of `at_rho` in an orthonormal basis, from its roots as a polynomial in rho."""
    mu = np.linalg.eigvals(np.block([[-terms[1], -terms[2]], [terms[0], 0 * terms[0]]]))
    return xp.log((1 - rho * mu.real) ** 2 + (rho * mu.imag) ** 2).sum() / 2


def least_squares(products: Floats, seen: Bools) -> tuple[float, float]:
    """Return rho and sigma from the (cohort, cohort) `products`, over neighbours that are seen."""
    later = np.flatnonzero(seen[1:] & seen[:-1]) + 1
    own, cross, before = (products[later - i, later - j].sum() for i, j in [(0, 0), (0, 1), (1, 1)])
    rho = float(np.clip(cross / max(before, 1e-300), -_LARGEST_RHO, _LARGEST_RHO))
    return rho, float(np.sqrt(max(own - 2 * rho * cross + rho**2 * before, 0) / (len(later) - 1)))


def filled(gamma: Floats, seen: Bools, rho: float) -> Floats:
    """Give each cohort that is not seen its expectation, given those that are."""
    rows, whole = at_rho(precision_terms(np.eye(len(gamma))), rho)[~seen], gamma.copy()
    whole[~seen] = -np.linalg.solve(rows[:, ~seen], rows[:, seen] @ gamma[seen])
    return whole
