"""The dynamics of a user's model, whose function turns normal innovations into death rates.

Nothing else is known of the model. So a market price of risk shifts the innovations themselves, and
a forward rate is the mean over a few continuations of each path.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from scipy.linalg import hadamard

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import NO_ADJUSTMENT, Dynamics, PathAdjustment, Paths, risk_name
from bayeslong.dynamics.gaussian import principal_component_increments
from bayeslong.dynamics.indices import BOND, Index, horizon_of

#: Takes an age and a calendar year, and returns the central death rate by (draw, path).
RateFunction = Callable[[int, int], Floats]

# The number of continuations of each path, which is twice a power of two.
_CONTINUATIONS = 16


@dataclass(frozen=True, eq=False, kw_only=True)
class UserDynamics(Dynamics):
    """Dynamics that are given by a function of the parameters and the innovations.

    Attributes
    ----------
    death_rates
        Takes the `parameters` of some draws, and their (step, factor, draw, path) innovations.
        Returns the rates along those paths.
    parameters
        Each parameter by its own dimensions, then by draw, and last by an axis of length 1.
    price_of_risk : (draw, factor)
        By how much each innovation is lowered after the valuation date.
    forward_horizon
        The last year after valuation whose forward rates a contract needs, or 0 if none does.
    """

    has_forward_rates: ClassVar[bool] = True

    death_rates: Callable[[Mapping[str, Floats], Floats], RateFunction]
    parameters: Mapping[str, Floats]
    price_of_risk: Floats
    forward_horizon: int = 0

    def __len__(self) -> int:
        return len(self.price_of_risk)

    def _take(self, draws: Ints | slice) -> Self:
        parameters = {name: values[..., draws, :] for name, values in self.parameters.items()}
        return replace(self, parameters=parameters, price_of_risk=self.price_of_risk[draws])

    @property
    def factors(self) -> int:
        return self.price_of_risk.shape[1]

    def paths(self, noise: Floats, adjustment: PathAdjustment = NO_ADJUSTMENT) -> Paths:
        return _UserPaths(self, noise, adjustment)

    def pruned_for(self, indices: Iterable[Index]) -> Self:
        bonds = [index for index in indices if index.name == BOND]
        return replace(self, forward_horizon=horizon_of(bonds))

    @property
    def inner_paths(self) -> int:
        return _CONTINUATIONS if self.forward_horizon else 1

    @property
    def prices_of_risk(self) -> dict[str, Floats]:
        return {risk_name(factor): values for factor, values in enumerate(self.price_of_risk.T)}

    def change_measure(self, price_of_risk: Floats) -> Self:
        return replace(self, price_of_risk=price_of_risk)

    def in_esscher_units(self) -> Self:
        """Return the real-world dynamics, since every innovation already has the variance 1."""
        return self.change_measure(np.zeros_like(self.price_of_risk))

    def forward_force(self, ages: Ints, times: Ints) -> Floats:
        paths = self.paths(np.zeros((self.gap + times.max(), self.factors, 1)))
        cells = zip(ages.tolist(), times.tolist(), strict=True)
        return np.hstack([paths.forward_force(age, time, -self.gap) for age, time in cells])


class _UserPaths(Paths):
    """The death rates that a user's function gives along some paths, each computed on request."""

    def __init__(self, dynamics: UserDynamics, noise: Floats, adjustment: PathAdjustment) -> None:
        super().__init__(adjustment, dynamics.max_age)
        self._dynamics = dynamics
        self._noise = noise
        self._adjustment = adjustment
        self._log_survival: dict[int, list[Floats]] = {}
        self._continued_rates: dict[int, RateFunction] = {}

    def force(self, age: int, time: int) -> Floats:
        self._dynamics.check_age(age)
        return self._rates(age, self._dynamics.year + time)

    def survivors(self, age: int, time: int) -> Floats:
        """Sum the rates, so that only the times that are asked for cost an exponential."""
        log_survival = self._log_survival.setdefault(age, [np.zeros(())])
        for year in range(len(log_survival), time + 1):
            log_survival.append(log_survival[-1] - self.force(age + year - 1, year))
        return np.exp(log_survival[time])

    def forward_force(self, age: int, time: int, seen: int) -> Floats:
        dynamics = self._dynamics
        if seen not in self._continued_rates:
            self._continued_rates[seen] = self._rates_along(self._continued(dynamics.gap + seen))
        rates = self._continued_rates[seen](age, dynamics.year + time)
        return rates.reshape(len(dynamics), _CONTINUATIONS, -1).mean(axis=1)

    @cached_property
    def _rates(self) -> RateFunction:
        """The rates along the paths themselves."""
        return self._rates_along(self._innovations())

    def _rates_along(self, innovations: Floats) -> RateFunction:
        """Return the rates for (step, factor, draw, path) innovations, under the pricing measure.

        The price of risk is subtracted from the innovations in place.
        """
        dynamics = self._dynamics
        if dynamics.price_of_risk.any():
            innovations[dynamics.gap :] -= dynamics.price_of_risk.T[..., None]
        return dynamics.death_rates(dynamics.parameters, innovations)

    def _innovations(self) -> Floats:
        """Return a new (step, factor, draw, path) array of the paths' adjusted innovations."""
        dynamics, noise = self._dynamics, self._noise
        innovations = np.empty((len(noise), dynamics.factors, len(dynamics), noise.shape[-1]))
        for step, factor in np.ndindex(innovations.shape[:2]):
            innovations[step, factor] = self._adjustment.adjusted_innovation(noise, step, factor)
        return innovations

    def _continued(self, known_steps: int) -> Floats:
        """Return innovations that follow each path for `known_steps`, and then branch out.

        The last axis has all the paths for the first continuation, then for the second, and so on.
        """
        dynamics = self._dynamics
        steps = max(len(self._noise), dynamics.gap + dynamics.forward_horizon)
        shape = steps, dynamics.factors, len(dynamics), _CONTINUATIONS, self._noise.shape[-1]
        innovations = np.empty(shape)
        innovations[:known_steps] = self._innovations()[:known_steps, :, :, None]
        branches = _continuations(steps - known_steps, dynamics.factors)
        innovations[known_steps:] = branches[:, :, None, :, None]
        return innovations.reshape(*shape[:3], -1)


def _continuations(steps: int, factors: int) -> Floats:
    """Return (step, factor, continuation) innovations, as a quadrature rule for standard normals.

    They come in antithetic pairs, so their mean is exactly 0. Each principal component of the
    factors' random walks is 1 or -1. The leading components, which hold most of the variance, are
    exactly uncorrelated, and the others have fixed random signs.
    """
    pairs = _CONTINUATIONS // 2
    scores = np.random.default_rng(0).choice([-1.0, 1.0], (steps * factors, pairs))
    scores[:pairs] = hadamard(pairs)[: len(scores)]
    components = np.hstack([scores, -scores]).reshape(steps, factors, _CONTINUATIONS)
    return np.tensordot(principal_component_increments(steps), components, axes=1)
