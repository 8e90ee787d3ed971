"""The distribution of future mortality, and exact or simulated expectations under it.

X always stands for a claim's present value along a path, notional included.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.threads import for_each_slice
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import DirectionalShift, Dynamics, PathAdjustment
from bayeslong.engine.claims import Claim
from bayeslong.engine.exact import exact_flows
from bayeslong.engine.simulated_indices import SimulatedIndices

# Draws are simulated in blocks. A block's (draw, path) array should fit in the processor's cache,
# and all of its indices together within about 64 MB.
BLOCK_PATHS = 2**15
_MAX_BLOCK_VALUES = 2**23


@dataclass(frozen=True, eq=False)
class Measure:
    """A probability measure, described by how its paths differ from the real-world ones.

    Attributes
    ----------
    dynamics : Dynamics, optional
        Other dynamics for the same draws, such as risk-neutral ones.
    shift, path_shift : optional
        Shifts of the innovations, as in `PathAdjustment`, for all draws.
    distort : callable, optional
        Takes a (draw, path) survivor index and the slice of draws that it belongs to, and returns
        the distorted index.
    """

    dynamics: Dynamics | None = None
    shift: Floats | None = None
    path_shift: DirectionalShift | None = None
    distort: Callable[[Floats, slice], Floats] | None = None

    @property
    def needs_paths(self) -> bool:
        """Whether the measure shifts or distorts the paths, so that its means need simulation."""
        return any(part is not None for part in (self.shift, self.path_shift, self.distort))

    def adjustment(self, draws: slice) -> PathAdjustment:
        """Return the changes to make to the paths of a block of draws."""
        shift = None if self.shift is None else self.shift[draws]
        path_shift = self.path_shift
        if path_shift is not None:
            path_shift = DirectionalShift(path_shift.direction[draws], path_shift.distance[draws])
        distort = self.distort
        if distort is None:
            return PathAdjustment(shift, path_shift)
        return PathAdjustment(shift, path_shift, lambda survival: distort(survival, draws))


REAL_WORLD = Measure()


@dataclass(frozen=True, eq=False)
class PathDistribution:
    """Several distributions of future mortality, called batches, that are priced side by side.

    A batch is an equal mixture of `batch_size` consecutive draws. A batch of one draw is that
    draw's own distribution, and one batch of all draws is the posterior predictive distribution.
    So a principle is written once, for both. A batch has `batch_size` times `points` paths.

    Attributes
    ----------
    dynamics
        The real-world dynamics of all draws.
    innovations : (step, factor, point)
        The standard normals that all draws share. Any leading power of two of the points is a
        quasi-random sample in its own right. The factors of mortality come first, then any of
        interest rates, and then any of idiosyncratic risk.
    batch_size
        The number of draws in each batch.
    exact
        Whether to use `Dynamics.exact_means` for the claims that allow it.
    """

    dynamics: Dynamics
    innovations: Floats
    batch_size: int = 1
    exact: bool = False
    # In the real world, by draw: each claim's undiscounted mean flows, and the variance of X.
    _cached_means: dict[Claim, Floats] = field(default_factory=dict, init=False, repr=False)
    _cached_variances: dict[Claim, Floats] = field(default_factory=dict, init=False, repr=False)

    @property
    def batch_count(self) -> int:
        """The number of batches."""
        return len(self.dynamics) // self.batch_size

    @property
    def points(self) -> int:
        """The number of paths in each draw."""
        return self.innovations.shape[-1]

    def draws_of(self, batches: Ints) -> Ints:
        """Return the positions of the draws that are members of some batches."""
        return (batches[:, None] * self.batch_size + np.arange(self.batch_size)).ravel()

    def take(self, batches: Ints) -> Self:
        """Return the distribution of the batches at some positions."""
        return replace(self, dynamics=self.dynamics[self.draws_of(batches)])

    def pooled(self) -> Self:
        """Return the predictive distribution, which is one batch of all the draws.

        It shares this distribution's caches of means and variances.
        """
        pooled = replace(self, batch_size=len(self.dynamics))
        vars(pooled).update(
            _cached_means=self._cached_means, _cached_variances=self._cached_variances
        )
        return pooled

    def thinned(self, points: int) -> Self:
        """Return the distribution with at most `points` paths in each draw.

        A fixed set of paths is kept whole, since no part of it is an even sample of the rest.
        """
        if points >= self.points or self.dynamics.path_count is not None:
            return self
        return replace(self, innovations=self.innovations[..., :points])

    @cached_property
    def simulated(self) -> Self:
        """The same distribution, with every mean taken along the paths."""
        return replace(self, exact=False) if self.exact else self

    def is_exact(self, claim: Claim) -> bool:
        """Return whether a claim's mean is found without simulation."""
        has_formulas = claim.index_names <= self.dynamics.exact_indices
        return self.exact and has_formulas and claim.replications is not None

    def by_draw(self, values: Floats) -> Floats:
        """Turn a (batch, ...) array into a (draw, ...) one, by repeating each batch's entry."""
        return values.repeat(self.batch_size, axis=0)

    def by_batch(self, values: Floats) -> Floats:
        """Average a (draw,) array within each batch, giving a (batch,) array.

        If all entries of a batch are equal, their average is that value with no rounding error.
        """
        batches = values.reshape(self.batch_count, self.batch_size)
        return batches[:, 0] + (batches - batches[:, :1]).mean(axis=1)

    def mean(
        self, claims: Sequence[Claim], measure: Measure = REAL_WORLD, weights: Floats | None = None
    ) -> Floats:
        """Return the (claim, batch) mean present value under a measure.

        If (batch, path) `weights` are given, they replace the paths' equal probabilities. They must
        sum to 1 in each batch.
        """
        if measure is REAL_WORLD and weights is None:
            flows = self.expected_flows(claims)
        else:
            means = self._mean_flows(claims, measure, weights)
            dynamics = self._dynamics_under(measure)
            flows = [self._discount_by_batch(claim, means[claim], dynamics) for claim in claims]
        values = [
            claim.notional * flow.sum(axis=0) for claim, flow in zip(claims, flows, strict=True)
        ]
        return np.reshape(values, (len(claims), self.batch_count))

    def expected_flows(self, claims: Sequence[Claim]) -> list[Floats]:
        """Return each claim's (date, batch) discounted real-world mean flows, per unit notional."""
        new = [claim for claim in dict.fromkeys(claims) if claim not in self._cached_means]
        if new:
            self._cached_means.update(self._mean_flows(new, REAL_WORLD, None))
        return [
            self._discount_by_batch(claim, self._cached_means[claim], self.dynamics)
            for claim in claims
        ]

    def value_of_fixed_flows(self, amounts: Mapping[int, Any]) -> Floats:
        """Return the (batch,) present value of fixed payments, given as amounts by date."""
        rates = self.dynamics.rates
        values = (rates.discount(date) * amount for date, amount in amounts.items())
        return self.by_batch(sum(values, np.zeros(len(self.dynamics))))

    def sample(self, claims: Sequence[Claim], measure: Measure = REAL_WORLD) -> Floats:
        """Return the (claim, batch, path) present values along the paths of a measure."""
        values = np.empty((len(claims), len(self.dynamics), self.points))

        def fill(draws: slice, indices: SimulatedIndices) -> None:
            for i, claim in enumerate(claims):
                values[i, draws] = claim.present_value(indices)

        self._for_each_block(fill, claims, measure)
        return values.reshape(len(claims), self.batch_count, -1)

    def for_each_payment(
        self,
        callback: Callable[[int, slice, Floats], None],
        claim: Claim,
        measure: Measure = REAL_WORLD,
    ) -> None:
        """Pass a claim's simulated payments to `callback`, one date and block of draws at a time.

        The callback's arguments are the date's position in `claim.dates`, the slice of draws, and
        their undiscounted (draw, path) payments, notional included. Blocks may run on several
        threads.
        """

        def visit(draws: slice, indices: SimulatedIndices) -> None:
            flows = claim.flows(indices)
            draw_count = len(range(len(self.dynamics))[draws])
            shape = draw_count, self.points
            for i, date in enumerate(claim.dates):
                callback(i, draws, np.broadcast_to(claim.notional * flows[date], shape))

        self._for_each_block(visit, [claim], measure)

    def variance(self, claims: Sequence[Claim]) -> Floats:
        """Return the real-world (claim, draw) variance of X within each draw.

        The variances are simulated and cached. The same pass over the paths also caches the mean
        flows of the claims that have no exact mean.
        """
        new = [claim for claim in dict.fromkeys(claims) if claim not in self._cached_variances]
        if new:
            variances = {claim: np.empty(len(self.dynamics)) for claim in new}
            means = self._simulated_mean_flows(new, REAL_WORLD, None, variances)
            self._cached_means.update(
                {claim: means[claim] for claim in new if not self.is_exact(claim)}
            )
            self._cached_variances.update(variances)
        return np.array([self._cached_variances[claim] for claim in claims])

    def _dynamics_under(self, measure: Measure) -> Dynamics:
        """Return the measure's own dynamics if it has any, and otherwise the real-world ones."""
        return self.dynamics if measure.dynamics is None else measure.dynamics

    def _discount_by_batch(self, claim: Claim, flows: Floats, dynamics: Dynamics) -> Floats:
        """Turn (date, draw) mean flows into (date, batch) present values."""
        values = flows * dynamics.rates.at(claim.dates)
        if self.batch_size == 1:
            return values
        return values.reshape(-1, self.batch_count, self.batch_size).mean(-1)

    def _mean_flows(
        self, claims: Sequence[Claim], measure: Measure, weights: Floats | None
    ) -> dict[Claim, Floats]:
        """Return each claim's (date, draw) mean flows, exactly where that can be done."""
        means: dict[Claim, Floats] = {}
        if weights is None and not measure.needs_paths:
            exact_claims = tuple(filter(self.is_exact, claims))
            if exact_claims:
                flows = exact_flows(self._dynamics_under(measure), exact_claims)
                means |= zip(exact_claims, flows, strict=True)
        simulated_claims = [claim for claim in claims if claim not in means]
        if simulated_claims:
            means |= self._simulated_mean_flows(simulated_claims, measure, weights, {})
        return means

    def _simulated_mean_flows(
        self,
        claims: Sequence[Claim],
        measure: Measure,
        weights: Floats | None,
        variances: Mapping[Claim, Floats],
    ) -> dict[Claim, Floats]:
        """Return each claim's (date, draw) mean flows along the paths.

        For each claim in `variances`, also write the variance of X into its (draw,) array there.
        """
        means = {claim: np.empty((len(claim.dates), len(self.dynamics))) for claim in claims}
        shape = len(self.dynamics), self.points
        if weights is None:
            path_weights = np.broadcast_to(np.full(self.points, 1 / self.points), shape)
        else:
            path_weights = self.batch_size * weights.reshape(shape)

        def fill(draws: slice, indices: SimulatedIndices) -> None:
            block_weights = path_weights[draws]
            for claim, mean in means.items():
                flows = claim.flows(indices)
                for i, date in enumerate(claim.dates):
                    payments = np.broadcast_to(flows[date], block_weights.shape)
                    mean[i, draws] = np.vecdot(payments, block_weights)
                if claim in variances:
                    values = np.atleast_1d(claim.discounted_sum(flows, indices))
                    variances[claim][draws] = values.var(axis=-1)

        self._for_each_block(fill, claims, measure)
        return means

    @cached_property
    def _noise(self) -> Floats:
        """The innovations of mortality, in the form that `Dynamics.paths` takes."""
        return self.dynamics.noise(self.innovations[:, : self.dynamics.factors])

    def _for_each_block(
        self,
        callback: Callable[[slice, SimulatedIndices], None],
        claims: Sequence[Claim],
        measure: Measure,
    ) -> None:
        """Simulate the draws in blocks under a measure, and call `callback` on each block.

        The callback gets the block's slice of draws and its indices, and may run on several
        threads. The `claims` only set the size of the blocks.
        """
        index_count = len(frozenset().union(*(claim.reads for claim in claims)))
        paths_per_block = min(BLOCK_PATHS, _MAX_BLOCK_VALUES // max(index_count, 1))
        draws_per_block = max(1, paths_per_block // (self.points * self.dynamics.inner_paths))
        dynamics = self._dynamics_under(measure)
        noise = self._noise

        def run(draws: slice) -> None:
            # An overflowing rate means certain death, and a result that is not finite is flagged.
            with np.errstate(all="ignore"):
                adjustment = measure.adjustment(draws)
                indices = SimulatedIndices(dynamics[draws], noise, self.innovations, adjustment)
                callback(draws, indices)

        for_each_slice(run, len(dynamics), draws_per_block)
