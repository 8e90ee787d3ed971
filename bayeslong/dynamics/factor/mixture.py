"""One walk whose draws come from several models."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.factor.cohort_effects import CohortEffects
from bayeslong.dynamics.factor.links import MixedLink
from bayeslong.dynamics.factor.trend import Component
from bayeslong.dynamics.factor.walk import FactorWalk

_COMPONENTS = "drift", "transitory", "jumps"


def mixed(walks: Sequence[FactorWalk], owners: Ints, *, ages: int) -> FactorWalk:
    """Take each draw from the walk that owns it. Whatever that one lacks is 0 in the draw.

    The walks have the same ages, timing and number of draws. So many leading `ages` set the units.
    """
    walks = [_in_common_units(walk, ages) for walk in walks]

    def taken(parts: Sequence[Any], *names: str) -> dict[str, Any]:
        return {n: _by_owner([p and getattr(p, n) for p in parts], owners) for n in names}

    components: dict[str, Component] = {}
    for name in _COMPONENTS:
        parts = [walk.components.get(name) for walk in walks]
        if some := next(filter(None, parts), None):
            chance = ["chance"] * (some.chance is not None)
            found = replace(some, **taken(parts, "root", "persistence", "start", *chance))
            components[name] = _widened(found, max(walk.periods for walk in walks))
    effects = [walk.cohorts for walk in walks]
    cohorts: CohortEffects | None = next(filter(None, effects), None)
    if cohorts:
        own = taken(effects, "fitted", "mean", "alive", "loading", "rho", "sigma")
        own["alive"][own["alive"] == 0] = 1  # Any share will do where there is no effect.
        cohorts = replace(cohorts, **own)
    links = {walk.link for walk in walks}
    return replace(
        walks[0],
        **taken(walks, "level", "loadings", "drift", "cholesky", "price_of_risk"),
        link=MixedLink(np.array([w.link.logit for w in walks])[owners])
        if len(links) > 1
        else links.pop(),
        components=components,
        cohorts=cohorts,
        conventional_direction=None,
    )


def _in_common_units(walk: FactorWalk, ages: int) -> FactorWalk:
    """Give each factor loadings whose mean square is 1, so that one Esscher price suits all."""
    size = np.sqrt((walk.loadings[:, :ages] ** 2).mean(axis=(0, 1)))
    components = {
        name: replace(part, root=size[:, None] * part.root, start=size * part.start)
        for name, part in walk.components.items()
    }
    return replace(
        walk,
        loadings=walk.loadings / size,
        drift=size * walk.drift,
        cholesky=size[:, None] * walk.cholesky,
        components=components,
    )


def _by_owner(arrays: Sequence[Floats | None], owners: Ints) -> Floats:
    """Take each row from its owner's array, padded with zeros to the largest shape."""
    found = np.zeros(np.max([x.shape for x in arrays if x is not None], axis=0))
    for owner, array in enumerate(arrays):
        if array is not None:
            found[owners == owner, *map(slice, array.shape[1:])] = array[owners == owner]
    return found


def _widened(part: Component, factors: int) -> Component:
    more = [(0, 0), (0, factors - part.start.shape[1])]
    return replace(part, root=np.pad(part.root, [*more, (0, 0)]), start=np.pad(part.start, more))
