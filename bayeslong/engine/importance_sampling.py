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
from bayeslong.engine.distribution import Measure, PathDistribution

_FEWEST_PATHS = 100
_FEWEST_DRAWS = 50
_BUMP = 1e-4
_FAR = 5.0
_LINE = np.linspace(-12, 12, 33)
_WORTH_WIDENING = 1.1
_NEAR_THE_END = 9.0
_CLIMBS, _AT_THE_TOP = 40, 0.05
_STRIDES = np.r_[0.0, np.geomspace(0.02, 2000, 64)]


class ImportanceProposal(NamedTuple):
    """A move of the innovations in a unit (draw, step, factor) `direction`.

    Their component t in it becomes `centre` + `width` sinh(`tail_weight` t) / `tail_weight`, where `centre`
    and `width` are (draw, 1). A `tail_weight` above zero gives heavy tails.
    """

    direction: Floats
    centre: Floats
    width: Floats | float = 1.0
    tail_weight: float = 0.0

    @classmethod
    def at(cls, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats) -> Self:
        """ImportanceProposal at where the weights exp(tilt . X) lie, for a (draw, claim) `tilt`."""
        direction = steepest_ascent(distribution, claims, tilt)
        centre, _ = _profile(distribution, claims, tilt, direction)
        slope = _gradient(distribution, claims, tilt, centre[..., None] * direction)
        direction = np.where(_length(slope) > 0, _unit(slope), direction)
        centre, width = _profile(distribution, claims, tilt, direction)
        # An option can put the weights in two places, and wider paths then cover both.
        return cls(direction, centre, np.where(width > _WORTH_WIDENING, width, 1.0))

    def climbed(
        self, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
    ) -> tuple[Self, Floats]:
        """Follow the weights beyond the reach of `at`, by conjugate gradients.

        The log density still to be gained, if it is concave, is returned by draw too.
        """
        point, left = self.centre[..., None] * self.direction, np.zeros(len(tilt))
        far = np.flatnonzero(np.abs(self.centre[:, 0]) > _NEAR_THE_END)
        if not far.size:
            return self, left
        point[far], left[far] = _summit(distribution.take(far), claims, tilt[far], point[far])
        return self._replace(direction=_unit(point), centre=_length(point)[:, 0]), left

    def measure(self, distribution: PathDistribution) -> tuple[Measure, Floats]:
        """Return the moved paths, and the (draw, path) logarithms of their likelihood ratios."""
        direction, centre, width, tail_weight = self
        before = direction.reshape(len(direction), -1) @ distribution.innovations.reshape(
            -1, distribution.points
        )
        spread = width * (np.sinh(tail_weight * before) / tail_weight if tail_weight else before)
        stretch = width * (np.cosh(tail_weight * before) if tail_weight else 1.0)
        measure = Measure(shift=centre[..., None] * direction)
        if tail_weight or np.any(width != 1):
            measure = replace(measure, scale=(direction, spread - before))
        return measure, 0.5 * (before**2 - (centre + spread) ** 2) + np.log(stretch)


@dataclass(frozen=True, eq=False)
class Shifted:
    """Some claims' (claim, batch, path) `values` along moved paths, with their `log_ratio`."""

    measure: Measure
    values: Floats
    log_ratio: Floats

    @classmethod
    def along(
        cls, distribution: PathDistribution, claims: Sequence[Claim], aim: ImportanceProposal
    ) -> Self:
        """Sample the claims with the innovations moved."""
        measure, log_ratio = aim.measure(distribution)
        return cls(
            measure,
            distribution.sample(claims, measure),
            log_ratio.reshape(distribution.batch_count, -1),
        )

    @classmethod
    def towards(cls, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats) -> Self:
        """Sample the claims where the weights exp(tilt . X) lie, for a (batch, claim) `tilt`."""
        return cls.along(
            distribution,
            claims,
            ImportanceProposal.at(distribution, claims, distribution.by_draw(np.nan_to_num(tilt))),
        )

    def take(self, batches: Ints) -> Self:
        """Keep some batches' values and ratios."""
        if len(batches) == len(self.log_ratio):
            return self
        return replace(self, values=self.values[:, batches], log_ratio=self.log_ratio[batches])

    def weights(self, tilt: Floats) -> Floats:
        """Return the (batch, path) probabilities that are proportional to exp(tilt . X)."""
        exponent = self.log_ratio.copy()
        for coefficient, values in zip(tilt.T, self.values, strict=True):
            exponent += coefficient[:, None] * values
        return softmax(exponent, axis=-1)


def thin_weights(distribution: PathDistribution, weights: Floats) -> dict[str, Bools]:
    """Mark the batches whose weights rest on too few paths, or on too few draws (Kish's size)."""
    return {
        "few_paths": thin_paths(1 / np.vecdot(weights, weights), weights.shape[-1]),
        "few_draws": thin_draws(
            weights.reshape(distribution.batch_count, distribution.batch_size, -1).sum(axis=-1)
        ),
    }


def thin_paths(effective: Floats, paths: int) -> Bools:
    """Mark where too few of so many paths are effective."""
    return effective < min(_FEWEST_PATHS, paths / 10)


def thin_draws(weights: Floats) -> Bools:
    """Mark where the draws' weights, on the last axis, rest on too few of them."""
    return np.vecdot(weights, weights) * min(_FEWEST_DRAWS, weights.shape[-1] / 10) > 1


def steepest_ascent(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
) -> Floats:
    """Return the unit move that raises tilt . X fastest, or zero if none does, in each draw."""
    origin = np.zeros((len(distribution.dynamics), *distribution.innovations.shape[:2]))
    slope = _gradient(distribution, claims, tilt, origin)
    indices = [Claim.on(i) for i in sorted(frozenset().union(*(claim.reads for claim in claims)))]
    if indices and (flat := _length(slope) == 0).any():
        # An option out of the money: look a long way up and down the indices that it reads.
        far = _FAR * _unit(
            _gradient(distribution, indices, np.ones((len(origin), len(indices))), origin)
        )
        slope += flat * (
            _gradient(distribution, claims, tilt, far) + _gradient(distribution, claims, tilt, -far)
        )
    return _unit(slope)


def _gradient(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, at: Floats
) -> Floats:
    """Differentiate tilt . X by the innovations, from one bumped path for each."""
    steps, factors = distribution.innovations.shape[:2]
    bumps = _BUMP * np.eye(steps * factors, steps * factors + 1).reshape(steps, factors, -1)
    values = _exponent(
        PathDistribution(distribution.dynamics, bumps), claims, tilt, Measure(shift=at)
    )
    return ((values[:, :-1] - values[:, -1:]) / _BUMP).reshape(at.shape)


def _profile(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Return the (draw, 1) mean and sd of the tilted density along a line through the origin."""
    density = softmax(_along(distribution, claims, tilt, direction, _LINE) - _LINE**2 / 2, axis=-1)
    mean = (density @ _LINE)[:, None]
    return mean, np.sqrt(np.vecdot(density, (_LINE - mean) ** 2))[:, None]


def _summit(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, point: Floats
) -> tuple[Floats, Floats]:
    """Climb tilt . X - |z|^2 / 2 from a point; return the top, and half its squared slope there."""
    heading = slope = _gradient(distribution, claims, tilt, point) - point
    for _ in range(_CLIMBS):
        if not (climbing := _length(slope) ** 2 / 2 > _AT_THE_TOP).any():
            break
        way = _unit(heading)
        outward = (way * point).sum(axis=(1, 2))[:, None]
        heights = _along(distribution, claims, tilt, way, _STRIDES, point)
        best = (heights - _STRIDES * (outward + _STRIDES / 2)).argmax(axis=-1)
        point = point + climbing * _STRIDES[best, None, None] * way
        before, slope = slope, _gradient(distribution, claims, tilt, point) - point
        kept = (slope * (slope - before)).sum(axis=(1, 2), keepdims=True) / _length(before) ** 2
        heading = slope + np.nan_to_num(kept).clip(min=0) * heading
    return point, _length(slope).ravel() ** 2 / 2


def _along(
    distribution: PathDistribution,
    claims: Sequence[Claim],
    tilt: Floats,
    direction: Floats,
    distances: Floats,
    start: Floats | None = None,
) -> Floats:
    """Return the (draw, distance) values of tilt . X on a line, by default through the origin."""
    still = PathDistribution(
        distribution.dynamics, np.zeros((*distribution.innovations.shape[:2], len(distances)))
    )
    scale = direction, np.broadcast_to(distances, (len(direction), len(distances)))
    return _exponent(still, claims, tilt, Measure(shift=start, scale=scale))


def _exponent(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, measure: Measure
) -> Floats:
    values = np.nan_to_num(distribution.sample(claims, measure), posinf=0, neginf=0)
    return np.einsum("dc,cdp->dp", tilt, values)


def _length(move: Floats) -> Floats:
    return np.linalg.norm(move, axis=(1, 2), keepdims=True)


def _unit(move: Floats) -> Floats:
    return move / _length(move).clip(min=1e-300)
