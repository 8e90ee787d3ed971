"""From a model's parameters to the distribution of future mortality, up to the highest ages.

The *closure* is the rule that extends death rates above the fitted ages.
"""

from collections.abc import Collection, Iterator

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval

from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.factor.cohort_effects import CohortEffects
from bayeslong.dynamics.factor.links import Link
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.dynamics.indices import Index
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.closure import (
    NO_IMPROVEMENT_AGE,
    SLOPE_AGES,
    extend_to_max_age,
)
from bayeslong.mortality.gapc.constraints import absorb_gamma_trend
from bayeslong.mortality.gapc.fitted_predictor import alpha_and_loadings
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.dynamics import build_trend_components, long_run_drift
from bayeslong.mortality.gapc.trend.options import TrendOptions
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.settings import ProjectionSettings

# A note is given if a living cohort's expected effect is further than this from its estimate.
_NOTABLE_SHRINKAGE = 0.02


def _interpolate_to_single_ages(values: Floats, grid: AgeYearGrid) -> Floats:
    """Interpolate (draw, band, ...) values linearly from the bands' midpoints to single ages."""
    if grid.band == 1 or grid.ages is None:
        return values
    from scipy.interpolate import make_interp_spline

    line = make_interp_spline(grid.midpoints, values, k=1, axis=1)
    return line(np.arange(grid.ages[0], grid.ages[1] + 1))


def jump_off_level_and_loadings(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, end: int
) -> tuple[Floats, Floats]:
    """Return the predictor from which a projection starts, and the loadings, at single ages.

    Both cover the fitted ages. If the predictor is linear in age it needs no closure, and both run
    up to the age `end` - 1.

    Returns
    -------
    level : (draw, age)
        The predictor in the last year, with any `jump_off_gap` but without any cohort effect.
    loadings : (draw, age, factor)
    """
    first_age, last_age = grid.ages if grid.ages else (0, end - 1)
    ages = np.arange(first_age, end) if structure.is_linear_in_age else grid.midpoints
    alpha, loadings = alpha_and_loadings(structure, draws, grid, ages)
    level = alpha + np.vecdot(loadings, parameter_array(draws, "kappa")[:, None])
    if not structure.is_linear_in_age:
        level, loadings = (_interpolate_to_single_ages(x, grid) for x in (level, loadings))
    if "jump_off_gap" in draws:
        gaps = _interpolate_to_single_ages(parameter_array(draws, "jump_off_gap"), grid)
        level = level + gaps[:, np.arange(level.shape[1]).clip(max=last_age - first_age)]
    return level, loadings


def factor_walk(
    structure: Structure,
    link: Link,
    draws: xr.Dataset,
    grid: AgeYearGrid,
    settings: ProjectionSettings,
    *,
    options: TrendOptions,
    fixed_cohorts: bool,
) -> FactorWalk:
    """Return the dynamics of each draw at all ages from the model's youngest to `max_age` - 1.

    With `fixed_cohorts` each fitted cohort keeps its effect. Otherwise the effect goes on moving in
    proportion to the share of the cohort that is still alive.
    """
    draws = absorb_gamma_trend(structure, draws, grid)
    timing = settings.timing(grid.year)
    end = max(settings.max_age, NO_IMPROVEMENT_AGE)
    first_age = grid.ages[0] if grid.ages else 0
    settings.check_max_age_above(first_age)
    level, loadings = jump_off_level_and_loadings(structure, draws, grid, end)
    last_age = first_age + level.shape[1] - 1
    # Any trend in the cohort effects is part of the slope in age that the closure continues.
    trend = _evaluate_cohort_trend(draws, -np.arange(max(end, last_age + 1) - first_age))
    level, loadings, fade = extend_to_max_age(
        level + trend[:, : last_age + 1 - first_age], loadings, last_age, end
    )
    cohorts = None
    if structure.cohort_effect:
        estimates, trends = _cohort_estimates(draws, len(fade), timing["gap"])
        if fixed_cohorts:
            alive = np.zeros(level.shape)
        else:
            last_year_rates = link.force(level + fade * estimates[:, len(fade) - 1 :: -1])
            alive = np.exp(-last_year_rates.cumsum(axis=1))
        rho, sigma = (
            parameter_array(draws, name)[:, None] for name in ("cohort_rho", "cohort_sigma")
        )
        cohorts = CohortEffects.of(estimates, trends, alive, fade, first_age, rho=rho, sigma=sigma)

    table_ages = slice(settings.max_age - first_age)
    cov_root = cholesky(parameter_array(draws, "cov"))
    return FactorWalk(
        link=link,
        level=(level - fade * trend)[:, table_ages],
        loadings=loadings[:, table_ages],
        drift=long_run_drift(draws),
        cholesky=cov_root,
        components=build_trend_components(options, draws, cov_root),
        cohorts=cohorts,
        price_of_risk=np.zeros((len(level), structure.factors)),
        first_age=first_age,
        **timing,
    )


def living_cohort_notes(walk: FactorWalk, indices: Collection[Index]) -> Iterator[str]:
    """Yield a note if an index's cohort has a projected effect far from its estimated effect.

    The note names only the cohort with the largest difference.
    """
    cohorts = walk.cohorts
    if cohorts is None or not indices:
        return
    ages = np.array(sorted({index.cohort - 1 - walk.gap for index in indices}))
    ages = ages[ages >= walk.first_age]
    shrinkage = (cohorts.mean - cohorts.fitted).mean(axis=0)[cohorts.oldest - ages]
    if np.abs(shrinkage).max(initial=0) > _NOTABLE_SHRINKAGE:
        worst = np.abs(shrinkage).argmax()
        yield (
            f"Most of those born in {walk.year - walk.gap - ages[worst]} are still alive, so their "
            "cohort effect is drawn towards those of earlier cohorts. That moves their rates by "
            f"about {np.expm1(shrinkage[worst]):+.0%}; living_cohorts = 'fixed' keeps the estimate."
        )


def describe_closure(structure: Structure) -> str:
    """Say in words how rates above the fitted ages are obtained."""
    if structure.is_linear_in_age:
        return "the formula in age is continued"
    fading_terms = "improvements and cohort effects" if structure.cohort_effect else "improvements"
    return (
        f"the predictor is continued at its slope over the last {SLOPE_AGES} ages, and "
        f"{fading_terms} fade linearly to nothing at age {NO_IMPROVEMENT_AGE}"
    )


def _evaluate_cohort_trend(draws: xr.Dataset, birth_offsets: Ints) -> Floats:
    """Evaluate `gamma_trend` by (draw, cohort), or return zeros if the draws have none.

    `birth_offsets` holds each cohort's year of birth minus the youngest fitted cohort's.
    """
    if "gamma_trend" not in draws:
        return np.zeros((count_draws(draws), len(birth_offsets)))
    return polyval(birth_offsets, parameter_array(draws, "gamma_trend").T).astype(float)


def _cohort_estimates(draws: xr.Dataset, age_count: int, gap: int) -> tuple[Floats, Floats]:
    """Return the cohort effects minus their trend, and that trend, each by (draw, cohort).

    The cohorts run from the oldest in a life table of `age_count` ages to the youngest on which a
    contract can depend, if it is valued `gap` years after the last fitted year.
    """
    gamma = parameter_array(draws, "gamma")
    rho = parameter_array(draws, "cohort_rho")[:, None]
    birth_offsets = np.arange(1 - age_count, gap + OLDEST_AGE + 1)
    detrended = gamma - _evaluate_cohort_trend(draws, np.arange(1 - gamma.shape[1], 1))
    # A cohort outside the fitted range gets the AR(1) prediction from the nearest fitted cohort.
    nearest = birth_offsets.clip(1 - gamma.shape[1], 0)
    estimates = detrended[:, nearest - 1] * rho ** np.abs(birth_offsets - nearest)
    return estimates, _evaluate_cohort_trend(draws, birth_offsets)
