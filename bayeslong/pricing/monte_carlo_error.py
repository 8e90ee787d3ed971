"""The standard error of a predictive price, from its finitely many paths and draws.

Both parts come from repeating the whole calibration and pricing on parts of the sample, so they
hold for any principle. Contract terms stay as they were resolved.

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
from bayeslong.pricing.job import Job
from bayeslong.pricing.valuation import Valuation

_BATCHES = 32
_BATCH_POINTS = 64
_SCRAMBLE_DRAWS = 16
_SUSPECT = 0.5
_FEWEST_DRAWS = 16
_PILOT_DRAWS, _PILOT_PATHS = 64, 256


def has_too_few_draws(posterior: Posterior, job: Job, used: int) -> bool:
    """Tell whether so few draws are `used`, of the more that there are, that they need a pilot."""
    available = max(fit.size for fit in (posterior, job.curve) if isinstance(fit, Fitted))
    return used < min(_FEWEST_DRAWS, available) and job.settings.draws < _PILOT_DRAWS


def pilot_job(job: Job) -> Job:
    """Return a job with enough draws, and few paths, to measure each figure's posterior sd."""
    paths = min(job.settings.paths, _PILOT_PATHS)
    settings = job.settings.replace(draws=_PILOT_DRAWS, paths=paths, prior_sensitivity=False)
    return replace(job, settings=settings)


def with_pilot_errors(rows: pd.DataFrame, pilot: pd.DataFrame, used: int) -> pd.DataFrame:
    """Raise each row's `mc_error` to the standard error of a mean of the draws that are `used`.

    The `pilot` is the summary of the same figures on more draws, whose `sd` gives that error.
    """
    keys = ["instrument", "principle", "maturity", "quantity"]
    sd = rows[keys].merge(pilot[[*keys, "sd"]], how="left", on=keys)["sd"].to_numpy()
    return rows.assign(mc_error=np.maximum(rows["mc_error"], sd / np.sqrt(used)))


@dataclass(frozen=True, eq=False)
class Replicas:
    """Small copies of the pooled distribution: one for each scramble, and one batch of draws a batch."""

    valuation: Valuation
    scrambles: list[PathDistribution]
    draw_subsets: PathDistribution

    @classmethod
    def of(cls, valuation: Valuation) -> Self:
        """Split a valuation's pooled distribution."""
        pooled, draws = valuation.pooled, valuation.pooled.batch_size
        few = pooled.dynamics[:: max(1, draws // _SCRAMBLE_DRAWS)]
        parts = np.split(pooled.innovations, SCRAMBLES, axis=-1)
        scrambles = [PathDistribution(few, part, len(few), pooled.exact) for part in parts]
        batch_size = max(1, draws // _BATCHES)
        kept = pooled.dynamics[: draws // batch_size * batch_size]
        draw_subsets = PathDistribution(kept, pooled.innovations, batch_size, pooled.exact)
        return cls(valuation, scrambles, draw_subsets.thinned(_BATCH_POINTS))

    def error(self, name: str, draws: Floats) -> Floats:
        """Return the error of each row of a principle, given its (row, chain, draw) values."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
            from_paths = (
                np.zeros(len(draws)) if self.valuation.is_exact(name) else self._from_paths(name)
            )
            if self.draw_subsets.batch_count == 1:
                return from_paths
            return np.hypot(from_paths, self._from_draws(name, draws))

    def _from_paths(self, name: str) -> Floats:
        repeats = np.hstack([self._repeat(name, distribution) for distribution in self.scrambles])
        varies = (repeats != repeats[:, :1]).any(axis=1)  # An exact price has no error.
        return _scatter(repeats) * varies / np.sqrt(SCRAMBLES)

    def _from_draws(self, name: str, draws: Floats) -> Floats:
        """Take the batches' scatter, and correct it by the draws' effective sample size.

        For the posterior mean both a batch estimate and the better sd / sqrt(ESS) are at hand.
        Their ratio removes the batches' noise, and any correlation that outlasts a batch.
        """
        distribution, flat = self.draw_subsets, draws.reshape(len(draws), -1)
        scale = np.sqrt(distribution.batch_size / flat.shape[1])
        means = (
            flat[:, : len(distribution.dynamics)]
            .reshape(len(flat), distribution.batch_count, -1)
            .mean(axis=-1)
        )
        of_mean = flat.std(axis=1, ddof=1) / np.sqrt(effective_size(draws))
        ratio = of_mean / (scale * _scatter(means))
        ratio = np.where(np.isfinite(ratio), ratio, 1.0).clip(0.25, 4)
        found = ratio * scale * _scatter(self._repeat(name, distribution))
        # The batches' few paths can miss a rare payoff, and then they hardly scatter at all.
        return np.where(found < _SUSPECT * of_mean, of_mean, found)

    def _repeat(self, name: str, distribution: PathDistribution) -> Floats:
        figures = self.valuation.figures(name, distribution)
        # Thin weights are not held against a replica: its scatter is what shows their harm.
        return np.where(figures.marks.get("no_root", False), np.nan, figures.raw)


def _scatter(repeats: Floats) -> Floats:
    enough = np.isfinite(repeats).mean(axis=1) > 0.5
    return np.where(enough, np.nanstd(repeats, axis=1, ddof=1), np.nan)
