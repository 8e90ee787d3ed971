"""The mean cash flows of claims that come apart into blocks, with no simulation."""

from functools import lru_cache
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.gaussian import black
from bayeslong.dynamics.indices import ZERO, CallPayoff
from bayeslong.engine.claims import Claim


def exact_flows(dynamics: Dynamics, claims: tuple[Claim, ...]) -> list[Floats]:
    """Return each claim's (date, draw) mean cash flows. Each block is priced once."""
    lives, zeros, units, cash = _holdings(claims)
    means = np.empty((len(lives) + len(zeros), len(dynamics)))
    if lives:
        means[: len(lives)] = dynamics.expect(lives)
    for row, block in zip(means[len(lives) :], zeros, strict=True):
        forward, variance = dynamics.rates.forward(block.on.time, block.on.until)
        row[:] = black(forward, block.strike, variance)
    flows = units @ means
    flows += cash
    return np.split(flows, np.cumsum([len(claim.dates) for claim in claims])[:-1])


@lru_cache(maxsize=16)  # A calibration asks for the same claims again and again.
def _holdings(claims: tuple[Claim, ...]) -> tuple[list[CallPayoff], list[CallPayoff], Any, Floats]:
    """Return the blocks with and without mortality, their (payment, block) units, and the cash."""
    from scipy.sparse import csr_array

    payments = [(claim.replications or {})[date] for claim in claims for date in claim.dates]
    blocks = {block: None for payment in payments for block in payment.units}
    lives, zeros = ([b for b in blocks if (b.on.name == ZERO) is plain] for plain in (False, True))
    columns = {block: i for i, block in enumerate([*lives, *zeros])}
    held = [(n, i, columns[block]) for i, p in enumerate(payments) for block, n in p.units.items()]
    counts, *places = np.reshape(held, (-1, 3)).T
    units = csr_array((counts, np.array(places, dtype=int)), shape=(len(payments), len(columns)))
    return lives, zeros, units, np.array([[payment.cash] for payment in payments])
