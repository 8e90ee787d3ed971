"""The distribution of future mortality, and expectations under it: exact, or along simulated paths."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.threads import each_slice
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics, Moves
from bayeslong.engine.claims import Claim
from bayeslong.engine.exact import exact_flows
from bayeslong.engine.simulated_indices import Future

# A block of paths should stay in the cache, and all its indices together within about 64 MB.
BLOCK_PATHS = 2**15
_BLOCK_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Measure:
    """A departure from the real-world paths.

    Attributes
    ----------
    dynamics, optional
        Other dynamics for the same draws.
    shift, sway, optional
        As in `Moves`, for all draws.
    distort, optional
        Takes a block of survivor indices and the slice of draws that it belongs to.
    """

    dynamics: Dynamics | None = None
    shift: Floats | None = None
    scale: tuple[Floats, Floats] | None = None
    distort: Callable[[Floats, slice], Floats] | None = None

    @property
    def needs_paths(self) -> bool:
        """Whether the measure is defined path by path."""
        return any(part is not None for part in (self.shift, self.scale, self.distort))

    def moves(self, draws: slice) -> Moves:
        """Return what is done to the paths of a block of draws."""
        shift, scale, distort = self.shift, self.scale, self.distort
        return Moves(
            None if shift is None else shift[draws],
            None if scale is None else (scale[0][draws], scale[1][draws]),
            None if distort is None else lambda survival: distort(survival, draws),
        )


REAL_WORLD = Measure()


@dataclass(frozen=True, eq=False)
class PathDistribution:
    """Several distributions of future mortality, called batches, that are priced side by side.

    A batch is an equal mixture of `batch_size` consecutive draws, and every draw has the same
    innovations. With one member a batch is a draw's own distribution; one batch of all draws is the
    predictive distribution. So a principle is written once, for both.

    Attributes
    ----------
    innovations : (step, factor, point)
        Any leading power of two of the points is a quasi-random sample in its own right. Those of
        interest rates and of chance, if a claim needs them, come last.
    exact
        Whether a mean comes from the dynamics' transform, for the claims that allow it.
    """

    dynamics: Dynamics
    innovations: Floats
    batch_size: int = 1
    exact: bool = False
    # In the real world, by draw: each claim's undiscounted mean flows, and the variance of X.
    _means: dict[Claim, Floats] = field(default_factory=dict, init=False, repr=False)
    _variances: dict[Claim, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def batch_count(self) -> int:
        """The number of distributions."""
        return len(self.dynamics) // self.batch_size

    @property
    def points(self) -> int:
        """The number of paths in each draw."""
        return self.innovations.shape[-1]

    def draws_of(self, batches: Ints) -> Ints:
        """Return the positions of the draws that are members of some batches."""
        return (batches[:, None] * self.batch_size + np.arange(self.batch_size)).ravel()

    def take(self, batches: Ints) -> Self:
        """Keep some of the batches."""
        return replace(self, dynamics=self.dynamics[self.draws_of(batches)])

    def pooled(self) -> Self:
        """Make one batch of all draws. What either distribution learns of a draw, the other knows too."""
        pooled = replace(self, batch_size=len(self.dynamics))
        vars(pooled).update(_means=self._means, _variances=self._variances)
        return pooled

    def thinned(self, points: int) -> Self:
        """Keep at most so many paths in each draw."""
        if points >= self.points:
            return self
        return replace(self, innovations=self.innovations[..., :points])

    @cached_property
    def simulated(self) -> Self:
        """The same distribution, with every mean taken along the paths."""
        return replace(self, exact=False) if self.exact else self

    def is_exact(self, claim: Claim) -> bool:
        """Tell whether a claim's mean under any dynamics needs no simulation."""
        known = claim.index_names <= self.dynamics.transforms
        return self.exact and known and claim.replications is not None

    def by_draw(self, values: Floats) -> Floats:
        """Repeat each batch's entry, on the first axis, for each of its members."""
        return values.repeat(self.batch_size, axis=0)

    def by_batch(self, values: Floats) -> Floats:
        """Average a (draw,) array within each batch. Equal entries come back unrounded."""
        batch_size = values.reshape(self.batch_count, self.batch_size)
        return batch_size[:, 0] + (batch_size - batch_size[:, :1]).mean(axis=1)

    def mean(
        self, claims: Sequence[Claim], measure: Measure = REAL_WORLD, weights: Floats | None = None
    ) -> Floats:
        """Return the (claim, batch) mean of X. `weights`, by (batch, path), each sum to one."""
        if measure is REAL_WORLD and weights is None:
            flows = self.expected_flows(claims)
        else:
            means = self._draws_means(claims, measure, weights)
            flows = [
                self._discounted(c, means[c], measure.dynamics or self.dynamics) for c in claims
            ]
        values = [c.notional * f.sum(axis=0) for c, f in zip(claims, flows, strict=True)]
        return np.reshape(values, (len(claims), self.batch_count))

    def expected_flows(self, claims: Sequence[Claim]) -> list[Floats]:
        """Return each claim's real-world (date, batch) discounted flows, per unit notional."""
        if new := [claim for claim in dict.fromkeys(claims) if claim not in self._means]:
            self._means.update(self._draws_means(new, REAL_WORLD, None))
        return [self._discounted(claim, self._means[claim], self.dynamics) for claim in claims]

    def worth(self, amounts: Mapping[int, Any]) -> Floats:
        """Return by batch the present value of fixed amounts, given by date."""
        rates, nothing = self.dynamics.rates, np.zeros(len(self.dynamics))
        return self.by_batch(sum((rates.discount(t) * x for t, x in amounts.items()), nothing))

    def sample(self, claims: Sequence[Claim], measure: Measure = REAL_WORLD) -> Floats:
        """Return X by (claim, batch, path)."""
        values = np.empty((len(claims), len(self.dynamics), self.points))

        def fill(draws: slice, future: Future) -> None:
            for i, claim in enumerate(claims):
                values[i, draws] = claim.present_value(future)

        self._each_block(fill, claims, measure)
        return values.reshape(len(claims), self.batch_count, -1)

    def each_payment(
        self,
        work: Callable[[int, slice, Floats], None],
        claim: Claim,
        measure: Measure = REAL_WORLD,
    ) -> None:
        """Call `work` with each date's position, some draws, and their (draw, path) payments.

        Those include the notional, and are not discounted.
        """

        def visit(draws: slice, future: Future) -> None:
            flows, shape = claim.flows(future), (len(range(len(self.dynamics))[draws]), self.points)
            for i, date in enumerate(claim.dates):
                work(i, draws, np.broadcast_to(claim.notional * flows[date], shape))

        self._each_block(visit, [claim], measure)

    def variance(self, claims: Sequence[Claim]) -> Floats:
        """Return the real-world (claim, draw) variance of X within each draw.

        The same pass over the paths finds any means that are simulated.
        """
        if new := [claim for claim in dict.fromkeys(claims) if claim not in self._variances]:
            variances = {claim: np.empty(len(self.dynamics)) for claim in new}
            means = self._path_means(new, REAL_WORLD, None, variances)
            self._means.update({claim: means[claim] for claim in new if not self.is_exact(claim)})
            self._variances.update(variances)
        return np.array([self._variances[claim] for claim in claims])

    def _discounted(self, claim: Claim, flows: Floats, dynamics: Dynamics) -> Floats:
        """Turn (date, draw) mean flows into (date, batch) present values."""
        values = flows * dynamics.rates.at(claim.dates)
        return (
            values
            if self.batch_size == 1
            else values.reshape(-1, self.batch_count, self.batch_size).mean(-1)
        )

    def _draws_means(
        self, claims: Sequence[Claim], measure: Measure, weights: Floats | None
    ) -> dict[Claim, Floats]:
        """Return each claim's (date, draw) mean flows, exactly where that can be done."""
        found: dict[Claim, Floats] = {}
        is_plain = weights is None and not measure.needs_paths
        if is_plain and (some := tuple(filter(self.is_exact, claims))):
            found |= zip(some, exact_flows(measure.dynamics or self.dynamics, some), strict=True)
        if others := [claim for claim in claims if claim not in found]:
            found |= self._path_means(others, measure, weights, {})
        return found

    def _path_means(
        self,
        claims: Sequence[Claim],
        measure: Measure,
        weights: Floats | None,
        variances: Mapping[Claim, Floats],
    ) -> dict[Claim, Floats]:
        """Return those means along the paths, and fill in any `variances`."""
        found = {claim: np.empty((len(claim.dates), len(self.dynamics))) for claim in claims}
        shape = len(self.dynamics), self.points
        if weights is None:
            by_draw = np.broadcast_to(np.full(self.points, 1 / self.points), shape)
        else:
            by_draw = self.batch_size * weights.reshape(shape)

        def fill(draws: slice, future: Future) -> None:
            block = by_draw[draws]
            for claim, total in found.items():
                flows = claim.flows(future)
                for i, date in enumerate(claim.dates):
                    total[i, draws] = np.vecdot(np.broadcast_to(flows[date], block.shape), block)
                if claim in variances:
                    variances[claim][draws] = np.atleast_1d(claim.worth(flows, future)).var(axis=-1)

        self._each_block(fill, claims, measure)
        return found

    @cached_property
    def _noise(self) -> Floats:
        return self.dynamics.noise(self.innovations[:, : self.dynamics.factors])

    def _each_block(
        self, work: Callable[[slice, Future], None], claims: Sequence[Claim], measure: Measure
    ) -> None:
        indices = len(frozenset().union(*(claim.reads for claim in claims)))
        size = max(1, min(BLOCK_PATHS, _BLOCK_VALUES // max(indices, 1)) // self.points)
        dynamics, noise = measure.dynamics or self.dynamics, self._noise

        def run(draws: slice) -> None:
            # An overflowing rate means certain death, and a result that is not finite is flagged.
            with np.errstate(all="ignore"):
                work(draws, Future(dynamics[draws], noise, self.innovations, measure.moves(draws)))

        each_slice(run, len(dynamics), size)
