"""The interface between a mortality model and pricing: `Dynamics`, and the `Paths` that it makes.

A user's model needs neither: `user_defined` serves it. A family within the package subclasses both,
and writes five members in all. Every other member has a
default, and is overridden only to gain a feature, such as a change of measure or exact prices.

Time is counted in two ways. A `time` is in years after the valuation year, and a `step` is in years
after the last data year, so step = `Dynamics.gap` + time. Innovations are the independent standard
normals that drive the paths. Row k of an array of innovations moves mortality from step k to
step k + 1.
"""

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
from bayeslong.dynamics.rates.term_structure import UNDISCOUNTED, InterestRates


class DirectionalShift(NamedTuple):
    """A shift of the innovations in one direction, by a distance that differs from path to path.

    Attributes
    ----------
    direction : (draw, step, factor)
    distance : (draw, path)
    """

    direction: Floats
    distance: Floats


@dataclass(frozen=True, eq=False)
class PathAdjustment:
    """Changes that a pricing principle makes to the simulated paths of some draws.

    Importance sampling shifts the innovations, and Wang's transform distorts the survivor indices.
    A subclass of `Paths` supports both if it reads every innovation through `adjusted_innovation`,
    and passes the adjustment to `Paths.__init__`.

    Attributes
    ----------
    shift : (draw, step, factor), optional
        Added to the innovations of every path.
    path_shift : DirectionalShift, optional
        A further shift, whose size depends on the path.
    distort : callable, optional
        Applied to each (draw, path) survivor index.
    """

    shift: Floats | None = None
    path_shift: DirectionalShift | None = None
    distort: Callable[[Floats], Floats] | None = None

    def adjusted_innovation(self, innovations: Floats, step: int, factor: int) -> Floats:
        """Return the innovation of one factor at one step, with the shifts added.

        `innovations` is (step, ..., factor, path). The result is (draw, path), or just (path,) if
        the draws share the innovation and no shift touches it.
        """
        innovation = innovations[step, ..., factor, :]
        if self.shift is not None and self.shift[:, step, factor].any():
            innovation = innovation + self.shift[:, step, factor, None]
        if self.path_shift is not None:
            direction, distance = self.path_shift
            if direction[:, step, factor].any():
                innovation = innovation + direction[:, step, factor, None] * distance
        return innovation

    def for_leading_factors(self, count: int) -> "PathAdjustment":
        """Return the adjustment with its shifts cut down to the first `count` factors."""
        shift = None if self.shift is None else self.shift[..., :count]
        path_shift = self.path_shift
        if path_shift is not None:
            path_shift = DirectionalShift(path_shift.direction[..., :count], path_shift.distance)
        return PathAdjustment(shift, path_shift, self.distort)


NO_ADJUSTMENT = PathAdjustment()


class RiskFactor(NamedTuple):
    """A parameter to which a price is sensitive.

    Attributes
    ----------
    values : (draw,)
        The parameter's value.
    low, high : (draw,)
        The range over which to show its effect on a price.
    """

    values: Floats
    low: Floats
    high: Floats


class Paths(Indices):
    """Mortality indices along simulated paths, as (draw, path) arrays computed on first use.

    A subclass must write `force`, from which the other indices follow. It may override `survivors`
    for speed. Options on longevity bonds and annuities need `forward_force` or `forward_survival`,
    and projections of forward rates need the first.

    Parameters
    ----------
    adjustment
        The adjustment that was given to `Dynamics.paths`. This class applies its distortion, and
        the subclass its shifts.
    max_age
        The age at which the life table ends.

    Attributes
    ----------
    members
        Each population's paths by name, if the model has several.
    """

    def __init__(self, adjustment: PathAdjustment, max_age: int) -> None:
        self._distort = adjustment.distort
        self._max_age = max_age
        self._values: dict[Index, Floats] = {}
        self._survivors: dict[int, list[Floats]] = {}
        self._forward_hazards: dict[tuple[int, int], list[Floats]] = {}
        self.members: dict[str, Paths] = {}

    # Required

    @abstractmethod
    def force(self, age: int, time: int) -> Floats:
        """Return the (draw, path) central death rate at `age`, in the year `time` after valuation.

        `time` can be 0, for the valuation year itself, which an improvement index starts from.
        """

    # Optional

    def survivors(self, age: int, time: int) -> Floats:
        """Return the undistorted (draw, path) survivor index of those aged `age` at valuation."""
        curve = self._survivors.setdefault(age, [])
        for year in range(len(curve), time):
            one_year = np.exp(-self.force(age + year, year + 1))
            curve.append(curve[-1] * one_year if curve else one_year)
        return curve[time - 1]

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        """Return the (draw, path) mean of S(`until`) / S(`time`), given the path up to `time`.

        S is the survivor index of those aged `age` at valuation. By default the mean is taken to be
        exp(-the sum of the forward death rates at `time`), which is Hunt and Blake's definition.
        """
        hazards = self._forward_hazards.setdefault((age, time), [])
        for year in range(time + len(hazards) + 1, until + 1):
            rate = self.forward_force(age + year - 1, year, time)
            hazards.append(hazards[-1] + rate if hazards else rate)
        return np.exp(-hazards[until - time - 1])

    def forward_force(self, age: int, time: int, seen: int) -> Floats:
        """Return the (draw, path) mean of `force`, given the path up to the earlier time `seen`."""
        raise InputError("forward rates are for the age-period-cohort models, and your own models")

    # Provided

    def of(self, population: str | None) -> "Paths":
        """Return the paths of the named population, or these paths if none is named."""
        return self.members[population] if population else self

    def value(self, index: Index) -> Floats:
        """Return an index's (draw, path) values, as a cached array that is read-only."""
        if index not in self._values:
            value = self._compute_index(index.name, index.age, index.time)
            # Every contract sees this same array, so none may change it.
            value.flags.writeable = False
            self._values[index] = value
        return self._values[index]

    def _compute_index(self, name: str, age: int, time: int) -> Floats:
        """Compute a mortality index from the death rates, as `Indices` defines it."""
        if name == SURVIVOR:
            survival = self.survivors(age, time)
            return survival if self._distort is None else self._distort(survival)
        if name == LIFE_EXPECTANCY:
            curtate = np.zeros(())
            for attained_age in reversed(range(age, self._max_age)):
                curtate = (1 + curtate) * np.exp(-self.force(attained_age, time))
            return 0.5 + curtate
        if name == IMPROVEMENT:
            return 1 - (self.force(age, time) / self.force(age, 0)) ** (1 / time)
        if name == FORCE:
            return self.force(age, time)
        return -np.expm1(-self.force(age, time))  # The death probability.


@dataclass(frozen=True, eq=False, kw_only=True)
class Dynamics(ABC):
    """The stochastic process of future mortality, with its parameters in each posterior draw.

    This is all that pricing knows of a model. A subclass is a frozen, keyword-only dataclass whose
    arrays have the draws on their first axis. It must turn independent standard normal innovations
    into paths, and draw no random numbers itself: the engine supplies quasi-random ones, and
    shifts them for importance sampling.

    Four members are required: `__len__`, `_take`, `factors` and `paths`. They are enough for every
    principle that does not change the drift. The optional members come in groups:

    - Simulation: `noise`, `random_paths`, `cumulative_factors` and `pruned_for` make it faster
      or more accurate, and `inner_paths` bounds its memory.
    - Paths that are given and not simulated: `path_count` and `shares_paths`.
    - Change of measure: `prices_of_risk` and `change_measure` allow the risk-neutral principle.
      `risk_count`, `risk_per_unit`, `risk_bases`, `unit_prices_of_risk` and `prior_sd_of_risk`
      guide its calibration, and `pricing_terms` and `with_pricing_terms` give it further options.
    - Esscher transform: `has_forward_rates`, `forward_force` and `in_esscher_units`.
    - Exact prices: `exact_indices` and `exact_means`.
    - Sensitivities: `risk_factors`, `bumped` and `for_sensitivities_of`.
    - Several populations: `populations` and `of`.
    - Limits of the model: `last_age`, `last_time`, `check`, `check_age`, `safe_years` and
      `has_finite_variance`.

    Attributes
    ----------
    first_age
        The youngest age that has death rates.
    max_age
        The age at which the life table ends. The last rate is at `max_age` - 1.
    year
        The valuation year, at whose end survival and discounting start.
    gap
        The years from the last data year to the valuation year. They are always simulated under
        the real-world measure.
    rates
        The interest rates that go with each draw. Pricing sets them.
    idiosyncratic_keys
        The keys of the books of lives that have idiosyncratic risk, in the order of their
        innovations, which come after all others. Pricing sets them.
    conventional_direction
        The direction of the market price of risk, by factor, that the model's paper takes when the
        quotes are too few to determine it.
    """

    #: The names of the indices whose call payoffs `exact_means` prices without simulation.
    exact_indices: ClassVar[frozenset[str]] = frozenset()
    #: The default size of a price of risk, by which a least-squares calibration is regularised.
    prior_sd_of_risk: ClassVar[float | None] = None
    #: The names of the pricing measure's options, besides the price of risk, that a user can set.
    pricing_terms: ClassVar[frozenset[str]] = frozenset()
    #: Whether every age and year has a forward rate, which an Esscher transform can move.
    has_forward_rates: ClassVar[bool] = False
    #: Whether each cohort is followed from a state of its own, and not along a surface of rates.
    follows_cohorts: ClassVar[bool] = False

    first_age: int
    max_age: int
    year: int
    gap: int
    rates: InterestRates = UNDISCOUNTED
    idiosyncratic_keys: tuple[str, ...] = ()
    conventional_direction: tuple[float, ...] | None = None

    # Required

    @abstractmethod
    def __len__(self) -> int:
        """Return the number of draws."""

    @abstractmethod
    def _take(self, draws: Ints | slice) -> Self:
        """Return a copy in which each of the subclass's own arrays is indexed by `draws`.

        Callers write `dynamics[draws]`, which selects the interest rates too.
        """

    @property
    @abstractmethod
    def factors(self) -> int:
        """The number of standard normal innovations that a path takes in each year."""

    @abstractmethod
    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> Paths:
        """Return the paths of mortality that some innovations drive.

        Parameters
        ----------
        noise : (step, factor, path) or (step, draw, factor, path)
            The result of the method `noise`, by default the innovations themselves. In pricing all
            draws share them, and in a projection each draw has its own.
        adjustment
            Changes to make to the paths. Read each innovation through its `adjusted_innovation`,
            which also handles both shapes of `noise`.
        """

    # Provided

    def __getitem__(self, draws: Ints | slice) -> Self:
        """Return the dynamics of some of the draws."""
        return replace(self._take(draws), rates=self.rates[draws])

    def thinned(self, most: int) -> Self:
        """Return the dynamics of evenly spaced draws, of which there are no more than `most`."""
        return self[:: math.ceil(len(self) / most)]

    # Optional: simulation

    def noise(self, innovations: Floats) -> Floats:
        """Turn (step, ..., factor, path) innovations into the array that `paths` takes.

        Pricing calls this once, and `paths` for each block of draws, so work that depends on no
        parameter, such as a running sum, belongs here. By default nothing is done.
        """
        return innovations

    def random_paths(self, steps: int, paths: int, seed: int) -> Paths:
        """Return pseudo-random paths that are independent across draws.

        With the same seed, a larger number of `steps` extends the same paths.
        """
        shape = steps, len(self), self.factors, paths
        return self.paths(self.noise(np.random.default_rng(seed).standard_normal(shape)))

    @property
    def cumulative_factors(self) -> int:
        """The number of leading `factors` whose effects add up over the years.

        Their Sobol points are arranged by the principal components of a random walk.
        """
        return self.risk_count

    def pruned_for(self, indices: Iterable[Index]) -> Self:
        """Return dynamics that simulate only the risks on which `indices` depend."""
        return self

    @property
    def inner_paths(self) -> int:
        """The number of further paths that each path spawns for its conditional expectations."""
        return 1

    # Optional: paths that are given

    @property
    def path_count(self) -> int | None:
        """The number of paths in each draw if they are a fixed set, or None if they are simulated.

        With a fixed set the engine uses every path exactly once. There is one factor, and in place
        of a normal innovation it holds the path's number. No shift can move such a path, so
        importance sampling leaves it as it is.
        """
        return None

    @property
    def shares_paths(self) -> bool:
        """Whether the draws have their randomness in common, so that its errors do not average."""
        return True

    # Optional: change of measure

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        """The (draw,) market prices of risk now in force, by their names in the outputs.

        `risk_name` gives the names. The first `risk_count` entries are the columns that
        `change_measure` takes. By default there are none, and the principles that change the drift
        do not apply.
        """
        return {}

    def change_measure(self, price_of_risk: Floats) -> Self:
        """Return the dynamics under the pricing measure of a (draw, risk) market price of risk.

        The new measure holds from the valuation date on, and replaces any earlier one. This is
        called only if there are `prices_of_risk`.
        """
        raise NotImplementedError

    @property
    def risk_count(self) -> int:
        """The number of market prices of risk. By default each of the `factors` has one."""
        return self.factors

    @property
    def risk_per_unit(self) -> Floats:
        """The (draw, risk) effect of a market price of risk of 1, on a scale where 1 is sizeable.

        Calibration and sensitivities take the inverse of this effect as the natural size of a price
        of risk.
        """
        return np.ones((len(self), self.risk_count))

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        """Return the ways to parametrise the prices of risk, from the most parameters to fewest.

        Each is a (parameter, risk) matrix, which maps its parameters to the prices of risk. In a
        calibration, no matrix should have a parameter that the `quoted` indices leave undetermined.
        """
        return [np.eye(self.risk_count)]

    def unit_prices_of_risk(self, indices: Iterable[Index]) -> Floats:
        """Return prices of risk that each move one source of risk by a standard deviation a year.

        The result is (draw, source, risk), with one row for each independent source of the risk in
        `indices`.
        """
        return self.risk_bases()[-1] / self.risk_per_unit.clip(min=1e-100)[:, None]

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        """Return the dynamics with some of their `pricing_terms` set.

        Call this before `change_measure`.
        """
        return self

    # Optional: Esscher transform

    def forward_force(self, ages: Ints, times: Ints) -> Floats:
        """Return the (draw, cell) mean death rates, where cell i is at `ages[i]` and `times[i]`.

        This is called only if `has_forward_rates` is true.
        """
        raise NotImplementedError

    def in_esscher_units(self) -> Self:
        """Return real-world dynamics whose `change_measure` takes prices of risk per unit variance.

        This is called only if `has_forward_rates` is true.
        """
        raise NotImplementedError

    # Optional: exact prices

    def exact_means(self, payoffs: Sequence[CallPayoff]) -> Floats:
        """Return the (payoff, draw) means of calls on the `exact_indices`, without simulation."""
        raise NotImplementedError

    @property
    def has_exact_survival(self) -> bool:
        """Whether survivor indices, and options on them, are priced without simulation."""
        return SURVIVOR in self.exact_indices

    # Optional: sensitivities

    @property
    def risk_factors(self) -> dict[str, RiskFactor]:
        """The parameters to which sensitivities are reported, by default the prices of risk."""
        half_ranges = 1 / self.risk_per_unit.clip(min=1e-12)
        pairs = zip(self.prices_of_risk.items(), half_ranges.T, strict=False)
        return {
            name: RiskFactor(values, values - half_range, values + half_range)
            for (name, values), half_range in pairs
        }

    def bumped(self, risk_factor: str, values: Floats) -> Self:
        """Return the dynamics with one of the `risk_factors` set to other (draw,) values."""
        prices_of_risk = self.prices_of_risk | {risk_factor: values}
        return self.change_measure(np.column_stack(list(prices_of_risk.values())))

    def for_sensitivities_of(self, indices: Iterable[Index]) -> Self:
        """Return dynamics whose `risk_factors` describe the cohorts on which `indices` depend."""
        return self

    # Optional: several populations

    @property
    def populations(self) -> tuple[str, ...]:
        """The names of the populations, or an empty tuple if there is just one population."""
        return ()

    def of(self, population: str | None) -> "Dynamics":
        """Return the dynamics of the population that a contract names.

        A model of one population returns itself, and raises an `InputError` if a name is given.
        """
        if population:
            raise InputError(
                f"the population {population!r} is named, but the model has just one; fit "
                "several together, or leave 'population' out"
            )
        return self

    # Optional: limits of the model

    @property
    def last_age(self) -> int:
        """The oldest age that has death rates."""
        return self.max_age - 1

    @property
    def last_time(self) -> float:
        """The last year after valuation that has death rates. By default there is no end."""
        return math.inf

    def check(self, index: Index) -> None:
        """Raise an `InputError` if the model cannot give a value for an index."""
        self.check_age(index.age)
        if index.name != LIFE_EXPECTANCY:
            self.check_age(index.oldest_age)

    def check_age(self, age: int) -> None:
        """Raise an `InputError` if the model has no death rate at an age."""
        if age < self.first_age:
            raise InputError(f"age {age} is below the model's youngest age, {self.first_age}")
        if age >= self.max_age:
            raise InputError(
                f"the rate at age {age} is needed, but the last one is at max_age - 1 = "
                f"{self.max_age - 1}"
            )

    def safe_years(self, index_sets: Sequence[Iterable[Index]]) -> Floats:
        """Return the (set, draw) number of years for which mean survival is finite and not rising.

        Each of the `index_sets` is judged by the survival curves of the cohorts that it depends on.
        An intensity that can be negative may give a mean survival curve that rises or explodes. The
        result is infinite where all of a set's curves fall to the end of the life table.
        """
        return np.full((len(index_sets), len(self)), np.inf)

    def has_finite_variance(self, indices: Iterable[Index]) -> Bools:
        """Return a (draw,) mask of the draws in which all `indices` have a finite variance."""
        return np.ones(len(self), dtype=bool)


def risk_name(factor: int | str) -> str:
    """Return the name of a factor's market price of risk in the outputs."""
    return f"market_price_of_risk[{factor}]"
