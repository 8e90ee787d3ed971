"""Exponential reweighting of paths, with importance sampling for weights far in the tail.

Weights exp(g) fall on a handful of real-world paths once they move the mean by a few standard
deviations. So the innovations z are first moved along the gradient of g, to where the density
exp(g(z) - |z|^2 / 2) lies on that line, and each path carries its likelihood ratio. The move only
decides how many paths are effective: the estimate is consistent for any move.

The "tilted density" is exp(g(z) - |z|^2 / 2). Here g = tilt . X, where X holds the present values
of some claims and `tilt` has a coefficient for each. A point or a direction in the space of the
innovations is a (draw, step, factor) array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import DirectionalShift
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import Measure, PathDistribution

# Weights are flagged if their effective sample size is below these numbers, or below a tenth of the
# sample if that is smaller.
_MIN_EFFECTIVE_PATHS = 100
_MIN_EFFECTIVE_DRAWS = 50
# The distances below are in standard deviations of the innovations.
_DIFFERENCE_STEP = 1e-4
# How far out to look for a gradient, if the payoff is flat at the origin.
_PROBE_DISTANCE = 5.0
# The points of a line at which the tilted density is evaluated.
_LINE_GRID = np.linspace(-12, 12, 33)
# A proposal is widened only if the tilted density's sd is above this.
_MIN_WIDENING = 1.1
# A centre beyond this is so near the grid's end that the mode may lie outside the grid.
_GRID_EDGE = 9.0
# The search for a mode: its most iterations, the estimated gain in log density below which it
# stops, and its trial steps.
_MAX_ITERATIONS = 40
_MODE_TOLERANCE = 0.05
_STEP_LENGTHS = np.r_[0.0, np.geomspace(0.02, 2000, 64)]


class ImportanceProposal(NamedTuple):
    """A proposal distribution that changes the innovations along one direction.

    Their standard normal component t in that direction becomes
    centre + width sinh(tail_weight t) / tail_weight. The other components stay as they are.

    Attributes
    ----------
    direction : (draw, step, factor)
        A unit vector in each draw.
    centre, width : (draw, 1)
        The location and the scale of the component.
    tail_weight
        0 for a normal proposal, and more for heavier tails.
    """

    direction: Floats
    centre: Floats
    width: Floats | float = 1.0
    tail_weight: float = 0.0

    @classmethod
    def centred_on_tilt(
        cls, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
    ) -> Self:
        """Return a proposal centred on the tilted density, for a (draw, claim) `tilt`."""
        direction = steepest_ascent(distribution, claims, tilt)
        centre, _ = _moments_on_line(distribution, claims, tilt, direction)
        gradient = _gradient(distribution, claims, tilt, centre[..., None] * direction)
        direction = np.where(_norm(gradient) > 0, _normalised(gradient), direction)
        centre, width = _moments_on_line(distribution, claims, tilt, direction)
        # An option can put the weights in two places, and wider paths then cover both.
        return cls(direction, centre, np.where(width > _MIN_WIDENING, width, 1.0))

    def refined(
        self, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
    ) -> tuple[Self, Floats]:
        """Move the proposal to the tilted density's mode, in draws whose centre is very far out.

        This is needed because `centred_on_tilt` looks only along a bounded line. Return the new
        proposal, and the (draw,) shortfall: an estimate of how far the log density at the new
        centre is below its maximum. The estimate assumes concavity, and is 0 in the draws that were
        not moved.
        """
        point = self.centre[..., None] * self.direction
        shortfall = np.zeros(len(tilt))
        far = np.flatnonzero(np.abs(self.centre[:, 0]) > _GRID_EDGE)
        if not far.size:
            return self, shortfall
        point[far], shortfall[far] = _find_mode(
            distribution.take(far), claims, tilt[far], point[far]
        )
        return self._replace(direction=_normalised(point), centre=_norm(point)[:, 0]), shortfall

    def measure(self, distribution: PathDistribution) -> tuple[Measure, Floats]:
        """Return the measure that samples the proposal, and (draw, path) log likelihood ratios."""
        direction, centre, width, tail_weight = self
        innovations = distribution.innovations.reshape(-1, distribution.points)
        original = direction.reshape(len(direction), -1) @ innovations
        jacobian: Floats | float
        if tail_weight:
            stretched = width * (np.sinh(tail_weight * original) / tail_weight)
            jacobian = width * np.cosh(tail_weight * original)
        else:
            stretched = width * original
            jacobian = width
        measure = Measure(shift=centre[..., None] * direction)
        if tail_weight or np.any(width != 1):
            measure = replace(measure, path_shift=DirectionalShift(direction, stretched - original))
        log_ratio = 0.5 * (original**2 - (centre + stretched) ** 2) + np.log(jacobian)
        return measure, log_ratio


@dataclass(frozen=True, eq=False)
class ImportanceSample:
    """The present values of some claims along paths from an `ImportanceProposal`.

    Attributes
    ----------
    measure
        The measure that gives the paths, with which other claims can be valued along them.
    values : (claim, batch, path)
        The present values X.
    log_ratio : (batch, path)
        The log of each path's real-world density over its density under the proposal.
    """

    measure: Measure
    values: Floats
    log_ratio: Floats

    @classmethod
    def from_proposal(
        cls, distribution: PathDistribution, claims: Sequence[Claim], proposal: ImportanceProposal
    ) -> Self:
        """Sample the claims along paths from a given proposal."""
        measure, log_ratio = proposal.measure(distribution)
        values = distribution.sample(claims, measure)
        return cls(measure, values, log_ratio.reshape(distribution.batch_count, -1))

    @classmethod
    def for_tilt(
        cls, distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
    ) -> Self:
        """Sample the claims from a proposal centred on the tilt, which is (batch, claim)."""
        tilt_by_draw = distribution.by_draw(np.nan_to_num(tilt))
        proposal = ImportanceProposal.centred_on_tilt(distribution, claims, tilt_by_draw)
        return cls.from_proposal(distribution, claims, proposal)

    def take(self, batches: Ints) -> Self:
        """Return the sample of the batches at some ascending positions.

        `measure` is not cut down, so it still covers the draws of the original batches.
        """
        if len(batches) == len(self.log_ratio):
            return self
        return replace(self, values=self.values[:, batches], log_ratio=self.log_ratio[batches])

    def weights(self, tilt: Floats) -> Floats:
        """Return the (batch, path) weights under exp(tilt . X), for a (batch, claim) `tilt`.

        They include the likelihood ratios, and sum to 1 in each batch.
        """
        exponent = self.log_ratio.copy()
        for coefficient, values in zip(tilt.T, self.values, strict=True):
            exponent += coefficient[:, None] * values
        return softmax(exponent, axis=-1)


def degenerate_weight_flags(distribution: PathDistribution, weights: Floats) -> dict[str, Bools]:
    """Return (batch,) masks of where (batch, path) weights rest on too few paths or draws.

    The keys are the flags "few_paths" and "few_draws". Both use Kish's effective sample size.
    """
    effective_paths = 1 / np.vecdot(weights, weights)
    by_draw = weights.reshape(distribution.batch_count, distribution.batch_size, -1).sum(axis=-1)
    return {
        "few_paths": has_few_effective_paths(effective_paths, weights.shape[-1]),
        "few_draws": has_few_effective_draws(by_draw),
    }


def has_few_effective_paths(effective: Floats, paths: int) -> Bools:
    """Return a mask of the `effective` sample sizes that are too small, out of `paths` paths."""
    return effective < min(_MIN_EFFECTIVE_PATHS, paths / 10)


def has_few_effective_draws(weights: Floats) -> Bools:
    """Return a mask of where (..., draw) weights have too small an effective sample size.

    The weights must sum to 1 over the draws.
    """
    return np.vecdot(weights, weights) * min(_MIN_EFFECTIVE_DRAWS, weights.shape[-1] / 10) > 1


def steepest_ascent(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats
) -> Floats:
    """Return in each draw the unit direction of the innovations that raises tilt . X fastest.

    The gradient is taken at the origin. Where it is 0 there, as for an option out of the money, it
    is taken far out on both sides. The result is 0 if those gradients add up to 0 too.
    """
    origin = np.zeros((len(distribution.dynamics), *distribution.innovations.shape[:2]))
    gradient = _gradient(distribution, claims, tilt, origin)
    indices = sorted(frozenset().union(*(claim.reads for claim in claims)))
    is_flat = _norm(gradient) == 0
    if indices and is_flat.any():
        # An option out of the money: look a long way up and down the indices that it reads.
        index_claims = [Claim.on(index) for index in indices]
        equal_tilt = np.ones((len(origin), len(indices)))
        upwards = _normalised(_gradient(distribution, index_claims, equal_tilt, origin))
        probe = _PROBE_DISTANCE * upwards
        above = _gradient(distribution, claims, tilt, probe)
        below = _gradient(distribution, claims, tilt, -probe)
        gradient += is_flat * (above + below)
    return _normalised(gradient)


def _gradient(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, point: Floats
) -> Floats:
    """Return the gradient of tilt . X in the innovations at a point, by forward differences."""
    steps, factors = distribution.innovations.shape[:2]
    size = steps * factors
    bumps = _DIFFERENCE_STEP * np.eye(size, size + 1).reshape(steps, factors, -1)
    bumped_paths = PathDistribution(distribution.dynamics, bumps)  # The last path has no bump.
    values = _exponent(bumped_paths, claims, tilt, Measure(shift=point))
    return ((values[:, :-1] - values[:, -1:]) / _DIFFERENCE_STEP).reshape(point.shape)


def _moments_on_line(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, direction: Floats
) -> tuple[Floats, Floats]:
    """Return the (draw, 1) mean and sd of the tilted density along a line through the origin."""
    exponents = _exponent_on_line(distribution, claims, tilt, direction, _LINE_GRID)
    density = softmax(exponents - _LINE_GRID**2 / 2, axis=-1)
    mean = (density @ _LINE_GRID)[:, None]
    return mean, np.sqrt(np.vecdot(density, (_LINE_GRID - mean) ** 2))[:, None]


def _find_mode(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, point: Floats
) -> tuple[Floats, Floats]:
    """Maximise tilt . X - |z|^2 / 2 over the innovations z, by conjugate gradients from a point.

    Return the last point, and half the (draw,) squared norm of the gradient there.
    """
    search = gradient = _gradient(distribution, claims, tilt, point) - point
    for _ in range(_MAX_ITERATIONS):
        is_active = _norm(gradient) ** 2 / 2 > _MODE_TOLERANCE
        if not is_active.any():
            break
        direction = _normalised(search)
        projection = (direction * point).sum(axis=(1, 2))[:, None]
        exponents = _exponent_on_line(distribution, claims, tilt, direction, _STEP_LENGTHS, point)
        best = (exponents - _STEP_LENGTHS * (projection + _STEP_LENGTHS / 2)).argmax(axis=-1)
        point = point + is_active * _STEP_LENGTHS[best, None, None] * direction
        previous = gradient
        gradient = _gradient(distribution, claims, tilt, point) - point
        change = (gradient * (gradient - previous)).sum(axis=(1, 2), keepdims=True)
        polak_ribiere = change / _norm(previous) ** 2
        search = gradient + np.nan_to_num(polak_ribiere).clip(min=0) * search
    return point, _norm(gradient).ravel() ** 2 / 2


def _exponent_on_line(
    distribution: PathDistribution,
    claims: Sequence[Claim],
    tilt: Floats,
    direction: Floats,
    distances: Floats,
    start: Floats | None = None,
) -> Floats:
    """Return the (draw, distance) values of tilt . X on a line, by default through the origin."""
    zeros = np.zeros((*distribution.innovations.shape[:2], len(distances)))
    at_origin = PathDistribution(distribution.dynamics, zeros)
    distances_by_draw = np.broadcast_to(distances, (len(direction), len(distances)))
    measure = Measure(shift=start, path_shift=DirectionalShift(direction, distances_by_draw))
    return _exponent(at_origin, claims, tilt, measure)


def _exponent(
    distribution: PathDistribution, claims: Sequence[Claim], tilt: Floats, measure: Measure
) -> Floats:
    """Return tilt . X by (draw, path), counting as 0 any present value that is not finite."""
    values = np.nan_to_num(distribution.sample(claims, measure), posinf=0, neginf=0)
    return np.einsum("dc,cdp->dp", tilt, values)


def _norm(vector: Floats) -> Floats:
    """Return the (draw, 1, 1) Euclidean length of each draw's vector of innovations."""
    return np.linalg.norm(vector, axis=(1, 2), keepdims=True)


def _normalised(vector: Floats) -> Floats:
    """Scale each draw's vector of innovations to unit length. A zero vector stays zero."""
    return vector / _norm(vector).clip(min=1e-300)
