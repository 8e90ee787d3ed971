"""From a model's parameters to the law of future mortality, closed at the highest ages."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyval
from pydantic import Field

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE, Age, Spec, Whole
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.cohort_effects import CohortEffects
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.links import Link
from bayeslong.dynamics.walk import FactorWalk
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.anchors import Anchors
from bayeslong.mortality.constraints import identified
from bayeslong.mortality.parameters import by_factor
from bayeslong.mortality.structure import Structure
from bayeslong.mortality.surface import age_pattern
from bayeslong.mortality.trend.future import components, mean_drift
from bayeslong.mortality.trend.options import TrendOptions

SLOPE_AGES = 10
_NO_IMPROVEMENT_AGE = 120
_LONGEST_GAP = 100
_NOTABLE_PULL = 0.02


class Outlook(Spec):
    """How much of a posterior to carry forward, from which year, and to what age."""

    draws: Annotated[Whole, Field(ge=1)] = 1000
    max_age: Age = 120
    valuation_year: Whole | None = None

    def check_above(self, first_age: int) -> None:
        """Refuse a life table that ends before a model's ages begin."""
        if self.max_age <= first_age:
            raise InputError(f"'max_age' should be above the model's youngest age, {first_age}")

    def timing(self, last_year: int) -> dict[str, Any]:
        """Return the valuation `year`, its `gap` from the last data year, and `max_age`."""
        year = last_year if self.valuation_year is None else self.valuation_year
        if year and not last_year:
            raise InputError("'valuation_year' needs the 'year' that the parameters belong to")
        if not 0 <= year - last_year <= _LONGEST_GAP:
            raise InputError(
                f"'valuation_year' should be the last data year, {last_year}, or up to "
                f"{_LONGEST_GAP} years later, not {year}"
            )
        return {"year": year, "gap": year - last_year, "max_age": self.max_age}


def _at_single_ages(values: Floats, anchors: Anchors) -> Floats:
    """Interpolate (draw, band, ...) values between the midpoints, and on to the bands' ends."""
    if anchors.band == 1 or anchors.ages is None:
        return values
    from scipy.interpolate import make_interp_spline

    line = make_interp_spline(anchors.midpoints, values, k=1, axis=1)
    return line(np.arange(anchors.ages[0], anchors.ages[1] + 1))


def last_year(
    structure: Structure, draws: xr.Dataset, anchors: Anchors, end: int
) -> tuple[Floats, Floats]:
    """Return by age the predictor from which a projection starts, and the loadings.

    That is short of any cohort effect. A line in age runs up to `end` - 1, and needs no closure.
    """
    first, last = anchors.ages or (0, end - 1)
    ages = np.arange(first, end) if structure.is_straight else anchors.midpoints
    alpha, loadings = age_pattern(structure, draws, anchors, ages)
    level = alpha + np.vecdot(loadings, by_factor(draws, "kappa")[:, None])
    if not structure.is_straight:
        level, loadings = (_at_single_ages(x, anchors) for x in (level, loadings))
    if "jump_off_gap" in draws:
        gaps = _at_single_ages(by_factor(draws, "jump_off_gap"), anchors)
        level = level + gaps[:, np.arange(level.shape[1]).clip(max=last - first)]
    return level, loadings


def factor_walk(
    structure: Structure,
    link: Link,
    draws: xr.Dataset,
    anchors: Anchors,
    outlook: Outlook,
    *,
    options: TrendOptions,
    settled: bool,
) -> FactorWalk:
    """Return the dynamics of each draw at all ages from the model's youngest to `max_age` - 1.

    If cohorts are `settled`, each fitted one keeps its effect.
    """
    draws, timing = identified(structure, draws, anchors), outlook.timing(anchors.year)
    end = max(outlook.max_age, _NO_IMPROVEMENT_AGE)
    first = anchors.ages[0] if anchors.ages else 0
    outlook.check_above(first)
    level, loadings = last_year(structure, draws, anchors, end)
    last = first + level.shape[1] - 1
    trend = _cohort_trend(draws, -np.arange(max(end, last + 1) - first))
    level, loadings, fade = _close(level + trend[:, : last + 1 - first], loadings, last, end)
    cohorts = None
    if structure.cohort_effect:
        estimates, trends = _cohort_estimates(draws, len(fade), timing["gap"])
        today = link.force(level + fade * estimates[:, len(fade) - 1 :: -1])
        alive = np.exp(-today.cumsum(axis=1)) * (not settled)
        rho, sigma = (by_factor(draws, name)[:, None] for name in ("cohort_rho", "cohort_sigma"))
        cohorts = CohortEffects.of(estimates, trends, alive, fade, first, rho=rho, sigma=sigma)

    kept, root = slice(outlook.max_age - first), cholesky(by_factor(draws, "cov"))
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


def beyond_the_fit(
    ages: tuple[int, int] | None, dynamics: Dynamics, indices: Collection[Index], closure: str
) -> Iterator[str]:
    """Say so if some indices need rates above the fitted `ages`."""
    oldest = min(max((index.oldest_age for index in indices), default=0), dynamics.max_age - 1)
    if ages and oldest > ages[1]:
        yield (f"The contracts need rates above the model's last age, {ages[1]}. There {closure}.")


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
        f"at age {_NO_IMPROVEMENT_AGE}"
    )


def fading(last_age: int, end: int) -> Floats:
    """Return the share of improvement that is left at each age above the last, up to `end` - 1."""
    return (1 - np.arange(1, end - last_age) / max(_NO_IMPROVEMENT_AGE - last_age, 1)).clip(min=0)


def _close(
    level: Floats, loadings: Floats, last_age: int, end: int
) -> tuple[Floats, Floats, Floats]:
    """Continue the level and the loadings to the age before `end`, and give the fade by age."""
    beyond = np.arange(1, end - last_age)
    tail = level[:, -SLOPE_AGES:]
    offsets = np.arange(tail.shape[1]) - (tail.shape[1] - 1) / 2
    slope = (tail @ offsets / max(offsets @ offsets, 0.5)).clip(min=0)
    fade = fading(last_age, end)
    return (
        np.hstack([level, level[:, -1:] + np.outer(slope, beyond)]),
        np.hstack([loadings, loadings[:, -1:] * fade[:, None]]),
        np.r_[np.ones(level.shape[1]), fade],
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
