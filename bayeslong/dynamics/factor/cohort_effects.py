"""Cohort effects that are settled only as far as each cohort has died out (Hunt and Blake).

With u the share of a cohort that is still alive, its final effect is 1 - u times its estimate, plus
u times the AR(1) forecast from the cohort before, plus a normal error of variance u sigma^2. So

    mean = (1 - u) estimate + u rho mean(before)
    variance = u sigma^2 + (u rho)^2 variance(before)

Death rates carry the final effect, which is learnt as u falls. The precision matrix of the effects
then grows on its diagonal alone, as if each cohort sent a noisy signal of its own effect.
Simulating those signals makes the mean a martingale, with just this variance at every later date.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Floats, Ints

# A cohort that has died out keeps this share, so that its precision is finite.
_FEWEST_ALIVE = 1e-14

# Gives standard normals, by path or by (draw, path), for a cohort's final effect (layer 0), or for
# its signal up to the first, second... of the dates in `views`.
Normals = Callable[[int, int], Floats]


@dataclass(frozen=True, eq=False)
class CohortEffects:
    """Cohorts by their place, oldest first. A `step` counts years from the last data year.

    Attributes
    ----------
    fitted, mean : (draw, cohort)
        The effect in the fit, and the final one that is expected at step 0.
    alive : (draw, age)
        The share that outlives each age from `first_age`, of those who reach that.
    loading : (draw, age)
        What the effect is multiplied by at each of those ages.
    rho, sigma : (draw, 1)
    count, views
        The paths cover so many of the cohorts, and their means at these steps.
    """

    fitted: Floats
    mean: Floats
    alive: Floats
    loading: Floats
    rho: Floats
    sigma: Floats
    first_age: int
    count: int
    views: tuple[int, ...] = ()

    @classmethod
    def of(
        cls,
        estimates: Floats,
        trend: Floats,
        alive: Floats,
        loading: Floats,
        first_age: int,
        **process: Floats,
    ) -> Self:
        """Weigh (draw, cohort) `estimates` about a `trend`; the `process` is `rho` and `sigma`."""
        count, alive = estimates.shape[1], alive.clip(min=_FEWEST_ALIVE)
        unweighed = cls(
            estimates + trend,
            trend,
            alive,
            np.broadcast_to(loading, alive.shape),
            process["rho"],
            process["sigma"],
            first_age,
            count,
        )
        living = unweighed.living(0)
        mean = _recursion((1 - living) * estimates, living * unweighed.rho)
        return replace(unweighed, mean=mean + trend)

    def __getitem__(self, draws: Ints | slice) -> Self:
        names = "fitted", "mean", "alive", "loading", "rho", "sigma"
        taken: dict[str, Any] = {name: getattr(self, name)[draws] for name in names}
        return replace(self, **taken)

    @property
    def oldest(self) -> int:
        """The age of the first cohort at step 0."""
        return self.first_age + self.loading.shape[1] - 1

    @property
    def ages(self) -> Ints:
        """The age of each cohort at step 0, which is negative for the unborn."""
        return self.oldest - np.arange(self.mean.shape[1])

    @property
    def size(self) -> int:
        """The number of normals behind a path."""
        return self.count * (1 + len(self.views))

    def place(self, age: Any, step: Any) -> Any:
        """Return the place of those who are of an age at a step."""
        return self.oldest - age + step

    def covering(self, count: int, views: Iterable[int]) -> Self:
        """Let the paths cover just so many cohorts, and some dates."""
        return replace(self, count=count, views=tuple(sorted({*views} - {0})))

    def living(self, step: int) -> Floats:
        """Return u by (draw, cohort)."""
        at = self.ages + step - self.first_age
        return np.where(at < 0, 1.0, self.alive[:, at.clip(0, self.oldest - self.first_age)])

    def variance(self, step: int) -> Floats:
        """Return the (draw, cohort) variance of the final effects, as seen at a step."""
        if step not in self._variances:
            living = self.living(step)
            self._variances[step] = _recursion(living * self.sigma**2, (living * self.rho) ** 2)
        return self._variances[step]

    @cached_property
    def _variances(self) -> dict[int, Floats]:
        return {}


class CohortPaths:
    """Final effects and their expectations, less the `mean`, as (draw, path) arrays."""

    def __init__(self, effects: CohortEffects, normals: Normals) -> None:
        self._effects, self._normals = effects, normals
        self._living = effects.living(0).T[..., None]
        self._finals: list[Floats] = []
        self._views: dict[int, list[Floats]] = {}

    def final(self, place: int) -> Floats:
        """Return a cohort's final effect."""
        effects, finals = self._effects, self._finals
        for at in range(len(finals), place + 1):
            living = self._living[at]
            own = effects.sigma * np.sqrt(living) * self._normals(0, at)
            finals.append(own + living * effects.rho * finals[-1] if at else own)
        return finals[place]

    def expected(self, place: int, step: int) -> Floats:
        """Return its expectation at one of the `views`."""
        if step not in self._views:
            self._views[step] = self._posterior(step)
        return self._views[step][place]

    def _posterior(self, step: int) -> list[Floats]:
        """Multiply the signals by the covariance at a step, in a pass back and a pass forth."""
        effects = self._effects
        dates = [0, *(view for view in effects.views if view <= step)]
        gains = np.diff([self._precision(date) for date in dates], axis=0).clip(min=0)
        living = effects.living(step).T[..., None]
        carried: Any = 0.0
        means = []
        for at in reversed(range(effects.count)):
            signal = carried
            if gains[:, at].any():
                noise = (np.sqrt(g) * self._normals(i, at) for i, g in enumerate(gains[:, at], 1))
                signal = signal + gains[:, at].sum(axis=0) * self.final(at)
                signal = signal + effects.sigma * sum(noise)
            means.append(living[at] * signal)
            carried = effects.rho * means[-1]
        means.reverse()
        for at in range(1, effects.count):
            means[at] = means[at] + living[at] * effects.rho * means[at - 1]
        return means

    def _precision(self, step: int) -> Floats:
        """Return sigma^2 times the precision's diagonal, by (cohort, draw, 1)."""
        living = self._effects.living(step)[:, : self._effects.count]
        after = np.pad(living[:, 1:], [(0, 0), (0, 1)])
        return (1 / living + self._effects.rho**2 * after).T[..., None]


def _recursion(own: Floats, weights: Floats) -> Floats:
    """Return x by (draw, cohort), where x = `own` + `weights` times the x of the cohort before."""
    values, weights = own.T.copy(), weights.T.copy()
    for at in range(1, len(values)):
        values[at] += weights[at] * values[at - 1]
    return values.T
