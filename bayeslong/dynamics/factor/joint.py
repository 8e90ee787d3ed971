"""Several populations whose mortality is driven by one set of factors."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Paths
from bayeslong.dynamics.factor.reverting import RevertingWalk
from bayeslong.dynamics.factor.trend import TrendComponent
from bayeslong.dynamics.factor.walk import FactorWalk
from bayeslong.dynamics.factor.walk_paths import WalkNoise, WalkPaths
from bayeslong.dynamics.indices import CallPayoff, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class JointWalk(FactorWalk):
    """The dynamics of several populations, whose period factors have correlated shocks.

    The inherited attributes are those of the first population, but `price_of_risk` applies to all
    populations.

    Attributes
    ----------
    members
        Each population's walk by name, over the factors of all populations. A walk has zero
        loadings on the factors that do not move its population.
    """

    members: Mapping[str, FactorWalk]

    @classmethod
    def joining(
        cls,
        walks: Mapping[str, FactorWalk],
        columns: Sequence[Sequence[int]],
        sd: Floats,
        correlation_root: Floats,
    ) -> Self:
        """Join the walks of single populations into one.

        Parameters
        ----------
        walks
            Each population's walk over its own factors, by name.
        columns
            For each population, the positions of its factors among the factors of all populations.
        sd : (draw, factor)
            The standard deviations of all factors' yearly shocks.
        correlation_root : (draw, factor, factor)
            The Cholesky factor of their correlations.
        """
        members = {}
        cholesky = sd[..., None] * correlation_root
        random_walks = [walk for walk in walks.values() if not isinstance(walk, RevertingWalk)]
        components = {
            key: TrendComponent.joining(
                [walk.components[key] for walk in random_walks], correlation_root
            )
            for key in random_walks[0].components
        }
        for (name, walk), own_columns in zip(walks.items(), columns, strict=True):
            embedding = np.eye(cholesky.shape[-1])[list(own_columns)]
            names = ["loadings", "drift", "price_of_risk"]
            if isinstance(walk, RevertingWalk):
                names.append("persistence")
            embedded: dict[str, Any] = {key: getattr(walk, key) @ embedding for key in names}
            members[name] = replace(walk, cholesky=cholesky, components=components, **embedded)
        first = replace(next(iter(members.values())), conventional_direction=None)
        inherited = {field.name: getattr(first, field.name) for field in fields(FactorWalk)}
        return cls(**inherited, members=members)

    def _take(self, draws: Ints | slice) -> Self:
        members = {name: walk[draws] for name, walk in self.members.items()}
        return replace(super()._take(draws), members=members)

    @property
    def populations(self) -> tuple[str, ...]:
        return tuple(self.members)

    def of(self, population: str | None) -> FactorWalk:
        if not population:
            raise InputError(f"'population' is required; choose from: {', '.join(self.members)}")
        return look_up("population", population, self._members_under_measure)

    def loaded_factors(self, indices: Iterable[Index]) -> Ints:
        populations = {index.population for index in indices}
        if not populations:
            populations = set(self.members)
        loaded = [self.members[name].loadings.any(axis=(0, 1)) for name in populations]
        return np.flatnonzero(np.any(loaded, axis=0))

    def exact_means(self, payoffs: Sequence[CallPayoff]) -> Floats:
        return np.vstack(
            [self.of(payoff.on.population).exact_means([payoff]) for payoff in payoffs]
        )

    def _without_new_cohorts(self) -> Self:
        members = {name: walk._without_new_cohorts() for name, walk in self.members.items()}
        return replace(super()._without_new_cohorts(), members=members)

    def _paths_from(self, noise: WalkNoise) -> Paths:
        paths = WalkPaths(self, noise)
        members = self._members_under_measure
        paths.members = {name: walk._paths_from(noise) for name, walk in members.items()}
        return paths

    @cached_property
    def _members_under_measure(self) -> dict[str, FactorWalk]:
        """Each population's walk, with the joint price of risk."""
        return {
            name: replace(walk, price_of_risk=self.price_of_risk, esscher_units=self.esscher_units)
            for name, walk in self.members.items()
        }
