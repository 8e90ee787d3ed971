"""Whether a price leans on rare paths.

A deep out-of-the-money option does. So does a survivor index whose intensity can fall below zero,
which gives it a heavy upper tail long before its mean rises or explodes.
"""

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import SURVIVOR, CallPayoff
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution

_MATERIAL = 0.01
_MOST_VALUES = 2**22
_DRAWS = 100
_FEWEST_PAYING = 10


def rarely_pays(dynamics: Dynamics, innovations: Floats, claim: Claim) -> bool:
    """Tell whether an option's mean payoff rests on a handful of the paths (Kish's size).

    The draws share their innovations, so a path counts once, however many of them it pays in.
    """
    some = dynamics.thinned(min(_DRAWS, max(1, _MOST_VALUES // innovations.shape[-1])))
    sizes = np.nan_to_num(np.abs(PathDistribution(some, innovations).sample([claim])[0])).mean(
        axis=0
    )
    return bool(sizes.sum() ** 2 <= _FEWEST_PAYING * (sizes @ sizes))


def lacks_variance(dynamics: Dynamics, claim: Claim) -> bool:
    """Tell whether the payoff's variance is infinite in a material share of the draws.

    Simulation then converges slowly, and its own scatter understates its error.
    """
    if not dynamics.has_transform or (
        claim.replications is not None and not _slopes(dynamics, claim)
    ):
        return False
    return bool(np.mean(~dynamics.has_variance(claim.reads)) > _MATERIAL)


def counts_impossible_survival(dynamics: Dynamics, claim: Claim) -> bool:
    """Tell whether a material share of the mean payoff comes from survival above 100%."""
    if not (dynamics.has_transform and (slopes := _slopes(dynamics, claim))):
        return False
    some = dynamics.thinned(_DRAWS)
    excess = np.nan_to_num(some.expect([CallPayoff(block.on, 1.0) for block in slopes])).mean(
        axis=1
    )
    whole, weights = some.expect(list(slopes)).mean(axis=1), np.abs([*slopes.values()])
    return bool(weights @ excess > _MATERIAL * (weights @ whole))


def _slopes(dynamics: Dynamics, claim: Claim) -> dict[CallPayoff, float]:
    """Return each index's highest block, with the payoff's discounted slope if that is not 0."""
    slopes: dict[CallPayoff, float] = {}
    for date, portfolio in (claim.replications or {}).items():
        for index in {block.on for block in portfolio.units if block.on.name == SURVIVOR}:
            units = {block: n for block, n in portfolio.units.items() if block.on == index}
            if abs(slope := sum(units.values())) > 1e-9:
                discounted = slope * dynamics.rates.discount(date).mean()
                slopes[max(units)] = slopes.get(max(units), 0.0) + discounted
    return slopes
