"""What pricing and projection ask of any model's dynamics."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.indices import (
    FORCE,
    IMPROVEMENT,
    LIFE_EXPECTANCY,
    SURVIVOR,
    CallPayoff,
    Index,
    Indices,
)
from bayeslong.dynamics.rates.term_structure import UNDISCOUNTED, Rates


@dataclass(frozen=True, eq=False)
class Moves:
    """Changes to the innovations of a block of draws, and to the survivor indices that result.

    Attributes
    ----------
    shift : (draw, step, factor), optional
        Added to each innovation.
    sway : a (draw, step, factor) direction and (draw, path) amounts, optional
        Their product is added too.
    distort, optional
        Applied to each survivor index.
    """

    shift: Floats | None = None
    scale: tuple[Floats, Floats] | None = None
    distort: Callable[[Floats], Floats] | None = None

    def applied(self, innovations: Floats, step: int, factor: int) -> Floats:
        """Return one innovation, moved. One that no move touches stays shared by the draws."""
        shift, scale, z = self.shift, self.scale, innovations[step, ..., factor, :]
        if shift is not None and shift[:, step, factor].any():
            z = z + shift[:, step, factor, None]
        if scale is not None and scale[0][:, step, factor].any():
            z = z + scale[0][:, step, factor, None] * scale[1]
        return z

    def of_factors(self, count: int) -> "Moves":
        """Keep the moves of the first so many factors."""
        shift = None if self.shift is None else self.shift[..., :count]
        return Moves(
            shift, self.scale and (self.scale[0][..., :count], self.scale[1]), self.distort
        )


UNMOVED = Moves()


class RiskFactor(NamedTuple):
    """A parameter's `values` by draw, and the range over which to show what it does to a price."""

    values: Floats
    low: Floats
    high: Floats


class Paths(Indices):
    """Indices along simulated paths, as (draw, path) arrays computed on first use.

    A subclass must write `force`, from which the other indices follow.
    """

    def __init__(self, moves: Moves, max_age: int) -> None:
        self._distort, self._max_age = moves.distort, max_age
        self._values: dict[Index, Floats] = {}
        self.members: dict[str, Paths] = {}  # Each population's paths, if there are several.

    @abstractmethod
    def force(self, age: int, time: int) -> Floats:
        """Return the central death rate at an age, `time` years after the valuation year."""

    def survivors(self, age: int, time: int) -> Floats:
        """Return the survivor index of those of an age at valuation, before any distortion."""
        hazards = [self.value(Index(FORCE, age + year, year + 1)) for year in range(time)]
        return np.exp(-np.sum(hazards, axis=0))

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        """Return the expected S(`until`) / S(`time`), given each path up to that time."""
        raise InputError("this model gives no forward survival, which the contract needs")

    def forward_force(self, age: int, time: int, seen: int) -> Floats:
        """Return the forward rate: the mean of `force`, given each path up to the time `seen`."""
        raise InputError("forward rates are for the age-period-cohort models")

    def of(self, population: str | None) -> "Paths":
        return self.members[population] if population else self

    def value(self, index: Index) -> Floats:
        if index not in self._values:
            value = self._computed(index.name, index.age, index.time)
            # Every contract sees this same array, so none may change it.
            value.flags.writeable = False
            self._values[index] = value
        return self._values[index]

    def _computed(self, name: str, age: int, time: int) -> Floats:
        if name == SURVIVOR:
            value = self.survivors(age, time)
            return self._distort(value) if self._distort else value
        if name == LIFE_EXPECTANCY:
            curtate = np.zeros(())
            for older in reversed(range(age, self._max_age)):
                curtate = (1 + curtate) * np.exp(-self.force(older, time))
            return 0.5 + curtate
        if name == IMPROVEMENT:
            return 1 - (self.force(age, time) / self.force(age, 0)) ** (1 / time)
        return self.force(age, time) if name == FORCE else -np.expm1(-self.force(age, time))


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(ABC):
    """The law of future mortality in each of some posterior draws.

    Paths are functions of independent standard normal innovations, `factors` of them a year. A
    subclass must write four members: `__len__`, `_take`, `factors` and `paths`. That gives it every
    principle but those that change the drift, which need `prices_of_risk` and `change_measure` too.

    Attributes
    ----------
    first_age
        The youngest age that has rates.
    max_age
        The age at which the life table ends.
    year
        The valuation year, at whose end survival and discounting start.
    gap
        The years from the last data year to the valuation year.
    rates
        The interest rates that go with each draw.
    chances
        The keys of the books that have sampling risk. Their innovations come last, in this order.
    conventional_direction
        The direction of the price of risk, by factor, that the model's paper takes when the quotes
        are too few to settle it.
    """

    #: The names of the indices whose blocks `expect` prices without simulation.
    transforms: ClassVar[frozenset[str]] = frozenset()
    #: The default size of a price of risk, by which a least-squares calibration is regularised.
    prior_sd_of_risk: ClassVar[float | None] = None
    #: The names of any terms of the pricing measure, besides the price of risk, that a user can set.
    pricing_terms: ClassVar[frozenset[str]] = frozenset()
    #: Whether every age and year has a forward rate, which an Esscher transform can move.
    has_forward_rates: ClassVar[bool] = False
    #: Whether each cohort is followed from a state of its own, and not along a surface of rates.
    follows_cohorts: ClassVar[bool] = False

    first_age: int
    max_age: int
    year: int
    gap: int
    rates: Rates = UNDISCOUNTED
    idiosyncratic_keys: tuple[str, ...] = ()
    conventional_direction: tuple[float, ...] | None = None

    @abstractmethod
    def __len__(self) -> int: ...

    def __getitem__(self, draws: Ints | slice) -> Self:
        return replace(self._take(draws), rates=self.rates[draws])

    @abstractmethod
    def _take(self, draws: Ints | slice) -> Self: ...

    @property
    def has_transform(self) -> bool:
        """Whether survivor indices, and options on them, are priced without simulation."""
        return SURVIVOR in self.transforms

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of the populations, if there are several."""
        return ()

    def of(self, population: str | None) -> "Dynamics":
        """Return the dynamics of the population that a contract names, or of the only one."""
        if population:
            raise InputError(
                f"the population {population!r} is named, but the model has just one; fit "
                "several together, or leave 'population' out"
            )
        return self

    def needed_for(self, indices: Iterable[Index]) -> Self:
        """Leave out any risks that do not move some indices."""
        return self

    def thinned(self, most: int) -> Self:
        """Keep at most so many draws, evenly spaced."""
        return self[:: math.ceil(len(self) / most)]

    @property
    @abstractmethod
    def factors(self) -> int:
        """The number of innovations in a year."""

    @property
    def risks(self) -> int:
        """How many of them, from the first, are Brownian motions with a market price of risk."""
        return self.factors

    @property
    def walks(self) -> int:
        """How many of them, from the first, have effects that add up over the years."""
        return self.risks

    @property
    def risk_per_unit(self) -> Floats:
        """The (draw, risk) scales: a market price of risk of about their inverse is sizeable."""
        return np.ones((len(self), self.risks))

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        """Return the ways to state the prices of risk, fullest first, as (number, risk) matrices.

        For a calibration, none has a number that the `quoted` indices leave open.
        """
        return [np.eye(self.risks)]

    def unit_prices_of_risk(self, indices: Iterable[Index]) -> Floats:
        """Return the (draw, source, risk) prices of risk of one standard deviation a year.

        There is one for each independent source of the risk in some indices.
        """
        return self.risk_bases()[-1] / self.risk_per_unit.clip(min=1e-100)[:, None]

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        """Return the dynamics with some of their own `pricing_terms` set, for `change_measure`."""
        return self

    def in_esscher_units(self) -> Self:
        """Return the real-world dynamics, with a price of risk per unit of variance.

        It is asked for only if the dynamics have `has_forward_rates`.
        """
        raise NotImplementedError

    def forward_force(self, ages: Ints, times: Ints) -> Floats:
        """Return the (draw, cell) mean death rates, if the dynamics have `has_forward_rates`."""
        raise NotImplementedError

    def change_measure(self, price_of_risk: Floats) -> Self:
        """Return the dynamics under the pricing measure of a (draw, risk) market price of risk.

        It holds from the valuation date on. It is asked for only if there are `prices_of_risk`.
        """
        raise NotImplementedError

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        """The market price of risk in each draw, by its names in the outputs.

        By default there is none, and the principles that change the drift do not apply.
        """
        return {}

    @property
    def risk_factors(self) -> dict[str, RiskFactor]:
        """The parameters that a price's sensitivities are to."""
        reach, named = 1 / self.risk_per_unit.clip(min=1e-12), self.prices_of_risk
        pairs = zip(named.items(), reach.T, strict=False)
        return {name: RiskFactor(x, x - far, x + far) for (name, x), far in pairs}

    def bumped(self, risk_factor: str, values: Floats) -> Self:
        """Return the dynamics with one of the `risk_factors` set to other values."""
        return self.change_measure(
            np.column_stack([*(self.prices_of_risk | {risk_factor: values}).values()])
        )

    def noise(self, innovations: Floats) -> Floats:
        """Turn (step, ..., factor, path) innovations into what `paths` takes, for all blocks."""
        return innovations

    @abstractmethod
    def paths(self, noise: Floats, moves: Moves = UNMOVED) -> Paths:
        """Return the paths that some `noise` drives, which the draws may share."""

    def random_paths(self, steps: int, paths: int, seed: int) -> Paths:
        """Return independent paths in each draw. More steps extend the same ones."""
        shape = steps, len(self), self.factors, paths
        return self.paths(self.noise(np.random.default_rng(seed).standard_normal(shape)))

    def expect(self, blocks: Sequence[CallPayoff]) -> Floats:
        """Return the exact (block, draw) means of some blocks, if there is a transform."""
        raise NotImplementedError

    def safe_years(self, uses: Sequence[Iterable[Index]]) -> Floats:
        """Return for how many years, by (use, draw), the curves behind sets of indices fall.

        It is infinite if they do so to the end of the life table.
        """
        return np.full((len(uses), len(self)), np.inf)

    def has_variance(self, indices: Iterable[Index]) -> Bools:
        """Mark the draws in which all of some indices have a finite variance."""
        return np.ones(len(self), dtype=bool)

    def narrowed(self, indices: Iterable[Index]) -> Self:
        """Return dynamics whose `risk_factors` are those of the lives behind some indices."""
        return self

    def check(self, index: Index) -> None:
        """Say why the model has no value for an index, if it has none."""
        self.check_age(index.age)
        if index.name != LIFE_EXPECTANCY:
            self.check_age(index.oldest_age)

    def check_age(self, age: int) -> None:
        """Say why the model has no rate at an age, if it has none."""
        if age < self.first_age:
            raise InputError(f"age {age} is below the model's youngest age, {self.first_age}")
        if age >= self.max_age:
            raise InputError(
                f"the rate at age {age} is needed, but the last one is at max_age - 1 = "
                f"{self.max_age - 1}"
            )


def risk_name(factor: int | str) -> str:
    """Return the name of a factor's market price of risk in the outputs."""
    return f"market_price_of_risk[{factor}]"
