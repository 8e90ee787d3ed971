"""The pricing of a chunk of draws under one principle, as a task that can run anywhere.

A task's result is a dictionary of plain arrays, so that it can be saved to disk without pickle.
Messages and the manual call such a chunk a block of draws.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayeslong.core.tasks import Arrays, Task
from bayeslong.pricing.price_arrays import PriceArrays
from bayeslong.pricing.valuation import Valuation


def chunk_tasks(valuation: Valuation, principle_name: str, inputs: list[Any]) -> list[Task]:
    """Return a task for each of a valuation's chunks of draws, or none for a single draw.

    A single draw needs no task, since the pooled distribution is then that draw's own. `inputs` is
    plain data that determines the valuation, and identifies a result that an earlier run saved.
    """
    if valuation.pooled.batch_size == 1:
        return []
    return [
        Task(
            f"{principle_name}, block {position + 1}",
            partial(_price_chunk, valuation, principle_name, position),
            [*inputs, principle_name, position],
        )
        for position in range(len(valuation.chunks))
    ]


def unpack_chunks(
    valuation: Valuation, pooled: PriceArrays, results: Sequence[Arrays]
) -> list[PriceArrays]:
    """Turn the results of `chunk_tasks` into each chunk's prices.

    The pooled prices supply the row keys. With a single draw there are no results, and `pooled` is
    returned as the only chunk.
    """
    if not results:  # There is a single draw.
        return [pooled]
    chunks = []
    for result in results:
        flag_masks = dict(zip(result["codes"].tolist(), result["marks"], strict=True))
        pairs = zip(valuation.trades, result["years"], strict=True)
        safe_years = {trade: years for trade, years in pairs if years >= 0}  # Drops the NaNs.
        chunks.append(PriceArrays(pooled.keys, result["raw"], flag_masks, safe_years))
    return chunks


def _price_chunk(valuation: Valuation, principle_name: str, position: int) -> Arrays:
    """Price one chunk of draws, and pack its `PriceArrays` into plain arrays."""
    prices = valuation.price_under(principle_name, valuation.chunks[position])
    return {
        "raw": prices.raw_values,
        "codes": np.array([*prices.flag_masks]),
        "marks": np.array([*prices.flag_masks.values()]),
        "years": np.array([prices.safe_years.get(trade, np.nan) for trade in valuation.trades]),
    }
