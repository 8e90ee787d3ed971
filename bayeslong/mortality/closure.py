"""Death rates above the fitted ages, up to the end of the life table."""

from collections.abc import Collection, Iterator

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index

SLOPE_AGES = 10

NO_IMPROVEMENT_AGE = 120


def beyond_the_fit(
    ages: tuple[int, int] | None, dynamics: Dynamics, indices: Collection[Index], closure: str
) -> Iterator[str]:
    """Say so if some indices need rates above the fitted `ages`."""
    oldest = min(max((index.oldest_age for index in indices), default=0), dynamics.max_age - 1)
    if ages and oldest > ages[1]:
        yield (f"The contracts need rates above the model's last age, {ages[1]}. There {closure}.")


def fading(last_age: int, end: int) -> Floats:
    """Return the share of improvement that is left at each age above the last, up to `end` - 1."""
    return (1 - np.arange(1, end - last_age) / max(NO_IMPROVEMENT_AGE - last_age, 1)).clip(min=0)


def closed(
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
