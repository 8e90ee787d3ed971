"""What other priors would do to each price, found by reweighting its draws and with no new fit.

Each prior is made weaker and stronger by raising it to a power (Kallioinen and others, 2024). That
does not move the centre of a prior, which matters where the data say little. So the prior of a
positive scale parameter is also stretched. The changes are small, to keep the weights even.
ArviZ smooths their tails, and its Pareto k tells whether they can be trusted.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.priors import PriorInUse
from bayeslong.inference.summary import LARGEST_PARETO_K, smoothed_weights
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
    "pareto_k",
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
        for (name, change), (all_weights, pareto_k) in weights_by_change.items():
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
                "pareto_k": pareto_k,
            }


def unreliable_reweighting_notes(rows: Iterable[Row]) -> Iterator[str]:
    """Yield a note that names the priors whose weights have too high a Pareto k, if any do."""
    priors = dict.fromkeys(row["prior"] for row in rows if row["pareto_k"] > LARGEST_PARETO_K)
    if priors:
        yield (
            f"The sensitivity to the prior of {', '.join(priors)} is unreliable, as its Pareto k "
            f"is above {LARGEST_PARETO_K}. Fit again with the other prior to see its effect."
        )


def _importance_weights(prior_in_use: PriorInUse) -> dict[str, tuple[Floats, float]]:
    """Return for each change of a prior the draws' weights, which average 1, and their Pareto k.

    A draw to which the prior does not apply, such as a draw of another model in a `Stack`, has a
    weight of 1.
    """
    log_density, values, applies = prior_in_use
    log_prior = log_density(values[applies])
    log_ratios = {"weaker": (1 / _FACTOR - 1) * log_prior, "stronger": (_FACTOR - 1) * log_prior}
    if prior_in_use.is_of_a_scale:
        log_ratios["smaller"] = log_density(values[applies] * _FACTOR) - log_prior
        log_ratios["larger"] = log_density(values[applies] / _FACTOR) - log_prior
    weights = {}
    for change, log_ratio in log_ratios.items():
        smoothed, pareto_k = smoothed_weights(log_ratio)
        all_weights = np.ones(len(values))
        all_weights[applies] = smoothed * len(smoothed)
        weights[change] = all_weights, pareto_k
    return weights
