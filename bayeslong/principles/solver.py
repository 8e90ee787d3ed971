"""The one root finder behind every calibration: damped Gauss-Newton, on all batches at once."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints

# Takes (batch, parameter) values and the numbers of those batches.
Function = Callable[[Floats, Ints], Floats]
T = TypeVar("T")

_MOST_ITERATIONS = 40
_MOST_AIMS = 5
_LONGEST_STEP = 2.0
_BUMP = 1e-6


def solve(
    residual: Function,
    start: Floats,
    *,
    jacobian: Function | None = None,
    tolerance: float = 1e-5,
    prior_sd: float | None = None,
) -> tuple[Floats, Bools]:
    """Minimise each batch's sum of squared residuals; return the points and which converged.

    Parameters should have a scale of about one. A batch stops by itself, once its step is below
    `tolerance`, so its answer does not depend on the others. Convergence does not prove a root:
    the caller checks the prices. The `jacobian` defaults to forward differences.

    With a `prior_sd`, and n residuals whose root mean square is s, what is minimised is
    n log s + |x|^2 / (2 prior_sd^2). That is the mode under a normal prior, if residuals are normal
    with an unknown sd. It is ridge regression with the penalty s / prior_sd, so a root stays one.

    Examples
    --------
    >>> square = lambda x, batches: x**2 - np.array([[2.0], [9.0]])[batches]
    >>> solve(square, np.ones((2, 1)))[0].round(6).ravel()
    array([1.414214, 3.      ])
    """
    point, step = start.copy(), np.zeros_like(start)
    lowest, converged = np.full(len(start), np.inf), np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MOST_ITERATIONS):
        if not active.size:
            break
        errors = residual(point[active] + step[active], active)
        loss = np.vecdot(errors, errors)
        if prior_sd:
            scaled = (point[active] + step[active]) / prior_sd
            loss *= np.exp(np.vecdot(scaled, scaled) / errors.shape[1])
        better = loss < lowest[active]
        moved, errors = active[better], errors[better]
        point[moved] += step[moved]
        lowest[moved] = loss[better]
        step[active[~better]] /= 4
        if moved.size:
            at = point[moved], moved
            slopes = jacobian(*at) if jacobian else differences(residual, *at, errors)
            if prior_sd:
                slopes, errors = _with_ridge(slopes, errors, point[moved], prior_sd)
            step[moved] = _newton_step(slopes, errors)
        done = np.abs(step[active]).max(axis=1) < tolerance
        converged[active[done]] = np.isfinite(lowest[active[done]])
        active = active[~done]
    return point + step * converged[:, None], converged


def solve_near(
    sample: Callable[[Floats], T],
    fit: Callable[[T, Floats], tuple[Floats, Bools]],
    guess: Floats,
    *,
    within: float = 0.4,
) -> tuple[T, Floats, Bools]:
    """Solve on a costly sample that holds only near its aim; return it, and what `fit` found.

    The sample is aimed at the guess, and again wherever the answer is not `within` reach of it.
    """
    point = aim = guess
    for _ in range(_MOST_AIMS):
        sampled = sample(aim)
        point, converged = fit(sampled, point)
        astray = np.linalg.norm(point - aim, axis=1, keepdims=True) > within
        if not astray.any():
            break
        aim = np.where(astray, point, aim)
    return sampled, point, converged


def differences(residual: Function, point: Floats, batches: Ints, errors: Floats) -> Floats:
    """Return the (batch, residual, parameter) derivatives at a point whose `errors` are known."""
    bumped = [residual(point + _BUMP * unit, batches) for unit in np.eye(point.shape[1])]
    return (np.stack(bumped, axis=-1) - errors[..., None]) / _BUMP


def _with_ridge(
    jacobian: Floats, errors: Floats, point: Floats, prior_sd: float
) -> tuple[Floats, Floats]:
    penalty = np.sqrt(np.mean(errors**2, axis=1, keepdims=True)) / prior_sd
    rows = penalty[..., None] * np.eye(point.shape[1])
    return np.hstack([jacobian, rows]), np.hstack([errors, penalty * point])


def _newton_step(jacobian: Floats, errors: Floats) -> Floats:
    # The pseudo-inverse leaves alone the directions that the quotes do not determine.
    inverse = np.linalg.pinv(np.nan_to_num(jacobian, posinf=0, neginf=0), rtol=1e-7)
    step = -np.vecdot(inverse, errors[:, None, :])
    longest = np.abs(step).max(axis=1, keepdims=True)
    return step * (_LONGEST_STEP / longest.clip(min=_LONGEST_STEP))
