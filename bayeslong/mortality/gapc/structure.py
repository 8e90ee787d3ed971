"""The terms of an age-period-cohort predictor, of which each named model is a preset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.mortality.grid import AgeYearGrid


@dataclass(frozen=True)
class AgeFunction:
    """A factor's loading, from the fitted ages less their mean; or None if it is estimated.

    One that `is_straight` can be continued to any age.
    """

    text: str
    shape: Callable[[Floats], Floats] | None
    is_straight: bool = False


constant = AgeFunction("", np.ones_like, is_straight=True)
linear = AgeFunction("(x - mean_age) ", np.positive, is_straight=True)
falling = AgeFunction("(mean_age - x) ", np.negative, is_straight=True)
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
    """Make a factor's loading from its value at each fitted age."""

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
    """eta(x, t) = alpha(x) + the sum of loading(x) kappa(t) + gamma(t - x).

    The first term is there with an `age_effect`, and the last with a `cohort_effect`.
    """

    age_effect: bool
    age_functions: tuple[AgeFunction, ...]
    cohort_effect: bool = False

    @property
    def factors(self) -> int:
        """The number of period factors."""
        return len(self.age_functions)

    @property
    def age_parameters(self) -> list[str]:
        """The parameters that have one value for each age."""
        return ["alpha"] * self.age_effect + ["beta"] * (free in self.age_functions)

    @property
    def effects(self) -> list[str]:
        """The parameters by age or by cohort."""
        return self.age_parameters + ["gamma"] * self.cohort_effect

    @property
    def is_straight(self) -> bool:
        """Whether the predictor, short of any cohort effect, is a line in age."""
        return not self.age_effect and all(f.is_straight for f in self.age_functions)

    @property
    def uses_mean_age(self) -> bool:
        """Whether a loading depends on the mean age."""
        return any(f in (linear, falling, quadratic, young) for f in self.age_functions)

    def loadings(self, centred_ages: Floats, beta: Any) -> list[Any]:
        """Return each factor's loading by age."""
        return [beta if f.shape is None else f.shape(centred_ages) for f in self.age_functions]

    def known_loadings(self, centred_ages: Floats) -> Floats:
        """Return the (age, factor) loadings, with zeros for one that is estimated."""
        return np.array(self.loadings(centred_ages, np.zeros(len(centred_ages)))).T

    def absorbed_powers(self, centred_ages: Floats, *, nearly: bool = False) -> int:
        """Count the powers of the year of birth, from the 0th, that the other terms can carry.

        (t - x)^d needs the powers of x below d among the loadings, and x^d there or in `alpha`.
        An estimated loading is `nearly` constant, so it nearly carries one more (Hunt and
        Villegas, 2015).
        """
        loadings = np.array(self.loadings(centred_ages, np.full(len(centred_ages), 1.0 * nearly))).T
        scaled, count = centred_ages / np.abs(centred_ages).max(), 0
        while count < self.factors and _spans(loadings, scaled**count):
            count += 1
        return count + self.age_effect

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
        """Check that a grid has what this structure needs, and default its mean age."""
        if grid.ages and not 0 <= grid.ages[0] < grid.ages[1] <= OLDEST_AGE:
            raise InputError(f"'ages' should span two ages or more from 0 to {OLDEST_AGE}")
        if grid.band > 1 and self.cohort_effect:
            raise InputError("a cohort effect needs single years of age, and no 'band'")
        if grid.ages and (grid.ages[1] + 1 - grid.ages[0]) % grid.band:
            raise InputError(f"'ages' should make whole bands of {grid.band}")
        if grid.ages is None and (self.effects or not self.is_straight):
            placed = " and ".join(self.effects) or "the age functions"
            raise InputError(f"'ages' is required, to index {placed}")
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
        return " + ".join(
            ["alpha(x)"] * self.age_effect + terms + ["gamma(t - x)"] * self.cohort_effect
        )


def _spans(columns: Floats, vector: Floats) -> bool:
    return np.allclose(columns @ np.linalg.lstsq(columns, vector)[0], vector, atol=1e-8)
