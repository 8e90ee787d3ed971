"""How a value responds to one parameter, with the contract's terms and all others held fixed."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.inference.summary import DEFAULT_LEVEL, describe

PREFIX = "d_"
_INTEREST_RATE = "interest_rate"
_STEP = 2e-4
_RATE_STEP = 1e-6
_POSITIONS = np.linspace(-1, 1, 9)
_RATE_RANGE = 0.02
# A scenario that spoils more draws than this is left blank, as the rest would misstate it.
_MOST_UNSAFE = 0.025


def derivatives(
    distribution: PathDistribution, priced: Dynamics, claims: Sequence[Claim]
) -> list[dict[str, Floats]]:
    """Return each claim's derivatives in each batch, by central differences on common paths.

    That by the interest rate is for a parallel move of the continuously compounded zero rates.
    """

    def slope(name: str, low: Floats, high: Floats, values: Floats) -> Floats:
        step = _STEP * distribution.by_draw(distribution.by_batch(high - low))
        down, up = np.maximum(values - step, low), np.minimum(values + step, high)
        lower, upper = (
            distribution.mean(claims, Measure(priced.bumped(name, x))) for x in (down, up)
        )
        return (upper - lower) / distribution.by_batch(up - down)

    slopes = {name: slope(name, d.low, d.high, d.values) for name, d in priced.risk_factors.items()}
    down, up = (
        distribution.mean(claims, Measure(_moved(priced, x))) for x in (-_RATE_STEP, _RATE_STEP)
    )
    slopes[_INTEREST_RATE] = (up - down) / (2 * _RATE_STEP)
    return [{PREFIX + name: x[i] for name, x in slopes.items()} for i in range(len(claims))]


def scenarios(
    distribution: PathDistribution, priced: Dynamics, claim: Claim
) -> Iterator[dict[str, str | float]]:
    """Yield a claim's posterior as each parameter runs over its range, in a distribution of single draws."""
    row, priced = partial(_scenario, distribution), priced.narrowed(claim.reads)
    for name, (values, low, high) in priced.risk_factors.items():
        for position in _POSITIONS:
            setting = values + abs(position) * ((high if position > 0 else low) - values)
            yield row(name, setting.mean(), priced.bumped(name, setting), claim)
    for move in _RATE_RANGE * _POSITIONS:
        yield row(_INTEREST_RATE, move, _moved(priced, move), claim)


def _moved(dynamics: Dynamics, move: float) -> Dynamics:
    return replace(dynamics, rates=dynamics.rates.moved(move))


def _scenario(
    distribution: PathDistribution, name: str, setting: float, dynamics: Dynamics, claim: Claim
) -> dict[str, str | float]:
    values = distribution.mean([claim], Measure(dynamics))[0]
    values[dynamics.safe_years([claim.reads])[0] < claim.horizon] = np.nan
    if np.isnan(values).mean() > _MOST_UNSAFE:
        values[:] = np.nan
    figures = {key: float(x) for key, x in describe(values, DEFAULT_LEVEL).items()}
    return {"parameter": name, "setting": setting, **figures}
