"""Mortality driven by period factors that follow a random walk with drift, and cohort effects."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import NO_ADJUSTMENT, Dynamics, PathAdjustment, Paths, risk_name
from bayeslong.dynamics.factor.cohort_effects import CohortEffects
from bayeslong.dynamics.factor.cohort_trend import CohortTrend
from bayeslong.dynamics.factor.links import Link, MixedLink
from bayeslong.dynamics.factor.trend import TrendComponent, TrendPaths
from bayeslong.dynamics.factor.walk_paths import WalkNoise, WalkPaths
from bayeslong.dynamics.gaussian import whitening_matrix
from bayeslong.dynamics.indices import BOND, DEATH_PROBABILITY, FORCE, CallPayoff, Index


@dataclass(frozen=True, eq=False, kw_only=True)
class FactorWalk(Dynamics):
    """The dynamics of an age-period-cohort model, whose period factors are a random walk.

    With W the running sum of the innovations, the predictor at age x, h years after the last data
    year, is

        level(x) + loadings(x) . (h drift + cholesky W(h) + components) + cohort effect
        + offset(x, h).

    After the valuation date each normal innovation, those of the components too, is reduced by the
    `price_of_risk` of its factor.

    Attributes
    ----------
    link
        The link from the predictor to the death rate.
    level : (draw, age)
        The predictor in the last data year, without components or cohort effects. Ages run from
        `first_age` to `max_age` - 1.
    loadings : (draw, age, factor)
        The effect of each period factor on the predictor.
    drift : (draw, factor)
        The factors' mean yearly change.
    cholesky : (draw, factor, factor)
        The lower Cholesky factor of the covariance of their yearly changes.
    price_of_risk : (draw, risk)
        The market price of each period factor's risk.
    components
        Any stochastic drift, transitory noise and jumps, by name. Their innovations follow those of
        the period factors.
    cohorts
        The cohort effects, if the model has them and they are AR(1).
    cohort_trend
        The cohort effects, if they follow a trend. Their innovations follow the components'.
    offset : (age, step), optional
        What is added to the predictor in every draw to centre it on a table. Its last step holds
        for all later ones.
    esscher_units
        Whether the price of risk is Esscher's, so that the drift falls by the covariance times it.
        With `cohorts` the price of risk then has one more entry, and each cohort effect falls by
        that entry times the effect's variance.
    cohort_normal_steps
        The cohort effects' normals belong to no year. They are packed into the last factors of the
        innovations, over this many steps.
    """

    has_forward_rates: ClassVar[bool] = True

    link: Link | MixedLink
    level: Floats
    loadings: Floats
    drift: Floats
    cholesky: Floats
    price_of_risk: Floats
    components: Mapping[str, TrendComponent] = field(default_factory=dict)
    cohorts: CohortEffects | None = None
    cohort_trend: CohortTrend | None = None
    offset: Floats | None = None
    esscher_units: bool = False
    cohort_normal_steps: int = 1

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
            components={name: component[draws] for name, component in self.components.items()},
            cohorts=None if self.cohorts is None else self.cohorts[draws],
            cohort_trend=None if self.cohort_trend is None else self.cohort_trend[draws],
        )

    @property
    def exact_indices(self) -> frozenset[str]:  # type: ignore[override]
        """The death rates and death probabilities, as long as the predictor is normal.

        If the predictor can jump, no index has exact prices.
        """
        for component in self.components.values():
            if component.jump_probability is not None and component.innovation_count:
                return frozenset()
        return frozenset([FORCE, DEATH_PROBABILITY])

    @property
    def period_count(self) -> int:
        """The number of period factors."""
        return self.drift.shape[1]

    @property
    def factors(self) -> int:
        if self.cohorts is None:
            return self._yearly_innovations
        cohort_factors = math.ceil(self.cohorts.normal_count / self.cohort_normal_steps)
        return self._yearly_innovations + cohort_factors

    @property
    def cumulative_factors(self) -> int:
        drifts = [component for component in self._gaussian_components if component.is_drift]
        return self.period_count + sum(drift.innovation_count for drift in drifts)

    @property
    def _yearly_innovations(self) -> int:
        """The number of innovations that belong to each year."""
        if self.cohort_trend is None:
            return self._period_innovations
        return self._period_innovations + self.cohort_trend.innovation_count

    @property
    def _period_innovations(self) -> int:
        """The number of innovations that the period factors and the components take in a year."""
        return self.period_count + sum(
            component.innovation_count for component in self.components.values()
        )

    @property
    def _gaussian_components(self) -> list[TrendComponent]:
        """The components whose shocks are normal, which is all but the jumps."""
        return [
            component
            for component in self.components.values()
            if component.jump_probability is None
        ]

    @property
    def risk_count(self) -> int:
        return self.price_of_risk.shape[1]

    @property
    def risk_per_unit(self) -> Floats:
        if not self.esscher_units:
            return super().risk_per_unit
        period_sd = np.linalg.norm(self._gaussian_roots, axis=-1)
        if self.cohorts is None:
            return period_sd
        return np.hstack([period_sd, self.cohorts.sigma])

    @property
    def _gaussian_roots(self) -> Floats:
        """The (draw, factor, innovation) effects of all of a year's normal innovations."""
        return np.concatenate(
            [self.cholesky, *(component.root for component in self._gaussian_components)], axis=-1
        )

    def unit_prices_of_risk(self, indices: Iterable[Index]) -> Floats:
        factors = self.loaded_factors(indices)
        if self.esscher_units:
            whitening = whitening_matrix(self._gaussian_roots[:, factors])
            return whitening @ np.eye(self.risk_count)[factors]
        return whitening_matrix(self.cholesky[:, factors]) @ self.cholesky[:, factors]

    def loaded_factors(self, indices: Iterable[Index]) -> Ints:
        """Return the positions of the period factors on which some indices depend.

        With a single population, that is all of the period factors.
        """
        return np.arange(self.period_count)

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        (all_risks,) = super().risk_bases(quoted)
        if self.risk_count > self.period_count:
            return [all_risks, all_risks[: self.period_count]]
        return [all_risks]

    def pruned_for(self, indices: Iterable[Index]) -> Self:
        indices = list(indices)
        walk = self
        if self.cohort_trend is not None and all(map(self._is_of_fitted_cohorts, indices)):
            walk = self._without_new_cohorts()
        cohorts = self.cohorts
        if cohorts is None:
            return walk
        youngest = max(
            (cohorts.position(index.cohort, self.gap + 1) for index in indices), default=0
        )
        valuation_steps = (self.gap + index.time for index in indices if index.name == BOND)
        cohort_normal_steps = self.gap + max([1, *(index.time for index in indices)])
        count = min(youngest + 1, len(cohorts.ages))
        return replace(
            walk,
            cohorts=cohorts.restricted(count, valuation_steps),
            cohort_normal_steps=cohort_normal_steps,
        )

    def _is_of_fitted_cohorts(self, index: Index) -> bool:
        """Tell whether an index depends only on cohorts that had reached the model's ages."""
        return index.cohort - 1 - self.gap >= self.first_age

    def _without_new_cohorts(self) -> Self:
        """Return dynamics that simulate no effects for the cohorts that have yet to be observed."""
        assert self.cohort_trend is not None
        return replace(self, cohort_trend=self.cohort_trend.without_innovations())

    def in_esscher_units(self) -> Self:
        risk_count = self.period_count if self.cohorts is None else self.period_count + 1
        return replace(self, price_of_risk=np.zeros((len(self), risk_count)), esscher_units=True)

    def change_measure(self, price_of_risk: Floats) -> Self:
        return replace(self, price_of_risk=price_of_risk)

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        names = map(risk_name, [*range(self.period_count), "cohort"])
        return dict(zip(names, self.price_of_risk.T, strict=False))

    def mean(self, ages: Ints | int, times: Ints | int) -> Floats:
        """Return the (draw, ...) mean of the predictor, at times after the valuation date."""
        age_positions = ages - self.first_age
        steps = self.gap + times
        mean = self.level[:, age_positions] + self._walk_mean(age_positions, times)
        for component, (start, yearly_mean, premium) in zip(
            self.components.values(), self._component_means, strict=True
        ):
            from_start = start[:, age_positions] * component.state_effect(steps)
            from_shocks = yearly_mean[:, age_positions] * component.summed_response(steps)
            mean += from_start + from_shocks
            mean -= premium[:, age_positions] * component.summed_response(np.maximum(times, 0))
        cohorts = self.cohorts
        if cohorts is not None:
            position = cohorts.position(ages, steps)
            try:
                past_effect = np.where(
                    steps, cohorts.mean[:, position], cohorts.fitted[:, position]
                )
                effect = np.where(times > 0, self._cohort_mean[:, position], past_effect)
            except IndexError:
                raise InputError(f"cohort effects reach {OLDEST_AGE} years ahead at most") from None
            mean += cohorts.loading[:, age_positions] * effect
        if self.cohort_trend is not None:
            mean += self.cohort_trend.mean(age_positions, steps)
        if self.offset is not None:
            mean += self.offset[age_positions, np.minimum(steps, self.offset.shape[1] - 1)]
        return mean

    def variance(self, ages: Ints, times: Ints, seen: int | None = None) -> Floats:
        """Return the predictor's (draw, cell) variance, where cell i is `ages[i]`, `times[i]`.

        It is conditional on the path up to the time `seen`, by default the last data year.
        """
        age_positions = ages - self.first_age
        steps = self.gap + times
        seen_step = 0 if seen is None else self.gap + seen
        variance = self._walk_variance(age_positions, steps - seen_step)
        for component in self.components.values():
            variance += component.variance(self.loadings[:, age_positions], steps - seen_step)
        if self.cohort_trend is not None:
            variance += self.cohort_trend.variance(age_positions, steps, seen_step)
        cohorts = self.cohorts
        if cohorts is not None:
            position = cohorts.position(ages, steps)
            effect_variance = cohorts.variance(seen_step)[:, position] * (steps > 0)
            variance += cohorts.loading[:, age_positions] ** 2 * effect_variance
        return variance

    def _walk_mean(self, age_positions: Ints | int, times: Ints | int) -> Floats:
        """Return the (draw, ...) mean change of the predictor that the random walk alone gives."""
        trend, premium = self._predictor_slopes
        real_world = trend[:, age_positions] * (self.gap + times)
        return real_world - premium[:, age_positions] * np.maximum(times, 0)

    def _walk_variance(self, age_positions: Ints, years: Ints) -> Floats:
        """Return the (draw, cell) variance that the random walk alone adds over some years."""
        return ((self.loadings[:, age_positions] @ self.cholesky) ** 2).sum(axis=-1) * years

    def forward_force(self, ages: Ints, times: Ints) -> Floats:
        """Return the (draw, cell) mean death rates.

        With jumps this is an approximation, which treats the predictor as normal with its true mean
        and variance.
        """
        return self.link.mean_force(self.mean(ages, times), self.variance(ages, times))

    def exact_means(self, payoffs: Sequence[CallPayoff]) -> Floats:
        cells = np.array([(payoff.on.age, payoff.on.time) for payoff in payoffs]).T
        cases = zip(payoffs, self.mean(*cells).T, self.variance(*cells).T, strict=True)
        formulas = {FORCE: self.link.force_call, DEATH_PROBABILITY: self.link.probability_call}
        return np.array(
            [formulas[call.on.name](mean, variance, call.strike) for call, mean, variance in cases]
        )

    def noise(self, innovations: Floats) -> Floats:
        """Return the innovations, with those of the period factors replaced by running sums."""
        summed = innovations.copy()
        period_factors = np.s_[..., : self.period_count, :]
        summed[period_factors] = innovations[period_factors].cumsum(axis=0)
        return summed

    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> Paths:
        def cohort_normals(layer: int, position: int) -> Floats:
            assert self.cohorts is not None
            # The youngest cohorts matter most, so they get the best Sobol coordinates.
            rank = (layer + 1) * self.cohorts.simulated_count - 1 - position
            factor, step = divmod(rank, self.cohort_normal_steps)
            return adjustment.adjusted_innovation(noise, step, self._yearly_innovations + factor)

        def trend_innovations(step: int, factor: int) -> Floats:
            return adjustment.adjusted_innovation(noise, step, self.period_count + factor)

        def cohort_innovations(step: int, factor: int) -> Floats:
            return adjustment.adjusted_innovation(noise, step, self._period_innovations + factor)

        trend = TrendPaths(self.components, trend_innovations)
        period_adjustment = adjustment.for_leading_factors(self.period_count)
        summed_innovations = noise[..., : self.period_count, :]
        return self._paths_from(
            WalkNoise(
                summed_innovations, period_adjustment, trend, cohort_normals, cohort_innovations
            )
        )

    def random_paths(self, steps: int, paths: int, seed: int) -> Paths:
        shape = steps, len(self), self.period_count, paths
        summed_innovations = np.random.default_rng(seed).standard_normal(shape).cumsum(axis=0)

        def cohort_normals(layer: int, position: int) -> Floats:
            rng = np.random.default_rng([seed, 1 + layer, position])
            return rng.standard_normal((len(self), paths))

        def trend_innovations(step: int, factor: int) -> Floats:
            rng = np.random.default_rng([seed, 0, 1 + step, factor])
            return rng.standard_normal((len(self), paths))

        def cohort_innovations(step: int, factor: int) -> Floats:
            return trend_innovations(step, self._period_innovations + factor)

        cohorts = self.cohorts
        if cohorts is not None:
            cohorts = cohorts.restricted(cohorts.simulated_count, range(steps + 1))
        trend = TrendPaths(self.components, trend_innovations)
        noise = WalkNoise(
            summed_innovations, NO_ADJUSTMENT, trend, cohort_normals, cohort_innovations
        )
        return replace(self, cohorts=cohorts)._paths_from(noise)

    def _paths_from(self, noise: WalkNoise) -> Paths:
        """Return the paths that some noise drives. Subclasses override this, and not `paths`."""
        return WalkPaths(self, noise)

    @cached_property
    def _predictor_slopes(self) -> tuple[Floats, Floats]:
        """The predictor's (draw, age) real-world yearly drift, and that drift's risk premium."""
        slopes = self.loadings @ np.stack([self.drift, self._risk_premium(self.cholesky)], axis=-1)
        return slopes[..., 0], slopes[..., 1]

    @cached_property
    def _component_means(self) -> list[Floats]:
        """For each component, a (3, draw, age) array of its effects on the predictor.

        The three effects come from the component's starting state, its mean shock, and the risk
        premium on a shock.
        """
        means = []
        for component in self.components.values():
            mean, premium = np.zeros((2, *component.start.shape))
            if component.jump_probability is None:
                premium = self._risk_premium(component.root)
            else:
                mean = component.jump_probability * component.root.sum(axis=-1)
            by_factor = np.stack([component.start, mean, premium], axis=-1)
            means.append(np.moveaxis(self.loadings @ by_factor, -1, 0))
        return means

    def _risk_premium(self, root: Floats) -> Floats:
        """Return by how much the pricing measure lowers the (draw, factor) mean of some shocks.

        The shocks are the (draw, factor, innovation) `root` times standard normals.
        """
        price_of_risk = self.price_of_risk[:, None, : root.shape[1]]
        if self.esscher_units:
            return np.vecdot(root, price_of_risk @ root)
        return np.vecdot(root, price_of_risk[..., : root.shape[2]])

    @cached_property
    def _cohort_mean(self) -> Floats:
        """The (draw, cohort) means of the final cohort effects, under the pricing measure."""
        assert self.cohorts is not None
        if self.risk_count == self.period_count:
            return self.cohorts.mean
        return self.cohorts.mean - self.price_of_risk[:, -1:] * self.cohorts.variance(self.gap)
