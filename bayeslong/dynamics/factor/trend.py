"""Additions to the period factors' random walk: a stochastic drift, transitory noise and jumps."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, islice
from typing import Any, Self

import numpy as np
from scipy.special import log_ndtr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Innovations, Ints

# The length of the tables of impulse responses.
_MAX_YEARS = 300


@dataclass(frozen=True, eq=False)
class TrendComponent:
    """An AR(1) state v(t) = persistence v(t - 1) + root x(t), which adds to the period factors.

    Attributes
    ----------
    root : (draw, factor, innovation)
        The effect of the shocks x on the state.
    persistence : (draw, 1)
        The autoregressive coefficient.
    start : (draw, factor)
        The state in the last data year.
    is_drift
        Whether the state is a drift, so that the factors get its sum over the years.
    jump_probability : (draw, 1), optional
        If it is given, x is a standard exponential with this probability, and otherwise 0. If it is
        None, x is standard normal.
    """

    root: Floats
    persistence: Floats
    start: Floats
    is_drift: bool = False
    jump_probability: Floats | None = None

    def __getitem__(self, draws: Ints | slice) -> Self:
        probability = self.jump_probability
        return replace(
            self,
            root=self.root[draws],
            persistence=self.persistence[draws],
            start=self.start[draws],
            jump_probability=None if probability is None else probability[draws],
        )

    @classmethod
    def joining(cls, components: Sequence[Self], correlation_root: Floats) -> Self:
        """Join several populations' components into one, over all of their factors in turn.

        `correlation_root` is the (draw, factor, factor) Cholesky factor of the correlations.
        It may have further factors at the end, which the component does not move. Jumps strike all
        populations in the same years, each in proportion to its own mean size.
        """
        missing_factors = correlation_root.shape[-1] - sum(
            component.start.shape[1] for component in components
        )

        def joined(values: list[Floats]) -> Floats:
            stacked = np.hstack(values)
            padding = [(0, 0)] * stacked.ndim
            padding[1] = (0, missing_factors)
            return np.pad(stacked, padding)

        root = joined([component.root for component in components])
        if components[0].jump_probability is None:
            sd = np.linalg.norm(root, axis=-1, keepdims=True)
            root = sd * correlation_root[..., : root.shape[1] - missing_factors]
        return replace(
            components[0], root=root, start=joined([component.start for component in components])
        )

    @property
    def innovation_count(self) -> int:
        """The number of standard normals that the component takes in a year."""
        return self.root.shape[-1]

    @property
    def shock_variance(self) -> Floats | float:
        """The variance of each shock x: 1, or a (draw, 1) array for jumps."""
        if self.jump_probability is None:
            return 1.0
        return self.jump_probability * (2 - self.jump_probability)

    def state_effect(self, years: Any) -> Floats:
        """Return the (draw, ...) effect of a unit state on the factors, `years` later."""
        response = _columns_at_years(self._responses, years)
        # A drift's current value has been added to the factors already.
        return response - 1 if self.is_drift else response

    def summed_response(self, years: Any, power: int = 1) -> Floats:
        """Return the (draw, ...) sum of a `power` of the impulse response at lags below `years`.

        With power 1 it accumulates the shocks' mean, and with power 2 their variance.
        """
        return _columns_at_years(self._summed_responses[power], years)

    def centred_shock(self, normals: Floats) -> Floats:
        """Turn standard normals into shocks x minus their mean.

        A jump rises with its normal, which suits Sobol points.
        """
        if self.jump_probability is None:
            return normals
        sizes: Any = np.log(self.jump_probability.clip(min=1e-300)) - log_ndtr(-normals)
        return np.maximum(sizes, 0.0) - self.jump_probability

    @cached_property
    def _responses(self) -> Floats:
        """The (draw, lag) impulse response of the factors to a unit change in the state."""
        powers: Any = np.cumprod(np.repeat(self.persistence, _MAX_YEARS, axis=1), axis=1)
        powers = np.insert(powers, 0, 1.0, axis=1)
        return powers.cumsum(axis=1) if self.is_drift else powers

    @cached_property
    def _summed_responses(self) -> dict[int, Floats]:
        """The (draw, years) tables behind `summed_response`, by power."""
        return {
            power: np.insert((self._responses**power).cumsum(axis=1), 0, 0.0, axis=1)
            for power in (1, 2)
        }


class TrendPaths:
    """Paths of the sum that some components add to the period factors, minus the sum's mean."""

    def __init__(self, components: Mapping[str, TrendComponent], innovations: Innovations) -> None:
        self._innovations = innovations
        # Each component that is random, with the position of its first innovation.
        self._active: list[tuple[TrendComponent, int]] = []
        first = 0
        for component in components.values():
            if component.innovation_count:
                self._active.append((component, first))
            first += component.innovation_count
        self._simulation = self._simulate()
        self._totals_by_step: list[Floats] = []
        self._states_by_step: dict[int, list[tuple[Floats, Floats]]] = {}

    @property
    def is_random(self) -> bool:
        """Whether any component has innovations."""
        return bool(self._active)

    def expected(self, step: int, ahead: int) -> Floats:
        """Return the components' (draw, factor, path) expected sum `ahead` years after a step.

        The expectation is conditional on the path up to `step`, which must be 1 or more. With
        `ahead` of 0 it is the simulated sum itself.
        """
        if not ahead:
            for states in islice(self._simulation, max(0, step - len(self._totals_by_step))):
                effects = [effect for _, effect in states]
                self._totals_by_step.append(sum(effects[1:], effects[0]))
            return self._totals_by_step[step - 1]
        if step not in self._states_by_step:
            self._states_by_step[step] = next(islice(self._simulate(), step - 1, None))
        expectation: Any = 0
        states = self._states_by_step[step]
        for (component, _), (state, effect) in zip(self._active, states, strict=True):
            expected_effect = component.state_effect(ahead)[:, None, None] * state
            if component.is_drift:
                expected_effect = effect + expected_effect
            expectation = expectation + expected_effect
        return expectation

    def _simulate(self) -> Iterator[list[tuple[Floats, Floats]]]:
        """Yield, year by year, each random component's state and its effect on the factors."""
        states: list[Any] = [(0.0, 0.0)] * len(self._active)
        for step in count():
            previous = states
            states = []
            for (component, first), (state, effect) in zip(self._active, previous, strict=True):
                persistence = component.persistence
                state = persistence[..., None] * state if persistence.any() else 0.0
                for i in range(component.innovation_count):
                    x = component.centred_shock(self._innovations(step, first + i))
                    state = state + component.root[:, :, i, None] * x[..., None, :]
                states.append((state, effect + state if component.is_drift else state))
            yield states


def _columns_at_years(table: Floats, years: Any) -> Floats:
    """Return the columns of a (draw, years) table, and refuse years beyond its end."""
    try:
        return table[:, years]
    except IndexError:
        raise InputError(f"this model reaches {_MAX_YEARS} years ahead at most") from None
