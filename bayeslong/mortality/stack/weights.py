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
    from bayeslong.mortality.base import MortalityModel

# The fewest years that a holdout may leave for fitting.
_FEWEST_YEARS = 10
# Neighbouring cohorts have nearly the same outcome, so only every fifth is scored.
_COHORTS_APART = 5
_EM_ITERATIONS = 2000
# The fractional parts of this number's multiples fill the unit interval as evenly as any can.
_GOLDEN_FRACTION = (np.sqrt(5) - 1) / 2


def truncate_before_disturbances(
    experience: Experience, disturbed: Collection[int], years: int
) -> Experience:
    """Drop years from the end of the data until none of the last `years` years is `disturbed`.

    A year is disturbed if some model excludes it or gives it a jump. The first year is never
    dropped.
    """
    first, last = experience.years[[0, -1]]
    for year in sorted(disturbed, reverse=True):
        if last - years < year <= last:
            last = year - 1
    return experience.select(years=(first, max(first, last)))


def split_holdout(experience: Experience, years: int) -> tuple[Experience, dict]:
    """Split an experience into training data and the outcomes of its last `years` years.

    Returns
    -------
    training
        The experience before those years.
    observed
        The rates of every fifth cohort through those years, by (age, horizon).
    """
    first, origin = experience.years[0], experience.years[-1] - years
    if origin - first + 1 < _FEWEST_YEARS:
        raise InputError(
            f"holding out the {years} years up to {origin + years} leaves fewer than "
            f"{_FEWEST_YEARS} to fit; shorten 'holdout', or give 'weights'"
        )
    observed = forecasts.outcomes(experience, origin, experience.ages[::_COHORTS_APART], [years])
    if not observed:
        raise InputError(
            f"no cohort has data in all the last {years} years; change 'holdout' or give 'weights'"
        )
    return experience.select(years=(first, origin)), observed


def holdout_log_scores(
    model: "MortalityModel", experience: Experience, years: int, run: Sampling
) -> Arrays:
    """Fit a model without the last `years` years, and score its survival forecasts for them.

    The result holds "scores", the log predictive density of each cohort's survival, and
    "problems", the failed diagnostics of the fit.
    """
    training, observed = split_holdout(experience, years)
    posterior = model.restricted_to(training).fitted(training, run)
    table = forecasts.scores(posterior, observed, level=0.9, seed=run.seed)
    return {
        "scores": table.loc[table["index"] == SURVIVOR, "log_score"].to_numpy(),
        "problems": np.array(posterior.diagnostics.problems, dtype=str),
    }


def stacking_weights(scores: Floats) -> Floats:
    """Return the weights whose mixture has the best log score, from (model, outcome) log densities.

    A Dirichlet(2) prior counts one more outcome for each model. The outcomes are few and alike, and
    without it one model would usually take all the weight. An outcome is ignored if any model's
    score for it is not finite.

    Examples
    --------
    >>> stacking_weights(np.log([[1e-9] * 8, [1.0] * 8])).round(3)
    array([0.1, 0.9])
    """
    scores = scores[:, np.isfinite(scores).all(axis=0)]
    weights = np.full(len(scores), 1 / len(scores))
    for _ in range(_EM_ITERATIONS):  # EM, which climbs to the one maximum of a concave function.
        responsibilities = softmax(scores + np.log(weights)[:, None], axis=0)
        weights = (1 + responsibilities.sum(axis=1)) / sum(scores.shape)
    return weights


def allocate_draws(weights: Floats, count: int) -> Ints:
    """Return the number of the model that each of `count` draws comes from.

    Any run of consecutive draws is shared among the models in nearly the proportions `weights`.
    """
    quantiles = (0.5 + _GOLDEN_FRACTION * np.arange(count)) % 1
    return np.searchsorted(weights.cumsum()[:-1], quantiles, side="right")
