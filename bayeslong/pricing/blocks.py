"""A principle's figures in a block of draws, as a task that can run anywhere."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayeslong.core.tasks import Arrays, Task
from bayeslong.pricing.valuation import PriceArrays, Valuation


def block_tasks(valuation: Valuation, name: str, inputs: list[Any]) -> list[Task]:
    """Return a task for each block. The `inputs` determine the valuation."""
    if valuation.pooled.batch_size == 1:  # The pooled distribution is the one draw's own.
        return []
    return [
        Task(f"{name}, block {i + 1}", partial(_priced, valuation, name, i), [*inputs, name, i])
        for i in range(len(valuation.chunks))
    ]


def figures_of(
    valuation: Valuation, pooled: PriceArrays, results: Sequence[Arrays]
) -> list[PriceArrays]:
    """Turn those tasks' results into figures, which have the same rows as the `pooled` ones."""
    trades = valuation.trades
    return [
        PriceArrays(
            pooled.keys,
            found["raw"],
            dict(zip(found["codes"].tolist(), found["marks"], strict=True)),
            {x: years for x, years in zip(trades, found["years"], strict=True) if years >= 0},
        )
        for found in results
    ] or [pooled]


def _priced(valuation: Valuation, name: str, block: int) -> Arrays:
    figures = valuation.figures(name, valuation.chunks[block])
    return {
        "raw": figures.raw,
        "codes": np.array([*figures.marks]),
        "marks": np.array([*figures.marks.values()]),
        "years": np.array([figures.safe_years.get(trade, np.nan) for trade in valuation.trades]),
    }
