"""Stacking weights from leave-future-out scores (Yao, Vehtari, Simpson and Gelman, 2018)."""

from collections.abc import Collection
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import softmax

from bayeslong.core.errors import InputError
from bayeslong.core.tasks import Arrays
from bayeslong.core.types import Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.dynamics.indices import SURVIVOR
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality import forecasts

if TYPE_CHECKING:
    from bayeslong.mortality.base import Model

_FEWEST_YEARS = 10
_COHORTS_APART = 5
_ROUNDS = 2000
_GOLDEN = (np.sqrt(5) - 1) / 2


def calm_part(experience: Experience, disturbed: Collection[int], years: int) -> Experience:
    """Cut the data short, until their last so many years have none that is `disturbed`."""
    first, last = experience.years[[0, -1]]
    for year in sorted(disturbed, reverse=True):
        if last - years < year <= last:
            last = year - 1
    return experience.select(years=(first, max(first, last)))


def held_out(experience: Experience, years: int) -> tuple[Experience, dict]:
    """Split off the last so many years, as the outcomes of every fifth cohort."""
    first, origin = experience.years[0], experience.years[-1] - years
    if origin - first + 1 < _FEWEST_YEARS:
        raise InputError(
            f"holding out the {years} years up to {origin + years} leaves fewer than "
            f"{_FEWEST_YEARS} to fit; shorten 'holdout', or give 'weights'"
        )
    seen = forecasts.outcomes(experience, origin, experience.ages[::_COHORTS_APART], [years])
    if not seen:
        raise InputError(
            f"no cohort has data in all the last {years} years; change 'holdout' or give 'weights'"
        )
    return experience.select(years=(first, origin)), seen


def log_scores(model: "Model", experience: Experience, years: int, run: Sampling) -> Arrays:
    """Fit a model without the last so many years, and score its survivor indices over them."""
    known, seen = held_out(experience, years)
    posterior = model.restricted_to(known).fitted(known, run)
    table = forecasts.scores(posterior, seen, 0.9, run.seed)
    return {
        "scores": table.loc[table["index"] == SURVIVOR, "log_score"].to_numpy(),
        "problems": np.array(posterior.diagnostics.problems, dtype=str),
    }


def stacking(scores: Floats) -> Floats:
    """Return the weights whose mixture has the best log score, from (model, outcome) log densities.

    A Dirichlet(2) prior counts one more outcome for each model. The outcomes are few and alike, and
    without it one model would usually take all the weight.

    Examples
    --------
    >>> stacking(np.log([[1e-9] * 8, [1.0] * 8])).round(3)
    array([0.1, 0.9])
    """
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(_ROUNDS):  # EM, which climbs to the one maximum of a concave function.
        shares = softmax(scores + np.log(weights)[:, None], axis=0)
        weights = (1 + shares.sum(axis=1)) / sum(scores.shape)
    return weights


def owners(weights: Floats, count: int) -> Ints:
    """Give each of so many draws to a model, so that any run of them has nearly these weights."""
    places = (0.5 + _GOLDEN * np.arange(count)) % 1
    return np.searchsorted(weights.cumsum()[:-1], places, side="right")
