"""The textbook point fit: maximum likelihood, then the time series of its estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Bools, Floats
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import LikelihoodCells
from bayeslong.mortality.gapc.fisher_scoring import ScoringResult, initial_point, maximise
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.structure import free

# The linear trends in the cohort effects, per year of birth, from which the search is started.
_STARTING_SLOPES = 0.0, 0.1, -0.1
# A fitted trend that is steeper than this projects absurd rates, and makes the fit a poor one.
_MAX_COHORT_SLOPE = 0.03


def fit_predictor(
    cells: LikelihoodCells, *, hold_trend: bool
) -> tuple[LikelihoodCells, ScoringResult]:
    """Fit the predictor by maximum likelihood: if Gaussian, that is least squares or the SVD.

    A cohort trend that the period factors only nearly carry makes the likelihood a long curved
    ridge, which can rise without end on the wrong side. So unless `hold_trend` keeps that trend at
    0, the ridge is climbed from a rising and from a falling trend, and from none.

    Returns
    -------
    cells
        The same cells. If the trend was estimated, their predictor has a coordinate for it.
    estimate
        The highest maximum that was found, in the coordinates of those cells.
    """
    _check_deaths(cells)
    estimate = maximise(cells, initial_point(cells))
    constrained = cells.predictor
    powers = constrained.structure.absorbed_powers(constrained.centred_ages)
    if hold_trend or not constrained.structure.cohort_effect or powers == constrained.trend_powers:
        return cells, estimate
    freed = replace(cells, predictor=replace(constrained, trend_powers=powers))
    candidates = [
        maximise(freed, _add_cohort_trend(constrained, estimate.point, slope, freed.predictor))
        for slope in _STARTING_SLOPES
    ]
    return freed, max(candidates, key=lambda fit: freed.log_likelihood(fit.point, fit.noise))


def _add_cohort_trend(
    constrained: Predictor, point: Floats, slope: float, freed: Predictor
) -> Floats:
    """Give the cohort effects a linear trend, and offset it as if `beta` were constant.

    `point` is in the `constrained` predictor's coordinates, and the result in the `freed` one's.
    """
    effects, _ = constrained.unpack(point)
    gamma = effects["gamma"] + slope * (constrained.births - constrained.births.mean())
    start = point[: constrained.cohort_block.start].copy()
    factor = constrained.structure.age_functions.index(free)
    if slope and constrained.structure.age_effect:
        start[: constrained.level_size] += slope * constrained.centred_ages
        start[constrained.level_size : constrained.static_size] = 0
        start[constrained.step_blocks[factor]] -= slope * len(constrained.ages)
    return np.r_[start, gamma @ freed.gamma_basis]


def point_parameters(cells: LikelihoodCells, estimate: ScoringResult) -> dict[str, Floats]:
    """Return the parameters of a point fit by name, with those of the time series fitted to it.

    An increment over g years has mean g drift and covariance g cov, which bridges years without
    data. The factors in those years are set to their expectation under the walk.
    """
    effects, factor_paths = cells.predictor.unpack(estimate.point)
    years = cells.predictor.years
    is_informative = cells.is_informative_year
    trend, drift, shock = _regress_increments(cells, factor_paths.T)
    detrended = (factor_paths.T - trend)[is_informative]
    history = (
        trend + np.array([np.interp(years, years[is_informative], path) for path in detrended.T]).T
    )
    values = {}
    if "gamma" in effects:
        values = _cohort_parameters(cells.predictor, effects.pop("gamma"))
    if "alpha" in effects:
        offset = history.mean(axis=0)
        effects["alpha"] = effects["alpha"] + cells.predictor.loadings(effects) @ offset
        history = history - offset

    residuals = scaled_increment_residuals(cells, history, is_informative)
    values |= {**effects, "kappa_history": history, "drift": drift, "cov": residuals.T @ residuals}
    if cells.shocks:
        values["shock"] = shock
    if cells.likelihood.noise_name:
        values[cells.likelihood.noise_name] = np.array(estimate.noise)
    return values


def scaled_increment_residuals(
    cells: LikelihoodCells, history: Floats, is_informative: Bools
) -> Floats:
    """Return the (increment, factor) residuals R of the walk, scaled so that R'R estimates `cov`.

    The increments are those of the (year, factor) `history` between the informative years. A
    variance divides by the number of increments less that of the factor's regressors.
    """
    gaps = np.diff(cells.predictor.years[is_informative])[:, None]
    degrees_of_freedom = np.full(history.shape[1], len(gaps) - 1.0)
    degrees_of_freedom[0] -= len(cells.shocks)
    trend, _, _ = _regress_increments(cells, history)
    return np.diff((history - trend)[is_informative], axis=0) / np.sqrt(gaps * degrees_of_freedom)


def _regress_increments(cells: LikelihoodCells, history: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress the increments of a (year, factor) history on the drift and the shocks.

    Returns
    -------
    trend : (year, factor)
        The cumulative sum of the fitted increments, from 0 in the first year.
    drift : (factor,)
        The mean yearly change, apart from shocks.
    shock : (event,)
        The size of each shock, which moves the first factor alone.
    """
    years = cells.predictor.years
    is_informative = cells.is_informative_year
    cumulative_shocks = np.pad(cells.regressors.T.cumsum(axis=0), [(1, 0), (0, 0)])
    cumulative_design = np.c_[years - years[0], cumulative_shocks]
    root_gaps = np.sqrt(np.diff(years[is_informative]))[:, None]
    design = np.diff(cumulative_design[is_informative], axis=0) / root_gaps
    increments = np.diff(history[is_informative], axis=0) / root_gaps
    coefficients = np.zeros((design.shape[1], history.shape[1]))
    coefficients[:1] = np.linalg.lstsq(design[:, :1], increments)[0]
    coefficients[:, 0] = np.linalg.lstsq(design, increments[:, 0])[0]
    return cumulative_design @ coefficients, coefficients[0], coefficients[1:, 0]


def problems(estimate: ScoringResult, values: Mapping[str, Floats]) -> Iterator[str]:
    """Yield each reason why a point fit with these parameters should not be projected."""
    if not estimate.converged:
        yield "the likelihood's maximum was not reached"
    slope = values.get("gamma_trend", [0.0])[-1]
    if abs(slope) > _MAX_COHORT_SLOPE:
        yield (
            f"the cohort effects have a trend of {slope:+.0%} a year, which the period factor "
            "offsets in the data but not in a projection (set cohort_trend = 'zero')"
        )


def _cohort_parameters(predictor: Predictor, gamma: Floats) -> dict[str, Floats]:
    """Fit the AR(1) process, about any trend that the fit has left in the cohort effects.

    Return `cohort_rho`, `cohort_sigma`, any `gamma_trend`, and `gamma` with the cohorts that have
    no data filled in.
    """
    has_data = predictor.cohort_has_data
    birth_offsets = predictor.births - predictor.births[-1]
    values = {}
    powers = predictor.structure.absorbed_powers(predictor.centred_ages, nearly=True)
    if powers > predictor.trend_powers:
        values["gamma_trend"] = polyfit(birth_offsets[has_data], gamma[has_data], powers - 1)
    trend = polyval(birth_offsets, values.get("gamma_trend", [0.0]))
    rho, sigma = autoregression.least_squares(np.outer(gamma - trend, gamma - trend), has_data)
    filled = trend + autoregression.fill_unobserved(gamma - trend, has_data, rho)
    return values | {"gamma": filled, "cohort_rho": np.array(rho), "cohort_sigma": np.array(sigma)}


def _check_deaths(cells: LikelihoodCells) -> None:
    """Refuse a year, an age or a cohort without deaths, whose parameter would be minus infinity."""
    predictor, rate = cells.predictor, cells.likelihood.rate
    ages, years = cells.labels
    margins = [("the year range", "narrow 'years'", years)]
    if predictor.structure.age_effect:
        margins.append(("the age range", "narrow 'ages'", ages))
    if predictor.structure.cohort_effect:
        margins.append(("the cohorts born in", "raise 'clip_cohorts'", years - ages))
    for name, advice, labels in margins:
        empty = np.setdiff1d(labels, labels[rate > 0])
        if empty.size:
            raise InputError(
                f"nobody died at all in {name} {format_ranges(empty.tolist())}, so the likelihood "
                f"has no maximum; {advice}, or use method = 'bayesian'"
            )
