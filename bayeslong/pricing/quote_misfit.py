"""How far a least-squares calibration misses each quote."""

from collections.abc import Iterator

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.distribution import Measure
from bayeslong.inference.summary import DEFAULT_LEVEL, describe
from bayeslong.pricing.price_arrays import PriceArrays
from bayeslong.pricing.rows import Row
from bayeslong.pricing.valuation import Valuation
from bayeslong.principles.calibration import misfit_name

COLUMNS = ["instrument", "principle", "quote", "predictive", "misfit", "lower", "upper"]
# Xu, Sherris and Ziveyi's Table 8 moves each price of risk by this much.
_BUMP = 0.01


def quote_misfit_rows(
    valuation: Valuation, principle_name: str, pooled: PriceArrays, by_draw: PriceArrays
) -> Iterator[Row]:
    """Yield the row of `Prices.quotes` for each quote, if the quotes outnumber the parameters.

    `pooled` and `by_draw` are the principle's results, which then include each quote's misfit per
    unit notional.
    """
    if (None, misfit_name(0)) not in pooled.keys:
        return
    job = valuation.job
    quoted_values = valuation.market(valuation.pooled).prices[:, 0]
    predictive = pooled.values[:, 0]
    draws = by_draw.values
    bumps = {}
    if pooled.pricing_dynamics is not None:
        bumps = _effects_of_bumps(valuation, pooled.pricing_dynamics)
    for i, (quote, claim) in enumerate(zip(job.quotes, valuation.quoted_claims, strict=True)):
        position = pooled.keys.index((None, misfit_name(i)))
        misfit = claim.notional * predictive[position]
        posterior = describe(claim.notional * draws[position], DEFAULT_LEVEL)
        value = float(quoted_values[i] + misfit)
        yield {
            "instrument": job.name_of(quote.instrument),
            "principle": principle_name,
            "quote": float(quoted_values[i]),
            "predictive": value,
            "misfit": float(misfit),
            "lower": float(posterior["lower"]),
            "upper": float(posterior["upper"]),
            **{column: value + changes[i] for column, changes in bumps.items()},
        }


def _effects_of_bumps(valuation: Valuation, dynamics: Dynamics) -> dict[str, Floats]:
    """Return the change in each quoted contract's pooled value as a price of risk is bumped.

    `dynamics` are the calibrated dynamics. Each price of risk is moved a little up and down, and
    each key names the price of risk and the signed size of the move.
    """
    claims = valuation.quoted_claims
    steps = _BUMP / dynamics.risk_per_unit.mean(axis=0)
    changes = {}
    with np.errstate(all="ignore"):
        base = valuation.pooled.mean(claims, Measure(dynamics))
        for (name, values), step in zip(dynamics.prices_of_risk.items(), steps, strict=False):
            for move in (step, -step):
                moved = valuation.pooled.mean(claims, Measure(dynamics.bumped(name, values + move)))
                changes[f"{name} {move:+.3g}"] = (moved - base)[:, 0]
    return changes
