"""The standard error of a predictive price, from its finitely many paths and draws.

The error due to the paths and the error due to the draws are both found by repeating the whole
calibration and pricing on `subsamples`, which works for any principle. The strikes stay fixed. The
same formula serves the difference of two prices, whose repeats are the differences of theirs.

A handful of draws cannot show their own scatter, and one draw shows none. Their error comes from
the posterior's standard deviation, which a pilot pricing on more draws measures.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Bools, Floats
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.summary import effective_size
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import PricingJob

# The correction of the batches' scatter by the effective sample size stays within these factors.
_CORRECTION_BOUNDS = 0.25, 4
# An estimate under this share of the posterior mean's own standard error is not believed.
_LEAST_CREDIBLE_SHARE = 0.5
# Fewer draws than this need a pilot pricing, with `_PILOT_DRAWS` and at most `_PILOT_PATHS`.
_FEWEST_DRAWS = 16
_PILOT_DRAWS = 64
_PILOT_PATHS = 256


@dataclass(frozen=True, eq=False)
class Repeats:
    """Some pooled results, worked out again on subsamples of the paths and of the draws.

    Attributes
    ----------
    by_paths : (row, repeat)
        The results on each of several independent and equally large sets that make up the paths.
        There are none if the paths cause no error, as with an exact formula.
    by_batch : (row, batch)
        The results on each run of consecutive valid draws. There are none if there is one draw.
    pilot : (row, draw)
        The results in each draw of a pilot pricing. There are none unless it was needed.
    batch_size
        The number of draws in a batch.
    is_valid : (draw,)
        Which of the pricing's draws are in the pool, with the chains end to end.
    """

    by_paths: Floats
    by_batch: Floats
    pilot: Floats
    batch_size: int
    is_valid: Bools

    def row(self, position: int) -> Self:
        """Return the repeats of just one row, whose arrays then have a first axis of length 1."""
        return replace(
            self,
            by_paths=self.by_paths[[position]],
            by_batch=self.by_batch[[position]],
            pilot=self.pilot[[position]],
        )

    def __sub__(self, other: Self) -> Self:
        """Return the repeats of the difference of two results that share their subsamples."""
        with np.errstate(invalid="ignore"):  # Results that overflowed have no difference.
            return replace(
                self,
                by_paths=_subtract_repeats(self.by_paths, other.by_paths),
                by_batch=_subtract_repeats(self.by_batch, other.by_batch),
                pilot=_subtract_repeats(self.pilot, other.pilot),
            )


def standard_error(repeats: Repeats, draws: Floats) -> Floats:
    """Return the standard error of each row's pooled result, or NaN if the repeats cannot tell it.

    `draws` holds the same results in each of the pricing's draws, by (row, chain, draw).
    """
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
        error = np.hypot(_error_from_paths(repeats.by_paths), _error_from_draws(repeats, draws))
        if repeats.pilot.shape[1] == 0:
            return error
        posterior_sd = np.nanstd(repeats.pilot, axis=1, ddof=1)
        return np.maximum(error, posterior_sd / np.sqrt(len(repeats.is_valid)))


def has_too_few_draws(posterior: Posterior, job: PricingJob, draws_used: int) -> bool:
    """Tell whether a pricing uses too few of the available draws to estimate its own error.

    A pilot pricing is then needed. The answer is false for the pilot itself.
    """
    available = max(fit.size for fit in (posterior, job.curve) if isinstance(fit, Fitted))
    return draws_used < min(_FEWEST_DRAWS, available) and job.settings.draws < _PILOT_DRAWS


def pilot_job(job: PricingJob) -> PricingJob:
    """Return a job with enough draws, and few paths, to measure each price's posterior sd."""
    paths = min(job.settings.paths, _PILOT_PATHS)
    settings = job.settings.replace(draws=_PILOT_DRAWS, paths=paths, prior_sensitivity=False)
    return replace(job, settings=settings)


def with_pilot_errors(rows: pd.DataFrame, pilot: pd.DataFrame, draws_used: int) -> pd.DataFrame:
    """Return the rows with each `mc_error` raised to at least sd / sqrt(`draws_used`).

    The sd comes from `pilot`, which is the summary of the same rows on more draws.
    """
    keys = ["instrument", "principle", "maturity", "quantity"]
    sd = rows[keys].merge(pilot[[*keys, "sd"]], how="left", on=keys)["sd"].to_numpy()
    return rows.assign(mc_error=np.maximum(rows["mc_error"], sd / np.sqrt(draws_used)))


def _error_from_paths(by_paths: Floats) -> Floats:
    """Return by row the error due to the paths, from the scatter between independent sets."""
    row_count, repeat_count = by_paths.shape
    if repeat_count == 0:
        return np.zeros(row_count)
    is_exact = (by_paths == by_paths[:, :1]).all(axis=1) & (repeat_count > 1)
    return np.where(is_exact, 0.0, _sd_of_repeats(by_paths) / np.sqrt(repeat_count))


def _error_from_draws(repeats: Repeats, draws: Floats) -> Floats:
    """Return by row the error due to the draws, from the scatter between their batches.

    The standard error of the posterior mean can be estimated both from the batches and, better, as
    sd / sqrt(ESS). The batch estimate for the pooled price is multiplied by the ratio of those two.
    That removes the batches' noise, and allows for autocorrelation longer than a batch.
    """
    row_count, batch_count = repeats.by_batch.shape
    if batch_count == 0:
        return np.zeros(row_count)
    flat_draws = draws.reshape(row_count, -1).compress(repeats.is_valid, axis=1)
    if not repeats.is_valid.all():  # The chains now differ in length, so they are taken as one.
        draws = flat_draws[:, None]
    batch_to_pool = np.sqrt(repeats.batch_size / flat_draws.shape[1])
    batched_draws = flat_draws[:, : batch_count * repeats.batch_size]
    batch_means = batched_draws.reshape(row_count, batch_count, -1).mean(axis=-1)
    error_of_mean = flat_draws.std(axis=1, ddof=1) / np.sqrt(effective_size(draws))
    correction = error_of_mean / (batch_to_pool * _sd_of_repeats(batch_means))
    correction = np.where(np.isfinite(correction), correction, 1.0).clip(*_CORRECTION_BOUNDS)
    error = correction * batch_to_pool * _sd_of_repeats(repeats.by_batch)
    # The batches' few paths can miss a rare payoff, and then they hardly scatter at all.
    return np.where(error < _LEAST_CREDIBLE_SHARE * error_of_mean, error_of_mean, error)


def _subtract_repeats(first: Floats, second: Floats) -> Floats:
    """Subtract (row, repeat) results. One with no repeats is a constant, which adds no scatter."""
    if second.shape[1] == 0:
        return first
    if first.shape[1] == 0:
        return -second
    return first - second


def _sd_of_repeats(repeats: Floats) -> Floats:
    """Return the sd of each row of (row, repeat) values, or NaN unless most of them are finite."""
    is_mostly_finite = np.isfinite(repeats).mean(axis=1) > 0.5
    return np.where(is_mostly_finite, np.nanstd(repeats, axis=1, ddof=1), np.nan)
