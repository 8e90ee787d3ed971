"""The longevity stress of Solvency II's standard formula: every death probability falls by 20%."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.indices import DEATH_PROBABILITY, FORCE, SURVIVOR, Index, Indices
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import SCRAMBLES

_KEPT = 0.8
_STRESSED = SURVIVOR, DEATH_PROBABILITY, FORCE
_PATHS = 32


def shocks(distribution: PathDistribution, claims: list[Claim]) -> Floats:
    """Return the (claim, batch, scramble) rise in value, on a few paths of each Sobol scramble.

    The scrambles' scatter gives its Monte Carlo error. It is NaN for a claim on an index that the
    stress does not define.
    """
    stressed = [_stressed(claim) for claim in claims]
    is_defined = [[claim.index_names <= set(_STRESSED)] for claim in claims]
    rises = []
    for innovations in np.split(distribution.innovations, SCRAMBLES, axis=-1):
        scramble = replace(distribution.simulated, innovations=innovations).thinned(_PATHS)
        after, before = np.split(scramble.mean([*stressed, *claims]), 2)
        rises.append(np.where(is_defined, after - before, np.nan))
    return np.stack(rises, axis=-1)


def _stressed(claim: Claim) -> Claim:
    return replace(claim, cash_flows=lambda future: claim.cash_flows(_Stressed(future)))


class _Stressed(Indices):
    def __init__(self, indices: Indices) -> None:
        self._indices = indices
        self._survivors: dict[Index, Any] = {}

    def value(self, index: Index) -> Any:
        value = self._indices.value(index)
        if index.name not in _STRESSED or not index.time:
            return value
        if index.name == DEATH_PROBABILITY:
            return _KEPT * value
        if index.name == FORCE:
            return -np.log1p(_KEPT * np.expm1(-value))
        if index not in self._survivors:
            earlier, before, alive = index._replace(time=index.time - 1), 1.0, 1.0
            if earlier.time:
                before, alive = self._indices.value(earlier), self.value(earlier)
            self._survivors[index] = alive * (1 - _KEPT * (1 - value / np.maximum(before, 1e-300)))
        return self._survivors[index]
