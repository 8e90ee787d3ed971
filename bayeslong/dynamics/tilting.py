"""Exponential reweighting of paths, with importance sampling for weights far in the tail.

Weights exp(g) fall on a handful of real-world paths once they move the mean by a few standard
deviations. So the innovations z are first moved along the gradient of g, to where the density
exp(g(z) - |z|^2 / 2) lies on that line, and each path carries its likelihood ratio. The move only
decides how many paths are effective: the estimate is consistent whatever it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.claims import Claim
from bayeslong.dynamics.law import Law, Measure

FEWEST_PATHS = 100
FEWEST_DRAWS = 50
_BUMP = 1e-4
_FAR = 5.0
_LINE = np.linspace(-12, 12, 33)
_WORTH_WIDENING = 1.1


@dataclass(frozen=True, eq=False)
class Shifted:
    """Some claims' (claim, group, path) `values` along moved paths, with their `log_ratio`."""

    measure: Measure
    values: Floats
    log_ratio: Floats

    @classmethod
    def along(
        cls,
        law: Law,
        claims: Sequence[Claim],
        direction: Floats,
        centre: Floats,
        *,
        width: Floats | float = 1.0,
        flare: float = 0.0,
    ) -> Self:
        """Sample the claims with the innovations moved in a unit (draw, step, factor) direction.

        Their component t in it becomes `centre` + `width` sinh(`flare` t) / `flare`, where
        `centre` and `width` are (draw, 1). A `flare` above zero gives heavy tails.
        """
        before = direction.reshape(len(direction), -1) @ law.innovations.reshape(-1, law.points)
        spread = width * (np.sinh(flare * before) / flare if flare else before)
        stretch = width * (np.cosh(flare * before) if flare else 1.0)
        log_ratio = 0.5 * (before**2 - (centre + spread) ** 2) + np.log(stretch)
        measure = Measure(shift=centre[..., None] * direction)
        if flare or np.any(width != 1):
            measure = replace(measure, sway=(direction, spread - before))
        return cls(measure, law.sample(claims, measure), log_ratio.reshape(law.groups, -1))

    @classmethod
    def towards(cls, law: Law, claims: Sequence[Claim], tilt: Floats) -> Self:
        """Sample the claims where the weights exp(tilt . X) lie, for a (group, claim) `tilt`."""
        tilt = law.by_draw(np.nan_to_num(tilt))
        direction = steepest_ascent(law, claims, tilt)
        centre, _ = _profile(law, claims, tilt, direction)
        slope = _gradient(law, claims, tilt, centre[..., None] * direction)
        direction = np.where(_length(slope) > 0, _unit(slope), direction)
        centre, width = _profile(law, claims, tilt, direction)
        # An option can put the weights in two places, and wider paths then cover both.
        width = np.where(width > _WORTH_WIDENING, width, 1.0)
        return cls.along(law, claims, direction, centre, width=width)

    def take(self, groups: Ints) -> Self:
        """Keep some groups' values and ratios."""
        if len(groups) == len(self.log_ratio):
            return self
        return replace(self, values=self.values[:, groups], log_ratio=self.log_ratio[groups])

    def weights(self, tilt: Floats) -> Floats:
        """Return the (group, path) probabilities that are proportional to exp(tilt . X)."""
        exponent = self.log_ratio.copy()
        for coefficient, values in zip(tilt.T, self.values, strict=True):
            exponent += coefficient[:, None] * values
        return softmax(exponent, axis=-1)


def thin_weights(law: Law, weights: Floats) -> dict[str, Bools]:
    """Mark the groups whose weights rest on too few paths, or on too few draws (Kish's size)."""
    by_member = weights.reshape(law.groups, law.members, -1).sum(axis=-1)
    return {
        "few_paths": np.vecdot(weights, weights) * min(FEWEST_PATHS, weights.shape[-1] / 10) > 1,
        "few_draws": np.vecdot(by_member, by_member) * min(FEWEST_DRAWS, law.members / 10) > 1,
    }


def steepest_ascent(law: Law, claims: Sequence[Claim], tilt: Floats) -> Floats:
    """Return the unit move that raises tilt . X fastest, or zero if none does, in each draw."""
    origin = np.zeros((len(law.dynamics), *law.innovations.shape[:2]))
    slope = _gradient(law, claims, tilt, origin)
    indices = [Claim.on(i) for i in sorted(frozenset().union(*(claim.reads for claim in claims)))]
    if indices and (flat := _length(slope) == 0).any():
        # An option out of the money: look a long way up and down the indices that it reads.
        far = _FAR * _unit(_gradient(law, indices, np.ones((len(origin), len(indices))), origin))
        slope += flat * (_gradient(law, claims, tilt, far) + _gradient(law, claims, tilt, -far))
    return _unit(slope)


def _gradient(law: Law, claims: Sequence[Claim], tilt: Floats, at: Floats) -> Floats:
    """Differentiate tilt . X by the innovations, from one bumped path for each."""
    steps, factors = law.innovations.shape[:2]
    bumps = _BUMP * np.eye(steps * factors, steps * factors + 1).reshape(steps, factors, -1)
    values = _exponent(Law(law.dynamics, bumps), claims, tilt, Measure(shift=at))
    return ((values[:, :-1] - values[:, -1:]) / _BUMP).reshape(at.shape)


def _profile(
    law: Law, claims: Sequence[Claim], tilt: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Return the (draw, 1) mean and sd of the tilted density along a line through the origin."""
    still = Law(law.dynamics, np.zeros((*law.innovations.shape[:2], len(_LINE))))
    sway = direction, np.broadcast_to(_LINE, (len(direction), len(_LINE)))
    density = softmax(_exponent(still, claims, tilt, Measure(sway=sway)) - _LINE**2 / 2, axis=-1)
    mean = (density @ _LINE)[:, None]
    return mean, np.sqrt(np.vecdot(density, (_LINE - mean) ** 2))[:, None]


def _exponent(law: Law, claims: Sequence[Claim], tilt: Floats, measure: Measure) -> Floats:
    values = np.nan_to_num(law.sample(claims, measure), posinf=0, neginf=0)
    return np.einsum("dc,cdp->dp", tilt, values)


def _length(move: Floats) -> Floats:
    return np.linalg.norm(move, axis=(1, 2), keepdims=True)


def _unit(move: Floats) -> Floats:
    return move / _length(move).clip(min=1e-300)
