"""A structure on a grid of ages and years, in coordinates that identify it."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.mortality.gapc.structure import Structure, free


def births(ages: Ints, years: Ints) -> Ints:
    """Return the years of birth, as year less age, that occur on a grid."""
    return np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A structure on a grid, in coordinates that satisfy its constraints by construction.

    A point is one vector: the static block, each factor's year-on-year steps, and then the cohort
    block. The static block is `alpha`, or without an age effect the factors in the first year, and
    then the departures of `beta` from its mean. So `beta` sums to 1, and beside `alpha` each
    `kappa` sums to 0. Over the cohorts that are `seen` in the data, `gamma` is orthogonal to the
    first `trend_powers` powers of the year of birth.

    Methods that take `Any` work on NumPy arrays and on PyTensor variables.
    """

    structure: Structure
    ages: Ints
    years: Ints
    seen: Bools
    trend_powers: int

    @classmethod
    def on(cls, structure: Structure, ages: Ints, years: Ints, used: Bools) -> "Predictor":
        """Identify a structure on the (age, year) cells that are `used`."""
        seen = np.isin(births(ages, years), (years - ages[:, None])[used])
        powers = structure.absorbed_powers(ages - ages.mean(), nearly=True)
        return cls(structure, ages, years, seen, powers)

    @cached_property
    def centred_ages(self) -> Floats:
        """Each age less the mean fitted age."""
        return self.ages - self.ages.mean()

    @cached_property
    def births(self) -> Ints:
        """The cohorts' years of birth."""
        return births(self.ages, self.years)

    @cached_property
    def _cohort_of(self) -> Ints:
        """The position among `births` of each (age, year) cell."""
        return self.years - self.ages[:, None] - self.births[0]

    @cached_property
    def beta_basis(self) -> Floats:
        """The departures of `beta`: they sum to 0, and no other loading could carry them."""
        if free not in self.structure.age_functions:
            return np.empty((len(self.ages), 0))
        others = self.structure.known_loadings(self.centred_ages)
        return null_space(np.c_[np.ones(len(self.ages)), others].T).copy()

    @cached_property
    def trends(self) -> Floats:
        """The orthonormal (cohort, power) polynomials that `gamma` is kept clear of."""
        powers = np.vander(np.linspace(-1, 1, len(self.seen)), self.trend_powers, increasing=True)
        return np.linalg.qr(powers * self.seen[:, None])[0]

    @cached_property
    def gamma_basis(self) -> Floats:
        """The orthonormal (cohort, coordinate) basis of `gamma`. An unseen cohort has its own."""
        identity = np.eye(len(self.seen))
        if not self.structure.cohort_effect:
            return identity[:, :0]
        trendless = identity[:, self.seen] @ null_space(self.trends[self.seen].T)
        return np.hstack([trendless, identity[:, ~self.seen]])

    @cached_property
    def running_sum(self) -> Floats:
        """The (year, step) matrix that turns a factor's steps into its path."""
        matrix = np.tri(len(self.years), len(self.years) - 1, -1)
        return matrix - matrix.mean(axis=0) if self.structure.age_effect else matrix

    @property
    def level_size(self) -> int:
        """The number of coordinates that `alpha`, or the factors' first year, takes."""
        return len(self.ages) if self.structure.age_effect else self.structure.factors

    @property
    def static_size(self) -> int:
        """The number of coordinates before the steps."""
        return self.level_size + self.beta_basis.shape[1]

    @property
    def static_block(self) -> slice:
        """Where they lie in a point."""
        return slice(self.static_size)

    @cached_property
    def step_blocks(self) -> list[slice]:
        """Where each factor's steps lie in a point."""
        count = len(self.years) - 1
        starts = self.static_size + count * np.arange(self.structure.factors)
        return [slice(int(start), int(start) + count) for start in starts]

    @property
    def cohort_block(self) -> slice:
        """Where the coordinates of `gamma` lie, if there are any."""
        start = self.step_blocks[-1].stop
        return slice(start, start + self.gamma_basis.shape[1])

    @cached_property
    def units(self) -> Floats:
        """The change in each factor that moves the predictor at a typical age by one."""
        return 1 / np.sqrt((self._even_loadings**2).mean(axis=0))

    @cached_property
    def _even_loadings(self) -> Floats:
        return self.loadings({"beta": np.full(len(self.ages), 1 / len(self.ages))})

    def _statics(self, point: Any) -> dict[str, Any]:
        """Name the parameters in the static block."""
        named = {"alpha" if self.structure.age_effect else "kappa_start": point[: self.level_size]}
        if self.beta_basis.size:
            departures = point[self.level_size : self.static_size]
            named["beta"] = 1 / len(self.ages) + departures @ self.beta_basis.T
        return named

    def kappas(self, statics: Mapping[str, Any], steps: Any) -> Any:
        """Return the (factor, year) factors from their (factor, step) steps."""
        paths = steps @ self.running_sum.T.copy()
        return paths if self.structure.age_effect else paths + statics["kappa_start"][:, None]

    def loadings(self, effects: Mapping[str, Any]) -> Any:
        """Return the (age, factor) loadings."""
        known = self.structure.known_loadings(self.centred_ages)
        is_free = np.array([function is free for function in self.structure.age_functions], float)
        return effects["beta"][:, None] * is_free + known if "beta" in effects else known

    def eta(self, effects: Mapping[str, Any], kappas: Any, age: Ints, year: Ints) -> Any:
        """Return the predictor in the cells at some positions, from the `Structure.effects`."""
        surface = self.loadings(effects) @ kappas
        if self.structure.age_effect:
            surface = surface + effects["alpha"][:, None]
        eta = surface.ravel()[age * len(self.years) + year]
        return eta + effects["gamma"][self._cohort_of[age, year]] if "gamma" in effects else eta

    def steps(self, point: Any) -> Any:
        """Return the (factor, step) steps at a point."""
        shape = self.structure.factors, len(self.years) - 1
        return point[self.static_size : self.cohort_block.start].reshape(shape)

    def unpack(self, point: Any) -> tuple[dict[str, Any], Any]:
        """Return the effects and the factors at a point."""
        effects = self._statics(point)
        if self.structure.cohort_effect:
            effects["gamma"] = point[self.cohort_block] @ self.gamma_basis.T.copy()
        return effects, self.kappas(effects, self.steps(point))

    def jacobian(self, point: Floats, age: Ints, year: Ints) -> Floats:
        """Differentiate the predictor in the cells at these positions by the coordinates."""
        effects, kappas = self.unpack(point)
        loadings = self.loadings(effects)[age]
        columns = [np.eye(len(self.ages))[age] if self.structure.age_effect else loadings]
        if self.beta_basis.size:
            kappa = kappas[self.structure.age_functions.index(free)]
            columns.append(self.beta_basis[age] * kappa[year, None])
        columns += [self.running_sum[year] * loading[:, None] for loading in loadings.T]
        return np.hstack([*columns, self.gamma_basis[self._cohort_of[age, year]]])

    def first_guess(self, crude: Floats) -> Floats:
        """Return a point near a complete surface of crude predictors, by least squares."""
        alpha = crude.mean(axis=1)
        centred = crude - alpha[:, None] if self.structure.age_effect else crude
        kappas = np.linalg.lstsq(self._even_loadings, centred)[0]
        level = alpha if self.structure.age_effect else kappas[:, 0]
        beta, gamma = (np.zeros(basis.shape[1]) for basis in (self.beta_basis, self.gamma_basis))
        return np.concatenate([level, beta, *np.diff(kappas), gamma])
