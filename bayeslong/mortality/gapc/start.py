"""A point in the bulk of a state-space model's posterior, from which its sampler starts."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayeslong.core.types import Floats
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.fisher_scoring import Estimate, crude_point, maximise
from bayeslong.mortality.gapc.priors import SHOCK_SD, YEARLY_CHANGE, static_precision

_SHRINKING_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class Start:
    """An `estimate`, the parameters of the `processes` there, and the `precision` they imply."""

    estimate: Estimate
    processes: dict[str, Floats]
    precision: Floats


def find_start(cells: Cells) -> Start:
    """Shrink the classical fit towards the priors by a few rounds of EM.

    Unlike the classical fit, this exists when a year has no data or an age has no deaths.
    """
    predictor, point = cells.predictor, crude_point(cells)
    blocks, basis, cohorts = predictor.step_blocks, predictor.gamma_basis, predictor.cohort_block
    processes = {"sigma": YEARLY_CHANGE * predictor.units}
    if predictor.structure.cohort_effect:
        processes |= {"cohort_rho": np.array(0.5), "cohort_sigma": np.array(YEARLY_CHANGE)}
    for _ in range(_SHRINKING_ROUNDS):
        precision = _precision(cells, processes)
        estimate = maximise(cells, point, precision, iterations=2)
        point, spread = estimate.point, np.linalg.inv(estimate.information + precision)
        steps = predictor.steps(point).copy()
        if cells.shocks:
            design = np.c_[cells.regressors.T, np.ones(steps.shape[1])]
            processes["shock"] = np.linalg.lstsq(design, steps[0])[0][:-1]
            steps[0] -= processes["shock"] @ cells.regressors
        processes["drift"] = steps.mean(axis=1)
        processes["sigma"] = np.sqrt(
            steps.var(axis=1) + [np.diag(spread)[b].mean() for b in blocks]
        )
        if predictor.structure.cohort_effect:
            products = basis @ (np.outer(point, point) + spread)[cohorts, cohorts] @ basis.T
            rho, sigma = autoregression.least_squares(products, predictor.seen)
            processes |= {"cohort_rho": np.array(rho), "cohort_sigma": np.array(sigma)}
    return Start(estimate, processes, _precision(cells, processes))


def _precision(cells: Cells, processes: dict[str, Floats]) -> Floats:
    """Return the prior precision of a point about zero, with drifts and shocks integrated out."""
    predictor = cells.predictor
    steps, basis = len(predictor.years) - 1, predictor.gamma_basis
    blocks = [np.diag(static_precision(cells))]
    for k, (sigma, unit) in enumerate(zip(processes["sigma"], predictor.units, strict=True)):
        shocks = SHOCK_SD**2 * cells.regressors.T @ cells.regressors * (k == 0)
        blocks.append(
            np.linalg.inv(sigma**2 * np.eye(steps) + unit**2 * (YEARLY_CHANGE**2 + shocks))
        )
    if predictor.structure.cohort_effect:
        terms = autoregression.precision_terms(basis)
        rho, sigma = processes["cohort_rho"], processes["cohort_sigma"]
        blocks.append(autoregression.at_rho(terms, rho) / sigma**2)
    return block_diag(*blocks)
