"""The rise in a contract's fixed leg at which its price is zero, from which its par rate follows.

If adding a constant to a payoff adds it to the price, the present value of that rise is the price
itself. That fails for a principle such as 1.1 E[X]. It also fails for any nonlinear principle on
pooled draws of the discount curve, where a fixed payment has no fixed present value. So the price
is only the first guess here. It is checked, and if it is wrong the rise is solved for.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.solver import solve

# The price that counts as zero, relative to the size of the payoff.
_TOLERANCE = 1e-7


def break_even_of_payoff(
    price: Callable[[Floats], Floats],
    distribution: PathDistribution,
    claim: Claim,
    payoff: Floats,
    value: Floats,
) -> Floats:
    """Return by batch the present value of the rise, or NaN where none was found.

    Parameters
    ----------
    price
        Turns rows of equally likely present values into prices.
    distribution, claim
        The claim has a fixed leg.
    payoff, value
        The claim's (batch, path) present values, and their prices.
    """
    assert claim.fixed_leg is not None
    by_draw = (
        replace(distribution, batch_size=1)
        .worth(claim.fixed_leg)
        .reshape(distribution.batch_count, distribution.batch_size, 1)
    )
    relative_cost = by_draw / by_draw.mean(axis=1, keepdims=True)
    by_member = payoff.reshape(distribution.batch_count, distribution.batch_size, -1)

    def price_after(rise: Floats, batches: Ints) -> Floats:
        net = by_member[batches] - rise[:, None, None] * relative_cost[batches]
        return price(net.reshape(len(batches), -1))

    return _root(price_after, value, scale=np.abs(payoff).mean(axis=-1))


def break_even_of_claim(
    price: Callable[[Claim], Floats], distribution: PathDistribution, claim: Claim, value: Floats
) -> Floats:
    """Return the present value of the rise in a distribution of one batch, or NaN if none was found.

    `price` prices any claim under that distribution, and `value` is its price for this one.
    """
    assert claim.fixed_leg is not None
    unit = claim.notional * distribution.worth(claim.fixed_leg)

    def price_after(rise: Floats, batches: Ints) -> Floats:
        return price(claim.with_rate_raised((rise / unit).item()))

    return _root(price_after, value, scale=np.abs(unit))


def _root(price_after: Callable[[Floats, Ints], Floats], guess: Floats, scale: Floats) -> Floats:
    """Return the rise at which each batch's price is zero, keeping any `guess` that is right."""
    scale = np.maximum(scale, np.abs(guess)).clip(min=1e-12)
    rise = np.array(guess, dtype=float)
    is_zero = np.abs(price_after(rise, np.arange(len(rise)))) <= _TOLERANCE * scale
    wrong = np.flatnonzero(~is_zero & np.isfinite(guess))
    if not wrong.size:
        return rise

    def residual(point: Floats, among: Ints) -> Floats:
        batches = wrong[among]
        return (price_after(point[:, 0] * scale[batches], batches) / scale[batches])[:, None]

    # The search starts at the contract's own rate, where the principle is known to give a price.
    point, _ = solve(residual, np.zeros((wrong.size, 1)), tolerance=_TOLERANCE / 100)
    is_root = np.abs(residual(point, np.arange(wrong.size))[:, 0]) <= _TOLERANCE
    rise[wrong] = np.where(is_root, point[:, 0] * scale[wrong], np.nan)
    return rise
