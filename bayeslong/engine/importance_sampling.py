"""Exponential reweighting of paths, with importance sampling for weights far in the tail.

Weights exp(g) fall on a handful of real-world paths once they move the mean by a few standard
deviations. So the innovations z are first moved along the gradient of g, to where the density
exp(g(z) - |z|^2 / 2) lies on that line, and each path carries its likelihood ratio. The move only
decides how many paths are effective: the estimate is consistent whatever it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import Law, Measure

_FEWEST_PATHS = 100
_FEWEST_DRAWS = 50
_BUMP = 1e-4
_FAR = 5.0
_LINE = np.linspace(-12, 12, 33)
_WORTH_WIDENING = 1.1
_NEAR_THE_END = 9.0
_CLIMBS, _AT_THE_TOP = 40, 0.05
_STRIDES = np.r_[0.0, np.geomspace(0.02, 2000, 64)]


class Aim(NamedTuple):
    """A move of the innovations in a unit (draw, step, factor) `direction`.

    Their component t in it becomes `centre` + `width` sinh(`flare` t) / `flare`, where `centre`
    and `width` are (draw, 1). A `flare` above zero gives heavy tails.
    """

    direction: Floats
    centre: Floats
    width: Floats | float = 1.0
    flare: float = 0.0

    @classmethod
    def at(cls, law: Law, claims: Sequence[Claim], tilt: Floats) -> Self:
        """Aim at where the weights exp(tilt . X) lie, for a (draw, claim) `tilt`."""
        direction = steepest_ascent(law, claims, tilt)
        centre, _ = _profile(law, claims, tilt, direction)
        slope = _gradient(law, claims, tilt, centre[..., None] * direction)
        direction = np.where(_length(slope) > 0, _unit(slope), direction)
        centre, width = _profile(law, claims, tilt, direction)
        # An option can put the weights in two places, and wider paths then cover both.
        return cls(direction, centre, np.where(width > _WORTH_WIDENING, width, 1.0))

    def climbed(self, law: Law, claims: Sequence[Claim], tilt: Floats) -> tuple[Self, Floats]:
        """Follow the weights beyond the reach of `at`, by conjugate gradients.

        The log density still to be gained, if it is concave, is returned by draw too.
        """
        point, left = self.centre[..., None] * self.direction, np.zeros(len(tilt))
        far = np.flatnonzero(np.abs(self.centre[:, 0]) > _NEAR_THE_END)
        if not far.size:
            return self, left
        point[far], left[far] = _summit(law.take(far), claims, tilt[far], point[far])
        return self._replace(direction=_unit(point), centre=_length(point)[:, 0]), left

    def measure(self, law: Law) -> tuple[Measure, Floats]:
        """Return the moved paths, and the (draw, path) logarithms of their likelihood ratios."""
        direction, centre, width, flare = self
        before = direction.reshape(len(direction), -1) @ law.innovations.reshape(-1, law.points)
        spread = width * (np.sinh(flare * before) / flare if flare else before)
        stretch = width * (np.cosh(flare * before) if flare else 1.0)
        measure = Measure(shift=centre[..., None] * direction)
        if flare or np.any(width != 1):
            measure = replace(measure, sway=(direction, spread - before))
        return measure, 0.5 * (before**2 - (centre + spread) ** 2) + np.log(stretch)


@dataclass(frozen=True, eq=False)
class Shifted:
    """Some claims' (claim, group, path) `values` along moved paths, with their `log_ratio`."""

    measure: Measure
    values: Floats
    log_ratio: Floats

    @classmethod
    def along(cls, law: Law, claims: Sequence[Claim], aim: Aim) -> Self:
        """Sample the claims with the innovations moved."""
        measure, log_ratio = aim.measure(law)
        return cls(measure, law.sample(claims, measure), log_ratio.reshape(law.groups, -1))

    @classmethod
    def towards(cls, law: Law, claims: Sequence[Claim], tilt: Floats) -> Self:
        """Sample the claims where the weights exp(tilt . X) lie, for a (group, claim) `tilt`."""
        return cls.along(law, claims, Aim.at(law, claims, law.by_draw(np.nan_to_num(tilt))))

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
    return {
        "few_paths": thin_paths(1 / np.vecdot(weights, weights), weights.shape[-1]),
        "few_draws": thin_draws(weights.reshape(law.groups, law.members, -1).sum(axis=-1)),
    }


def thin_paths(effective: Floats, paths: int) -> Bools:
    """Mark where too few of so many paths are effective."""
    return effective < min(_FEWEST_PATHS, paths / 10)


def thin_draws(weights: Floats) -> Bools:
    """Mark where the draws' weights, on the last axis, rest on too few of them."""
    return np.vecdot(weights, weights) * min(_FEWEST_DRAWS, weights.shape[-1] / 10) > 1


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
    density = softmax(_along(law, claims, tilt, direction, _LINE) - _LINE**2 / 2, axis=-1)
    mean = (density @ _LINE)[:, None]
    return mean, np.sqrt(np.vecdot(density, (_LINE - mean) ** 2))[:, None]


def _summit(
    law: Law, claims: Sequence[Claim], tilt: Floats, point: Floats
) -> tuple[Floats, Floats]:
    """Climb tilt . X - |z|^2 / 2 from a point; return the top, and half its squared slope there."""
    heading = slope = _gradient(law, claims, tilt, point) - point
    for _ in range(_CLIMBS):
        if not (climbing := _length(slope) ** 2 / 2 > _AT_THE_TOP).any():
            break
        way = _unit(heading)
        outward = (way * point).sum(axis=(1, 2))[:, None]
        heights = _along(law, claims, tilt, way, _STRIDES, point)
        best = (heights - _STRIDES * (outward + _STRIDES / 2)).argmax(axis=-1)
        point = point + climbing * _STRIDES[best, None, None] * way
        before, slope = slope, _gradient(law, claims, tilt, point) - point
        kept = (slope * (slope - before)).sum(axis=(1, 2), keepdims=True) / _length(before) ** 2
        heading = slope + np.nan_to_num(kept).clip(min=0) * heading
    return point, _length(slope).ravel() ** 2 / 2


def _along(
    law: Law,
    claims: Sequence[Claim],
    tilt: Floats,
    direction: Floats,
    distances: Floats,
    start: Floats | None = None,
) -> Floats:
    """Return the (draw, distance) values of tilt . X on a line, by default through the origin."""
    still = Law(law.dynamics, np.zeros((*law.innovations.shape[:2], len(distances))))
    sway = direction, np.broadcast_to(distances, (len(direction), len(distances)))
    return _exponent(still, claims, tilt, Measure(shift=start, sway=sway))


def _exponent(law: Law, claims: Sequence[Claim], tilt: Floats, measure: Measure) -> Floats:
    values = np.nan_to_num(law.sample(claims, measure), posinf=0, neginf=0)
    return np.einsum("dc,cdp->dp", tilt, values)


def _length(move: Floats) -> Floats:
    return np.linalg.norm(move, axis=(1, 2), keepdims=True)


def _unit(move: Floats) -> Floats:
    return move / _length(move).clip(min=1e-300)
