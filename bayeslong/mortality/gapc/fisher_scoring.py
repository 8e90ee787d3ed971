"""Fisher scoring for the age-period-cohort predictor, with or without a Gaussian penalty."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.mortality.gapc.cells import LikelihoodCells

# Scoring has converged when a step would raise the log-likelihood by less than this for each cell.
_TOLERANCE = 1e-12
_MAX_ITERATIONS = 500


class ScoringObjective(Protocol):
    """A log-likelihood that Fisher scoring can maximise, of one population or of several."""

    def log_likelihood(self, point: Floats, noise: Any) -> float:
        """Return the log-likelihood at a point, given the noise parameter."""

    def linearise(self, point: Floats) -> tuple[Any, Floats, Floats]:
        """Return the estimated noise, and the weighted design and residuals, at a point."""


@dataclass(frozen=True, eq=False)
class ScoringResult:
    """The point at which Fisher scoring stopped, and the log-likelihood's shape there.

    Attributes
    ----------
    point : (coordinate,)
        The predictor's coordinates.
    noise
        The maximum-likelihood noise parameter, or one for each of several populations.
    score : (coordinate,)
        The gradient of the log-likelihood, without any penalty.
    information : (coordinate, coordinate)
        The Fisher information, without any penalty.
    converged
        Whether the maximum was reached.
    cell_count
        The number of cells in the likelihood.
    """

    point: Floats
    noise: Any
    score: Floats
    information: Floats
    converged: bool
    cell_count: int


def initial_point(cells: LikelihoodCells) -> Floats:
    """Return a point whose predictor is near the crude rates, from which to start scoring.

    A rate of zero counts as half the smallest positive rate. A cell outside the likelihood is
    filled with its age's mean plus its year's mean deviation.
    """
    rate = cells.likelihood.rate
    crude = cells.likelihood.link.predictor(np.clip(rate, rate[rate > 0].min() / 2, 5.0))
    if cells.offset is not None:
        crude = crude - cells.offset
    grid = np.ma.masked_invalid(cells.on_grid(crude))
    by_age = grid.mean(axis=1, keepdims=True).filled(crude.mean())
    by_year = (grid - by_age).mean(axis=0).filled(0.0)
    return cells.predictor.first_guess(np.where(np.ma.getmaskarray(grid), by_age + by_year, grid))


def maximise(
    objective: ScoringObjective,
    point: Floats,
    precision: Floats | None = None,
    iterations: int = _MAX_ITERATIONS,
    prior_mean: Floats | float = 0.0,
) -> ScoringResult:
    """Maximise a log-likelihood by Fisher scoring from a point, halving a step until it gains.

    With a `precision`, the log density of a normal prior about `prior_mean` is added. The noise
    parameter is estimated again at each step. If the `iterations` run out, or no halved step gains,
    the last point is returned with `converged` false.
    """
    penalty = np.zeros((len(point), len(point))) if precision is None else precision

    def penalised_log_likelihood(candidate: Floats, noise: float) -> float:
        with np.errstate(all="ignore"):  # A step that overflows is simply refused.
            distance = candidate - prior_mean
            log_prior = -0.5 * float(distance @ penalty @ distance)
            return objective.log_likelihood(candidate, noise) + log_prior

    for _ in range(iterations):
        estimate = _evaluate(objective, point)
        gradient = estimate.score - penalty @ (point - prior_mean)
        step = _solve_scaled(estimate.information + penalty, gradient)
        gain = gradient @ step
        if gain < _TOLERANCE * estimate.cell_count:
            return _evaluate(objective, point + step, converged=True)
        # Near the top, differences in value are rounding noise, and the full step is right.
        value_to_beat = penalised_log_likelihood(point, estimate.noise) if gain > 1e-3 else -np.inf
        for step_size in 0.5 ** np.arange(30):
            if penalised_log_likelihood(point + step_size * step, estimate.noise) > value_to_beat:
                point = point + step_size * step
                break
        else:
            break
    return _evaluate(objective, point)


def _evaluate(
    objective: ScoringObjective, point: Floats, *, converged: bool = False
) -> ScoringResult:
    """Return the score and the Fisher information at a point."""
    noise, design, residuals = objective.linearise(point)
    return ScoringResult(
        point, noise, design.T @ residuals, design.T @ design, converged, len(design)
    )


def _solve_scaled(matrix: Floats, vector: Floats) -> Floats:
    """Solve a badly scaled system by least squares, after scaling its diagonal to 1.

    The solution does not move in directions that the system leaves undetermined.
    """
    diagonal = np.diag(matrix)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return scale * np.linalg.lstsq(matrix * np.outer(scale, scale), scale * vector, rcond=1e-13)[0]
