"""The rise in a contract's fixed leg at which its price is zero, from which its par rate follows.

If adding a constant to a payoff adds the same constant to the price, the present value of that rise
is the price itself. That fails for a principle such as 1.1 E[X]. It also fails for any nonlinear
principle on pooled draws of the discount curve, where a fixed payment has no fixed present value.
So the price is only the first guess here. It is checked, and if it is wrong the rise is solved for.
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
    price: Callable[[Floats, Ints], Floats],
    distribution: PathDistribution,
    claim: Claim,
    payoff: Floats,
    value: Floats,
) -> Floats:
    """Find the break-even rise in a fixed leg, for a principle that prices a sample of payoffs.

    Parameters
    ----------
    price
        Turns rows of equally likely present values into prices, given the rows' batches.
    distribution, claim
        The distribution, and a claim that has a fixed leg.
    payoff : (batch, path)
        The claim's present values.
    value : (batch,)
        The claim's prices.

    Returns
    -------
    (batch,) array
        The present value of the rise, or NaN where none was found.
    """
    assert claim.fixed_leg is not None
    shape = distribution.batch_count, distribution.batch_size
    leg_value = (
        replace(distribution, batch_size=1).value_of_fixed_flows(claim.fixed_leg).reshape(*shape, 1)
    )
    # The draws of a batch may discount the fixed leg differently.
    relative_cost = leg_value / leg_value.mean(axis=1, keepdims=True)
    payoff_by_draw = payoff.reshape(*shape, -1)

    def price_after(rise: Floats, batches: Ints) -> Floats:
        net = payoff_by_draw[batches] - rise[:, None, None] * relative_cost[batches]
        return price(net.reshape(len(batches), -1), batches)

    return _solve_for_rise(price_after, value, scale=np.abs(payoff).mean(axis=-1))


def break_even_of_claim(
    price: Callable[[Claim], Floats], distribution: PathDistribution, claim: Claim, value: Floats
) -> Floats:
    """Find the break-even rise in a fixed leg, by repricing the claim at other fixed rates.

    The distribution has one batch. `price` prices any claim under that distribution, and `value` is
    the price of `claim`. The result is the present value of the rise, with shape (1,), or NaN if
    none was found.
    """
    assert claim.fixed_leg is not None
    value_per_unit_rate = claim.notional * distribution.value_of_fixed_flows(claim.fixed_leg)

    def price_after(rise: Floats, batches: Ints) -> Floats:
        return price(claim.with_rate_raised((rise / value_per_unit_rate).item()))

    return _solve_for_rise(price_after, value, scale=np.abs(value_per_unit_rate))


def _solve_for_rise(
    price_after: Callable[[Floats, Ints], Floats], guess: Floats, scale: Floats
) -> Floats:
    """Return the (batch,) rise at which the price is zero, keeping any `guess` that is right.

    `price_after` takes the rises of some batches and their positions. `scale` is the typical size
    of each batch's payoff, against which the tolerance is measured. The rise is NaN where no root
    is found.
    """
    scale = np.maximum(scale, np.abs(guess)).clip(min=1e-12)
    rise = np.array(guess, dtype=float)
    is_zero = np.abs(price_after(rise, np.arange(len(rise)))) <= _TOLERANCE * scale
    unsolved = np.flatnonzero(~is_zero & np.isfinite(guess))
    if not unsolved.size:
        return rise

    def residual(point: Floats, rows: Ints) -> Floats:
        batches = unsolved[rows]
        return (price_after(point[:, 0] * scale[batches], batches) / scale[batches])[:, None]

    # The search starts at the contract's own rate, where the principle is known to give a price.
    point, _ = solve(residual, np.zeros((unsolved.size, 1)), tolerance=_TOLERANCE / 100)
    is_root = np.abs(residual(point, np.arange(unsolved.size))[:, 0]) <= _TOLERANCE
    rise[unsolved] = np.where(is_root, point[:, 0] * scale[unsolved], np.nan)
    return rise
