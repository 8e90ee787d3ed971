"""The law of future mortality as simulated paths, and expectations under it."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.claims import Claim
from bayeslong.dynamics.indices import PathIndices
from bayeslong.dynamics.walk import FactorWalk

# A block of paths should stay in the cache, and all its indices together within about 64 MB.
BLOCK_PATHS = 2**16
BLOCK_VALUES = 2**23
WORKERS = min(os.cpu_count() or 1, 4)


@dataclass(frozen=True, eq=False)
class Measure:
    """A departure from the real-world paths.

    Attributes
    ----------
    shift : (draw, step, factor), optional
        Added to each year's innovations.
    sway : a (draw, step, factor) direction and (draw, point) amounts, optional
        A further shift, which differs from path to path.
    distort, optional
        Takes a block of survivor indices and the slice of draws that it belongs to.
    """

    shift: Floats | None = None
    sway: tuple[Floats, Floats] | None = None
    distort: Callable[[Floats, slice], Floats] | None = None


REAL_WORLD = Measure()


@dataclass(frozen=True, eq=False)
class Law:
    """Several laws of future mortality, called groups, that are priced side by side.

    A group is an equal mixture of `members` consecutive draws, and every draw has the same
    innovations. With one member a group is a draw's own law; one group of all draws is the
    predictive law. So a principle is written once, for both.

    Attributes
    ----------
    innovations : (step, factor, point)
        Any leading power of two of the points is a quasi-random sample in its own right.
    """

    walk: FactorWalk
    innovations: Floats
    members: int = 1
    _expected: dict[Claim, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def groups(self) -> int:
        """The number of laws."""
        return len(self.walk) // self.members

    @property
    def points(self) -> int:
        """The number of paths in each draw."""
        return self.innovations.shape[-1]

    def take(self, groups: Ints) -> Self:
        """Keep some of the groups."""
        draws = groups[:, None] * self.members + np.arange(self.members)
        return replace(self, walk=self.walk[draws.ravel()])

    def thinned(self, points: int) -> Self:
        """Keep at most so many paths in each draw."""
        return replace(self, innovations=self.innovations[..., :points])

    def by_draw(self, values: Floats) -> Floats:
        """Repeat each group's entry, on the first axis, for each of its members."""
        return values.repeat(self.members, axis=0)

    def mean(
        self, claims: Sequence[Claim], measure: Measure = REAL_WORLD, weights: Floats | None = None
    ) -> Floats:
        """Return the (claim, group) mean of X. `weights`, by (group, path), each sum to one."""
        if measure is REAL_WORLD and weights is None:
            flows = self.expected_flows(claims)
        else:
            flows = self._mean_flows(claims, measure, weights)
        values = [
            c.notional * np.dot([*c.discount.values()], f)
            for c, f in zip(claims, flows, strict=True)
        ]
        return np.reshape(values, (len(claims), self.groups))

    def expected_flows(self, claims: Sequence[Claim]) -> list[Floats]:
        """Return each claim's real-world (date, group) mean cash flows, per unit notional."""
        if new := [claim for claim in dict.fromkeys(claims) if claim not in self._expected]:
            self._expected.update(zip(new, self._mean_flows(new, REAL_WORLD, None), strict=True))
        return [self._expected[claim] for claim in claims]

    def sample(self, claims: Sequence[Claim], measure: Measure = REAL_WORLD) -> Floats:
        """Return X by (claim, group, path)."""
        values = np.empty((len(claims), len(self.walk), self.points))

        def fill(draws: slice, mortality: PathIndices) -> None:
            for i, claim in enumerate(claims):
                values[i, draws] = claim.present_value(mortality)

        self._each_block(fill, claims, measure)
        return values.reshape(len(claims), self.groups, -1)

    def variance(self, claims: Sequence[Claim]) -> Floats:
        """Return the real-world (claim, draw) variance of X within each draw."""
        variances = np.empty((len(claims), len(self.walk)))

        def fill(draws: slice, mortality: PathIndices) -> None:
            for i, claim in enumerate(claims):
                variances[i, draws] = np.atleast_1d(claim.present_value(mortality)).var(axis=-1)

        self._each_block(fill, claims, REAL_WORLD)
        return variances

    def _mean_flows(
        self, claims: Sequence[Claim], measure: Measure, weights: Floats | None
    ) -> list[Floats]:
        sums = [np.empty((len(claim.discount), len(self.walk))) for claim in claims]
        if weights is None:
            weights = np.full(self.points, 1 / (self.members * self.points))
            weights = np.broadcast_to(weights, (len(self.walk), self.points))
        by_draw: Any = weights.reshape(len(self.walk), self.points)

        def fill(draws: slice, mortality: PathIndices) -> None:
            block = by_draw[draws]
            for claim, total in zip(claims, sums, strict=True):
                flows = claim.cash_flows(mortality)
                for i, date in enumerate(claim.discount):
                    total[i, draws] = np.vecdot(np.broadcast_to(flows[date], block.shape), block)

        self._each_block(fill, claims, measure)
        return [total.reshape(-1, self.groups, self.members).sum(axis=-1) for total in sums]

    @cached_property
    def _motion(self) -> Floats:
        return self.innovations.cumsum(axis=0)

    def _each_block(
        self, work: Callable[[slice, PathIndices], None], claims: Sequence[Claim], measure: Measure
    ) -> None:
        indices = len(frozenset().union(*(claim.reads for claim in claims)))
        size = max(1, min(BLOCK_PATHS, BLOCK_VALUES // max(indices, 1)) // self.points)
        motion, shift, sway, distort = self._motion, measure.shift, measure.sway, measure.distort

        def run(start: int) -> None:
            draws = slice(start, start + size)
            mortality = PathIndices(
                self.walk[draws],
                motion,
                None if shift is None else shift[draws],
                None if sway is None else (sway[0][draws], sway[1][draws]),
                None if distort is None else lambda survival: distort(survival, draws),
            )
            # An overflowing rate means certain death, and a result that is not finite is flagged.
            with np.errstate(all="ignore"):
                work(draws, mortality)

        starts = range(0, len(self.walk), size)
        if len(starts) == 1:
            run(0)
        else:
            with ThreadPoolExecutor(WORKERS) as pool:
                list(pool.map(run, starts))
