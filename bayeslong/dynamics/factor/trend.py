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

    def variance(self, loadings: Floats, years: Ints) -> Floats:
        """Return the (draw, cell) variance that the shocks of some `years` add to a predictor.

        `loadings` is (draw, cell, factor).
        """
        yearly = ((loadings @ self.root) ** 2).sum(axis=-1) * self.shock_variance
        return yearly * self.summed_response(years, 2)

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
    """Paths of what some components add to a predictor, minus the mean of that.

    Each component's innovations are filtered first, and its `root` is applied last. So where the
    draws share their innovations and their `persistence`, they share the filtered paths too.
    """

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
        self._effects_by_step: list[list[Floats]] = []
        self._states_by_step: dict[int, list[tuple[Floats, Floats]]] = {}

    def add_to(self, predictor: Floats, loadings: Floats, step: int, ahead: int = 0) -> None:
        """Add the components' expected effect, `ahead` years after a step, to a predictor in place.

        The expectation is conditional on the path up to `step`, so with `ahead` of 0 it is the
        simulated effect itself. `predictor` is (draw, path), and `loadings` is (draw, 1, factor).
        """
        if not step or not self._active:
            return
        for (component, _), filtered in zip(self._active, self._expected(step, ahead), strict=True):
            weights = (loadings @ component.root)[:, 0]
            if filtered.ndim == 2:  # The draws share these paths.
                predictor += np.dot(weights, filtered)
            else:
                predictor += np.einsum("di,dip->dp", weights, filtered)

    def _expected(self, step: int, ahead: int) -> list[Floats]:
        """Return each component's (..., innovation, path) expected effect per unit of `root`."""
        if not ahead:
            for states in islice(self._simulation, max(0, step - len(self._effects_by_step))):
                self._effects_by_step.append([effect for _, effect in states])
            return self._effects_by_step[step - 1]
        if step not in self._states_by_step:
            self._states_by_step[step] = next(islice(self._simulate(), step - 1, None))
        effects = []
        states = self._states_by_step[step]
        for (component, _), (state, effect) in zip(self._active, states, strict=True):
            expected_effect = _by_draw_or_shared(component.state_effect(ahead)) * state
            effects.append(effect + expected_effect if component.is_drift else expected_effect)
        return effects

    def _simulate(self) -> Iterator[list[tuple[Floats, Floats]]]:
        """Yield, year by year, each random component's filtered innovations and their effect."""
        states: list[Any] = [(0.0, 0.0)] * len(self._active)
        persistences = [_by_draw_or_shared(component.persistence) for component, _ in self._active]
        for step in count():
            previous = states
            states = []
            for (component, first), persistence, (state, effect) in zip(
                self._active, persistences, previous, strict=True
            ):
                shocks = [
                    component.centred_shock(self._innovations(step, first + i))
                    for i in range(component.innovation_count)
                ]
                state = persistence * state + np.stack(np.broadcast_arrays(*shocks), axis=-2)
                states.append((state, effect + state if component.is_drift else state))
            yield states


def _by_draw_or_shared(values: Floats) -> Floats | float:
    """Shape a value for each draw as (draw, 1, 1), or as one number if the values are all equal."""
    if np.ptp(values):
        return values.reshape(-1, 1, 1)
    return float(values.flat[0])


def _columns_at_years(table: Floats, years: Any) -> Floats:
    """Return the columns of a (draw, years) table, and refuse years beyond its end."""
    try:
        return table[:, years]
    except IndexError:
        raise InputError(f"this model reaches {_MAX_YEARS} years ahead at most") from None
