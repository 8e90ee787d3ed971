"""How much of a present value's real-world variance is parameter risk, and how much process risk.

By the law of total variance, parameter risk is the variance of the draws' means, and process risk
is the mean of the draws' variances.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.pricing import tails
from bayeslong.pricing.rows import Row
from bayeslong.pricing.valuation import Valuation

# If every mean is exact, paths are simulated for the variance alone, in only this many draws.
_SIMULATED_DRAWS = 100


def uncertainty_rows(valuation: Valuation) -> Iterator[Row]:
    """Yield the row of `Prices.uncertainty` for each of a valuation's trades."""
    variances = _parameter_and_process_variances(valuation)
    for trade, parameter, process in zip(valuation.trades, *variances, strict=True):
        total = parameter + process
        yield {
            "instrument": trade.name,
            "maturity": trade.maturity,
            "parameter_sd": np.sqrt(parameter),
            "process_sd": np.sqrt(process),
            "total_sd": np.sqrt(total),
            "parameter_share": parameter / total if total > 0 else np.nan,
        }


def _parameter_and_process_variances(valuation: Valuation) -> tuple[Floats, Floats]:
    """Return by trade the variance between the draws' means, and the mean variance within a draw.

    The variance within a draw is NaN if it is infinite. Both variances are NaN if the valuation
    `is_past_horizon`.
    """
    claims = [trade.claim for trade in valuation.trades]
    if valuation.is_past_horizon:
        return np.full(len(claims), np.nan), np.full(len(claims), np.nan)
    chunks = valuation.chunks
    dynamics = valuation.pooled.dynamics
    between = np.hstack([chunk.mean(claims) for chunk in chunks]).var(axis=1)
    if all(map(chunks[0].is_exact, claims)):
        chunks = [replace(chunks[0], dynamics=dynamics.thinned(_SIMULATED_DRAWS))]
    within = np.hstack([chunk.variance(claims) for chunk in chunks]).mean(axis=1)
    within[[tails.has_infinite_variance(dynamics, claim) for claim in claims]] = np.nan
    return between, within
