"""From a model's parameters to the law of future mortality, closed at the highest ages."""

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
    closed,
)
from bayeslong.mortality.gapc.constraints import identified
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.surface import age_pattern
from bayeslong.mortality.gapc.trend.dynamics import components, mean_drift
from bayeslong.mortality.gapc.trend.options import TrendOptions
from bayeslong.mortality.grid import AgeYearGrid
from bayeslong.mortality.settings import ProjectionSettings

_NOTABLE_PULL = 0.02


def _at_single_ages(values: Floats, grid: AgeYearGrid) -> Floats:
    """Interpolate (draw, band, ...) values between the midpoints, and on to the bands' ends."""
    if grid.band == 1 or grid.ages is None:
        return values
    from scipy.interpolate import make_interp_spline

    line = make_interp_spline(grid.midpoints, values, k=1, axis=1)
    return line(np.arange(grid.ages[0], grid.ages[1] + 1))


def last_year(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, end: int
) -> tuple[Floats, Floats]:
    """Return by age the predictor from which a projection starts, and the loadings.

    That is short of any cohort effect. A line in age runs up to `end` - 1, and needs no closure.
    """
    first, last = grid.ages or (0, end - 1)
    ages = np.arange(first, end) if structure.is_straight else grid.midpoints
    alpha, loadings = age_pattern(structure, draws, grid, ages)
    level = alpha + np.vecdot(loadings, by_factor(draws, "kappa")[:, None])
    if not structure.is_straight:
        level, loadings = (_at_single_ages(x, grid) for x in (level, loadings))
    if "jump_off_gap" in draws:
        gaps = _at_single_ages(by_factor(draws, "jump_off_gap"), grid)
        level = level + gaps[:, np.arange(level.shape[1]).clip(max=last - first)]
    return level, loadings


def factor_walk(
    structure: Structure,
    link: Link,
    draws: xr.Dataset,
    grid: AgeYearGrid,
    settings: ProjectionSettings,
    *,
    options: TrendOptions,
    settled: bool,
) -> FactorWalk:
    """Return the dynamics of each draw at all ages from the model's youngest to `max_age` - 1.

    If cohorts are `settled`, each fitted one keeps its effect.
    """
    draws, timing = identified(structure, draws, grid), settings.timing(grid.year)
    end = max(settings.max_age, NO_IMPROVEMENT_AGE)
    first = grid.ages[0] if grid.ages else 0
    settings.check_above(first)
    level, loadings = last_year(structure, draws, grid, end)
    last = first + level.shape[1] - 1
    trend = _cohort_trend(draws, -np.arange(max(end, last + 1) - first))
    level, loadings, fade = closed(level + trend[:, : last + 1 - first], loadings, last, end)
    cohorts = None
    if structure.cohort_effect:
        estimates, trends = _cohort_estimates(draws, len(fade), timing["gap"])
        today = link.force(level + fade * estimates[:, len(fade) - 1 :: -1])
        alive = np.exp(-today.cumsum(axis=1)) * (not settled)
        rho, sigma = (by_factor(draws, name)[:, None] for name in ("cohort_rho", "cohort_sigma"))
        cohorts = CohortEffects.of(estimates, trends, alive, fade, first, rho=rho, sigma=sigma)

    kept, root = slice(settings.max_age - first), cholesky(by_factor(draws, "cov"))
    return FactorWalk(
        link=link,
        level=(level - fade * trend)[:, kept],
        loadings=loadings[:, kept],
        drift=mean_drift(draws),
        cholesky=root,
        components=components(options, draws, root),
        cohorts=cohorts,
        price_of_risk=np.zeros((len(level), structure.factors)),
        first_age=first,
        **timing,
    )


def pulled_cohorts(walk: FactorWalk, indices: Collection[Index]) -> Iterator[str]:
    """Say so if the expected effect of a cohort behind some indices is far from its estimate."""
    if (cohorts := walk.cohorts) is None or not indices:
        return
    ages = np.array(sorted({index.cohort - 1 - walk.gap for index in indices}))
    ages = ages[ages >= walk.first_age]
    pulls = (cohorts.mean - cohorts.fitted).mean(axis=0)[cohorts.oldest - ages]
    if np.abs(pulls).max(initial=0) > _NOTABLE_PULL:
        worst = np.abs(pulls).argmax()
        yield (
            f"Most of those born in {walk.year - walk.gap - ages[worst]} are still alive, so their "
            "cohort effect is drawn towards those of earlier cohorts. That moves their rates by "
            f"about {np.expm1(pulls[worst]):+.0%}; living_cohorts = 'fixed' keeps the estimate."
        )


def describe_closure(structure: Structure) -> str:
    """Say in words how rates above the fitted ages are obtained."""
    if structure.is_straight:
        return "the formula in age is continued"
    return (
        f"the predictor is continued at its slope over the last {SLOPE_AGES} ages, and "
        f"improvements{' and cohort effects' * structure.cohort_effect} fade linearly to nothing "
        f"at age {NO_IMPROVEMENT_AGE}"
    )


def _cohort_trend(draws: xr.Dataset, since: Ints) -> Floats:
    """Return by (draw, cohort) the trend of those born so many years after the youngest fitted."""
    if "gamma_trend" not in draws:
        return np.zeros((count_draws(draws), len(since)))
    return polyval(since, by_factor(draws, "gamma_trend").T).astype(float)


def _cohort_estimates(draws: xr.Dataset, ages: int, gap: int) -> tuple[Floats, Floats]:
    """Return by (draw, cohort) the effects about their trend, and that trend.

    They run from the oldest of so many `ages` in the life table to any that a contract can reach.
    """
    gamma, since = by_factor(draws, "gamma"), np.arange(1 - ages, gap + OLDEST_AGE + 1)
    about_trend = gamma - _cohort_trend(draws, np.arange(1 - gamma.shape[1], 1))
    # A cohort outside the fitted ones gets the AR(1) forecast from the nearest, back or forth.
    nearest, rho = since.clip(1 - gamma.shape[1], 0), by_factor(draws, "cohort_rho")[:, None]
    return about_trend[:, nearest - 1] * rho ** np.abs(since - nearest), _cohort_trend(draws, since)
