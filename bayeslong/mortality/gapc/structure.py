"""The terms of an age-period-cohort predictor, of which each named model is a preset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.grid import AgeYearGrid


@dataclass(frozen=True)
class AgeFunction:
    """A period factor's loading, as a function of age.

    Attributes
    ----------
    text
        How the loading is written before its factor in a formula.
    shape
        Maps the fitted ages, minus their mean, to the loading at each. It is None for a loading
        that is estimated as `beta`.
    is_linear_in_age
        Whether the loading is a straight line, and so can be continued to any age.
    """

    text: str
    shape: Callable[[Floats], Floats] | None
    is_linear_in_age: bool = False


constant = AgeFunction("", np.ones_like, is_linear_in_age=True)
linear = AgeFunction("(x - mean_age) ", np.positive, is_linear_in_age=True)
falling = AgeFunction("(mean_age - x) ", np.negative, is_linear_in_age=True)
quadratic = AgeFunction("((x - mean_age)^2 - its mean) ", lambda x: x**2 - np.mean(x**2))
young = AgeFunction("max(mean_age - x, 0) ", lambda x: np.maximum(-x, 0))
free = AgeFunction("beta(x) ", None)

AGE_FUNCTIONS = {
    "constant": constant,
    "linear": linear,
    "falling": falling,
    "quadratic": quadratic,
    "young": young,
    "free": free,
}


def tabulated(values: Sequence[float], factor: int) -> AgeFunction:
    """Make a loading from its `values` at the fitted ages. `factor` numbers it in a formula."""

    def shape(centred: Floats) -> Floats:
        if len(values) != len(centred):
            raise InputError(
                f"a list in 'age_functions' should have a number for each of the {len(centred)} "
                f"ages, but has {len(values)}"
            )
        return np.array(values)

    return AgeFunction(f"f{factor}(x) ", shape)


@dataclass(frozen=True)
class Structure:
    """The terms of a predictor, eta(x, t), for age x and year t.

    eta(x, t) = alpha(x) + sum over k of loading[k](x) kappa[k](t) + gamma(t - x).

    Attributes
    ----------
    age_effect
        Whether there is an alpha(x).
    age_functions
        The loading of each period factor.
    cohort_effect
        Whether there is a gamma(t - x).
    cohort_loading
        What multiplies gamma at each fitted age. By default it is 1 at all.
    """

    age_effect: bool
    age_functions: tuple[AgeFunction, ...]
    cohort_effect: bool = False
    cohort_loading: tuple[float, ...] | None = None

    @property
    def factors(self) -> int:
        """The number of period factors."""
        return len(self.age_functions)

    @property
    def age_parameters(self) -> list[str]:
        """The names of the parameters that have one value for each age."""
        names = ["alpha"] if self.age_effect else []
        if free in self.age_functions:
            names.append("beta")
        return names

    @property
    def effects(self) -> list[str]:
        """The names of the parameters that have one value for each age or for each cohort."""
        return [*self.age_parameters, "gamma"] if self.cohort_effect else self.age_parameters

    @property
    def is_linear_in_age(self) -> bool:
        """Whether the predictor, apart from any cohort effect, is a straight line in age."""
        return not self.age_effect and all(f.is_linear_in_age for f in self.age_functions)

    @property
    def uses_mean_age(self) -> bool:
        """Whether a loading depends on the mean age."""
        return any(f in (linear, falling, quadratic, young) for f in self.age_functions)

    def loadings(self, centred_ages: Floats, beta: Any) -> list[Any]:
        """Return each factor's loading by age, with `beta` for one that is estimated."""
        return [beta if f.shape is None else f.shape(centred_ages) for f in self.age_functions]

    def known_loadings(self, centred_ages: Floats) -> Floats:
        """Return the (age, factor) loadings, with zeros for one that is estimated."""
        return np.array(self.loadings(centred_ages, np.zeros(len(centred_ages)))).T

    def loaded_cohort_effects(self, effects: Any, age_positions: Ints) -> Any:
        """Return some (..., cell) cohort effects times their loadings at the cells' ages."""
        if self.cohort_loading is None:
            return effects
        return effects * np.array(self.cohort_loading)[age_positions]

    def absorbed_powers(self, centred_ages: Floats, *, nearly: bool = False) -> int:
        """Count the powers of the year of birth, from the 0th, that the other terms can reproduce.

        Each such power could move between `gamma` and the other terms without changing a rate, so
        it needs one identifying constraint on `gamma`. To reproduce (t - x)^d, the loadings must
        span the powers of x below d, and x^d must come from the loadings or from `alpha`. With
        `nearly`, an estimated loading counts as constant, which it nearly is, and so reproduces one
        more power (Hunt and Villegas, 2015).
        """
        beta = np.full(len(centred_ages), 1.0 if nearly else 0.0)
        loadings = np.array(self.loadings(centred_ages, beta)).T
        scaled_ages = centred_ages / np.abs(centred_ages).max()
        count = 0
        while count < self.factors and _is_in_span(loadings, scaled_ages**count):
            count += 1
        return count + 1 if self.age_effect else count

    def check(self, centred_ages: Floats) -> None:
        """Refuse loadings that leave the factors undetermined at these ages."""
        loadings = np.array(self.loadings(centred_ages, np.ones(len(centred_ages)))).T
        sizes = np.abs(loadings).max(axis=0)
        if np.linalg.matrix_rank(loadings / sizes.clip(min=1e-300)) < self.factors:
            raise InputError(
                "one of the 'age_functions' is a combination of the others at these ages, so "
                "their factors cannot be told apart; 'free' counts as 'constant'"
            )
        means = self.known_loadings(centred_ages).mean(axis=0)
        if free in self.age_functions and (np.abs(means) > 1e-9 * sizes).any():
            raise InputError("beside 'free', each of the 'age_functions' should sum to 0")

    def checked_grid(self, grid: AgeYearGrid) -> AgeYearGrid:
        """Return the grid with its `mean_age` set, or refuse a grid that does not suit the terms.

        `mean_age` defaults to the middle of the ages, and becomes None if no loading uses it.
        """
        if grid.ages and not 0 <= grid.ages[0] < grid.ages[1] <= OLDEST_AGE:
            raise InputError(f"'ages' should span two ages or more from 0 to {OLDEST_AGE}")
        if grid.band > 1 and self.cohort_effect:
            raise InputError("a cohort effect needs single years of age, and no 'band'")
        if grid.ages and (grid.ages[1] + 1 - grid.ages[0]) % grid.band:
            raise InputError(f"'ages' should make whole bands of {grid.band}")
        if grid.ages is None and (self.effects or not self.is_linear_in_age):
            indexed_terms = " and ".join(self.effects) if self.effects else "the age functions"
            raise InputError(f"'ages' is required, to index {indexed_terms}")
        if not self.uses_mean_age:
            return grid.replace(mean_age=None)
        if grid.mean_age is not None:
            return grid
        if grid.ages is None:
            raise InputError("'mean_age' is required")
        return grid.replace(mean_age=sum(grid.ages) / 2)

    def __str__(self) -> str:
        names = ["kappa"] if self.factors == 1 else [f"kappa[{k}]" for k in range(self.factors)]
        terms = [f"{f.text}{name}(t)" for f, name in zip(self.age_functions, names, strict=True)]
        if self.age_effect:
            terms.insert(0, "alpha(x)")
        if self.cohort_effect:
            terms.append("gamma(t - x)")
        return " + ".join(terms)


def _is_in_span(columns: Floats, vector: Floats) -> bool:
    """Tell whether a vector is a linear combination of a matrix's columns."""
    return np.allclose(columns @ np.linalg.lstsq(columns, vector)[0], vector, atol=1e-8)
