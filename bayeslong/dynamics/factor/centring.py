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
_TOLERANCE = 1e-6
_MAX_ITERATIONS = 100
_LONGEST_STEP = 2.0
# The log of the mean rate rises with the offset at a slope within these, under either link.
_SLOPES = 0.01, 1.0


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
        exact_mean = walk.mean(ages, np.full_like(ages, time)).mean(axis=0)
        predictor += exact_mean - predictor.mean(axis=(0, 1))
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

    The search is by the secant method. `predictor` and the weights `alive` are (draw, path, age),
    and the weights have the mean 1 at each age. Return the offsets, and the weights after the year.
    """
    offsets = np.zeros(len(target_rates))
    steps = last_errors = np.zeros_like(offsets)
    for _ in range(_MAX_ITERATIONS):
        surviving = alive * np.exp(-link.force(predictor + offsets))
        mean_surviving = surviving.mean(axis=(0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.log(target_rates / -np.log(mean_surviving.clip(max=1 - 1e-15)))
            errors = errors.clip(-_LONGEST_STEP, _LONGEST_STEP)
            slopes = np.where(steps != 0, (last_errors - errors) / steps, 1.0)
        if np.abs(errors).max() < _TOLERANCE:
            return offsets, surviving / mean_surviving
        steps = (errors / slopes.clip(*_SLOPES)).clip(-_LONGEST_STEP, _LONGEST_STEP)
        offsets, last_errors = offsets + steps, errors
    raise InputError(
        "the model's rates could not be moved to the table's, which reach "
        f"{target_rates.max():.2g} a year; check the table, or lower 'max_age'"
    )
