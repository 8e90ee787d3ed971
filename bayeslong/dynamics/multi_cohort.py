"""Intensities that are sums of Gaussian factors (Xu, Sherris and Ziveyi, eq. 1 to 9).

A cohort's intensity is X1 + X2 + Z, and each of these factors follows

    dX = -(phi X + sigma lambda) dt + sigma dW.

All cohorts share W1 and W2, and each group of cohorts has its own W3.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import NO_ADJUSTMENT, PathAdjustment, Paths, risk_name
from bayeslong.dynamics.cohorts import CohortDynamics
from bayeslong.dynamics.gaussian import black
from bayeslong.dynamics.indices import BOND, SURVIVOR, CallPayoff, Index
from bayeslong.dynamics.ornstein_uhlenbeck import drift_loading, integral_variance, state_loading

#: The number of factors that all cohorts share: X1 and X2.
COMMON_FACTORS = 2
# A Gaussian curve may turn up at the highest ages. Below this share alive that affects no price.
_LOG_EXTINCT = np.log(1e-4)


class CohortFactors(NamedTuple):
    """The three factors X1, X2 and Z of one cohort.

    Attributes
    ----------
    risks
        The position of each factor's Brownian motion among the model's risks.
    state : (draw, factor)
        The values at the end of the last data year.
    sigma : (draw, factor)
        The volatilities.
    drift : (draw, factor)
        The drift that the pricing measure adds, -sigma lambda.
    """

    risks: list[int]
    state: Floats
    sigma: Floats
    drift: Floats


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianCohorts(CohortDynamics):
    """The dynamics of the multi-cohort model, for the cohorts that are alive.

    The risks are the two common Brownian motions, and then one for each of the `groups`.

    Attributes
    ----------
    state : (draw, cohort, factor)
        X1, X2 and Z at the end of the last data year.
    phi : (draw, factor)
        The rates of mean reversion, which are negative for a factor that grows with age.
    sigma, slope : (draw, factor)
        A cohort's volatility is `sigma` times exp(`slope` x its years above `first_age`).
    group_of : (cohort,)
        The first year of birth of each cohort's group, which identifies the group.
    groups
        The groups that are simulated.
    price_of_risk : (draw, risk)
        The market prices of risk lambda.
    closure_age
        The age from which a cohort's intensity is deterministic. Without it, the factors' variance
        grows so fast that mean survival would rise again at about 110, since survival is convex
        in the factors.
    named_groups
        The groups to which the user gives a price of risk of their own.
    """

    exact_indices: ClassVar[frozenset[str]] = frozenset([SURVIVOR, BOND])
    prior_sd_of_risk: ClassVar[float | None] = 1.0
    pricing_terms: ClassVar[frozenset[str]] = frozenset(["groups"])

    state: Floats
    phi: Floats
    sigma: Floats
    slope: Floats
    group_of: Ints
    groups: tuple[int, ...]
    price_of_risk: Floats
    closure_age: int
    named_groups: tuple[int, ...] = ()

    def __len__(self) -> int:
        return len(self.state)

    def _take(self, draws: Ints | slice) -> Self:
        names = "state", "phi", "sigma", "slope", "price_of_risk"
        return replace(self, **{name: getattr(self, name)[draws] for name in names})

    @property
    def cohort_count(self) -> int:
        return self.state.shape[1]

    @property
    def risk_count(self) -> int:
        return COMMON_FACTORS + len(self.groups)

    @property
    def factors(self) -> int:
        # A year's integral of X needs a second normal, beside W's step.
        return 2 * self.risk_count

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        has_several_groups = self.group_of[0] != self.group_of[-1]
        names = [risk_name(factor) for factor in range(COMMON_FACTORS)]
        for group in self.groups:
            label = f"{COMMON_FACTORS},{group}" if has_several_groups else COMMON_FACTORS
            names.append(risk_name(label))
        return dict(zip(names, self.price_of_risk.T, strict=True))

    def change_measure(self, price_of_risk: Floats) -> Self:
        return replace(self, price_of_risk=price_of_risk)

    def pruned_for(self, indices: Iterable[Index]) -> Self:
        groups = self._groups_of(indices)
        return replace(
            self, groups=groups, price_of_risk=np.zeros((len(self), COMMON_FACTORS + len(groups)))
        )

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        named = tuple(terms.get("groups", ()))
        unknown = set(named) - set(self.group_of)
        if unknown:
            starts = ", ".join(map(str, np.unique(self.group_of)))
            raise InputError(f"no group starts in {min(unknown)}; the 'groups' are {starts}")
        return replace(self, named_groups=named)

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        """Return two bases: with a price of risk for each free group, and with one for all groups.

        The free groups are the `named_groups`, or if there are none the groups of the `quoted`
        indices. Every other group takes the price of the nearest free group. In both bases, each
        common factor has its own price of risk.
        """
        free = self.named_groups if self.named_groups else self._groups_of(quoted)
        nearest = np.abs(np.subtract.outer(self.groups, free)).argmin(axis=1)
        return [_risk_basis(len(free), nearest), _risk_basis(1, np.zeros_like(nearest))]

    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> "_GaussianPaths":
        return _GaussianPaths(self, noise, adjustment)

    def cohort_factors(self, cohort: int) -> CohortFactors:
        """Return the factors of the cohort that has a given age at valuation."""
        position = self.cohort_position(cohort)
        risks = [
            *range(COMMON_FACTORS),
            COMMON_FACTORS + self.groups.index(self.group_of[position]),
        ]
        sigma = self.sigma * np.exp(self.slope * position)
        drift = -sigma * self.price_of_risk[:, risks]
        return CohortFactors(risks, self.state[:, position], sigma, drift)

    def _hazard_moments(self, cohorts: Sequence[int], times: Any) -> tuple[Floats, Floats]:
        """Return the (draw, cohort, time) mean and variance of the cumulative hazard -log S.

        S is the cohort's survivor index, from the valuation date to each of the `times`.
        """
        by_cohort = [self.cohort_factors(cohort) for cohort in cohorts]
        state = np.stack([factors.state for factors in by_cohort], axis=1)
        sigma = np.stack([factors.sigma for factors in by_cohort], axis=1)
        drift = np.stack([factors.drift for factors in by_cohort], axis=1)
        years = np.array([self.years_before_closure(cohort, times) for cohort in cohorts])
        terms, term_positions = np.unique(years, return_inverse=True)
        phi = self.phi[..., None]
        loading = state_loading(phi, terms)
        mean = state @ (np.exp(-phi * self.gap) * loading) + drift @ drift_loading(phi, terms)
        gap_variance = state_loading(2 * phi, self.gap) * loading**2
        variance = sigma**2 @ (gap_variance + integral_variance(phi, terms))
        mean = np.take_along_axis(mean, term_positions[None], axis=2)
        variance = np.take_along_axis(variance, term_positions[None], axis=2)
        return mean + self.hazards_past_closure(cohorts, times), variance

    def years_before_closure(self, cohort: int, time: Any) -> Any:
        """Return how many of the `time` years from valuation a cohort is below `closure_age`."""
        return np.minimum(time, max(self.closure_age - cohort, 0))

    def hazards_past_closure(self, cohorts: Sequence[int], times: Any) -> Any:
        """Return the (draw, cohort, time) part of -log S that falls past the `closure_age`.

        Past that age the intensity follows its real-world mean, but is never allowed to fall.
        """
        years = np.arange(max(times))
        phi = self.phi[..., None]
        is_closed = np.add.outer(cohorts, years) >= self.closure_age
        if not is_closed.any():
            return np.zeros((1, len(cohorts), len(times)))
        state = self.state[:, [self.cohort_position(cohort) for cohort in cohorts]]
        forces = state @ (np.exp(-phi * (self.gap + years)) * state_loading(phi, 1))
        totals = (np.maximum.accumulate(forces, axis=2) * is_closed).cumsum(axis=2)
        return np.pad(totals, [(0, 0), (0, 0), (1, 0)])[..., np.maximum(times, 0)]

    def exact_means(self, payoffs: Sequence[CallPayoff]) -> Floats:
        if not payoffs:
            return np.empty((0, len(self)))
        ages, cohort = np.unique([payoff.on.age for payoff in payoffs], return_inverse=True)
        dates = np.array([(payoff.on.time, payoff.on.until) for payoff in payoffs]).T
        times = np.unique(dates)
        start, end = np.searchsorted(times, dates)
        moments = self._hazard_moments(ages.tolist(), times)
        mean, variance = (moment.transpose(1, 2, 0) for moment in moments)  # (cohort, time, draw)
        log_survival = variance / 2 - mean
        values = np.exp(log_survival[cohort, start])
        for i, payoff in enumerate(payoffs):
            if payoff.on.name == BOND:
                forward = np.exp(
                    log_survival[cohort[i], end[i]] - log_survival[cohort[i], start[i]]
                )
                values[i] *= self._bond_call_value(payoff, forward)
            elif payoff.strike:
                values[i] = black(values[i], payoff.strike, variance[cohort[i], start[i]])
        return values

    def has_valid_survival(self, cohort: int) -> Bools:
        mean, variance = self._hazard_moments([cohort], np.arange(self.max_age - cohort + 1))
        log_survival = (variance / 2 - mean)[:, 0]
        return (np.diff(log_survival) <= 0) | (log_survival[:, 1:] < _LOG_EXTINCT)

    def _bond_call_value(self, payoff: CallPayoff, survival: Floats) -> Floats:
        """Return the (draw,) value of a call on a longevity bond, per survivor and undiscounted.

        This is the paper's eq. 33. `survival` is the forward survival from expiry to maturity.
        """
        index = payoff.on
        price, variance = self.rates.forward(index.time, index.until)
        start, end = self.years_before_closure(index.age, [index.time, index.until])
        bond_volatility = self.cohort_factors(index.age).sigma * state_loading(
            self.phi, end - start
        )
        unit_variance = state_loading(2 * self.phi, self.gap + index.time)
        variance = variance + np.vecdot(bond_volatility**2, unit_variance)
        return black(price * survival, payoff.strike, variance)

    def _groups_of(self, indices: Iterable[Index]) -> tuple[int, ...]:
        """Return the groups of the cohorts that some indices depend on.

        If there are no indices, return the first of the `groups`.
        """
        groups = {int(self.group_of[self.cohort_position(index.cohort)]) for index in indices}
        return tuple(sorted(groups)) if groups else self.groups[:1]


def _risk_basis(count: int, parameter_of_group: Ints) -> Floats:
    """Return the (parameter, risk) matrix in which the groups share `count` prices of risk.

    Each common factor has a parameter of its own, and `parameter_of_group` says which of the
    `count` shared parameters each group takes.
    """
    parameter_of_risk = [*range(COMMON_FACTORS), *(COMMON_FACTORS + parameter_of_group)]
    return np.eye(COMMON_FACTORS + count)[:, parameter_of_risk]


class _GaussianPaths(Paths):
    """Paths of `GaussianCohorts`, with no discretisation error at whole years.

    Each risk drives one "unit factor", which has a volatility of 1 and starts at 0. Each cohort
    multiplies it by its own volatility.
    """

    def __init__(
        self, dynamics: GaussianCohorts, innovations: Floats, adjustment: PathAdjustment
    ) -> None:
        super().__init__(adjustment, dynamics.max_age)
        self._dynamics = dynamics
        self._innovations = innovations
        self._adjustment = adjustment
        self._unit_paths: dict[int, list[tuple[Any, Any]]] = {}

    def force(self, age: int, time: int) -> Floats:
        """Return the (draw, path) death rate, or NaN for a cohort or year outside the model."""
        dynamics = self._dynamics
        cohort = age - time + 1
        if dynamics.gap + time < 1 or not dynamics.has_cohort(cohort):
            return np.full((len(dynamics), self._innovations.shape[-1]), np.nan)
        return self._cumulative_hazard(cohort, time - 1, time)

    def survivors(self, age: int, time: int) -> Floats:
        return np.exp(-self._cumulative_hazard(age, 0, time))

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        dynamics = self._dynamics
        late_hazard = self._hazard_past_closure(age, time, until)
        time, until = dynamics.years_before_closure(age, [time, until])
        term = until - time
        phi = dynamics.phi
        step = dynamics.gap + time
        risks, state, sigma, drift = dynamics.cohort_factors(age)
        mean_state = state * np.exp(-phi * step) + drift * state_loading(phi, time)
        constant = sigma**2 * integral_variance(phi, term) / 2 - drift * drift_loading(phi, term)
        exponent = (constant - state_loading(phi, term) * mean_state).sum(axis=1, keepdims=True)
        for risk, weight in zip(risks, (sigma * state_loading(phi, term)).T, strict=True):
            level, _ = self._unit_factor(risk, step)
            exponent = exponent - weight[:, None] * level
        return np.exp(exponent - late_hazard)

    def _cumulative_hazard(self, cohort: int, start: int, end: int) -> Floats:
        """Integrate a cohort's intensity between two times, counted from the valuation date."""
        dynamics = self._dynamics
        late_hazard = self._hazard_past_closure(cohort, start, end)
        start, end = dynamics.years_before_closure(cohort, [start, end])
        phi, gap = dynamics.phi, dynamics.gap
        risks, state, sigma, drift = dynamics.cohort_factors(cohort)
        mean = state * (state_loading(phi, gap + end) - state_loading(phi, gap + start))
        if drift.any():
            mean += drift * (drift_loading(phi, max(end, 0)) - drift_loading(phi, max(start, 0)))
        hazard = mean.sum(axis=1, keepdims=True)
        for risk, volatility in zip(risks, sigma.T, strict=True):
            _, integral_to_start = self._unit_factor(risk, gap + start)
            _, integral_to_end = self._unit_factor(risk, gap + end)
            hazard = hazard + volatility[:, None] * (integral_to_end - integral_to_start)
        return hazard + late_hazard

    def _hazard_past_closure(self, cohort: int, start: int, end: int) -> Floats:
        """Return the cumulative hazard between two times that falls past the closure age.

        It is broadcast to (draw, path), so that an index with no risk still has that shape.
        """
        hazard = np.diff(self._dynamics.hazards_past_closure([cohort], [start, end]))[:, 0]
        return np.broadcast_to(hazard, (len(self._dynamics), self._innovations.shape[-1]))

    def _unit_factor(self, risk: int, step: int) -> tuple[Any, Any]:
        """Return a risk's (draw, path) unit factor at a step, and its integral up to that step."""
        path = self._unit_paths.setdefault(risk, [(0.0, 0.0)])
        if step >= len(path):
            phi = self._dynamics.phi[:, min(risk, COMMON_FACTORS), None]
            # A year's integral, regressed on the starting level and on the Brownian increment.
            on_level = state_loading(phi, 1)
            on_increment = drift_loading(phi, 1)
            residual_sd = np.sqrt(integral_variance(phi, 1) - on_increment**2)
            for year in range(len(path) - 1, step):
                increment, residual = (
                    self._adjustment.adjusted_innovation(self._innovations, year, factor)
                    for factor in (risk, self._dynamics.risk_count + risk)
                )
                level, total = path[-1]
                integral = on_level * level + on_increment * increment + residual_sd * residual
                path.append((level - phi * integral + increment, total + integral))
        return path[step]
