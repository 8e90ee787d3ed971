"""How much of a price's posterior variance comes from mortality, and how much from interest rates.

Each draw is priced again with another draw's curve. Half the mean square difference between two
prices that share their mortality is the variance due to the curve. The same for two prices that
share their curve is the variance due to mortality (Jansen, 1999). Any interaction counts in both.
"""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from bayeslong.pricing.price_arrays import PriceArrays
from bayeslong.pricing.rows import LABEL_COLUMNS, Row, row_labels
from bayeslong.pricing.valuation import Valuation

COLUMNS = [*LABEL_COLUMNS, "mortality_sd", "rates_sd", "rates_share"]


def variance_source_rows(
    valuation: Valuation, principle_name: str, first_chunk_prices: PriceArrays
) -> Iterator[Row]:
    """Yield the row of `Prices.sources` for each trade.

    There are no rows if the curve has no posterior, or if the valuation `is_past_horizon`. Only the
    valuation's first chunk of draws is used, and `first_chunk_prices` are the principle's prices in
    that chunk.
    """
    chunk = valuation.chunks[0]
    rates = chunk.dynamics.rates
    if valuation.is_past_horizon or not rates.is_uncertain:
        return
    # Halfway round is another chain, so a draw's curve and its partner's are independent.
    partners = np.roll(np.arange(chunk.batch_count), chunk.batch_count // 2)
    with_partners_curves = replace(chunk, dynamics=replace(chunk.dynamics, rates=rates[partners]))
    original = first_chunk_prices.values
    crossed = valuation.price_under(principle_name, with_partners_curves).values
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
        mortality_variance = np.nanmean((crossed - original[:, partners]) ** 2, axis=1) / 2
        rates_variance = np.nanmean((crossed - original) ** 2, axis=1) / 2
        rates_share = rates_variance / (mortality_variance + rates_variance)
    for i, (trade, quantity) in enumerate(first_chunk_prices.keys):
        if trade is not None and quantity == "value":
            yield row_labels(trade, principle_name) | {
                "mortality_sd": np.sqrt(mortality_variance[i]),
                "rates_sd": np.sqrt(rates_variance[i]),
                "rates_share": rates_share[i],
            }
