"""Intensities that are sums of Gaussian factors (Xu, Sherris and Ziveyi, eq. 1 to 9).

A cohort's intensity is X1 + X2 + Z, and each follows dX = -(phi X + sigma lambda) dt + sigma dW.
All cohorts share W1 and W2, and each group of cohorts has its own W3.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import UNMOVED, Moves, Paths, risk_name
from bayeslong.dynamics.cohorts import CohortDynamics
from bayeslong.dynamics.gaussian import black, drift_reach, integral_variance, reach
from bayeslong.dynamics.indices import BOND, SURVIVOR, CallPayoff, Index

COMMON = 2
# A Gaussian curve may turn up at the highest ages. Below this share alive no price notices.
_EXTINCT = np.log(1e-4)


@dataclass(frozen=True, eq=False, kw_only=True)
class GaussianCohorts(CohortDynamics):
    """The living cohorts, whose risks are the two common ones and one for each of `groups`.

    Attributes
    ----------
    state : (draw, cohort, factor)
        X1, X2 and Z at the end of the last data year.
    phi, sigma, slope : (draw, factor)
        A cohort's volatility is `sigma` times exp(`slope` x its years above `first_age`).
    group_of : (cohort,)
        The first year of birth of each cohort's group.
    price_of_risk : (draw, risk)
    closure_age
        Where a cohort leaves its factors. Their variance grows so fast that survival, which is
        convex in them, would rise again at about 110.
    named_groups
        The groups to which the user gives a price of risk of their own.
    """

    transforms: ClassVar[frozenset[str]] = frozenset([SURVIVOR, BOND])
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
    def cohorts(self) -> int:
        return self.state.shape[1]

    @property
    def risks(self) -> int:
        return COMMON + len(self.groups)

    @property
    def factors(self) -> int:
        return 2 * self.risks  # A year's integral of X needs a second normal, beside W's step.

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        grouped = self.group_of[0] != self.group_of[-1]
        own = [f"{COMMON},{group}" if grouped else COMMON for group in self.groups]
        names = map(risk_name, [*range(COMMON), *own])
        return dict(zip(names, self.price_of_risk.T, strict=True))

    def change_measure(self, price_of_risk: Floats) -> Self:
        return replace(self, price_of_risk=price_of_risk)

    def needed_for(self, indices: Iterable[Index]) -> Self:
        groups = self._groups_of(indices) or self.groups[:1]
        return replace(
            self, groups=groups, price_of_risk=np.zeros((len(self), COMMON + len(groups)))
        )

    def with_pricing_terms(self, terms: Mapping[str, Any]) -> Self:
        named = tuple(terms.get("groups", ()))
        if unknown := set(named) - set(self.group_of):
            starts = ", ".join(map(str, np.unique(self.group_of)))
            raise InputError(f"no group starts in {min(unknown)}; the 'groups' are {starts}")
        return replace(self, named_groups=named)

    def risk_bases(self, quoted: Iterable[Index] = ()) -> list[Floats]:
        """Free each named or quoted group, which others follow if it is nearest; or all as one."""
        free = self.named_groups or self._groups_of(quoted) or self.groups[:1]
        nearest = np.abs(np.subtract.outer(self.groups, free)).argmin(axis=1)
        return [
            np.eye(COMMON + count)[:, [*range(COMMON), *(COMMON + own)]]
            for count, own in [(len(free), nearest), (1, 0 * nearest)]
        ]

    def paths(self, noise: Floats, moves: Moves = UNMOVED) -> "_GaussianPaths":
        return _GaussianPaths(self, noise, moves)

    def terms(self, cohort: int) -> tuple[list[int], Floats, Floats, Floats]:
        """Return a cohort's risks, and its (draw, factor) state, volatility and extra drift."""
        at = self.place(cohort)
        risks = [*range(COMMON), COMMON + self.groups.index(self.group_of[at])]
        sigma = self.sigma * np.exp(self.slope * at)
        return risks, self.state[:, at], sigma, -sigma * self.price_of_risk[:, risks]

    def _hazards(self, cohorts: Sequence[int], times: Any) -> tuple[Floats, Floats]:
        """Return the (draw, cohort, time) mean and variance of -log S, from the valuation date."""
        parts = zip(*(self.terms(cohort)[1:] for cohort in cohorts), strict=True)
        state, sigma, drift = (np.stack(part, axis=1) for part in parts)
        at_risk = np.array([self.at_risk(cohort, times) for cohort in cohorts])
        terms, at = np.unique(at_risk, return_inverse=True)
        phi = self.phi[..., None]
        span = reach(phi, terms)
        mean = state @ (np.exp(-phi * self.gap) * span) + drift @ drift_reach(phi, terms)
        variance = sigma**2 @ (reach(2 * phi, self.gap) * span**2 + integral_variance(phi, terms))
        mean, variance = (np.take_along_axis(x, at[None], axis=2) for x in (mean, variance))
        return mean + self.closed_hazards(cohorts, times), variance

    def at_risk(self, cohort: int, time: Any) -> Any:
        """Return how much of a time from valuation a cohort spends below the `closure_age`."""
        return np.minimum(time, max(self.closure_age - cohort, 0))

    def closed_hazards(self, cohorts: Sequence[int], times: Any) -> Any:
        """Return the (draw, cohort, time) part of -log S that falls past the `closure_age`."""
        years, phi = np.arange(max(times)), self.phi[..., None]
        closed = np.add.outer(cohorts, years) >= self.closure_age
        if not closed.any():
            return np.zeros((1, len(cohorts), len(times)))
        state = self.state[:, [self.place(cohort) for cohort in cohorts]]
        forces = state @ (np.exp(-phi * (self.gap + years)) * reach(phi, 1))
        totals = (np.maximum.accumulate(forces, axis=2) * closed).cumsum(axis=2)
        return np.pad(totals, [(0, 0), (0, 0), (1, 0)])[..., np.maximum(times, 0)]

    def expect(self, blocks: Sequence[CallPayoff]) -> Floats:
        if not blocks:
            return np.empty((0, len(self)))
        cases = np.array([block.on[1:4] for block in blocks]).T
        ages, cohort = np.unique(cases[0], return_inverse=True)
        times = np.unique(cases[1:])
        start, end = np.searchsorted(times, cases[1:])
        mean, variance = (part.transpose(1, 2, 0) for part in self._hazards(ages.tolist(), times))
        log_survival = variance / 2 - mean
        values = np.exp(log_survival[cohort, start])
        for i, block in enumerate(blocks):
            if block.on.name == BOND:
                forward = np.exp(
                    log_survival[cohort[i], end[i]] - log_survival[cohort[i], start[i]]
                )
                values[i] *= self._bond_option(block, forward)
            elif block.strike:
                values[i] = black(values[i], block.strike, variance[cohort[i], start[i]])
        return values

    def is_sound(self, cohort: int) -> Bools:
        mean, variance = self._hazards([cohort], np.arange(self.max_age - cohort + 1))
        log_survival = (variance / 2 - mean)[:, 0]
        return (np.diff(log_survival) <= 0) | (log_survival[:, 1:] < _EXTINCT)

    def _bond_option(self, block: CallPayoff, survival: Floats) -> Floats:
        """Return eq. 33 per survivor and undiscounted, given the forward `survival`."""
        index = block.on
        price, variance = self.rates.forward(index.time, index.until)
        start, end = self.at_risk(index.age, [index.time, index.until])
        sizes = self.terms(index.age)[2] * reach(self.phi, end - start)
        variance = variance + np.vecdot(sizes**2, reach(2 * self.phi, self.gap + index.time))
        return black(price * survival, block.strike, variance)

    def _groups_of(self, indices: Iterable[Index]) -> tuple[int, ...]:
        return tuple(sorted({int(self.group_of[self.place(index.cohort)]) for index in indices}))


class _GaussianPaths(Paths):
    """Exact paths. Each risk drives one factor of unit volatility, which the cohorts scale."""

    def __init__(self, cohorts: GaussianCohorts, innovations: Floats, moves: Moves) -> None:
        super().__init__(moves, cohorts.max_age)
        self._cohorts, self._innovations, self._moves = cohorts, innovations, moves
        self._units: dict[int, list[tuple[Any, Any]]] = {}

    def force(self, age: int, time: int) -> Floats:
        cohorts, cohort = self._cohorts, age - time + 1
        if cohorts.gap + time < 1 or not cohorts.follows(cohort):
            return np.full((len(cohorts), self._innovations.shape[-1]), np.nan)
        return self._hazard(cohort, time - 1, time)

    def survivors(self, age: int, time: int) -> Floats:
        return np.exp(-self._hazard(age, 0, time))

    def forward_survival(self, age: int, time: int, until: int) -> Floats:
        cohorts, closed = self._cohorts, self._closed_hazard(age, time, until)
        time, until = cohorts.at_risk(age, [time, until])
        term = until - time
        phi, step = cohorts.phi, cohorts.gap + time
        risks, state, sigma, drift = cohorts.terms(age)
        then = state * np.exp(-phi * step) + drift * reach(phi, time)
        fixed = sigma**2 * integral_variance(phi, term) / 2 - drift * drift_reach(phi, term)
        exponent = (fixed - reach(phi, term) * then).sum(axis=1, keepdims=True)
        for risk, weight in zip(risks, (sigma * reach(phi, term)).T, strict=True):
            exponent = exponent - weight[:, None] * self._unit(risk, step)[0]
        return np.exp(exponent - closed)

    def _hazard(self, cohort: int, start: int, end: int) -> Floats:
        """Integrate a cohort's intensity between two times, counted from the valuation date."""
        cohorts, closed = self._cohorts, self._closed_hazard(cohort, start, end)
        start, end = cohorts.at_risk(cohort, [start, end])
        phi, gap = cohorts.phi, cohorts.gap
        risks, state, sigma, drift = cohorts.terms(cohort)
        mean = state * (reach(phi, gap + end) - reach(phi, gap + start))
        if drift.any():
            mean += drift * (drift_reach(phi, max(end, 0)) - drift_reach(phi, max(start, 0)))
        total = mean.sum(axis=1, keepdims=True)
        for risk, size in zip(risks, sigma.T, strict=True):
            before, after = (self._unit(risk, gap + time)[1] for time in (start, end))
            total = total + size[:, None] * (after - before)
        return total + closed

    def _closed_hazard(self, cohort: int, start: int, end: int) -> Floats:
        """Return the part past the closure, on every path so that a riskless index has them too."""
        part = np.diff(self._cohorts.closed_hazards([cohort], [start, end]))[:, 0]
        return np.broadcast_to(part, (len(self._cohorts), self._innovations.shape[-1]))

    def _unit(self, risk: int, step: int) -> tuple[Any, Any]:
        """Return a unit factor and its integral, so many years after the last data year."""
        path = self._units.setdefault(risk, [(0.0, 0.0)])
        if step >= len(path):
            phi = self._cohorts.phi[:, min(risk, COMMON), None]
            span, shared = reach(phi, 1), drift_reach(phi, 1)
            own = np.sqrt(integral_variance(phi, 1) - shared**2)
            for year in range(len(path) - 1, step):
                motion, rest = (
                    self._moves.applied(self._innovations, year, factor)
                    for factor in (risk, self._cohorts.risks + risk)
                )
                level, total = path[-1]
                integral = span * level + shared * motion + own * rest
                path.append((level - phi * integral + motion, total + integral))
        return path[step]
