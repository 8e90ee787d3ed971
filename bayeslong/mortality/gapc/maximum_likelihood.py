"""The textbook point fit: maximum likelihood, then the time series of its estimates."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from numpy.polynomial.polynomial import polyfit, polyval

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Bools, Floats
from bayeslong.mortality.gapc import autoregression
from bayeslong.mortality.gapc.cells import Cells
from bayeslong.mortality.gapc.fisher_scoring import Estimate, crude_point, maximise
from bayeslong.mortality.gapc.predictor import Predictor
from bayeslong.mortality.gapc.structure import free

_SLOPES = 0.0, 0.1, -0.1
_STEEP = 0.03


def maximum_likelihood(cells: Cells, *, hold_trend: bool) -> tuple[Cells, Estimate]:
    """Fit the predictor. Under the Gaussian likelihood this is least squares, or the SVD.

    A cohort trend that the period factors only nearly carry makes the likelihood a long curved
    ridge, which can rise without end on the wrong side. So it is climbed from a rising and from a
    falling trend, and from none. The cells that are returned allow for a trend that is not held.
    """
    _check_deaths(cells)
    estimate, held = maximise(cells, crude_point(cells)), cells.predictor
    powers = held.structure.absorbed_powers(held.centred_ages)
    if hold_trend or not held.structure.cohort_effect or powers == held.trend_powers:
        return cells, estimate
    freed = replace(cells, predictor=replace(held, trend_powers=powers))
    starts = (_with_trend(held, estimate.point, slope, freed.predictor) for slope in _SLOPES)
    estimates = (maximise(freed, start) for start in starts)
    return freed, max(estimates, key=lambda each: freed.log_likelihood(each.point, each.noise))


def _with_trend(held: Predictor, point: Floats, slope: float, freed: Predictor) -> Floats:
    """Give the cohort effects a linear trend, and offset it as if `beta` were constant."""
    gamma = held.unpack(point)[0]["gamma"] + slope * (held.births - held.births.mean())
    start, factor = (
        point[: held.cohort_block.start].copy(),
        held.structure.age_functions.index(free),
    )
    if slope and held.structure.age_effect:
        start[: held.level_size] += slope * held.centred_ages
        start[held.level_size : held.static_size] = 0
        start[held.step_blocks[factor]] -= slope * len(held.ages)
    return np.r_[start, gamma @ freed.gamma_basis]


def point_parameters(cells: Cells, estimate: Estimate) -> dict[str, Floats]:
    """Name the parameters of a point fit, and add those of its processes.

    An increment over g years has mean g drift and covariance g cov, which bridges years without
    data. The factors in those years are set to their expectation under the walk.
    """
    effects, kappas = cells.predictor.unpack(estimate.point)
    years, known = cells.predictor.years, cells.informative_years
    trend, drift, shock = _trend(cells, kappas.T)
    detrended = (kappas.T - trend)[known]
    history = trend + np.array([np.interp(years, years[known], k) for k in detrended.T]).T
    named = _cohort_parameters(cells.predictor, effects.pop("gamma")) if "gamma" in effects else {}
    if "alpha" in effects:
        offset = history.mean(axis=0)
        effects["alpha"] = effects["alpha"] + cells.predictor.loadings(effects) @ offset
        history = history - offset

    named |= {
        **effects,
        "kappa_history": history,
        "drift": drift,
        "cov": (found := surprises(cells, history, known)).T @ found,
    }
    if cells.shocks:
        named["shock"] = shock
    if cells.likelihood.noise_name:
        named[cells.likelihood.noise_name] = np.array(estimate.noise)
    return named


def surprises(cells: Cells, history: Floats, known: Bools) -> Floats:
    """Return the (increment, factor) residuals between the `known` years, whose products are `cov`.

    A variance divides by the number of increments less that of the factor's regressors.
    """
    gaps = np.diff(cells.predictor.years[known])[:, None]
    freedom = len(gaps) - 1 - len(cells.shocks) * np.eye(history.shape[1])[0]
    return np.diff((history - _trend(cells, history)[0])[known], axis=0) / np.sqrt(gaps * freedom)


def _trend(cells: Cells, history: Floats) -> tuple[Floats, Floats, Floats]:
    """Regress the increments; return the (year, factor) sums of the fit, the drift and shocks."""
    years, known = cells.predictor.years, cells.informative_years
    totals = np.c_[years - years[0], np.pad(cells.regressors.T.cumsum(axis=0), [(1, 0), (0, 0)])]
    root = np.sqrt(np.diff(years[known]))[:, None]
    design, steps = (np.diff(x[known], axis=0) / root for x in (totals, history))
    found = np.zeros((design.shape[1], history.shape[1]))
    found[:1] = np.linalg.lstsq(design[:, :1], steps)[0]
    found[:, 0] = np.linalg.lstsq(design, steps[:, 0])[0]
    return totals @ found, found[0], found[1:, 0]


def problems(estimate: Estimate, named: Mapping[str, Floats]) -> Iterator[str]:
    """Say why a point fit with these `named` parameters is not to be projected."""
    if not estimate.converged:
        yield "the likelihood's maximum was not reached"
    if abs(slope := named.get("gamma_trend", [0.0])[-1]) > _STEEP:
        yield (
            f"the cohort effects have a trend of {slope:+.0%} a year, which the period factor "
            "offsets in the data but not in a projection (set cohort_trend = 'zero')"
        )


def _cohort_parameters(predictor: Predictor, gamma: Floats) -> dict[str, Floats]:
    """Fit the AR(1) process, about any trend that the fit has left in the cohort effects."""
    seen, since, named = predictor.seen, predictor.births - predictor.births[-1], {}
    powers = predictor.structure.absorbed_powers(predictor.centred_ages, nearly=True)
    if powers > predictor.trend_powers:
        named["gamma_trend"] = polyfit(since[seen], gamma[seen], powers - 1)
    trend = polyval(since, named.get("gamma_trend", [0.0]))
    rho, sigma = autoregression.least_squares(np.outer(gamma - trend, gamma - trend), seen)
    whole = trend + autoregression.filled(gamma - trend, seen, rho)
    return named | {"gamma": whole, "cohort_rho": np.array(rho), "cohort_sigma": np.array(sigma)}


def _check_deaths(cells: Cells) -> None:
    predictor, rate = cells.predictor, cells.likelihood.rate
    ages, years = cells.labels
    margins = [("the year range", "narrow 'years'", years)]
    if predictor.structure.age_effect:
        margins.append(("the age range", "narrow 'ages'", ages))
    if predictor.structure.cohort_effect:
        margins.append(("the cohorts born in", "raise 'clip_cohorts'", years - ages))
    for name, advice, labels in margins:
        if (empty := np.setdiff1d(labels, labels[rate > 0])).size:
            raise InputError(
                f"nobody died at all in {name} {spans(empty.tolist())}, so the likelihood has no "
                f"maximum; {advice}, or use method = 'bayesian'"
            )
