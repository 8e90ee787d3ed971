"""Exponential reweighting of paths, with importance sampling for weights far in the tail.

Weights exp(g) fall on a handful of real-world paths once they move the mean by a few standard
deviations. So the innovations z are first shifted to the mode of exp(g(z) - |z|^2 / 2), which
solves mu = grad g(mu), and each path carries its likelihood ratio. The shift only decides how
many paths are effective: the estimate is consistent whatever it is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import softmax

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.claims import Claim
from bayeslong.dynamics.law import Law, Measure

FEWEST_PATHS = 100
FEWEST_DRAWS = 50
_BUMP = 1e-4
_ROUNDS = 3
_LONGEST_STEP = 5.0


@dataclass(frozen=True, eq=False)
class Shifted:
    """Some claims' (claim, group, path) `values` along shifted paths, with their `log_ratio`."""

    measure: Measure
    values: Floats
    log_ratio: Floats

    @classmethod
    def by(cls, law: Law, claims: Sequence[Claim], shift: Floats) -> Self:
        """Sample the claims with a (draw, step, factor) shift."""
        flat, measure = shift.reshape(len(shift), -1), Measure(shift)
        log_ratio = -flat @ law.innovations.reshape(-1, law.points)
        log_ratio -= 0.5 * np.vecdot(flat, flat)[:, None]
        return cls(measure, law.sample(claims, measure), log_ratio.reshape(law.groups, -1))

    @classmethod
    def towards(cls, law: Law, claims: Sequence[Claim], tilt: Floats) -> Self:
        """Sample the claims where the weights exp(tilt . X) lie, for a (group, claim) `tilt`."""
        return cls.by(law, claims, _mode(law, claims, law.by_draw(np.nan_to_num(tilt))))

    def take(self, groups: np.ndarray) -> Self:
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


def steepest_ascent(law: Law, claim: Claim) -> Floats:
    """Return each draw's unit (draw, step, factor) shift that raises a claim's value fastest."""
    origin = np.zeros((len(law.walk), *law.innovations.shape[:2]))
    slope = _gradients(law, [claim], origin)[0]
    if (flat := _length(slope) == 0).any():
        # An option out of the money: look a long way up and down the indices that it reads.
        indices = [Claim.on(index) for index in sorted(claim.reads)]
        far = _LONGEST_STEP * _unit(_gradients(law, indices, origin).sum(axis=0))
        slope += flat * sum(_gradients(law, [claim], at)[0] for at in (far, -far))
    return _unit(slope)


def _mode(law: Law, claims: Sequence[Claim], tilt: Floats) -> Floats:
    """Iterate mu = grad g(mu), with Barzilai and Borwein's secant step to stop oscillation."""
    shift = np.zeros((len(law.walk), *law.innovations.shape[:2]))
    step = gap = np.zeros_like(shift)
    for _ in range(_ROUNDS):
        previous, gap = gap, np.einsum("dc,cdsf->dsf", tilt, _gradients(law, claims, shift)) - shift
        bend = (step * (previous - gap)).sum(axis=(1, 2), keepdims=True)
        size = np.divide(_length(step) ** 2, bend, out=np.ones_like(bend), where=bend > 0)
        step = size.clip(max=1.5) * gap
        step *= _LONGEST_STEP / _length(step).clip(min=_LONGEST_STEP)
        shift = shift + step
    return shift


def _gradients(law: Law, claims: Sequence[Claim], at: Floats) -> Floats:
    """Return dX/dz by (claim, draw, step, factor), from one bumped path for each innovation."""
    steps, factors = law.innovations.shape[:2]
    bumps = _BUMP * np.eye(steps * factors, steps * factors + 1).reshape(steps, factors, -1)
    values = Law(law.walk, bumps).sample(claims, Measure(at))
    slopes = np.nan_to_num((values[..., :-1] - values[..., -1:]) / _BUMP, posinf=0, neginf=0)
    return slopes.reshape(len(claims), *at.shape)


def _length(shift: Floats) -> Floats:
    return np.linalg.norm(shift, axis=(1, 2), keepdims=True)


def _unit(shift: Floats) -> Floats:
    return shift / _length(shift).clip(min=1e-300)
