"""What other priors would do to each price, found by reweighting its draws and with no new fit.

Each prior is made weaker and stronger by raising it to a power (Kallioinen and others, 2024). That
does not move the centre of a prior, which matters where the data say little. So the prior of a
positive scale parameter is also stretched. The changes are small, to keep the weights even.
"""

from collections.abc import Iterable, Iterator

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Floats
from bayeslong.inference.priors import PriorInUse
from bayeslong.pricing.rows import LABEL_COLUMNS, Row, present_value_draws

COLUMNS = [
    *LABEL_COLUMNS,
    "prior",
    "change",
    "mean",
    "sd",
    "mean_shift",
    "sd_ratio",
    "effective_draws",
]
# Each prior is raised to this power and to its inverse, and stretched by the same two factors.
_FACTOR = 1.25


def prior_sensitivity_rows(
    price_rows: Iterable[Row], priors: dict[str, PriorInUse]
) -> Iterator[Row]:
    """Yield the rows of `Prices.prior_sensitivity`: each value under each change of each prior."""
    weights_by_change = {
        (name, change): weights
        for name, prior in priors.items()
        for change, weights in _importance_weights(prior).items()
    }
    for value in present_value_draws(price_rows):
        posterior_sd = value.draws.std() if value.varies else np.nan
        for (name, change), all_weights in weights_by_change.items():
            weights = all_weights[value.is_priced] / all_weights[value.is_priced].sum()
            mean = weights @ value.draws
            sd = np.sqrt(weights @ (value.draws - mean) ** 2)
            yield value.labels | {
                "prior": name,
                "change": change,
                "mean": mean,
                "sd": sd,
                "mean_shift": (mean - value.draws.mean()) / posterior_sd,
                "sd_ratio": sd / posterior_sd,
                "effective_draws": 1 / (weights @ weights),
            }


def _importance_weights(prior_in_use: PriorInUse) -> dict[str, Floats]:
    """Return, for each change of a prior, the weight of each draw. The weights average 1.

    A draw to which the prior does not apply, such as a draw of another model in a `Stack`, has a
    weight of 1.
    """
    prior, values, applies = prior_in_use
    log_prior = prior.log_density(values[applies])
    log_ratios = {"weaker": (1 / _FACTOR - 1) * log_prior, "stronger": (_FACTOR - 1) * log_prior}
    if (values > 0).all() and prior.has_positive_support(values.shape[1:]):
        log_ratios["smaller"] = prior.log_density(values[applies] * _FACTOR) - log_prior
        log_ratios["larger"] = prior.log_density(values[applies] / _FACTOR) - log_prior
    weights = {}
    for change, log_ratio in log_ratios.items():
        weights[change] = np.ones(len(values))
        weights[change][applies] = softmax(log_ratio) * len(log_ratio)
    return weights
