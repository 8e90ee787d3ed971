"""A value's derivative by each parameter, with the strikes and the other parameters fixed."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics, RiskFactor
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import Measure, PathDistribution

#: A derivative's quantity in the outputs is this, followed by the parameter's name.
DERIVATIVE_PREFIX = "d_"
#: The parameter that moves the continuously compounded zero rates in parallel.
INTEREST_RATE = "interest_rate"
# The steps of the central differences: as a share of a risk factor's range, and in the zero rates.
_RELATIVE_STEP = 2e-4
_RATE_STEP = 1e-6


def derivatives(
    distribution: PathDistribution, pricing_dynamics: Dynamics, claims: Sequence[Claim]
) -> list[dict[str, Floats]]:
    """Return for each claim its derivatives by each risk factor and by the interest rate.

    Each derivative is keyed by its name in the outputs, and has a value for each batch. It is a
    central difference, on common paths, of the claim's mean under the `pricing_dynamics`.
    """

    def values_under(dynamics: Dynamics) -> Floats:
        return distribution.mean(claims, Measure(dynamics))

    def slope(name: str, factor: RiskFactor) -> Floats:
        # All the draws of a batch take the same step, and none leaves the factor's range.
        mean_range = distribution.by_batch(factor.high - factor.low)
        step = _RELATIVE_STEP * distribution.by_draw(mean_range)
        down = np.maximum(factor.values - step, factor.low)
        up = np.minimum(factor.values + step, factor.high)
        value_down = values_under(pricing_dynamics.bumped(name, down))
        value_up = values_under(pricing_dynamics.bumped(name, up))
        return (value_up - value_down) / distribution.by_batch(up - down)

    slopes = {name: slope(name, factor) for name, factor in pricing_dynamics.risk_factors.items()}
    at_lower_rates = values_under(with_shifted_rates(pricing_dynamics, -_RATE_STEP))
    at_higher_rates = values_under(with_shifted_rates(pricing_dynamics, _RATE_STEP))
    slopes[INTEREST_RATE] = (at_higher_rates - at_lower_rates) / (2 * _RATE_STEP)
    return [
        {DERIVATIVE_PREFIX + name: by_claim[i] for name, by_claim in slopes.items()}
        for i in range(len(claims))
    ]


def with_shifted_rates(dynamics: Dynamics, shift: float) -> Dynamics:
    """Return the dynamics with every continuously compounded zero rate raised by a `shift`."""
    return replace(dynamics, rates=dynamics.rates.parallel_shifted(shift))
