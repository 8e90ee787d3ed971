"""Cohort effects that stay uncertain until each cohort has died out (Hunt and Blake).

A cohort's final effect is the one that would be estimated once all of its members had died. With u
the share of the cohort that is still alive, the final effect is 1 - u times its estimate, plus u
times the AR(1) forecast from the cohort before, plus a normal error of variance u sigma^2. So

    mean = (1 - u) estimate + u rho mean(before)
    variance = u sigma^2 + (u rho)^2 variance(before)

Death rates depend on the final effect, which is learnt as u falls. The precision matrix of the
effects then grows on its diagonal alone, as if each cohort sent a noisy signal of its own effect.
Simulating those signals makes the mean a martingale, with exactly this variance at every later
date.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Floats, Ints

# A cohort that has died out is given this share alive, so that its precision is finite.
_MIN_SHARE_ALIVE = 1e-14

#: A function of a layer and a cohort's position, which gives standard normals by path or by
#: (draw, path). Layer 0 drives the final effect, and layer i the signal that arrives by the i-th of
#: the `valuation_steps`.
CohortNormals = Callable[[int, int], Floats]


@dataclass(frozen=True, eq=False)
class CohortEffects:
    """The distribution of the final effects of past and future cohorts.

    Cohorts are in order of birth, oldest first. A `step` counts years from the last data year.

    Attributes
    ----------
    fitted : (draw, cohort)
        The effects in the fit.
    mean : (draw, cohort)
        The final effects that are expected at step 0.
    alive : (draw, age)
        Among those who reach `first_age`, the share that outlives each age from `first_age` on.
    loading : (draw, age)
        The multiplier of the effect in the predictor, at each of those ages.
    rho, sigma : (draw, 1)
        The AR(1) coefficient, and the standard deviation of its errors.
    first_age
        The youngest age of the model.
    simulated_count
        How many cohorts, from the oldest, the paths cover.
    valuation_steps
        The steps after 0 at which the paths give expectations of the final effects.
    """

    fitted: Floats
    mean: Floats
    alive: Floats
    loading: Floats
    rho: Floats
    sigma: Floats
    first_age: int
    simulated_count: int
    valuation_steps: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        estimates: Floats,
        trend: Floats,
        alive: Floats,
        loading: Floats,
        first_age: int,
        *,
        rho: Floats,
        sigma: Floats,
    ) -> Self:
        """Return the effects whose means blend estimates with the AR(1) forecast.

        `estimates` are the fitted deviations from a deterministic `trend`, both by (draw, cohort).
        The other arguments are the attributes of the same names.
        """
        unweighted = cls(
            fitted=estimates + trend,
            mean=trend,
            alive=alive.clip(min=_MIN_SHARE_ALIVE),
            loading=np.broadcast_to(loading, alive.shape),
            rho=rho,
            sigma=sigma,
            first_age=first_age,
            simulated_count=estimates.shape[1],
        )
        share_alive = unweighted.share_alive(0)
        mean = _forward_recursion((1 - share_alive) * estimates, share_alive * unweighted.rho)
        return replace(unweighted, mean=mean + trend)

    def __getitem__(self, draws: Ints | slice) -> Self:
        names = "fitted", "mean", "alive", "loading", "rho", "sigma"
        selected: dict[str, Any] = {name: getattr(self, name)[draws] for name in names}
        return replace(self, **selected)

    @property
    def oldest(self) -> int:
        """The age of the oldest cohort at step 0."""
        return self.first_age + self.loading.shape[1] - 1

    @property
    def ages(self) -> Ints:
        """The age of each cohort at step 0, which is negative for the unborn."""
        return self.oldest - np.arange(self.mean.shape[1])

    @property
    def normal_count(self) -> int:
        """The number of standard normals that one path takes."""
        return self.simulated_count * (1 + len(self.valuation_steps))

    def position(self, age: Any, step: Any) -> Any:
        """Return the position on the cohort axis of those aged `age` at a step."""
        return self.oldest - age + step

    def restricted(self, simulated_count: int, valuation_steps: Iterable[int]) -> Self:
        """Return the effects with a new `simulated_count` and new `valuation_steps`.

        This limits the paths to the cohorts and steps that are needed. A step of 0 is dropped.
        """
        return replace(
            self,
            simulated_count=simulated_count,
            valuation_steps=tuple(sorted({*valuation_steps} - {0})),
        )

    def share_alive(self, step: int) -> Floats:
        """Return u, the (draw, cohort) share that is alive at a step. It is 1 below `first_age`."""
        age_positions = self.ages + step - self.first_age
        alive = self.alive[:, age_positions.clip(0, self.oldest - self.first_age)]
        return np.where(age_positions < 0, 1.0, alive)

    def variance(self, step: int) -> Floats:
        """Return the (draw, cohort) variance of the final effects, as seen at a step."""
        if step not in self._variances:
            share_alive = self.share_alive(step)
            self._variances[step] = _forward_recursion(
                share_alive * self.sigma**2, (share_alive * self.rho) ** 2
            )
        return self._variances[step]

    @cached_property
    def _variances(self) -> dict[int, Floats]:
        """The cache of `variance`, by step."""
        return {}


class CohortPaths:
    """Simulated final cohort effects and their expectations, minus `CohortEffects.mean`."""

    def __init__(self, effects: CohortEffects, normals: CohortNormals) -> None:
        self._effects = effects
        self._normals = normals
        self._share_alive = effects.share_alive(0).T[..., None]
        self._finals: list[Floats] = []
        self._expectations: dict[int, list[Floats]] = {}

    def final(self, position: int) -> Floats:
        """Return the (draw, path) final effect of the cohort at a position."""
        effects, finals = self._effects, self._finals
        for cohort in range(len(finals), position + 1):
            share_alive = self._share_alive[cohort]
            effect = effects.sigma * np.sqrt(share_alive) * self._normals(0, cohort)
            if cohort > 0:
                effect = effect + share_alive * effects.rho * finals[-1]
            finals.append(effect)
        return finals[position]

    def expected(self, position: int, step: int) -> Floats:
        """Return a final effect's (draw, path) expectation at one of the `valuation_steps`."""
        if step not in self._expectations:
            self._expectations[step] = self._conditional_means(step)
        return self._expectations[step][position]

    def _conditional_means(self, step: int) -> list[Floats]:
        """Return each cohort's expected final effect, given the signals up to a step.

        The expectations are the effects' covariance matrix at the step times the vector of signals.
        The precision matrix is tridiagonal, so the product takes one pass from youngest to oldest,
        and one pass back.
        """
        effects = self._effects
        steps = [0, *(earlier for earlier in effects.valuation_steps if earlier <= step)]
        precisions = [self._precision_diagonal(earlier) for earlier in steps]
        gains = np.diff(precisions, axis=0).clip(min=0)  # By (layer - 1, cohort, draw, 1).
        share_alive = effects.share_alive(step).T[..., None]
        from_younger: Any = 0.0
        means = []
        for cohort in reversed(range(effects.simulated_count)):
            signal = from_younger
            if gains[:, cohort].any():
                noise = (
                    np.sqrt(gain) * self._normals(layer, cohort)
                    for layer, gain in enumerate(gains[:, cohort], 1)
                )
                signal = signal + gains[:, cohort].sum(axis=0) * self.final(cohort)
                signal = signal + effects.sigma * sum(noise)
            means.append(share_alive[cohort] * signal)
            from_younger = effects.rho * means[-1]
        means.reverse()
        for cohort in range(1, effects.simulated_count):
            means[cohort] = means[cohort] + share_alive[cohort] * effects.rho * means[cohort - 1]
        return means

    def _precision_diagonal(self, step: int) -> Floats:
        """Return sigma^2 times the diagonal of the effects' precision, by (cohort, draw, 1)."""
        share_alive = self._effects.share_alive(step)[:, : self._effects.simulated_count]
        next_share_alive = np.pad(share_alive[:, 1:], [(0, 0), (0, 1)])
        return (1 / share_alive + self._effects.rho**2 * next_share_alive).T[..., None]


def _forward_recursion(increments: Floats, weights: Floats) -> Floats:
    """Return the (draw, cohort) x with x[k] = `increments`[k] + `weights`[k] x[k - 1]."""
    values, weights = increments.T.copy(), weights.T.copy()
    for cohort in range(1, len(values)):
        values[cohort] += weights[cohort] * values[cohort - 1]
    return values.T
