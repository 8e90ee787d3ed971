"""The closure of the life table: how death rates are extended above the fitted ages."""

from collections.abc import Collection, Iterator

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index

#: The number of oldest fitted ages from which the age pattern is extrapolated.
SLOPE_AGES = 10

#: Mortality improvement fades linearly from the last fitted age to nothing at this age.
NO_IMPROVEMENT_AGE = 120


def closure_notes(
    ages: tuple[int, int] | None, dynamics: Dynamics, indices: Collection[Index], closure: str
) -> Iterator[str]:
    """Yield a note if some indices need rates above the fitted `ages`.

    `closure` is the clause that says how the model obtains such rates.
    """
    oldest = min(max((index.oldest_age for index in indices), default=0), dynamics.max_age - 1)
    if ages and oldest > ages[1]:
        yield f"The contracts need rates above the model's last age, {ages[1]}. There {closure}."


def improvement_shares(last_age: int, max_age: int) -> Floats:
    """Return the mortality improvement at each higher age, as a share of that at `last_age`.

    The ages run from `last_age` + 1 to `max_age` - 1.
    """
    years_above = np.arange(1, max_age - last_age)
    return (1 - years_above / max(NO_IMPROVEMENT_AGE - last_age, 1)).clip(min=0)


def extend_to_max_age(
    level: Floats, loadings: Floats, last_age: int, max_age: int
) -> tuple[Floats, Floats, Floats]:
    """Extend a linear predictor from the last fitted age to the age before `max_age`.

    The level goes on along its least-squares slope over the oldest fitted ages, but never falls.
    The last age's loadings fade linearly, to 0 at `NO_IMPROVEMENT_AGE`.

    Returns
    -------
    level : (draw, age)
        The part of the predictor that does not move with the period factors.
    loadings : (draw, age, factor)
        The predictor's loadings on the period factors.
    improvement_share : (age,)
        The share of improvement that is left, which is 1 at the fitted ages.
    """
    years_above = np.arange(1, max_age - last_age)
    tail = level[:, -SLOPE_AGES:]
    offsets = np.arange(tail.shape[1]) - (tail.shape[1] - 1) / 2
    slope = (tail @ offsets / max(offsets @ offsets, 0.5)).clip(min=0)
    fade = improvement_shares(last_age, max_age)
    return (
        np.hstack([level, level[:, -1:] + np.outer(slope, years_above)]),
        np.hstack([loadings, loadings[:, -1:] * fade[:, None]]),
        np.r_[np.ones(level.shape[1]), fade],
    )
