"""Fisher scoring for the age-period-cohort predictor, with or without a Gaussian penalty."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.mortality.gapc.cells import Cells

_CONVERGED = 1e-12
_MOST_ITERATIONS = 500


class Surface(Protocol):
    """A likelihood to climb: that of some `Cells`, or of several populations' together."""

    def log_likelihood(self, point: Floats, noise: Any) -> float: ...

    def linearised(self, point: Floats) -> tuple[Any, Floats, Floats]: ...


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point, with the gradient and the Fisher information of the log-likelihood there."""

    point: Floats
    noise: Any
    score: Floats
    information: Floats
    converged: bool
    cells: int


def crude_point(cells: Cells) -> Floats:
    """Start from the crude rates, with zero and absent cells filled from their age and year."""
    rate = cells.likelihood.rate
    crude = cells.likelihood.link.predictor(np.clip(rate, rate[rate > 0].min() / 2, 5.0))
    if cells.offset is not None:
        crude = crude - cells.offset
    grid = np.ma.masked_invalid(cells.on_grid(crude))
    by_age = grid.mean(axis=1, keepdims=True).filled(crude.mean())
    by_year = (grid - by_age).mean(axis=0).filled(0.0)
    return cells.predictor.first_guess(np.where(np.ma.getmaskarray(grid), by_age + by_year, grid))


def maximise(
    cells: Surface,
    point: Floats,
    precision: Floats | None = None,
    iterations: int = _MOST_ITERATIONS,
) -> Estimate:
    """Climb the log-likelihood, and that of any normal prior with this `precision` about zero.

    The noise parameter is updated at each step.
    """
    penalty = np.zeros((len(point), len(point))) if precision is None else precision

    def height(at: Floats, noise: float) -> float:
        with np.errstate(all="ignore"):  # A step that overflows is simply refused.
            return cells.log_likelihood(at, noise) - 0.5 * float(at @ penalty @ at)

    for _ in range(iterations):
        estimate = _expand(cells, point)
        gradient = estimate.score - penalty @ point
        step = _solve(estimate.information + penalty, gradient)
        gain = gradient @ step
        if gain < _CONVERGED * estimate.cells:
            return _expand(cells, point + step, converged=True)
        # Near the top, differences in height are rounding noise, and the full step is right.
        floor = height(point, estimate.noise) if gain > 1e-3 else -np.inf
        for size in 0.5 ** np.arange(30):
            if height(point + size * step, estimate.noise) > floor:
                point = point + size * step
                break
        else:
            break
    return _expand(cells, point)


def _expand(cells: Surface, point: Floats, *, converged: bool = False) -> Estimate:
    noise, design, residuals = cells.linearised(point)
    return Estimate(point, noise, design.T @ residuals, design.T @ design, converged, len(design))


def _solve(matrix: Floats, vector: Floats) -> Floats:
    """Solve a badly scaled system, leaving alone the directions that it does not determine."""
    diagonal = np.diag(matrix)
    scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    return scale * np.linalg.lstsq(matrix * np.outer(scale, scale), scale * vector, rcond=1e-13)[0]
