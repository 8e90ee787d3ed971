"""The standard error of a predictive price, from its finitely many paths and draws.

The error due to the paths and the error due to the draws are both found by repeating the whole
calibration and pricing on subsamples, which works for any principle. The strikes stay fixed.

A handful of draws cannot show their own scatter, and one draw shows none. Their error comes from
the posterior's standard deviation, which a pilot pricing on more draws measures.
"""

import warnings
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayeslong.core.types import Floats
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import SCRAMBLES
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.summary import effective_size
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.valuation import Valuation

# The error from the paths is measured on about this many draws.
_DRAWS_PER_SCRAMBLE = 16
# The error from the draws is measured on about this many batches, with this many paths per draw.
_BATCH_COUNT = 32
_BATCH_PATHS = 64
# The correction of the batches' scatter by the effective sample size stays within these factors.
_CORRECTION_BOUNDS = 0.25, 4
# An estimate under this share of the posterior mean's own standard error is not believed.
_LEAST_CREDIBLE_SHARE = 0.5
# Fewer draws than this need a pilot pricing, with `_PILOT_DRAWS` and at most `_PILOT_PATHS`.
_FEWEST_DRAWS = 16
_PILOT_DRAWS = 64
_PILOT_PATHS = 256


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


@dataclass(frozen=True, eq=False)
class MonteCarloErrorEstimator:
    """Estimates the Monte Carlo error of pooled prices, by pricing subsamples again.

    Attributes
    ----------
    valuation
        The trades and the principles.
    scrambles
        For each independent scramble of the Sobol points, a pool of a few draws on its paths.
    draw_batches
        A distribution on few paths, each of whose batches pools a run of consecutive draws.
    """

    valuation: Valuation
    scrambles: list[PathDistribution]
    draw_batches: PathDistribution

    @classmethod
    def from_valuation(cls, valuation: Valuation) -> Self:
        """Split a valuation's pooled distribution by scramble, and into batches of draws."""
        pooled = valuation.pooled
        draw_count = pooled.batch_size
        few_draws = pooled.dynamics[:: max(1, draw_count // _DRAWS_PER_SCRAMBLE)]
        scrambles = [
            PathDistribution(few_draws, innovations, len(few_draws), pooled.exact)
            for innovations in np.split(pooled.innovations, SCRAMBLES, axis=-1)
        ]
        batch_size = max(1, draw_count // _BATCH_COUNT)
        whole_batches = pooled.dynamics[: draw_count // batch_size * batch_size]
        draw_batches = PathDistribution(whole_batches, pooled.innovations, batch_size, pooled.exact)
        return cls(valuation, scrambles, draw_batches.thinned(_BATCH_PATHS))

    def error(self, principle_name: str, draws: Floats) -> Floats:
        """Return the standard error of each of a principle's pooled results.

        `draws` holds the same results in each draw, by (row, chain, draw).
        """
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
            if self.valuation.is_exact(principle_name):
                from_paths = np.zeros(len(draws))
            else:
                from_paths = self._error_from_paths(principle_name)
            if self.draw_batches.batch_count == 1:
                return from_paths
            return np.hypot(from_paths, self._error_from_draws(principle_name, draws))

    def _error_from_paths(self, principle_name: str) -> Floats:
        """Return by row the error due to the paths, from the scatter between the scrambles."""
        repeats = np.hstack([self._reprice(principle_name, pool) for pool in self.scrambles])
        varies = (repeats != repeats[:, :1]).any(axis=1)  # An exact price has no error.
        return _sd_of_repeats(repeats) * varies / np.sqrt(SCRAMBLES)

    def _error_from_draws(self, principle_name: str, draws: Floats) -> Floats:
        """Return by row the error due to the draws, from the scatter between their batches.

        The standard error of the posterior mean can be estimated both from the batches and, better,
        as sd / sqrt(ESS). The batch estimate for the pooled price is multiplied by the ratio of
        those two. That removes the batches' noise, and allows for autocorrelation longer than a
        batch.
        """
        batches = self.draw_batches
        flat_draws = draws.reshape(len(draws), -1)
        batch_to_pool = np.sqrt(batches.batch_size / flat_draws.shape[1])
        batched_draws = flat_draws[:, : len(batches.dynamics)]
        batch_means = batched_draws.reshape(len(draws), batches.batch_count, -1).mean(axis=-1)
        error_of_mean = flat_draws.std(axis=1, ddof=1) / np.sqrt(effective_size(draws))
        correction = error_of_mean / (batch_to_pool * _sd_of_repeats(batch_means))
        correction = np.where(np.isfinite(correction), correction, 1.0).clip(*_CORRECTION_BOUNDS)
        error = correction * batch_to_pool * _sd_of_repeats(self._reprice(principle_name, batches))
        # The batches' few paths can miss a rare payoff, and then they hardly scatter at all.
        return np.where(error < _LEAST_CREDIBLE_SHARE * error_of_mean, error_of_mean, error)

    def _reprice(self, principle_name: str, subsample: PathDistribution) -> Floats:
        """Return a principle's (row, batch) results on a subsample; NaN where calibration fails."""
        prices = self.valuation.price_under(principle_name, subsample)
        # A result flagged `few_paths` is still used, since its scatter is the error to be measured.
        return np.where(prices.flag_masks.get("no_root", False), np.nan, prices.raw_values)


def _sd_of_repeats(repeats: Floats) -> Floats:
    """Return the sd of each row of (row, repeat) values, or NaN unless most of them are finite."""
    is_mostly_finite = np.isfinite(repeats).mean(axis=1) > 0.5
    return np.where(is_mostly_finite, np.nanstd(repeats, axis=1, ddof=1), np.nan)
