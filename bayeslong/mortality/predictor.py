"""The age-period predictor, of which each named model is a preset."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import helmert

from bayeslong.core.types import Floats, Ints


@dataclass(frozen=True)
class AgeFunction:
    """A factor's loading as a function of age less the mean age, or None if it is estimated."""

    text: str
    shape: Callable[[Floats], Floats] | None


constant = AgeFunction("", np.ones_like)
linear = AgeFunction("(x - mean_age) ", lambda centred: centred)
free = AgeFunction("beta(x) ", None)


@dataclass(frozen=True)
class Structure:
    """eta(x, t) = alpha(x), if there is an age effect, + the sum of loading(x) kappa(t)."""

    age_effect: bool
    age_functions: tuple[AgeFunction, ...]

    @property
    def factors(self) -> int:
        """The number of period factors."""
        return len(self.age_functions)

    @property
    def age_parameters(self) -> list[str]:
        """The parameters that have one value for each age."""
        return ["alpha"] * self.age_effect + ["beta"] * (free in self.age_functions)

    @property
    def uses_mean_age(self) -> bool:
        """Whether a loading depends on the mean age."""
        return any(function not in (constant, free) for function in self.age_functions)

    def loadings(self, centred_ages: Floats, beta: Any) -> list[Any]:
        """Return each factor's loading by age."""
        return [beta if f.shape is None else f.shape(centred_ages) for f in self.age_functions]

    def __str__(self) -> str:
        names = ["kappa"] if self.factors == 1 else [f"kappa[{k}]" for k in range(self.factors)]
        terms = [f"{f.text}{name}(t)" for f, name in zip(self.age_functions, names, strict=True)]
        return " + ".join(["alpha(x)"] * self.age_effect + terms)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A structure on a grid, in coordinates that satisfy its constraints by construction.

    A point is one vector: the static block, then each factor's year-on-year steps. The static
    block is `alpha`, or without an age effect the factors in the first year, and then the
    departures of `beta` from its mean. So `beta` sums to 1, and beside `alpha` each `kappa` sums
    to 0. Methods that take `Any` work on NumPy arrays and on PyTensor variables.
    """

    structure: Structure
    ages: Ints
    years: Ints

    @cached_property
    def centred_ages(self) -> Floats:
        """Each age less the mean fitted age."""
        return self.ages - self.ages.mean()

    @cached_property
    def _beta_basis(self) -> Floats:
        basis = np.ascontiguousarray(helmert(len(self.ages)).T)
        return basis if free in self.structure.age_functions else basis[:, :0]

    @cached_property
    def _running_sum(self) -> Floats:
        matrix = np.tri(len(self.years), len(self.years) - 1, -1)
        return matrix - matrix.mean(axis=0) if self.structure.age_effect else matrix

    @property
    def level_size(self) -> int:
        """The number of coordinates that `alpha`, or the factors' first year, takes."""
        return len(self.ages) if self.structure.age_effect else self.structure.factors

    @property
    def static_size(self) -> int:
        """The number of coordinates before the steps."""
        return self.level_size + self._beta_basis.shape[1]

    @cached_property
    def step_blocks(self) -> list[slice]:
        """Where each factor's steps lie in a point."""
        count = len(self.years) - 1
        starts = self.static_size + count * np.arange(self.structure.factors)
        return [slice(int(start), int(start) + count) for start in starts]

    @cached_property
    def units(self) -> Floats:
        """The change in each factor that moves the predictor at a typical age by one."""
        even = np.full(len(self.ages), 1 / len(self.ages))
        loadings = np.array(self.structure.loadings(self.centred_ages, even))
        return 1 / np.sqrt((loadings**2).mean(axis=1))

    def statics(self, point: Any) -> dict[str, Any]:
        """Name the parameters in the static block."""
        named = {"alpha" if self.structure.age_effect else "kappa_start": point[: self.level_size]}
        if self._beta_basis.size:
            departures = point[self.level_size : self.static_size]
            named["beta"] = 1 / len(self.ages) + departures @ self._beta_basis.T
        return named

    def kappas(self, statics: Mapping[str, Any], steps: list[Any]) -> list[Any]:
        """Return each factor by year."""
        paths = [step @ self._running_sum.T for step in steps]
        if self.structure.age_effect:
            return paths
        return [statics["kappa_start"][k] + path for k, path in enumerate(paths)]

    def surface(self, statics: Mapping[str, Any], kappas: list[Any]) -> Any:
        """Return the predictor by age and year."""
        loadings = self.structure.loadings(self.centred_ages, statics.get("beta"))
        eta = sum(b[:, None] * kappa[None, :] for b, kappa in zip(loadings, kappas, strict=True))
        return eta + statics["alpha"][:, None] if self.structure.age_effect else eta

    def unpack(self, point: Floats) -> tuple[dict[str, Floats], list[Floats]]:
        """Return the static parameters and the factors at a point."""
        statics = self.statics(point)
        return statics, self.kappas(statics, [point[block] for block in self.step_blocks])

    def jacobian(self, point: Floats, age: Ints, year: Ints) -> Floats:
        """Differentiate the predictor in the cells at these positions by the coordinates."""
        statics, kappas = self.unpack(point)
        by_age = self.structure.loadings(self.centred_ages, statics.get("beta"))
        loadings = np.array(by_age).T[age]
        columns = [np.eye(len(self.ages))[age] if self.structure.age_effect else loadings]
        if self._beta_basis.size:
            kappa = kappas[self.structure.age_functions.index(free)]
            columns.append(self._beta_basis[age] * kappa[year, None])
        columns += [self._running_sum[year] * loading[:, None] for loading in loadings.T]
        return np.hstack(columns)

    def first_guess(self, crude: Floats) -> Floats:
        """Return a point near a complete surface of crude predictors, by least squares."""
        alpha = crude.mean(axis=1)
        centred = crude - alpha[:, None] if self.structure.age_effect else crude
        even = np.full(len(self.ages), 1 / len(self.ages))
        loadings = np.array(self.structure.loadings(self.centred_ages, even)).T
        kappas = np.linalg.lstsq(loadings, centred)[0]
        level = alpha if self.structure.age_effect else kappas[:, 0]
        return np.concatenate([level, np.zeros(self._beta_basis.shape[1]), *np.diff(kappas)])
