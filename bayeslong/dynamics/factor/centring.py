"""The offsets of the predictor with which a walk's expected survival is that of a table.

The offset in a cell depends on those of the same cohort's earlier cells, since the futures in which
more of the cohort has survived count for more. So the offsets are solved for a year at a time, on
simulated futures. In each cell those are first moved to have the exact mean, which takes out nearly
all of their sampling error.
"""

import math

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.links import Link, MixedLink
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.factor.walk_paths import WalkPaths

_DRAWS = 250
_FUTURES = 2000
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 200


def offsets_to_table(walk: FactorWalk, rates: Floats, first_age: int, first_time: int) -> Floats:
    """Return the `FactorWalk.offset` that centres a walk on a table of central death rates.

    A cohort's expected survival from the valuation date, or from when it reaches the table's first
    age, is then the table's. Up to the valuation date each year's survival is matched alone. A cell
    outside the table gets the offset of the nearest one inside.

    Parameters
    ----------
    walk
        The dynamics of all the draws, without an offset.
    rates : (age, time)
        The table, within the walk's ages and from its last data year on.
    first_age, first_time
        The table's first age, and its first year counted from the valuation year.
    """
    ages = first_age + np.arange(len(rates))
    few_draws = walk.thinned(_DRAWS)
    steps = walk.gap + first_time + rates.shape[1] - 1
    paths = few_draws.random_paths(steps, math.ceil(_FUTURES / len(few_draws)), seed=0)
    assert isinstance(paths, WalkPaths)
    offsets = np.empty_like(rates)
    alive = np.ones(1)
    for column, time in enumerate(range(first_time, first_time + rates.shape[1])):
        predictor = np.stack([paths.predictor(age, time) for age in ages.tolist()], axis=-1)
        predictor += walk.mean(ages, time).mean(axis=0) - predictor.mean(axis=(0, 1))
        if time <= 1:
            alive = np.ones_like(predictor)
        offsets[:, column], alive = _match_survival(
            few_draws.link, predictor, alive, rates[:, column]
        )
        # Each cohort is a year older next year, and a new one starts at the first age.
        alive = np.insert(alive[..., :-1], 0, 1.0, axis=-1)
    ages_outside = first_age - walk.first_age, walk.last_age - ages[-1]
    return np.pad(offsets, [ages_outside, (walk.gap + first_time, 0)], mode="edge")


def _match_survival(
    link: Link | MixedLink, predictor: Floats, alive: Floats, target_rates: Floats
) -> tuple[Floats, Floats]:
    """Find each age's offset with which one year's survival is, on average, that at a target rate.

    `predictor` and the weights `alive` are (draw, path, age), and the weights have the mean 1 at
    each age. Return the offsets, and the weights after the year.
    """
    offsets = np.zeros(len(target_rates))
    # Under either link, the log of the mean rate rises with the offset at a slope of 1 at most.
    for _ in range(_MAX_ITERATIONS):
        dying = -np.expm1(-link.force(predictor + offsets))
        mean_dying = (alive * dying).mean(axis=(0, 1))
        with np.errstate(divide="ignore"):
            errors = np.log(target_rates / -np.log1p(-mean_dying.clip(max=1))).clip(-5, 5)
        if np.abs(errors).max() < _TOLERANCE:
            return offsets, alive * (1 - dying) / (1 - mean_dying)
        offsets += errors
    raise InputError("the model's rates could not be moved to the table's; lower 'max_age'")
