"""Mortality driven by period factors that follow a random walk with drift, and cohort effects."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import UNMOVED, Dynamics, Moves, Paths, risk_name
from bayeslong.dynamics.factor.cohort_effects import CohortEffects, CohortPaths, Normals
from bayeslong.dynamics.factor.links import Link, MixedLink
from bayeslong.dynamics.factor.trend import Component, TrendPaths
from bayeslong.dynamics.gaussian import whitening_matrix
from bayeslong.dynamics.indices import BOND, DEATH_PROBABILITY, FORCE, CallPayoff, Index


class Drivers(NamedTuple):
    """What moves a walk's paths.

    That is the running sum of the period innovations, their `moves`, the paths of the components,
    and the cohorts' normals.
    """

    motion: Floats
    moves: Moves
    trend: TrendPaths
    normals: Normals


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorWalk(Dynamics):
    """A predictor in age and year whose factors take independent normal steps.

    With W the running sum of the innovations, the predictor at age x, h years after the last data
    year, is level(x) + loadings(x) . (h drift + cholesky W(h)), plus any effect of the `cohorts`.
    Any `components` add to the factors. After the valuation date each normal innovation, theirs
    too, is less the `price_of_risk` of its factor.

    Attributes
    ----------
    level : (draw, age)
        From `first_age` to `max_age` - 1.
    loadings : (draw, age, factor)
    drift, price_of_risk : (draw, factor)
    cholesky : (draw, factor, factor)
    per_variance
        Whether the price of risk is Esscher's: the drift is then less cov times it. With `cohorts`
        it has one more entry, and each effect is less that times its variance.
    rows
        The innovations of the components follow those of the period factors. The cohorts' normals
        fill further ones, over so many steps.
    """

    has_forward_rates: ClassVar[bool] = True

    link: Link | MixedLink
    level: Floats
    loadings: Floats
    drift: Floats
    cholesky: Floats
    price_of_risk: Floats
    components: Mapping[str, Component] = field(default_factory=dict)
    cohorts: CohortEffects | None = None
    per_variance: bool = False
    rows: int = 1

    def __len__(self) -> int:
        return len(self.level)

    def _take(self, draws: Ints | slice) -> Self:
        return replace(
            self,
            link=self.link[draws],
            level=self.level[draws],
            loadings=self.loadings[draws],
            drift=self.drift[draws],
            cholesky=self.cholesky[draws],
            price_of_risk=self.price_of_risk[draws],
            components={name: part[draws] for name, part in self.components.items()},
            cohorts=self.cohorts and self.cohorts[draws],
        )

    @property
    def transforms(self) -> frozenset[str]:  # type: ignore[override]
        """A rate's law is known exactly, unless it can jump."""
        jumps = (part.innovations for part in self.components.values() if part.chance is not None)
        return frozenset(() if any(jumps) else (FORCE, DEATH_PROBABILITY))

    @property
    def periods(self) -> int:
        """The number of period factors."""
        return self.drift.shape[1]

    @property
    def factors(self) -> int:
        return self._by_year + (math.ceil(self.cohorts.size / self.rows) if self.cohorts else 0)

    @property
    def walks(self) -> int:
        return self.periods + sum(part.innovations * part.is_summed for part in self._normal)

    @property
    def _by_year(self) -> int:
        return self.periods + sum(part.innovations for part in self.components.values())

    @property
    def _normal(self) -> list[Component]:
        return [part for part in self.components.values() if part.chance is None]

    @property
    def risks(self) -> int:
        return self.price_of_risk.shape[1]

    @property
    def risk_per_unit(self) -> Floats:
        if not self.per_variance:
            return super().risk_per_unit
        cohort = [self.cohorts.sigma] if self.cohorts else []
        return np.hstack([np.linalg.norm(self._roots, axis=-1), *cohort])

    @property
    def _roots(self) -> Floats:
        """The (draw, factor, innovation) effects of all of a year's normal innovations."""
        return np.concatenate([self.cholesky, *(part.root for part in self._normal)], axis=-1)

    def unit_prices_of_risk(self, indices: Iterable[Index]) -> Floats:
        factors = self.factors_behind(indices)
        if self.per_variance:
            return whitening_matrix(self._roots[:, factors]) @ np.eye(self.risks)[factors]
        return whitening_matrix(self.cholesky[:, factors]) @ self.cholesky[:, factors]

    def factors_behind(self, indices: Iterable[Index]) -> Ints:
        """Return the positions of the period factors that move some indices."""
        return np.arange(self.periods)

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        (everything,) = super().risk_bases(quoted)
        return [everything, *[everything[: self.periods]] * (self.risks > self.periods)]

    def needed_for(self, indices: Iterable[Index]) -> Self:
        if self.cohorts is None:
            return self
        indices, cohorts = list(indices), self.cohorts
        last = max((cohorts.place(index.cohort, self.gap + 1) for index in indices), default=0)
        views = (self.gap + index.time for index in indices if index.name == BOND)
        rows = self.gap + max([1, *(index.time for index in indices)])
        count = min(last + 1, len(cohorts.ages))
        return replace(self, cohorts=cohorts.covering(count, views), rows=rows)

    def in_esscher_units(self) -> Self:
        """Return the real-world dynamics, ready to be `change_measure` as Esscher's transform does."""
        risks = self.periods + (self.cohorts is not None)
        return replace(self, price_of_risk=np.zeros((len(self), risks)), per_variance=True)

    def change_measure(self, price_of_risk: Floats) -> Self:
        return replace(self, price_of_risk=price_of_risk)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        names = map(risk_name, [*range(self.periods), "cohort"])
        return dict(zip(names, self.price_of_risk.T, strict=False))

    def mean(self, ages: Ints | int, times: Ints | int) -> Floats:
        """Return the (draw, ...) mean of the predictor, at times after the valuation date."""
        at, steps = ages - self.first_age, self.gap + times
        mean = self.level[:, at] + self._walked(at, times)
        for part, (start, each_year, premium) in zip(
            self.components.values(), self._pulls, strict=True
        ):
            mean += start[:, at] * part.carried(steps) + each_year[:, at] * part.total(steps)
            mean -= premium[:, at] * part.total(times * (times > 0))
        if cohorts := self.cohorts:
            place = cohorts.place(ages, steps)
            try:
                so_far = np.where(steps, cohorts.mean[:, place], cohorts.fitted[:, place])
                effect = np.where(times > 0, self._cohort_mean[:, place], so_far)
            except IndexError:
                raise InputError(f"cohort effects reach {OLDEST_AGE} years ahead at most") from None
            mean += cohorts.loading[:, at] * effect
        return mean

    def variance(self, ages: Ints, times: Ints, seen: int | None = None) -> Floats:
        """Return its variance, as it is at the time `seen`; by default in the last data year."""
        at, steps = ages - self.first_age, self.gap + times
        known = 0 if seen is None else self.gap + seen
        variance = self._spread(at, steps - known)
        for part in self.components.values():
            yearly = ((self.loadings[:, at] @ part.root) ** 2).sum(axis=-1) * part.variance
            variance += yearly * part.total(steps - known, 2)
        if cohorts := self.cohorts:
            unsettled = cohorts.variance(known)[:, cohorts.place(ages, steps)] * (steps > 0)
            variance += cohorts.loading[:, at] ** 2 * unsettled
        return variance

    def _walked(self, at: Ints | int, times: Ints | int) -> Floats:
        """Return the mean of what the walk itself adds."""
        trend, premium = self._slopes
        return trend[:, at] * (self.gap + times) - premium[:, at] * (times * (times > 0))

    def _spread(self, at: Ints, years: Ints) -> Floats:
        """Return the variance that the walk itself adds in so many years."""
        return ((self.loadings[:, at] @ self.cholesky) ** 2).sum(axis=-1) * years

    def forward_force(self, ages: Ints, times: Ints) -> Floats:
        """Return the (draw, cell) mean death rates. Jumps count by their mean and variance."""
        return self.link.mean_force(self.mean(ages, times), self.variance(ages, times))

    def expect(self, blocks: Sequence[CallPayoff]) -> Floats:
        cells = np.array([(block.on.age, block.on.time) for block in blocks]).T
        cases = zip(blocks, self.mean(*cells).T, self.variance(*cells).T, strict=True)
        calls = {FORCE: self.link.force_call, DEATH_PROBABILITY: self.link.probability_call}
        return np.array([calls[b.on.name](mean, spread, b.strike) for b, mean, spread in cases])

    def noise(self, innovations: Floats) -> Floats:
        summed = innovations.copy()
        summed[..., : self.periods, :] = innovations[..., : self.periods, :].cumsum(axis=0)
        return summed

    def paths(self, noise: Floats, moves: Moves = UNMOVED) -> Paths:
        def normals(layer: int, place: int) -> Floats:
            assert self.cohorts is not None
            # The youngest cohorts matter most, so they get the best Sobol coordinates.
            column, row = divmod((layer + 1) * self.cohorts.count - 1 - place, self.rows)
            return moves.applied(noise, row, self._by_year + column)

        trend = TrendPaths(self.components, lambda t, i: moves.applied(noise, t, self.periods + i))
        motion = noise[..., : self.periods, :]
        return self._paths(Drivers(motion, moves.of_factors(self.periods), trend, normals))

    def random_paths(self, steps: int, paths: int, seed: int) -> Paths:
        shape = steps, len(self), self.periods, paths
        motion = np.random.default_rng(seed).standard_normal(shape).cumsum(axis=0)

        def normals(layer: int, place: int) -> Floats:
            return np.random.default_rng([seed, 1 + layer, place]).standard_normal(shape[1::2])

        def innovations(step: int, i: int) -> Floats:
            return np.random.default_rng([seed, 0, 1 + step, i]).standard_normal(shape[1::2])

        cohorts = self.cohorts and self.cohorts.covering(self.cohorts.count, range(steps + 1))
        drivers = Drivers(motion, UNMOVED, TrendPaths(self.components, innovations), normals)
        return replace(self, cohorts=cohorts)._paths(drivers)

    def _paths(self, drivers: Drivers) -> Paths:
        return WalkPaths(self, drivers)

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """The predictor's (draw, age) change a year, and what the pricing measure takes from it."""
        slopes = self.loadings @ np.stack([self.drift, self._premium(self.cholesky)], axis=-1)
        return slopes[..., 0], slopes[..., 1]

    @cached_property
    def _pulls(self) -> list[Floats]:
        """By (draw, age): each component's start, its yearly mean, and the premium on that."""
        found = []
        for part in self.components.values():
            mean, premium = np.zeros((2, *part.start.shape))
            if part.chance is None:
                premium = self._premium(part.root)
            else:
                mean = part.chance * part.root.sum(axis=-1)
            by_factor = np.stack([part.start, mean, premium], axis=-1)
            found.append(np.moveaxis(self.loadings @ by_factor, -1, 0))
        return found

    def _premium(self, root: Floats) -> Floats:
        """Return what the pricing measure takes from the (draw, factor) mean of some shocks."""
        lambdas = self.price_of_risk[:, None, : root.shape[1]]
        return np.vecdot(
            root, lambdas @ root if self.per_variance else lambdas[..., : root.shape[2]]
        )

    @cached_property
    def _cohort_mean(self) -> Floats:
        assert self.cohorts is not None
        if self.risks == self.periods:
            return self.cohorts.mean
        return self.cohorts.mean - self.price_of_risk[:, -1:] * self.cohorts.variance(self.gap)


class WalkPaths(Paths):
    """The paths of a walk."""

    def __init__(self, walk: FactorWalk, drivers: Drivers) -> None:
        self._motion, moves, self._trend, normals = drivers
        super().__init__(moves, walk.max_age)
        self._walk = walk
        shift, scale = moves.shift, moves.scale
        self._shift = None if shift is None else shift.cumsum(axis=1) @ walk.cholesky.mT
        self._scale = scale and (scale[0].cumsum(axis=1) @ walk.cholesky.mT, scale[1])
        self._effects = walk.cohorts and CohortPaths(walk.cohorts, normals)
        self._survivors: dict[int, list[Floats]] = {}
        self._hazards: dict[tuple[int, int], list[Floats]] = {}

    def force(self, age: int, time: int) -> Floats:
        return self._walk.link.force(self._predictor(age, time))

    def survivors(self, age: int, time: int) -> Floats:
        curve = self._survivors.setdefault(age, [])
        for done in range(len(curve), time):
            eta = self._predictor(age + done, done + 1)
            curve.append(self._walk.link.survive(curve[-1] if curve else 1.0, eta))
        return curve[time - 1]

    def forward_force(self, age: int, time: int, seen: int) -> Floats:
        eta = self._predictor(age, time, seen)
        variance = self._walk.variance(np.array([age]), np.array([time]), seen)
        return self._walk.link.mean_force(eta, variance)

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        """Return exp(-the sum of the forward rates), as Hunt and Blake define it."""
        totals = self._hazards.setdefault((age, time), [])
        for year in range(time + len(totals) + 1, until + 1):
            rate = self.forward_force(age + year - 1, year, time)
            totals.append(totals[-1] + rate if totals else rate)
        return np.exp(-totals[until - time - 1])

    def _predictor(self, age: int, time: int, seen: int | None = None) -> Floats:
        """Return the predictor, or its expectation at the time `seen`."""
        walk, effects = self._walk, self._effects
        walk.check_age(age)
        step = walk.gap + (time if seen is None else seen)
        ahead, loadings = walk.gap + time - step, walk.loadings[:, age - walk.first_age, None, :]
        eta = self._moved(loadings, step, ahead, walk.mean(age, time)[:, None])
        if self._trend and step:
            eta += np.einsum("df,dfp->dp", loadings[:, 0], self._trend.expected(step, ahead))
        if effects and walk.cohorts and step:
            place = walk.cohorts.place(age, walk.gap + time)
            effect = effects.final(place) if seen is None else effects.expected(place, step)
            eta += walk.cohorts.loading[:, age - walk.first_age, None] * effect
        return eta

    def _moved(self, loadings: Floats, step: int, ahead: int, mean: Floats) -> Floats:
        """Add to a (draw, 1) mean what the walk's innovations up to a step do further `ahead`."""
        if not step:
            return np.repeat(mean, self._motion.shape[-1], axis=1)
        volatility, motion = loadings @ self._walk.cholesky, self._motion[step - 1]
        eta = np.dot(volatility[:, 0], motion) if motion.ndim == 2 else (volatility @ motion)[:, 0]
        if self._shift is not None:
            mean = mean + np.vecdot(loadings, self._shift[:, step - 1, None])
        eta += mean
        if self._scale:
            eta += np.vecdot(loadings, self._scale[0][:, step - 1, None]) * self._scale[1]
        return eta
