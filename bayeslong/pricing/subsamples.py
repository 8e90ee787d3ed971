"""The subsamples of a pricing's paths and draws, on which its calibration and pricing are repeated.

`monte_carlo_error` turns the scatter of the repeats into a standard error.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeslong.core.types import Bools, Floats
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import SCRAMBLES
from bayeslong.pricing.monte_carlo_error import Repeats
from bayeslong.pricing.valid_draws import ValidDraws
from bayeslong.pricing.valuation import Valuation

# The error from the paths is measured on about this many draws.
_DRAWS_PER_SCRAMBLE = 16
# The error from the draws is measured on about this many batches, with this many paths per draw.
_BATCH_COUNT = 32
_BATCH_PATHS = 64
# Given paths are divided into sets of about `_BATCH_PATHS`, but into no fewer or more than these.
_SETS_OF_GIVEN_PATHS = 16, 64
_FEWEST_INDEPENDENT_DRAWS = 8


@dataclass(frozen=True, eq=False)
class Subsamples:
    """Parts of a pooled distribution. All principles share them, so their repeats are paired.

    Attributes
    ----------
    valuation
        The trades and the principles.
    is_valid : (draw,)
        Which of the pricing's draws are in the pool.
    scrambles
        Pools of draws on independent and equally large sets of the paths.
    draw_batches
        A distribution on few paths, each of whose batches pools a run of consecutive draws.
    """

    valuation: Valuation
    is_valid: Bools
    scrambles: list[PathDistribution]
    draw_batches: PathDistribution

    @classmethod
    def from_valid_draws(cls, valid_draws: ValidDraws) -> Self:
        """Split a group's pooled distribution by scramble, and into batches of draws."""
        valuation = valid_draws.valuation
        pooled = valuation.pooled
        draw_count = pooled.batch_size
        scrambles = _split_by_paths(pooled)
        batch_size = max(1, draw_count // _BATCH_COUNT)
        whole_batches = pooled.dynamics[: draw_count // batch_size * batch_size]
        draw_batches = PathDistribution(whole_batches, pooled.innovations, batch_size, pooled.exact)
        return cls(valuation, valid_draws.is_valid, scrambles, draw_batches.thinned(_BATCH_PATHS))

    def repeats(self, principle_name: str, row_count: int) -> Repeats:
        """Repeat a principle's `row_count` pooled results on each subsample that can vary them."""
        by_paths = by_batch = no_repeats = np.empty((row_count, 0))
        if not self.valuation.is_exact(principle_name):
            by_scramble = [self._reprice(principle_name, pool) for pool in self.scrambles]
            by_paths = np.hstack([no_repeats, *by_scramble])
        if self.draw_batches.batch_count > 1:
            by_batch = self._reprice(principle_name, self.draw_batches)
        return Repeats(by_paths, by_batch, no_repeats, self.draw_batches.batch_size, self.is_valid)

    def _reprice(self, principle_name: str, subsample: PathDistribution) -> Floats:
        """Return a principle's (row, batch) results on a subsample; NaN where calibration fails."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
            prices = self.valuation.price_under(principle_name, subsample)
        # A result flagged `few_paths` is still used, since its scatter is the error to be measured.
        return np.where(prices.flag_masks.get("no_root", False), np.nan, prices.raw_values)


def _split_by_paths(pooled: PathDistribution) -> list[PathDistribution]:
    """Divide a pooled distribution's paths into independent sets.

    Simulated paths divide by Sobol scramble, and a few draws show their error. A fixed set of paths
    divides at random. If many draws each have paths of their own, it need not be divided at all,
    since the scatter between the draws already includes the error from the paths.
    """
    dynamics = pooled.dynamics
    if dynamics.path_count is None:
        dynamics = dynamics[:: max(1, len(dynamics) // _DRAWS_PER_SCRAMBLE)]
        set_count = SCRAMBLES
    elif len(dynamics) >= _FEWEST_INDEPENDENT_DRAWS and not dynamics.shares_paths:
        return []
    else:
        set_count = int(np.clip(pooled.points // _BATCH_PATHS, *_SETS_OF_GIVEN_PATHS))
        set_count = min(set_count, pooled.points)
    return [
        PathDistribution(dynamics, innovations, len(dynamics), pooled.exact)
        for innovations in np.array_split(pooled.innovations, set_count, axis=-1)
    ]
