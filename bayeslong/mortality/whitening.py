"""Coordinates in which the posterior of a state-space model is nearly standard normal.

Near the classical fit the likelihood is close to Gaussian, with the Fisher information as its
precision. Given the walk's volatility its drift and the latent states are Gaussian too, and are
written as their conditional mean plus their conditional sd times a standard coordinate. This is
the centred form where the data are strong and the non-centred one where they are weak, so there
is no funnel in either case. The map is a bijection with a known Jacobian: a poor approximation
costs speed, never correctness.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from bayeslong.core.types import Floats
from bayeslong.mortality.cells import Cells
from bayeslong.mortality.priors import YEARLY_CHANGE, static_precision
from bayeslong.mortality.scoring import Estimate, Penalty, crude_point, maximise

_SHRINKING_ROUNDS = 8


@dataclass(frozen=True, eq=False)
class Start:
    """A point in the bulk of the posterior, with each factor's drift and volatility."""

    estimate: Estimate
    drift: Floats
    sigma: Floats


def find_start(cells: Cells) -> Start:
    """Shrink the classical fit towards the priors by a few rounds of EM.

    Unlike the classical fit, this exists when a year has no data or an age has no deaths.
    """
    predictor = cells.predictor
    point, steps = crude_point(cells), len(predictor.years) - 1
    drift, sigma = np.zeros_like(predictor.units), YEARLY_CHANGE * predictor.units
    for _ in range(_SHRINKING_ROUNDS):
        mean = np.concatenate([np.zeros(predictor.static_size), drift.repeat(steps)])
        precision = np.concatenate([static_precision(predictor), sigma.repeat(steps) ** -2])
        estimate = maximise(cells, point, Penalty(mean, precision), iterations=3)
        point = estimate.point
        variance = np.diag(np.linalg.inv(estimate.information + np.diag(precision)))
        drift = np.array([point[block].mean() for block in predictor.step_blocks])
        sigma = np.sqrt([point[b].var() + variance[b].mean() for b in predictor.step_blocks])
    return Start(estimate, drift, sigma)


class Whitening:
    """The map from standard coordinates to a point, built up one block at a time.

    Call `drift` (if wanted) and `steps` for each factor in turn, and then `statics`. Arguments
    may be PyTensor variables. `log_jacobian` gathers the log determinant, up to a constant.
    """

    def __init__(self, cells: Cells, estimate: Estimate, standard: Any, xp: Any) -> None:
        predictor = cells.predictor
        self._blocks, self._centre = predictor.step_blocks, estimate.point
        self._static = static = slice(predictor.static_size)
        self._standard, self._xp = standard, xp
        self._moves: list[Any] = []
        self.log_jacobian = 0.0

        prior = static_precision(predictor)
        information, score = estimate.information, estimate.score.copy()
        score[static] -= prior * self._centre[static]
        precision = information[static, static] + np.diag(prior)
        root = np.linalg.cholesky(precision)
        self._static_root = solve_triangular(root, np.eye(len(root)), lower=True).T
        self._static_offset = np.linalg.solve(precision, score[static])
        self._regression = np.linalg.solve(precision, information[static])
        # What the data say about the steps once the static block is integrated out.
        self._information = information - information[:, static] @ self._regression
        self._score = score - information[:, static] @ self._static_offset

    def drift(self, offset: Any, sd: Any, prior: tuple[float, float]) -> Any:
        """Return the next factor's drift, given its normal `prior`, with its steps integrated out.

        The steps have mean drift + `offset`, and this `sd`.
        """
        block, strength, basis, score = self._next_factor()
        level, damping = basis.sum(axis=0), 1 / (1 + strength * sd**2)
        surprise = score @ basis + strength * ((self._centre[block] - offset) @ basis)
        precision = (level**2 * strength * damping).sum() + prior[1] ** -2
        mean = ((level * surprise * damping).sum() + prior[0] / prior[1] ** 2) / precision
        self.log_jacobian = self.log_jacobian - 0.5 * self._xp.log(precision)
        return mean + self._standard[len(self._centre) + len(self._moves)] / self._xp.sqrt(
            precision
        )

    def steps(self, prior_mean: Any, prior_sd: Any) -> Any:
        """Return the next factor's steps, given their independent normal prior."""
        block, strength, basis, score = self._next_factor()
        pull = score + (prior_mean - self._centre[block]) / prior_sd**2
        precision = strength + prior_sd**-2
        modes = pull @ basis / precision + self._standard[block] / self._xp.sqrt(precision)
        self._moves.append(modes @ basis.T.copy())
        self.log_jacobian = self.log_jacobian - 0.5 * self._xp.log(precision).sum()
        return self._centre[block] + self._moves[-1]

    def statics(self) -> Any:
        """Return the static block, given all the steps."""
        point = self._centre[self._static] + self._static_offset
        for block, move in zip(self._blocks, self._moves, strict=True):
            point = point - move @ self._regression[:, block].T.copy()
        return point + self._standard[self._static] @ self._static_root.T.copy()

    def _next_factor(self) -> tuple[slice, Floats, Floats, Any]:
        """Return its block, its information's eigenvalues and vectors, and its score so far."""
        block = self._blocks[len(self._moves)]
        strength, basis = np.linalg.eigh(self._information[block, block])
        score = self._score[block]
        for earlier, move in zip(self._blocks, self._moves, strict=False):
            score = score - move @ self._information[earlier, block].copy()
        return block, strength.clip(min=0), basis, score
