"""The certainty equivalent of each of a claim's payments, under exponential utility.

Each date's weights exp(A c(t)) lie in a place of their own. Paths are aimed only at the dates for
which too few are effective, and each aim serves every date that it improves.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import REAL_WORLD, Measure, PathDistribution
from bayeslong.engine.importance_sampling import ImportanceProposal, thin_draws, thin_paths
from bayeslong.engine.simulated_indices import Future

_ENOUGH = 0.3
_NEARLY = 0.9
# However few paths carry the weights, an aim at their peak leaves the logarithm within about this.
_ROUGHLY = 10.0
_TOLERATED = 0.01


class Equivalents(NamedTuple):
    """The (date, batch) `values`, and the batches that each of the `flags` marks at each date."""

    values: Floats
    flags: dict[str, Bools]

    def times(self, sign: int) -> "Equivalents":
        """Turn what is owed into what is received, or leave it."""
        return self._replace(values=sign * self.values)


class _Aimed(NamedTuple):
    """An `aim` for `some` draws, and the (date, draw) entries that it made `better`."""

    some: Ints
    aim: ImportanceProposal
    better: Bools
    share: Floats


@dataclass(frozen=True, eq=False)
class Estimate:
    """The (date, draw) equivalents of a claim, with the `aims` that it took to find them."""

    distribution: PathDistribution
    aversion: float
    dates: tuple[int, ...]
    means: Floats
    values: Floats
    effective: Floats
    doubt: Floats
    aims: list[_Aimed]

    @classmethod
    def of(
        cls, distribution: PathDistribution, claim: Claim, aversion: float, like: Self | None = None
    ) -> Self:
        """Estimate log(E exp(A c(t))) / A for the payment c(t) at each date, in money.

        Where it can, it takes the paths of an estimate that it is `like`. Otherwise the noise in a
        large book's equivalent would swamp the change that a small contract makes to it.
        """
        draws = replace(distribution, batch_size=1)
        means, values, effective = _estimate(draws, claim, aversion)
        doubt, enough = np.full(values.shape, np.inf), np.full(values.shape, _ENOUGH)
        if like:
            at = np.searchsorted(like.dates, claim.dates)
            for some, aim, better, theirs in like.aims:
                part = draws.take(some)
                _, found, share = _estimate(part, claim, aversion, *aim.measure(part))
                serves = better[at] & (share > _NEARLY * np.maximum(theirs[at], effective[:, some]))
                values[:, some] = np.where(serves, found, values[:, some])
                effective[:, some] = np.where(serves, share, effective[:, some])
                doubt[:, some] = np.where(serves, like.doubt[at][:, some], doubt[:, some])
            # Too few effective paths are borne with only if they are the other's very own.
            is_alike = np.isclose(effective, like.effective[at], rtol=1 - _NEARLY, atol=0)
            enough[is_alike & (np.isfinite(doubt) | (like.effective[at] >= _ENOUGH))] = 0
        aims = []
        for i in reversed(range(len(claim.dates))):
            if not (some := np.flatnonzero(effective[i] < enough[i])).size:
                continue
            part, tilt = draws.take(some), np.full((len(some), 1), aversion)
            target = [_undiscounted(claim, claim.dates[i])]
            aim, left = ImportanceProposal.at(part, target, tilt).climbed(part, target, tilt)
            _, found, share = _estimate(part, claim, aversion, *aim.measure(part))
            better = share > np.maximum(effective[:, some], _ENOUGH)
            better[i], doubt[i, some] = True, left + _ROUGHLY
            values[:, some] = np.where(better, found, values[:, some])
            effective[:, some] = np.where(better, share, effective[:, some])
            aims.append(_Aimed(some, aim, better, share))
        return cls(distribution, aversion, claim.dates, means, values, effective, doubt, aims)

    @cached_property
    def equivalents(self) -> Equivalents:
        """Those of each batch."""
        thin = thin_paths(self.effective * self.distribution.points, self.distribution.points)
        thin &= self.doubt > _TOLERATED * self.aversion * (self.values - self.means)
        return _pooled(self.distribution, self.values, thin, self.aversion)


def _estimate(
    distribution: PathDistribution,
    claim: Claim,
    aversion: float,
    measure: Measure = REAL_WORLD,
    log_ratio: Floats | None = None,
) -> Floats:
    """Return by (date, draw) the paths' mean, the equivalent, and the share that is effective."""
    found = np.empty((3, len(claim.dates), distribution.batch_count))

    def fill(date: int, draws: slice, paid: Floats) -> None:
        mean = paid.mean(axis=-1, keepdims=True)
        exponent = aversion * (paid - mean)
        if log_ratio is not None:
            exponent += log_ratio[draws]
        top = exponent.max(axis=-1, keepdims=True)
        # Weights are kept less one, or a tiny aversion would be lost in rounding.
        excess = np.expm1(exponent - top)
        average = excess.mean(axis=-1)
        squares = 1 + 2 * average + np.vecdot(excess, excess) / distribution.points
        value = mean[:, 0] + (top[:, 0] + np.log1p(average)) / aversion
        found[:, date, draws] = mean[:, 0], value, (1 + average) ** 2 / squares

    distribution.each_payment(fill, claim, measure)
    return found


def _pooled(
    distribution: PathDistribution, values: Floats, thin: Bools, aversion: float
) -> Equivalents:
    """Mix the draws of each batch. The mean of exp(A c) is the mean of the draws' own."""
    shape = len(values), distribution.batch_count, distribution.batch_size
    values, thin = values.reshape(shape), thin.reshape(shape)
    mean = values.mean(axis=-1, keepdims=True)
    exponent = aversion * (values - mean)
    small = np.log1p(np.expm1(exponent.clip(max=1)).mean(axis=-1))
    large = logsumexp(exponent, axis=-1, b=1 / distribution.batch_size)
    weights = softmax(exponent, axis=-1)
    return Equivalents(
        mean[..., 0] + np.where(exponent.max(axis=-1) < 1, small, large) / aversion,
        {"few_paths": np.vecdot(weights, thin) > 0.1, "few_draws": thin_draws(weights)},
    )


def _undiscounted(claim: Claim, date: int) -> Claim:
    def flows(future: Future) -> dict[int, Floats]:
        return {0: claim.flows(future)[date]}

    return Claim(flows, (0,), claim.reads, claim.notional)
