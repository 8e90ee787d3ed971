"""What other priors would do to each price, found by reweighting its draws and with no new fit.

Each prior is made weaker and stronger by a power (Kallioinen and others, 2024).
That leaves the centre of a prior that the data hardly move, so one of a positive parameter is also
stretched. The changes are small, to keep the weights even.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Floats
from bayeslong.inference.priors import PriorInUse
from bayeslong.pricing.values import KEYS, values_of

COLUMNS = [
    *KEYS,
    "prior",
    "change",
    "mean",
    "sd",
    "mean_shift",
    "sd_ratio",
    "effective_draws",
]
_STEP = 1.25


def prior_sensitivity(
    rows: Iterable[dict[str, Any]], priors: dict[str, PriorInUse]
) -> Iterator[dict[str, Any]]:
    """Yield each value's posterior mean and sd under each change of each prior."""
    changes = {
        (name, change): weights
        for name, used in priors.items()
        for change, weights in _reweightings(used).items()
    }
    for value in values_of(rows):
        keys, known, values = value
        spread = values.std() if value.varies else np.nan
        for labels, every in changes.items():
            weights = every[known] / every[known].sum()
            mean = weights @ values
            sd = np.sqrt(weights @ (values - mean) ** 2)
            figures = (
                mean,
                sd,
                (mean - values.mean()) / spread,
                sd / spread,
                1 / (weights @ weights),
            )
            yield dict(zip(COLUMNS, [*keys, *labels, *figures], strict=True))


def _reweightings(used: PriorInUse) -> dict[str, Floats]:
    """Return by draw the weights, which average 1, that each change of a prior gives."""
    prior, values, applies = used
    density = prior.log_density(values[applies])
    ratios = {"weaker": (1 / _STEP - 1) * density, "stronger": (_STEP - 1) * density}
    if (values > 0).all() and prior.is_of_a_scale(values.shape[1:]):
        ratios["smaller"] = prior.log_density(values[applies] * _STEP) - density
        ratios["larger"] = prior.log_density(values[applies] / _STEP) - density
    found = {change: np.ones(len(values)) for change in ratios}
    for change, ratio in ratios.items():
        found[change][applies] = softmax(ratio) * len(ratio)
    return found
