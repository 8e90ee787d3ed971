"""The longevity stress of Solvency II's standard formula: every death probability falls by 20%."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import DEATH_PROBABILITY, FORCE, SURVIVOR, Index, Indices
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import SCRAMBLES

_STRESS_FACTOR = 0.8
# The names of the indices that the stress defines.
_STRESSED_INDICES = frozenset({SURVIVOR, DEATH_PROBABILITY, FORCE})
# The values before and after the stress share their paths, so their difference needs few.
_PATHS_PER_SCRAMBLE = 32
# This stands in for a survivor index of 0, to avoid dividing by it.
_TINY = 1e-300


def longevity_stress_impacts(distribution: PathDistribution, claims: list[Claim]) -> Floats:
    """Return the (claim, batch, scramble) rise in value under the stress.

    The scatter between the Sobol scrambles gives the Monte Carlo error. The rise is NaN for a claim
    on an index that the stress does not define.
    """
    stressed_claims = [_stress_claim(claim) for claim in claims]
    is_defined = [[claim.index_names <= _STRESSED_INDICES] for claim in claims]
    part_count = min(SCRAMBLES, distribution.points)
    rises = []
    for innovations in np.array_split(distribution.innovations, part_count, axis=-1):
        scramble = replace(distribution.simulated, innovations=innovations)
        values = scramble.thinned(_PATHS_PER_SCRAMBLE).mean([*stressed_claims, *claims])
        after, before = np.split(values, 2)
        rises.append(np.where(is_defined, after - before, np.nan))
    return np.stack(rises, axis=-1)


def _stress_claim(claim: Claim) -> Claim:
    """Return the claim that pays on each path what the given one would under the stress."""
    return replace(claim, cash_flows=lambda future: claim.cash_flows(_StressedIndices(future)))


class _StressedIndices(Indices):
    """Indices along the same paths, with every death probability after valuation stressed."""

    def __init__(self, unstressed: Indices) -> None:
        self._unstressed = unstressed
        self._survivor_cache: dict[Index, Any] = {}

    def value(self, index: Index) -> Any:
        unstressed = self._unstressed.value(index)
        if index.name not in _STRESSED_INDICES or index.time == 0:
            return unstressed
        if index.name == DEATH_PROBABILITY:
            return _STRESS_FACTOR * unstressed
        if index.name == FORCE:
            return -np.log1p(_STRESS_FACTOR * np.expm1(-unstressed))
        if index not in self._survivor_cache:
            self._survivor_cache[index] = self._stressed_survivors(index, unstressed)
        return self._survivor_cache[index]

    def _stressed_survivors(self, index: Index, unstressed: Any) -> Any:
        """Return a survivor index under the stress, by recursion on its value a year earlier."""
        year_before = index._replace(time=index.time - 1)
        if year_before.time == 0:
            unstressed_before = stressed_before = 1.0
        else:
            unstressed_before = self._unstressed.value(year_before)
            stressed_before = self.value(year_before)
        death_probability = 1 - unstressed / np.maximum(unstressed_before, _TINY)
        return stressed_before * (1 - _STRESS_FACTOR * death_probability)
