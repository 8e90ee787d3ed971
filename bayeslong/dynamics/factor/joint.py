"""Several populations whose mortality is driven by one set of factors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.errors import InputError, choose
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Paths
from bayeslong.dynamics.factor.reverting import RevertingWalk
from bayeslong.dynamics.factor.trend import Component
from bayeslong.dynamics.factor.walk import Drivers, FactorWalk, WalkPaths
from bayeslong.dynamics.indices import CallPayoff, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class JointWalk(FactorWalk):
    """Each population's walk over all the factors, by name. In itself it is the first one's."""

    members: Mapping[str, FactorWalk]

    @classmethod
    def joining(
        cls,
        walks: Mapping[str, FactorWalk],
        columns: Sequence[Sequence[int]],
        sd: Floats,
        unit: Floats,
    ) -> Self:
        """Join walks whose factors are some `columns` of all those that have some `sd`.

        `unit` is the Cholesky factor of their correlations.
        """
        members, cholesky = {}, sd[..., None] * unit
        walkers = [walk for walk in walks.values() if not isinstance(walk, RevertingWalk)]
        components = {
            key: Component.joining([walk.components[key] for walk in walkers], unit)
            for key in walkers[0].components
        }
        for (name, walk), own in zip(walks.items(), columns, strict=True):
            place = np.eye(cholesky.shape[-1])[list(own)]
            names = ["loadings", "drift", "price_of_risk"]
            names += ["persistence"] * isinstance(walk, RevertingWalk)
            spread: dict[str, Any] = {key: getattr(walk, key) @ place for key in names}
            members[name] = replace(walk, cholesky=cholesky, components=components, **spread)
        first = replace(next(iter(members.values())), conventional_direction=None)
        return cls(**{f.name: getattr(first, f.name) for f in fields(FactorWalk)}, members=members)

    def _take(self, draws: Ints | slice) -> Self:
        members = {name: walk[draws] for name, walk in self.members.items()}
        return replace(super()._take(draws), members=members)

    @property
    def populations(self) -> tuple[str, ...]:
        return tuple(self.members)

    def of(self, population: str | None) -> FactorWalk:
        if not population:
            raise InputError(f"'population' is required; choose from: {', '.join(self.members)}")
        return choose("population", population, self._priced)

    def factors_behind(self, indices: Iterable[Index]) -> Ints:
        populations = {index.population for index in indices} or self.members
        loaded = [self.members[name].loadings.any(axis=(0, 1)) for name in populations]
        return np.flatnonzero(np.any(loaded, axis=0))

    def expect(self, blocks: Sequence[CallPayoff]) -> Floats:
        return np.vstack([self.of(block.on.population).expect([block]) for block in blocks])

    def _paths(self, drivers: Drivers) -> Paths:
        paths = WalkPaths(self, drivers)
        paths.members = {name: walk._paths(drivers) for name, walk in self._priced.items()}
        return paths

    @cached_property
    def _priced(self) -> dict[str, FactorWalk]:
        return {
            name: replace(walk, price_of_risk=self.price_of_risk, per_variance=self.per_variance)
            for name, walk in self.members.items()
        }
