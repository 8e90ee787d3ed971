"""The root finder behind every calibration: damped Gauss-Newton, on all batches at once."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints

#: Takes the (batch, parameter) values of some batches and their positions among all the batches.
#: The first axis of its result is over the same batches.
BatchFunction = Callable[[Floats, Ints], Floats]
_SampleT = TypeVar("_SampleT")

_MAX_ITERATIONS = 40
_MAX_SAMPLES = 5
# The next two suit parameters with a scale of about one.
_MAX_STEP_LENGTH = 2.0
_DIFFERENCE_STEP = 1e-6
# The secant method's last step is still taken, and leaves an error far below this.
_SECANT_TOLERANCE = 1e-4


def solve(
    residual: BatchFunction,
    start: Floats,
    *,
    jacobian: BatchFunction | None = None,
    tolerance: float = 1e-5,
    prior_sd: float | None = None,
) -> tuple[Floats, Bools]:
    """Minimise each batch's sum of squared residuals.

    A step that does not lower the loss is cut to a quarter. Each batch stops once its own step is
    short, so its answer does not depend on the other batches.

    Parameters
    ----------
    residual
        Returns the (batch, residual) errors.
    start : (batch, parameter)
        The first guess. Parameters should have a scale of about one.
    jacobian
        Returns the (batch, residual, parameter) derivatives. The default is forward differences.
    tolerance
        A batch has converged once every parameter's step is shorter than this.
    prior_sd
        With this, and n residuals whose root mean square is s, what is minimised is
        n log s + |x|^2 / (2 prior_sd^2). That is the mode under a normal prior, if residuals are
        normal with an unknown sd. It is ridge regression with the penalty s / prior_sd, so an exact
        root is still a solution.

    Returns
    -------
    point : (batch, parameter)
        The best parameters that were found.
    converged : (batch,)
        Whether the steps converged. That does not prove a root: the caller checks the prices.

    Examples
    --------
    >>> square = lambda x, batches: x**2 - np.array([[2.0], [9.0]])[batches]
    >>> solve(square, np.ones((2, 1)))[0].round(6).ravel()
    array([1.414214, 3.      ])
    """
    point = start.copy()
    step = np.zeros_like(start)
    lowest_loss = np.full(len(start), np.inf)
    converged = np.zeros(len(start), dtype=bool)
    active = np.flatnonzero(np.isfinite(start).all(axis=1))
    for _ in range(_MAX_ITERATIONS):
        if not active.size:
            break
        errors = residual(point[active] + step[active], active)
        loss = np.vecdot(errors, errors)
        if prior_sd:
            standardised = (point[active] + step[active]) / prior_sd
            loss *= np.exp(np.vecdot(standardised, standardised) / errors.shape[1])
        is_better = loss < lowest_loss[active]
        improved, errors = active[is_better], errors[is_better]
        point[improved] += step[improved]
        lowest_loss[improved] = loss[is_better]
        step[active[~is_better]] /= 4
        if improved.size:
            if jacobian is None:
                derivatives = forward_differences(residual, point[improved], improved, errors)
            else:
                derivatives = jacobian(point[improved], improved)
            if prior_sd:
                derivatives, errors = _add_ridge(derivatives, errors, point[improved], prior_sd)
            step[improved] = _newton_step(derivatives, errors)
        is_done = np.abs(step[active]).max(axis=1) < tolerance
        converged[active[is_done]] = np.isfinite(lowest_loss[active[is_done]])
        active = active[~is_done]
    return point + step * converged[:, None], converged


def solve_by_secant(residual: BatchFunction, start: Floats, slope: Floats) -> tuple[Floats, Bools]:
    """Do as `solve` does for one parameter, with one call of a costly `residual` in each step.

    The derivatives come from the last two calls. `start` is (batch, 1), and `slope` is a rough
    (batch, residual) derivative for the first step.

    Examples
    --------
    >>> square = lambda x, batches: x**2 - 2
    >>> solve_by_secant(square, np.ones((1, 1)), np.full((1, 1), 3.0))[0].round(5)
    array([[1.41421]])
    """
    slope = slope.copy()
    last_point = np.full(start.shape, np.nan)
    last_errors = np.full(slope.shape, np.nan)

    def recorded_residual(point: Floats, batches: Ints) -> Floats:
        errors = residual(point, batches)
        secant = (errors - last_errors[batches]) / (point - last_point[batches])
        slope[batches] = np.where(np.isfinite(secant), secant, slope[batches])
        last_point[batches], last_errors[batches] = point, errors
        return errors

    def latest_slope(point: Floats, batches: Ints) -> Floats:
        return slope[batches, :, None]

    return solve(recorded_residual, start, jacobian=latest_slope, tolerance=_SECANT_TOLERANCE)


def solve_with_resampling(
    sample: Callable[[Floats], _SampleT],
    fit: Callable[[_SampleT, Floats], tuple[Floats, Bools]],
    guess: Floats,
    *,
    radius: float = 0.4,
) -> tuple[_SampleT, Floats, Bools]:
    """Solve on a costly sample that is accurate only near the parameters at which it is centred.

    The sample is centred at the guess. It is drawn again, a few times at most, with the centre of
    each batch moved to its solution if that lies too far away.

    Parameters
    ----------
    sample
        Draws the sample, such as an importance sample, for a (batch, parameter) centre.
    fit
        Takes a sample and a starting point, and returns what `solve` does.
    guess : (batch, parameter)
        The first centre and starting point.
    radius
        The Euclidean distance from the centre within which a solution is accepted.

    Returns
    -------
    sampled
        The last sample.
    point, converged
        The result of `fit` on that sample.
    """
    point = centre = guess
    for _ in range(_MAX_SAMPLES):
        sampled = sample(centre)
        point, converged = fit(sampled, point)
        is_too_far = np.linalg.norm(point - centre, axis=1, keepdims=True) > radius
        if not is_too_far.any():
            break
        centre = np.where(is_too_far, point, centre)
    return sampled, point, converged


def forward_differences(
    residual: BatchFunction, point: Floats, batches: Ints, errors: Floats
) -> Floats:
    """Return the (batch, residual, parameter) Jacobian at a point whose residuals are `errors`."""
    bumped = [residual(point + _DIFFERENCE_STEP * unit, batches) for unit in np.eye(point.shape[1])]
    return (np.stack(bumped, axis=-1) - errors[..., None]) / _DIFFERENCE_STEP


def _add_ridge(
    jacobian: Floats, errors: Floats, point: Floats, prior_sd: float
) -> tuple[Floats, Floats]:
    """Return the Jacobian and the residuals, with a ridge penalty's row for each parameter."""
    penalty = np.sqrt(np.mean(errors**2, axis=1, keepdims=True)) / prior_sd
    penalty_rows = penalty[..., None] * np.eye(point.shape[1])
    return np.hstack([jacobian, penalty_rows]), np.hstack([errors, penalty * point])


def _newton_step(jacobian: Floats, errors: Floats) -> Floats:
    """Return the (batch, parameter) Gauss-Newton step, scaled down if any entry is too large."""
    # The pseudo-inverse leaves alone the directions that the quotes do not determine.
    inverse = np.linalg.pinv(np.nan_to_num(jacobian, posinf=0, neginf=0), rtol=1e-7)
    step = -np.vecdot(inverse, errors[:, None, :])
    longest = np.abs(step).max(axis=1, keepdims=True)
    return step * (_MAX_STEP_LENGTH / longest.clip(min=_MAX_STEP_LENGTH))
