"""The textbook point fit: maximum likelihood, then time series fitted to the estimates.

An *increment* is a factor's change from one informative year to the next, so it can span several
years. An informative year has at least as many cells as there are factors.
"""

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

    The first fit holds the cohort effects' trend at 0. That fit is the result if `hold_trend` is
    set, or if the constraint only identifies the parameters and changes no rate.

    Otherwise, as in Renshaw-Haberman, the period factor can cancel a linear cohort trend nearly but
    not exactly. The likelihood is then a long curved ridge, and a search that starts with the wrong
    sign of trend can climb without end. So the trend is freed, and the search is run from a rising
    trend, from a falling trend, and from none.

    Returns
    -------
    cells
        The same cells. If the trend was estimated, their predictor has a coordinate for it.
    estimate
        The highest maximum that was found, in the coordinates of those cells.
    """
    _check_every_margin_has_deaths(cells)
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
    """Return a point whose cohort effects have an added linear trend of some `slope`.

    In a model with an age effect, a nonzero slope also makes `beta` constant, and shifts `alpha`
    and the steps of `beta`'s factor so that they cancel the trend.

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
    """Return a point fit's parameters by name, including those of the time series fitted to it.

    The factors are taken to be a random walk, so an increment over g years has mean g * `drift` and
    covariance g * `cov`. In a year that is not informative, each factor is set to its expectation
    under that random walk.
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
        values = _fit_cohort_process(cells.predictor, effects.pop("gamma"))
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
    """Return the increments' (increment, factor) residuals R, scaled so that R'R estimates `cov`.

    The increments are the changes in the (year, factor) `history` between the years that
    `is_informative` marks. A factor's degrees of freedom are the number of increments minus the
    number of its regressors: the drift, and for the first factor the shocks.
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


def poor_fit_reasons(estimate: ScoringResult, values: Mapping[str, Floats]) -> Iterator[str]:
    """Yield each reason why a point fit with these parameters should not be projected."""
    if not estimate.converged:
        yield "the likelihood's maximum was not reached"
    slope = values.get("gamma_trend", [0.0])[-1]
    if abs(slope) > _MAX_COHORT_SLOPE:
        yield (
            f"the cohort effects have a trend of {slope:+.0%} a year, which the period factor "
            "offsets in the data but not in a projection (set cohort_trend = 'zero')"
        )


def _fit_cohort_process(predictor: Predictor, gamma: Floats) -> dict[str, Floats]:
    """Fit an AR(1) process to the cohort effects, after removing any freely estimated trend.

    Return `cohort_rho`, `cohort_sigma`, any `gamma_trend`, and `gamma`, in which a cohort without
    data is set to its expectation under the process.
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


def _check_every_margin_has_deaths(cells: LikelihoodCells) -> None:
    """Refuse a year, an age or a cohort without deaths, whose parameter would be minus infinity.

    Ages are checked only if the model has an age effect, and cohorts only if it has a cohort
    effect.
    """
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
