"""The closure of the life table: how death rates are extended above the fitted ages."""

from collections.abc import Collection, Iterator

import numpy as np
from scipy.special import log_expit, logit

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index

#: The number of oldest fitted ages from which the age pattern is extrapolated.
SLOPE_AGES = 10

#: Mortality improvement fades linearly from the last fitted age to nothing at this age.
NO_IMPROVEMENT_AGE = 120

# A logistic curve tends to 1, so a higher fitted rate counts as this in fitting one.
_HIGHEST_LOGISTIC_RATE = 0.95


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


def extend_logistically(log_rates: Floats, extra_ages: int) -> Floats:
    """Extend (draw, age) log death rates by some higher ages, along Kannisto's logistic curve.

    The curve is m = 1 / (1 + exp(-a - b x)). It is fitted to the oldest ages by least squares on
    the logit of m, and never falls.
    """
    tail = logit(np.exp(log_rates[:, -SLOPE_AGES:]).clip(max=_HIGHEST_LOGISTIC_RATE))
    ages_above_middle = (tail.shape[1] - 1) / 2 + np.arange(1, extra_ages + 1)
    line = tail.mean(axis=1, keepdims=True) + np.outer(_rising_slope(tail), ages_above_middle)
    return np.hstack([log_rates, log_expit(line)])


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
    slope = _rising_slope(level[:, -SLOPE_AGES:])
    fade = improvement_shares(last_age, max_age)
    return (
        np.hstack([level, level[:, -1:] + np.outer(slope, years_above)]),
        np.hstack([loadings, loadings[:, -1:] * fade[:, None]]),
        np.r_[np.ones(level.shape[1]), fade],
    )


def _rising_slope(values: Floats) -> Floats:
    """Return the least-squares slope in age of each row of (draw, age) values, or 0 if it falls."""
    offsets = np.arange(values.shape[1]) - (values.shape[1] - 1) / 2
    return (values @ offsets / max(offsets @ offsets, 0.5)).clip(min=0)
