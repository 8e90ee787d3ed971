"""The dynamics of a stack of models: one `FactorWalk` whose draws come from several models.

A draw's owner is the model that supplies it.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.factor.cohort_effects import CohortEffects
from bayeslong.dynamics.factor.cohort_trend import CohortTrend
from bayeslong.dynamics.factor.links import Link, MixedLink
from bayeslong.dynamics.factor.trend import TrendComponent
from bayeslong.dynamics.factor.walk import FactorWalk

# In the order of their innovations.
_COMPONENT_NAMES = "drift", "transitory", "jumps"


def mix_walks(walks: Sequence[FactorWalk], owners: Ints, *, ages: int) -> FactorWalk:
    """Return a walk that takes each draw from one of several models.

    A factor, component or cohort effect that a draw's model lacks is zero in that draw.

    Parameters
    ----------
    walks
        The models' walks, which have the same ages, timing and number of draws.
    owners : (draw,)
        The position in `walks` of the model that supplies each draw.
    ages
        How many ages, from the youngest, set the scale of the factors.
    """
    walks = [_in_common_units(walk, ages) for walk in walks]
    names = ["level", "loadings", "drift", "cholesky", "price_of_risk"]
    return replace(
        walks[0],
        **_mix_attributes(walks, names, owners),
        link=_mix_links(walks, owners),
        components=_mix_components(walks, owners),
        cohorts=_mix_cohort_effects(walks, owners),
        cohort_trend=_mix_cohort_trends(walks, owners),
        conventional_direction=None,
    )


def _in_common_units(walk: FactorWalk, ages: int) -> FactorWalk:
    """Rescale each factor so that its loadings have a mean square of 1 over the first `ages`.

    The predictor is unchanged, and one Esscher price of risk then suits all of the models.
    """
    scale = np.sqrt((walk.loadings[:, :ages] ** 2).mean(axis=(0, 1)))
    components = {
        name: replace(
            component, root=scale[:, None] * component.root, start=scale * component.start
        )
        for name, component in walk.components.items()
    }
    return replace(
        walk,
        loadings=walk.loadings / scale,
        drift=scale * walk.drift,
        cholesky=scale[:, None] * walk.cholesky,
        components=components,
    )


def _mix_links(walks: Sequence[FactorWalk], owners: Ints) -> Link | MixedLink:
    """Return the link that the walks share, or else one that differs by draw."""
    if len({walk.link for walk in walks}) == 1:
        return walks[0].link
    return MixedLink(np.array([walk.link.logit for walk in walks])[owners])


def _mix_components(walks: Sequence[FactorWalk], owners: Ints) -> dict[str, TrendComponent]:
    """Return each trend component that any of the walks has, with each draw from its owner."""
    factors = max(walk.period_count for walk in walks)
    components = {}
    for name in _COMPONENT_NAMES:
        by_walk = [walk.components.get(name) for walk in walks]
        template = next((component for component in by_walk if component is not None), None)
        if template is None:
            continue
        names = ["root", "persistence", "start"]
        if template.jump_probability is not None:
            names.append("jump_probability")
        component = replace(template, **_mix_attributes(by_walk, names, owners))
        components[name] = _pad_factors(component, factors)
    return components


def _mix_cohort_effects(walks: Sequence[FactorWalk], owners: Ints) -> CohortEffects | None:
    """Return the cohort effects with each draw from its owner, or None if no walk has any."""
    by_walk = [walk.cohorts for walk in walks]
    template = next((effects for effects in by_walk if effects is not None), None)
    if template is None:
        return None
    names = ["fitted", "mean", "alive", "loading", "rho", "sigma"]
    arrays = _mix_attributes(by_walk, names, owners)
    alive = arrays["alive"]
    alive[alive == 0] = 1  # Any share will do where there is no effect.
    return replace(template, **arrays)


def _mix_cohort_trends(walks: Sequence[FactorWalk], owners: Ints) -> CohortTrend | None:
    """Return the cohort trend with each draw from its owner, or None if no walk has one."""
    by_walk = [walk.cohort_trend for walk in walks]
    template = next((trend for trend in by_walk if trend is not None), None)
    if template is None:
        return None
    components = {}
    for name, component in template.components.items():
        sources = [None if trend is None else trend.components[name] for trend in by_walk]
        arrays = _mix_attributes(sources, ["root", "persistence", "start"], owners)
        components[name] = replace(component, **arrays)
    arrays = _mix_attributes(by_walk, ["fitted", "loading", "level"], owners)
    return CohortTrend(**arrays, components=components)


def _mix_attributes(sources: Sequence[Any], names: Sequence[str], owners: Ints) -> dict[str, Any]:
    """Return the named arrays of the `sources` by name, with each draw from its owner.

    `sources` has an object for each model, or None for a model whose draws are to be zero.
    """
    arrays = {}
    for name in names:
        by_model = [None if source is None else getattr(source, name) for source in sources]
        arrays[name] = _mix_rows(by_model, owners)
    return arrays


def _mix_rows(arrays: Sequence[Floats | None], owners: Ints) -> Floats:
    """Take each row from its owner's array, padded with zeros to the largest shape."""
    result = np.zeros(np.max([array.shape for array in arrays if array is not None], axis=0))
    for owner, array in enumerate(arrays):
        if array is not None:
            is_owned = owners == owner
            result[is_owned, *map(slice, array.shape[1:])] = array[is_owned]
    return result


def _pad_factors(component: TrendComponent, factors: int) -> TrendComponent:
    """Extend a component to a number of period factors, with no effect on the new ones."""
    padding = [(0, 0), (0, factors - component.start.shape[1])]
    root = np.pad(component.root, [*padding, (0, 0)])
    return replace(component, root=root, start=np.pad(component.start, padding))
