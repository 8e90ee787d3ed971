"""A point in the bulk of a state-space model's posterior, from which its sampler starts."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from bayeslong.core.types import Floats
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fisher_scoring import ScoringResult, initial_point, maximise
from bayeslong.mortality.gapc.priors import SHOCK_SD, YEARLY_CHANGE, static_precision

_EM_ROUNDS = 12


@dataclass(frozen=True, eq=False)
class StartingPoint:
    """A penalised fit, around which the posterior is whitened and from which chains start.

    Attributes
    ----------
    estimate
        The point, with the likelihood's score and information there.
    process_parameters
        Estimates of the time series' parameters by name, such as `drift` and `sigma`.
    precision : (coordinate, coordinate)
        The prior precision of the point that those parameters imply.
    """

    estimate: ScoringResult
    process_parameters: dict[str, Floats]
    precision: Floats


def find_starting_point(cells: LikelihoodCells) -> StartingPoint:
    """Fit the predictor with a prior penalty, and estimate its time series, by rounds of EM.

    The result is like the classical fit, shrunk towards the default priors. Unlike the classical
    fit, it exists when a year has no data or an age has no deaths.
    """
    predictor = cells.predictor
    point = initial_point(cells)
    process_parameters = {"sigma": YEARLY_CHANGE * predictor.factor_units}
    if predictor.structure.cohort_effect:
        process_parameters["cohort_rho"] = np.array(0.5)
        process_parameters["cohort_sigma"] = np.array(YEARLY_CHANGE)
    for _ in range(_EM_ROUNDS):
        precision = _prior_precision(cells, process_parameters)
        estimate = maximise(cells, point, precision, iterations=2)
        point = estimate.point
        posterior_cov = np.linalg.inv(estimate.information + precision)

        steps = predictor.steps(point).copy()
        if cells.shocks:
            design = np.c_[cells.regressors.T, np.ones(steps.shape[1])]
            process_parameters["shock"] = np.linalg.lstsq(design, steps[0])[0][:-1]
            steps[0] -= process_parameters["shock"] @ cells.regressors
        step_variances = [np.diag(posterior_cov)[block].mean() for block in predictor.step_blocks]
        process_parameters["drift"] = steps.mean(axis=1)
        process_parameters["sigma"] = np.sqrt(steps.var(axis=1) + step_variances)

        if predictor.structure.cohort_effect:
            basis, block = predictor.gamma_basis, predictor.cohort_block
            second_moments = (
                basis @ (np.outer(point, point) + posterior_cov)[block, block] @ basis.T
            )
            rho, sigma = autoregression.least_squares(second_moments, predictor.cohort_has_data)
            process_parameters |= {"cohort_rho": np.array(rho), "cohort_sigma": np.array(sigma)}
    return StartingPoint(estimate, process_parameters, _prior_precision(cells, process_parameters))


def _prior_precision(cells: LikelihoodCells, process_parameters: dict[str, Floats]) -> Floats:
    """Return the precision matrix of the zero-mean Gaussian prior of the predictor's parameters.

    The drifts and the shocks are integrated out.
    """
    predictor = cells.predictor
    step_count = len(predictor.years) - 1
    shock_cov = SHOCK_SD**2 * cells.regressors.T @ cells.regressors
    blocks = [np.diag(static_precision(cells))]
    for factor, unit in enumerate(predictor.factor_units):
        # The prior covariance of the steps' mean: the drift, and in the first factor the shocks.
        mean_cov = YEARLY_CHANGE**2 + shock_cov if factor == 0 else YEARLY_CHANGE**2
        sigma = process_parameters["sigma"][factor]
        blocks.append(np.linalg.inv(sigma**2 * np.eye(step_count) + unit**2 * mean_cov))
    if predictor.structure.cohort_effect:
        terms = autoregression.precision_terms(predictor.gamma_basis)
        rho, sigma = process_parameters["cohort_rho"], process_parameters["cohort_sigma"]
        blocks.append(autoregression.scaled_precision(terms, rho) / sigma**2)
    return block_diag(*blocks)
