"""The certainty equivalent of each of a claim's payments, under exponential utility.

With absolute risk aversion A, the payment c(t) has the equivalent log(E exp(A c(t))) / A. The
weights exp(A c(t)) can lie far in the tail, and in a different place for each date. So the
real-world paths are tried first, and an importance sample is drawn only for the dates and draws
whose effective sample size is too small. Each such sample also serves every date that it improves.

An *ESS fraction* is Kish's effective sample size of the weights, over the number of paths.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import REAL_WORLD, Measure, PathDistribution
from bayeslong.engine.importance_sampling import (
    ImportanceProposal,
    has_few_effective_draws,
    has_few_effective_paths,
)
from bayeslong.engine.simulated_indices import SimulatedIndices
from bayeslong.principles.certainty_equivalents import CertaintyEquivalents

# Below this ESS fraction a date gets an importance sample of its own.
_MIN_ESS_FRACTION = 0.3
# An ESS fraction that is at least this multiple of another counts as being as good.
_SIMILAR_ESS_RATIO = 0.9
# However few paths carry the weights, a proposal at their mode leaves log E exp(A c) within about
# this of the truth.
_LOG_ERROR_AT_MODE = 10.0
# Few effective paths are not flagged if the error is bounded by this share of the risk loading.
_LOADING_TOLERANCE = 0.01
# A batch is flagged if its draws with few effective paths carry more than this of its weight.
_MAX_UNRELIABLE_WEIGHT = 0.1


class _UsedProposal(NamedTuple):
    """An importance proposal that an estimate used, kept so that a similar claim can reuse it.

    Attributes
    ----------
    draws, proposal
        The positions of some draws, and the proposal for them.
    adopted : (date, draw)
        Where the estimate took its value from this proposal's sample.
    ess_fraction : (date, draw)
        The ESS fraction of that sample.
    """

    draws: Ints
    proposal: ImportanceProposal
    adopted: Bools
    ess_fraction: Floats


@dataclass(frozen=True, eq=False)
class EquivalentsByDraw:
    """Monte Carlo estimates of the certainty equivalents of a claim's payments, within each draw.

    `estimate_equivalents` makes them, and refines the arrays in place.

    Attributes
    ----------
    distribution, dates
        The distribution, and the dates of the payments.
    risk_aversion : (draw,)
        The absolute risk aversion A, which is the same in all the draws of a batch.
    means, values : (date, draw)
        The payments' real-world means, and their certainty equivalents, in money.
    ess_fraction : (date, draw)
        The ESS fraction of the sample behind each value.
    log_error_bound : (date, draw)
        A rough bound on the error of A times each value. It is infinite unless a proposal was
        centred at the mode of that date's weights.
    used_proposals
        The importance proposals that were needed.
    """

    distribution: PathDistribution
    risk_aversion: Floats
    dates: tuple[int, ...]
    means: Floats
    values: Floats
    ess_fraction: Floats
    log_error_bound: Floats
    used_proposals: list[_UsedProposal] = field(default_factory=list)

    @cached_property
    def batch_equivalents(self) -> CertaintyEquivalents:
        """The (date, batch) certainty equivalents, with the draws of each batch pooled.

        They are flagged where the effective number of paths or of draws is too small.
        """
        path_count = self.distribution.points
        has_few_paths = has_few_effective_paths(self.ess_fraction * path_count, path_count)
        tolerated_error = _LOADING_TOLERANCE * self.risk_aversion * (self.values - self.means)
        is_unreliable = has_few_paths & (self.log_error_bound > tolerated_error)
        return _pool_draws(self.distribution, self.values, is_unreliable, self.risk_aversion)

    def adopt_sample(self, draws: Ints, mask: Bools, values: Floats, ess_fraction: Floats) -> None:
        """Overwrite the values and ESS fractions of some `draws` with those of another sample.

        Only the entries where the (date, draw) `mask` is true change.
        """
        self.values[:, draws] = np.where(mask, values, self.values[:, draws])
        self.ess_fraction[:, draws] = np.where(mask, ess_fraction, self.ess_fraction[:, draws])


def estimate_equivalents(
    distribution: PathDistribution,
    claim: Claim,
    risk_aversion: Floats,
    baseline: EquivalentsByDraw | None = None,
) -> EquivalentsByDraw:
    """Estimate log(E exp(A c(t))) / A in each draw, for the payment c(t) at each date of a claim.

    `risk_aversion` is the absolute risk aversion A of each batch.

    A `baseline` is the estimate for a similar claim, which covers at least the same dates. Its
    importance samples are reused where they can be, as common random numbers. Otherwise the noise
    in a large book's equivalent would swamp the change that a small contract makes to it.
    """
    unpooled = replace(distribution, batch_size=1)
    risk_aversion = distribution.by_draw(risk_aversion)
    means, values, ess_fraction = _sample_equivalents(unpooled, claim, risk_aversion)
    no_bound = np.full(values.shape, np.inf)
    estimate = EquivalentsByDraw(
        distribution, risk_aversion, claim.dates, means, values, ess_fraction, no_bound
    )
    if distribution.dynamics.path_count is not None:  # No proposal can move a fixed set of paths.
        return estimate
    required_ess = np.full(values.shape, _MIN_ESS_FRACTION)
    if baseline is not None:
        shares_sample = _reuse_proposals(estimate, unpooled, claim, baseline)
        required_ess[shares_sample] = 0
    for row in reversed(range(len(claim.dates))):
        draws = np.flatnonzero(estimate.ess_fraction[row] < required_ess[row])
        if draws.size:
            _add_proposal(estimate, unpooled, claim, row, draws)
    return estimate


def _reuse_proposals(
    estimate: EquivalentsByDraw,
    unpooled: PathDistribution,
    claim: Claim,
    baseline: EquivalentsByDraw,
) -> Bools:
    """Refine an estimate in place, by sampling from the proposals that a baseline used.

    A proposal is adopted where the baseline adopted it, if its ESS fraction is about as good as
    both the baseline's and the estimate's own.

    Return the (date, draw) mask of where the estimate and the baseline now rest on the same sample.
    A small ESS fraction is accepted only there, since the two errors cancel. `unpooled` has one
    draw in each batch.
    """
    rows = np.searchsorted(baseline.dates, claim.dates)
    for used in baseline.used_proposals:
        draws = used.draws
        subset = unpooled.take(draws)
        _, values, ess_fraction = _sample_equivalents(
            subset, claim, estimate.risk_aversion[draws], *used.proposal.measure(subset)
        )
        best_ess = np.maximum(used.ess_fraction[rows], estimate.ess_fraction[:, draws])
        adopted = used.adopted[rows] & (ess_fraction > _SIMILAR_ESS_RATIO * best_ess)
        estimate.adopt_sample(draws, adopted, values, ess_fraction)
        estimate.log_error_bound[:, draws] = np.where(
            adopted, baseline.log_error_bound[rows][:, draws], estimate.log_error_bound[:, draws]
        )
    baseline_ess = baseline.ess_fraction[rows]
    is_similar = np.isclose(
        estimate.ess_fraction, baseline_ess, rtol=1 - _SIMILAR_ESS_RATIO, atol=0
    )
    is_sound = np.isfinite(estimate.log_error_bound) | (baseline_ess >= _MIN_ESS_FRACTION)
    return is_similar & is_sound


def _add_proposal(
    estimate: EquivalentsByDraw, unpooled: PathDistribution, claim: Claim, row: int, draws: Ints
) -> None:
    """Refine some draws of an estimate in place, with a proposal at the mode of one date's weights.

    `row` is the position of that date. Any other date takes the new sample too, if its ESS fraction
    there is both adequate and higher. `unpooled` has one draw in each batch.
    """
    subset = unpooled.take(draws)
    tilt = estimate.risk_aversion[draws, None]
    target = [_undiscounted_payment(claim, claim.dates[row])]
    first_guess = ImportanceProposal.centred_on_tilt(subset, target, tilt)
    proposal, log_density_shortfall = first_guess.refined(subset, target, tilt)
    _, values, ess_fraction = _sample_equivalents(
        subset, claim, estimate.risk_aversion[draws], *proposal.measure(subset)
    )
    adopted = ess_fraction > np.maximum(estimate.ess_fraction[:, draws], _MIN_ESS_FRACTION)
    adopted[row] = True
    estimate.adopt_sample(draws, adopted, values, ess_fraction)
    estimate.log_error_bound[row, draws] = log_density_shortfall + _LOG_ERROR_AT_MODE
    estimate.used_proposals.append(_UsedProposal(draws, proposal, adopted, ess_fraction))


def _sample_equivalents(
    unpooled: PathDistribution,
    claim: Claim,
    risk_aversion: Floats,
    measure: Measure = REAL_WORLD,
    log_likelihood_ratio: Floats | None = None,
) -> Floats:
    """Estimate a claim's certainty equivalents from one sample of paths, at (draw,) aversions.

    For an importance sample, give its `measure` and its (draw, path) `log_likelihood_ratio`. The
    result is (3, date, draw): each payment's unweighted mean, its certainty equivalent, and the ESS
    fraction of its weights.
    """
    results = np.empty((3, len(claim.dates), unpooled.batch_count))

    def record(row: int, draws: slice, payments: Floats) -> None:
        mean = payments.mean(axis=-1, keepdims=True)
        exponent = risk_aversion[draws, None] * (payments - mean)
        if log_likelihood_ratio is not None:
            exponent += log_likelihood_ratio[draws]
        highest = exponent.max(axis=-1, keepdims=True)
        # `excess` is each weight minus one, or a tiny risk aversion would be lost in rounding.
        excess = np.expm1(exponent - highest)
        mean_excess = excess.mean(axis=-1)
        mean_square_weight = 1 + 2 * mean_excess + np.vecdot(excess, excess) / unpooled.points
        equivalent = mean[:, 0] + (highest[:, 0] + np.log1p(mean_excess)) / risk_aversion[draws]
        ess_fraction = (1 + mean_excess) ** 2 / mean_square_weight
        results[:, row, draws] = mean[:, 0], equivalent, ess_fraction

    unpooled.for_each_payment(record, claim, measure)
    return results


def _pool_draws(
    distribution: PathDistribution, values: Floats, is_unreliable: Bools, risk_aversion: Floats
) -> CertaintyEquivalents:
    """Turn (date, draw) certainty equivalents into those of each batch's mixture of draws.

    The mixture's E exp(A c) is the mean over its draws of each draw's E exp(A c). `is_unreliable`
    is the (date, draw) mask of the values that rest on too few paths, and `risk_aversion` is A by
    draw.
    """
    shape = len(values), distribution.batch_count, distribution.batch_size
    values, is_unreliable = values.reshape(shape), is_unreliable.reshape(shape)
    mean = values.mean(axis=-1, keepdims=True)
    batch_aversion = distribution.by_batch(risk_aversion)
    exponent = batch_aversion[:, None] * (values - mean)
    # The first form keeps its precision for small exponents, and the second cannot overflow.
    log_mean_if_small = np.log1p(np.expm1(exponent.clip(max=1)).mean(axis=-1))
    log_mean_if_large = logsumexp(exponent, axis=-1, b=1 / distribution.batch_size)
    log_mean = np.where(exponent.max(axis=-1) < 1, log_mean_if_small, log_mean_if_large)
    draw_weights = softmax(exponent, axis=-1)
    flags = {
        "few_paths": np.vecdot(draw_weights, is_unreliable) > _MAX_UNRELIABLE_WEIGHT,
        "few_draws": has_few_effective_draws(draw_weights),
    }
    return CertaintyEquivalents(mean[..., 0] + log_mean / batch_aversion, flags)


def _undiscounted_payment(claim: Claim, date: int) -> Claim:
    """Return a claim whose present value is another claim's payment at one date."""

    def flows(future: SimulatedIndices) -> dict[int, Floats]:
        return {0: claim.flows(future)[date]}

    return Claim(flows, (0,), claim.reads, claim.notional)
