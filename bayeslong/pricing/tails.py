"""Checks of whether a price leans on rare paths.

The price of a deep out-of-the-money option does. So can a price on a survivor index whose intensity
can fall below zero: such an index has a heavy upper tail long before its mean rises or explodes.
"""

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import SURVIVOR, CallPayoff
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution

# A larger share of the draws, or of a mean payoff, is worth a flag.
_MATERIAL_SHARE = 0.01
# A check looks at at most this many draws, and simulates at most this many paths in all.
_MOST_DRAWS = 100
_MOST_PATHS = 2**22
_FEWEST_EFFECTIVE_PATHS = 10
# A payoff with a smaller slope in an index is flat, but for rounding.
_NEGLIGIBLE_SLOPE = 1e-9


def rarely_pays(dynamics: Dynamics, innovations: Floats, claim: Claim) -> bool:
    """Tell whether a claim's mean payoff rests on a handful of paths, by Kish's effective size.

    The draws share their innovations, so a path counts once, however many draws it pays in.
    """
    draw_count = min(_MOST_DRAWS, max(1, _MOST_PATHS // innovations.shape[-1]))
    (payoffs,) = PathDistribution(dynamics.thinned(draw_count), innovations).sample([claim])
    size_by_path = np.nan_to_num(np.abs(payoffs)).mean(axis=0)
    return bool(size_by_path.sum() ** 2 <= _FEWEST_EFFECTIVE_PATHS * (size_by_path @ size_by_path))


def has_infinite_variance(dynamics: Dynamics, claim: Claim) -> bool:
    """Tell whether a claim's payoff has infinite variance in a material share of the draws.

    Simulation then converges slowly, and its own scatter understates its error. Only dynamics with
    a formula for survival can be checked, so the answer is false for all others.
    """
    if not dynamics.has_exact_survival:
        return False
    is_bounded = claim.replications is not None and not _upper_tail_slopes(dynamics, claim)
    if is_bounded:
        return False
    return bool(np.mean(~dynamics.has_finite_variance(claim.reads)) > _MATERIAL_SHARE)


def relies_on_impossible_survival(dynamics: Dynamics, claim: Claim) -> bool:
    """Tell whether a material share of a claim's mean payoff comes from survival above 100%.

    The answer is false if that cannot be checked, which takes dynamics with a formula for survival
    and a claim with a static replication.
    """
    if not dynamics.has_exact_survival:
        return False
    slopes = _upper_tail_slopes(dynamics, claim)
    if not slopes:
        return False
    thinned = dynamics.thinned(_MOST_DRAWS)
    calls_struck_at_one = [CallPayoff(call.on, 1.0) for call in slopes]
    impossible_means = np.nan_to_num(thinned.exact_means(calls_struck_at_one)).mean(axis=1)
    whole_means = thinned.exact_means(list(slopes)).mean(axis=1)
    weights = np.abs(list(slopes.values()))
    return bool(weights @ impossible_means > _MATERIAL_SHARE * (weights @ whole_means))


def _upper_tail_slopes(dynamics: Dynamics, claim: Claim) -> dict[CallPayoff, float]:
    """Return a claim's discounted slope in each survivor index, beyond its highest strike.

    The keys are the calls at those strikes. An index is left out if the payoff is flat there. The
    result is empty if the claim has no static replication.
    """
    if claim.replications is None:
        return {}
    slopes: dict[CallPayoff, float] = {}
    for date, replication in claim.replications.items():
        for index in {call.on for call in replication.units if call.on.name == SURVIVOR}:
            units = {call: count for call, count in replication.units.items() if call.on == index}
            slope = sum(units.values())
            if abs(slope) > _NEGLIGIBLE_SLOPE:
                highest_call = max(units)
                discounted = slope * dynamics.rates.discount(date).mean()
                slopes[highest_call] = slopes.get(highest_call, 0.0) + discounted
    return slopes
