"""The quoted instruments beside their quotes, after a least-squares calibration."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.engine.distribution import Measure
from bayeslong.inference.summary import DEFAULT_LEVEL, describe
from bayeslong.pricing.valuation import PriceArrays, Valuation
from bayeslong.principles.calibration import misfit_name

COLUMNS = ["instrument", "principle", "quote", "predictive", "misfit", "lower", "upper"]
# Xu, Sherris and Ziveyi's Table 8 moves each price of risk by this much.
_BUMP = 0.01


def repriced(
    valuation: Valuation, name: str, pooled: PriceArrays, by_draw: PriceArrays
) -> Iterator[dict[str, Any]]:
    """Yield a row for each quote, if a principle has more of them than it has parameters.

    `lower` and `upper` bound the misfit's 95% interval.
    """
    if (None, misfit_name(0)) not in pooled.keys:
        return
    job, prices = valuation.job, valuation.market(valuation.pooled).prices[:, 0]
    centres, draws, bumped = pooled.values[:, 0], by_draw.values, _bumped(valuation, name, pooled)
    for i, (quote, trade) in enumerate(zip(job.quotes, valuation.quoted, strict=True)):
        at, notional = pooled.keys.index((None, misfit_name(i))), trade.claim.notional
        misfit, spread = notional * centres[at], describe(notional * draws[at], DEFAULT_LEVEL)
        figures = prices[i], prices[i] + misfit, misfit, spread["lower"], spread["upper"]
        row = dict(
            zip(COLUMNS, [job.name_of(quote.instrument), name, *map(float, figures)], strict=True)
        )
        yield row | {column: row["predictive"] + move[i] for column, move in bumped.items()}


def _bumped(valuation: Valuation, name: str, pooled: PriceArrays) -> dict[str, Floats]:
    """Return how the quoted values change as each price of risk moves up and down."""
    if (priced := pooled.dynamics) is None:
        return {}
    claims, distribution, moves = [trade.claim for trade in valuation.quoted], valuation.pooled, {}
    steps = _BUMP / priced.risk_per_unit.mean(axis=0)
    with np.errstate(all="ignore"):
        base = distribution.mean(claims, Measure(priced))
        for (risk, values), step in zip(priced.prices_of_risk.items(), steps, strict=False):
            for move in (step, -step):
                moved = distribution.mean(claims, Measure(priced.bumped(risk, values + move)))
                moves[f"{risk} {move:+.3g}"] = (moved - base)[:, 0]
    return moves
