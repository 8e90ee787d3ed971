"""The random numbers that all the draws, trades and principles of a pricing share."""

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.rates.term_structure import RATE_FACTORS, RATE_INNOVATIONS
from bayeslong.engine.sobol import sobol_innovations
from bayeslong.pricing.settings import round_up_paths
from bayeslong.pricing.trades import UnresolvedTrade


def steps_needed(dynamics: Dynamics, trades: list[UnresolvedTrade]) -> int:
    """Count the years to simulate for some trades, from the last data year."""
    return dynamics.gap + max(trade.simulated_years for trade in trades)


def draw_innovations(
    dynamics: Dynamics, trades: list[UnresolvedTrade], paths: int, seed: int
) -> Floats:
    """Return the (step, factor, path) standard normal innovations that some trades need.

    Mortality's factors come first, then those of interest rates if a payoff depends on them, and
    finally one factor for each book that has idiosyncratic risk. If the dynamics have a fixed set
    of paths, there are that many, and mortality's factor holds their numbers in a random order.
    """
    count = dynamics.path_count
    if count is None:
        return _sobol_points(dynamics, trades, paths, seed)
    points = _sobol_points(dynamics, trades, round_up_paths(count), seed)[..., :count].copy()
    if count % 2:  # The last path has no antithetic partner.
        points[..., -1] = 0
    # The order is random, so that any run of paths is a fair sample for the Monte Carlo error.
    points[:, 0] = np.random.default_rng(seed).permutation(count)
    return points


def _sobol_points(
    dynamics: Dynamics, trades: list[UnresolvedTrade], paths: int, seed: int
) -> Floats:
    """Return the innovations of `draw_innovations`, for a power of two of simulated `paths`."""
    is_walk = [factor < dynamics.cumulative_factors for factor in range(dynamics.factors)]
    if dynamics.rates.is_random and any(trade.reads_rates for trade in trades):
        is_walk += [factor < RATE_FACTORS for factor in range(RATE_INNOVATIONS)]
    first_idiosyncratic = len(is_walk)
    is_walk += [False for _ in dynamics.idiosyncratic_keys]
    walk_count = sum(is_walk)
    steps = steps_needed(dynamics, trades)
    innovations = sobol_innovations(steps, walk_count, paths, seed, len(is_walk) - walk_count)
    # In antithetic pairs, idiosyncratic risk leaves every best estimate exactly as it is.
    idiosyncratic = innovations[:, first_idiosyncratic:]
    idiosyncratic[..., 1::2] = -idiosyncratic[..., ::2]
    # The Sobol sample has all the random walks first, so put each factor back in its place.
    walks_first = np.argsort(np.logical_not(is_walk), stable=True)
    return innovations.take(np.argsort(walks_first), axis=1)
