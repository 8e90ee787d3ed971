"""Future mortality as a fixed set of equally likely paths, which some other program simulated."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayeslong.core.errors import InputError, look_up
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import NO_ADJUSTMENT, Dynamics, PathAdjustment, Paths
from bayeslong.dynamics.indices import BOND, IMPROVEMENT, LIFE_EXPECTANCY, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class GivenPaths(Dynamics):
    """Dynamics that look their death rates up in a table. See `Dynamics.path_count`.

    Attributes
    ----------
    table : (population, age, step, draw, path)
        The central death rates from `first_age` on. Step 0 is the year after the last data year.
        Selecting draws never copies it.
    positions : (draw,)
        The position of each of these dynamics' draws in the table.
    population_names
        The names along the table's first axis. It is empty for a single population with no name.
    """

    table: Floats
    positions: Ints
    population_names: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.positions)

    def _take(self, draws: Ints | slice) -> Self:
        return replace(self, positions=self.positions[draws])

    @property
    def factors(self) -> int:
        return 1

    @property
    def cumulative_factors(self) -> int:
        return 0

    @property
    def path_count(self) -> int:
        return self.table.shape[-1]

    @property
    def shares_paths(self) -> bool:
        """Whether there is only one set of paths, perhaps repeated for each draw of a curve."""
        return bool((self.positions == self.positions[0]).all())

    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> Paths:
        numbers = np.rint(noise[0, 0]).astype(int)
        paths = _TablePaths(self, numbers, adjustment)
        for name in self.population_names:
            paths.members[name] = _TablePaths(self.of(name), numbers, adjustment)
        return paths

    def random_paths(self, steps: int, paths: int, seed: int) -> Paths:
        """Return the first `paths` paths of each draw, in their order, whatever the seed."""
        return self.paths(np.arange(paths, dtype=float)[None, None])

    @property
    def populations(self) -> tuple[str, ...]:
        return self.population_names

    def of(self, population: str | None) -> "GivenPaths":
        names = self.population_names
        if not names:
            if population:
                raise InputError(
                    f"the population {population!r} is named, but the scenarios have no "
                    "'population' dimension; leave 'population' out"
                )
            return self
        if not population:
            raise InputError(f"'population' is required; choose from: {', '.join(names)}")
        table = look_up("population", population, dict(zip(names, self.table, strict=True)))
        return replace(self, table=table[None], population_names=())

    @property
    def last_age(self) -> int:
        return min(self.first_age + self.table.shape[1], self.max_age) - 1

    @property
    def last_time(self) -> int:
        return self.table.shape[2] - self.gap

    def check(self, index: Index) -> None:
        if index.name == BOND:
            raise InputError(
                "its payoff depends on the survival that will be expected at a future date, which "
                "scenarios do not hold; price it under a model"
            )
        super().check(index)
        if index.name == LIFE_EXPECTANCY:
            self.check_age(self.max_age - 1)
        self.check_time(index.time)
        if index.name == IMPROVEMENT:
            self.check_time(0)

    def check_age(self, age: int) -> None:
        if age < self.first_age:
            raise InputError(f"age {age} is below the scenarios' youngest age, {self.first_age}")
        super().check_age(age)
        if age > self.last_age:
            raise InputError(
                f"the rate at age {age} is needed, but the scenarios end at age {self.last_age}. "
                "Extend them, or shorten the contract. For a life annuity, you can end the life "
                f"table there with max_age = {self.last_age + 1}"
            )

    def check_time(self, time: int) -> None:
        """Raise an `InputError` if the paths have no rates in the year `time` after valuation."""
        first_year = self.year - self.gap + 1
        if time > self.last_time:
            raise InputError(
                f"the rates of {self.year + time} are needed, but the scenarios end in "
                f"{self.year + self.last_time}; extend them, or shorten the contract"
            )
        if self.year + time < first_year:
            raise InputError(
                f"the rates of {self.year + time} are needed, but the scenarios begin in "
                f"{first_year}; add that year to them, and give valuation_year = {self.year}"
            )


class _TablePaths(Paths):
    """The death rates of the first population of some `GivenPaths`, on the paths with `numbers`."""

    def __init__(self, dynamics: GivenPaths, numbers: Ints, adjustment: PathAdjustment) -> None:
        super().__init__(adjustment, dynamics.max_age)
        self._dynamics = dynamics
        self._cells = np.ix_(dynamics.positions, numbers)

    def force(self, age: int, time: int) -> Floats:
        dynamics = self._dynamics
        dynamics.check_age(age)
        dynamics.check_time(time)
        return dynamics.table[0, age - dynamics.first_age, dynamics.gap + time - 1][self._cells]
