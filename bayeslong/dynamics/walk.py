"""Mortality driven by period factors that follow a random walk with drift."""

from dataclasses import dataclass, replace
from typing import Self

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.links import Link


@dataclass(frozen=True, eq=False)
class FactorWalk:
    """The law of future mortality in each of some posterior draws.

    With W the running sum of independent standard normal innovations, the predictor at age x,
    h years after the last data year, is level(x) + loadings(x) . (h drift + cholesky W(h)).

    Attributes
    ----------
    level : (draw, age)
    loadings : (draw, age, factor)
    drift : (draw, factor)
    cholesky : (draw, factor, factor)
    first_age
        The age at position 0. The last position is `max_age` - 1.
    year
        The valuation year, at whose end survival and discounting start.
    gap
        The years from the last data year to the valuation year.
    """

    link: Link
    level: Floats
    loadings: Floats
    drift: Floats
    cholesky: Floats
    first_age: int
    year: int
    gap: int

    def __len__(self) -> int:
        return len(self.level)

    def __getitem__(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            level=self.level[draws],
            loadings=self.loadings[draws],
            drift=self.drift[draws],
            cholesky=self.cholesky[draws],
        )

    @property
    def factors(self) -> int:
        """The number of period factors."""
        return self.drift.shape[1]

    @property
    def max_age(self) -> int:
        """The age at which the life table ends."""
        return self.first_age + self.level.shape[1]

    def position(self, age: int) -> int:
        """Return where an age lies in the arrays, or say why the model has no rate for it."""
        if age < self.first_age:
            raise InputError(f"age {age} is below the model's youngest age, {self.first_age}")
        if age >= self.max_age:
            raise InputError(
                f"the rate at age {age} is needed, but the last one is at max_age - 1 = "
                f"{self.max_age - 1}"
            )
        return age - self.first_age
