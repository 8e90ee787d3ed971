"""How much of a price's posterior variance comes from mortality, and how much from interest rates.

Every draw is priced again with the curve of another. Half the mean square difference between two
prices that share their mortality is then the variance that the curve is responsible for, and the
other way round (Jansen, 1999). Any interaction counts in both.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from bayeslong.engine.distribution import PathDistribution
from bayeslong.pricing.valuation import PriceArrays, Valuation

COLUMNS = ["instrument", "principle", "maturity", "mortality_sd", "rates_sd", "rates_share"]


def sources(
    valuation: Valuation, name: str, distribution: PathDistribution, known: PriceArrays
) -> Iterator[dict[str, Any]]:
    """Yield a row for each trade, from the figures that are `known` in a distribution of single draws."""
    rates = distribution.dynamics.rates
    if valuation.void or not rates.is_uncertain:
        return
    # Halfway round is another chain, so the two curves are independent.
    other = np.roll(np.arange(distribution.batch_count), distribution.batch_count // 2)
    crossed = replace(distribution, dynamics=replace(distribution.dynamics, rates=rates[other]))
    own, mixed = known.values, valuation.figures(name, crossed).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
        parts = [np.nanmean((mixed - x) ** 2, axis=1) / 2 for x in (own[:, other], own)]
        share = parts[1] / (parts[0] + parts[1])
    for (trade, quantity), *figures in zip(known.keys, *np.sqrt(parts), share, strict=True):
        if trade and quantity == "value":
            yield dict(zip(COLUMNS, [trade.name, name, trade.maturity, *figures], strict=True))
