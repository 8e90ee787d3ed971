"""From a model's parameters to the law of future mortality, closed at the highest ages."""

from collections.abc import Collection, Iterator
from typing import Annotated, Any

import numpy as np
import xarray as xr
from pydantic import Field

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Age, Spec, Whole
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.gaussian import cholesky
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.links import Link
from bayeslong.dynamics.walk import FactorWalk
from bayeslong.mortality.parameters import Anchors, by_factor
from bayeslong.mortality.predictor import Structure

SLOPE_AGES = 10
NO_IMPROVEMENT_AGE = 120
LONGEST_GAP = 100


class Outlook(Spec):
    """How much of a posterior to carry forward, from which year, and to what age."""

    draws: Annotated[Whole, Field(ge=1)] = 1000
    max_age: Age = 120
    valuation_year: Whole | None = None

    def timing(self, last_year: int) -> dict[str, Any]:
        """Return the valuation `year`, its `gap` from the last data year, and `max_age`."""
        year = last_year if self.valuation_year is None else self.valuation_year
        if year and not last_year:
            raise InputError("'valuation_year' needs the 'year' that the parameters belong to")
        if not 0 <= year - last_year <= LONGEST_GAP:
            raise InputError(
                f"'valuation_year' should be the last data year, {last_year}, or up to "
                f"{LONGEST_GAP} years later, not {year}"
            )
        return {"year": year, "gap": year - last_year, "max_age": self.max_age}


def age_pattern(
    structure: Structure, draws: xr.Dataset, anchors: Anchors, ages: Ints
) -> tuple[Floats, Floats]:
    """Return the (draw, age) age effect and the (draw, age, factor) loadings."""
    shape = draws.sizes["chain"] * draws.sizes["draw"], len(ages)
    named = {name: by_factor(draws, name) for name in structure.age_parameters}
    loadings = structure.loadings(ages.astype(float) - (anchors.mean_age or 0), named.get("beta"))
    stacked = np.stack([np.broadcast_to(loading, shape) for loading in loadings], axis=-1)
    return named.get("alpha", np.zeros(shape)), stacked


def factor_walk(
    structure: Structure, link: Link, draws: xr.Dataset, anchors: Anchors, outlook: Outlook
) -> FactorWalk:
    """Return the dynamics of each draw at all ages from the model's youngest to `max_age` - 1."""
    first, last = anchors.ages or (0, outlook.max_age - 1)
    if outlook.max_age <= first:
        raise InputError(f"'max_age' should be above the model's youngest age, {first}")
    if not structure.age_parameters:
        last = outlook.max_age - 1  # A formula in age needs no closure.
    alpha, loadings = age_pattern(structure, draws, anchors, np.arange(first, last + 1))
    level = alpha + np.vecdot(loadings, by_factor(draws, "kappa")[:, None])
    if last < outlook.max_age - 1:
        level, loadings = _close(level, loadings, last, outlook.max_age)
    kept = slice(outlook.max_age - first)
    return FactorWalk(
        link=link,
        level=level[:, kept],
        loadings=loadings[:, kept],
        drift=by_factor(draws, "drift"),
        cholesky=cholesky(by_factor(draws, "cov")),
        price_of_risk=np.zeros((len(level), structure.factors)),
        first_age=first,
        **outlook.timing(anchors.year),
    )


def beyond_the_fit(
    ages: tuple[int, int] | None, indices: Collection[Index], closure: str
) -> Iterator[str]:
    """Say so if some indices need rates above the fitted `ages`."""
    oldest = max((index.oldest_age for index in indices), default=0)
    if ages and oldest > ages[1]:
        yield (
            f"The contracts need rates up to age {oldest}, and the model's ages end at {ages[1]}. "
            f"Above that {closure}."
        )


def describe_closure(structure: Structure) -> str:
    """Say in words how rates above the fitted ages are obtained."""
    if not structure.age_parameters:
        return "the formula in age is continued"
    return (
        f"the predictor is continued at its slope over the last {SLOPE_AGES} ages, and "
        f"improvements fade linearly to nothing at age {NO_IMPROVEMENT_AGE}"
    )


def _close(level: Floats, loadings: Floats, last_age: int, max_age: int) -> tuple[Floats, Floats]:
    beyond = np.arange(1, max_age - last_age)
    tail = level[:, -SLOPE_AGES:]
    slope = np.polyfit(np.arange(tail.shape[1]), tail.T, 1)[0].clip(min=0)
    fade = (1 - beyond / max(NO_IMPROVEMENT_AGE - last_age, 1)).clip(min=0)
    return (
        np.hstack([level, level[:, -1:] + np.outer(slope, beyond)]),
        np.hstack([loadings, loadings[:, -1:] * fade[:, None]]),
    )
