"""The predictor of a model on a grid of ages and years, as a function of free coordinates."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.mortality.gapc.structure import Structure, free


def _birth_years(ages: Ints, years: Ints) -> Ints:
    """Return the years of birth, as year minus age, that occur on a grid."""
    return np.arange(years[0] - ages[-1], years[-1] - ages[0] + 1)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A structure on a grid, in coordinates that satisfy its constraints by construction.

    A *point* is one vector of all the coordinates: the static block, each factor's year-on-year
    steps, and then the cohort block. The static block is `alpha`, or without an age effect the
    factors in the first year, and then the deviations of `beta` from its mean. By construction
    `beta` sums to 1, and in a model with `alpha` each `kappa` sums to 0.

    Methods that take `Any` work on NumPy arrays and on PyTensor variables.

    Attributes
    ----------
    structure
        The terms of the predictor.
    ages, years
        The labels of the grid.
    cohort_has_data : (cohort,)
        Whether each of the `births` has a cell in the likelihood.
    trend_powers
        The number of constraints on `gamma`. Over the cohorts with data, `gamma` is orthogonal to
        the powers 0 to `trend_powers` - 1 of the year of birth.
    """

    structure: Structure
    ages: Ints
    years: Ints
    cohort_has_data: Bools
    trend_powers: int

    @classmethod
    def from_grid(cls, structure: Structure, ages: Ints, years: Ints, used: Bools) -> "Predictor":
        """Put a structure on a grid, given the (age, year) mask `used` of the fitted cells."""
        cohort_has_data = np.isin(_birth_years(ages, years), (years - ages[:, None])[used])
        powers = structure.absorbed_powers(ages - ages.mean(), nearly=True)
        return cls(structure, ages, years, cohort_has_data, powers)

    @cached_property
    def centred_ages(self) -> Floats:
        """Each age minus the mean fitted age."""
        return self.ages - self.ages.mean()

    @cached_property
    def births(self) -> Ints:
        """The cohorts' years of birth."""
        return _birth_years(self.ages, self.years)

    @cached_property
    def _cohort_of(self) -> Ints:
        """The position among `births` of each (age, year) cell."""
        return self.years - self.ages[:, None] - self.births[0]

    @cached_property
    def beta_basis(self) -> Floats:
        """The orthonormal (age, coordinate) basis of the deviations of `beta` from its mean.

        The deviations sum to 0, and are orthogonal to the other loadings. Without a `beta` the
        basis has no columns.
        """
        if free not in self.structure.age_functions:
            return np.empty((len(self.ages), 0))
        known_loadings = self.structure.known_loadings(self.centred_ages)
        return null_space(np.c_[np.ones(len(self.ages)), known_loadings].T).copy()

    @cached_property
    def trend_basis(self) -> Floats:
        """The orthonormal (cohort, power) polynomials to which `gamma` is orthogonal."""
        powers = np.vander(
            np.linspace(-1, 1, len(self.cohort_has_data)), self.trend_powers, increasing=True
        )
        return np.linalg.qr(powers * self.cohort_has_data[:, None])[0]

    @cached_property
    def gamma_basis(self) -> Floats:
        """The orthonormal (cohort, coordinate) basis of `gamma`.

        A cohort without data is unconstrained, and has a coordinate of its own.
        """
        identity = np.eye(len(self.cohort_has_data))
        if not self.structure.cohort_effect:
            return identity[:, :0]
        trendless = identity[:, self.cohort_has_data] @ null_space(
            self.trend_basis[self.cohort_has_data].T
        )
        return np.hstack([trendless, identity[:, ~self.cohort_has_data]])

    @cached_property
    def steps_to_path(self) -> Floats:
        """The (year, step) matrix that turns a factor's steps into its path.

        The path sums to 0 in a model with an age effect, and otherwise starts at 0.
        """
        matrix = np.tri(len(self.years), len(self.years) - 1, -1)
        return matrix - matrix.mean(axis=0) if self.structure.age_effect else matrix

    @property
    def level_size(self) -> int:
        """The number of coordinates that `alpha`, or the factors' first year, takes."""
        return len(self.ages) if self.structure.age_effect else self.structure.factors

    @property
    def static_size(self) -> int:
        """The number of coordinates in the static block."""
        return self.level_size + self.beta_basis.shape[1]

    @property
    def static_block(self) -> slice:
        """Where the static block lies in a point."""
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
    def factor_units(self) -> Floats:
        """For each factor, the change that moves the predictor by 1 in root mean square over ages.

        An estimated `beta` counts as constant.
        """
        return 1 / np.sqrt((self._even_loadings**2).mean(axis=0))

    @cached_property
    def _even_loadings(self) -> Floats:
        """The (age, factor) loadings when `beta` is the same at every age."""
        return self.loadings({"beta": np.full(len(self.ages), 1 / len(self.ages))})

    def _unpack_statics(self, point: Any) -> dict[str, Any]:
        """Return the parameters in a point's static block by name."""
        statics = {
            "alpha" if self.structure.age_effect else "kappa_start": point[: self.level_size]
        }
        if self.beta_basis.size:
            deviations = point[self.level_size : self.static_size]
            statics["beta"] = 1 / len(self.ages) + deviations @ self.beta_basis.T
        return statics

    def factor_paths(self, statics: Mapping[str, Any], steps: Any) -> Any:
        """Return `kappa` by (factor, year), from the statics and the (factor, step) steps."""
        paths = steps @ self.steps_to_path.T.copy()
        return paths if self.structure.age_effect else paths + statics["kappa_start"][:, None]

    def loadings(self, effects: Mapping[str, Any]) -> Any:
        """Return the (age, factor) loadings, with any estimated `beta` taken from the `effects`."""
        known = self.structure.known_loadings(self.centred_ages)
        is_free = np.array([function is free for function in self.structure.age_functions], float)
        return effects["beta"][:, None] * is_free + known if "beta" in effects else known

    def eta(self, effects: Mapping[str, Any], factor_paths: Any, age: Ints, year: Ints) -> Any:
        """Return the predictor in the cells at some `age` and `year` positions on the grid.

        `effects` and `factor_paths` are as `unpack` returns them.
        """
        surface = self.loadings(effects) @ factor_paths
        if self.structure.age_effect:
            surface = surface + effects["alpha"][:, None]
        eta = surface.ravel()[age * len(self.years) + year]
        if "gamma" not in effects:
            return eta
        gamma = effects["gamma"][self._cohort_of[age, year]]
        return eta + self.structure.loaded_cohort_effects(gamma, age)

    def steps(self, point: Any) -> Any:
        """Return the factors' yearly changes at a point, by (factor, step)."""
        shape = self.structure.factors, len(self.years) - 1
        return point[self.static_size : self.cohort_block.start].reshape(shape)

    def unpack(self, point: Any) -> tuple[dict[str, Any], Any]:
        """Return the parameters at a point.

        Returns
        -------
        effects
            Those of `alpha`, `beta`, `gamma` and `kappa_start` that the structure has, by name.
        factor_paths : (factor, year)
            The period factors `kappa`.
        """
        effects = self._unpack_statics(point)
        if self.structure.cohort_effect:
            effects["gamma"] = point[self.cohort_block] @ self.gamma_basis.T.copy()
        return effects, self.factor_paths(effects, self.steps(point))

    def jacobian(self, point: Floats, age: Ints, year: Ints) -> Floats:
        """Return the (cell, coordinate) derivatives of `eta` in the cells at some positions."""
        effects, factor_paths = self.unpack(point)
        loadings = self.loadings(effects)[age]
        columns = [np.eye(len(self.ages))[age] if self.structure.age_effect else loadings]
        if self.beta_basis.size:
            kappa = factor_paths[self.structure.age_functions.index(free)]
            columns.append(self.beta_basis[age] * kappa[year, None])
        columns += [self.steps_to_path[year] * loading[:, None] for loading in loadings.T]
        by_cohort = self.gamma_basis[self._cohort_of[age, year]]
        return np.hstack([*columns, self.structure.loaded_cohort_effects(by_cohort.T, age).T])

    def first_guess(self, crude: Floats) -> Floats:
        """Return a point whose predictor is near a complete (age, year) table of crude values.

        The factors are fitted by least squares, with a constant `beta` and no cohort effect.
        """
        alpha = crude.mean(axis=1)
        centred = crude - alpha[:, None] if self.structure.age_effect else crude
        factor_paths = np.linalg.lstsq(self._even_loadings, centred)[0]
        level = alpha if self.structure.age_effect else factor_paths[:, 0]
        beta = np.zeros(self.beta_basis.shape[1])
        gamma = np.zeros(self.gamma_basis.shape[1])
        return np.concatenate([level, beta, *np.diff(factor_paths), gamma])
