"""The standard error of a predictive price, from its finitely many paths and draws.

Both parts come from repeating the whole calibration and pricing on parts of the sample, so they
hold for any principle. Contract terms stay as they were resolved.
"""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.law import Law
from bayeslong.dynamics.noise import SCRAMBLES
from bayeslong.inference.summary import effective_size
from bayeslong.pricing.valuation import Valuation

_BATCHES = 32
_BATCH_POINTS = 64
_SCRAMBLE_DRAWS = 16
_SUSPECT = 0.5


@dataclass(frozen=True, eq=False)
class Replicas:
    """Small copies of the pooled law: one for each scramble, and one batch of draws a group."""

    valuation: Valuation
    scrambles: list[Law]
    batches: Law

    @classmethod
    def of(cls, valuation: Valuation) -> Self:
        """Split a valuation's pooled law."""
        pooled, draws = valuation.pooled, valuation.pooled.members
        few = pooled.dynamics[:: max(1, draws // _SCRAMBLE_DRAWS)]
        parts = np.split(pooled.innovations, SCRAMBLES, axis=-1)
        scrambles = [Law(few, part, len(few), pooled.exact) for part in parts]
        members = max(1, draws // _BATCHES)
        kept = pooled.dynamics[: draws // members * members]
        batches = Law(kept, pooled.innovations, members, pooled.exact)
        return cls(valuation, scrambles, batches.thinned(_BATCH_POINTS))

    def error(self, name: str, draws: Floats) -> Floats:
        """Return the error of each row of a principle, given its (row, chain, draw) values."""
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore", RuntimeWarning)  # A row with no price is rightly NaN.
            from_paths = (
                np.zeros(len(draws)) if self.valuation.is_exact(name) else self._from_paths(name)
            )
            if self.batches.groups == 1:
                return from_paths
            return np.hypot(from_paths, self._from_draws(name, draws))

    def _from_paths(self, name: str) -> Floats:
        repeats = np.hstack([self._repeat(name, law) for law in self.scrambles])
        varies = (repeats != repeats[:, :1]).any(axis=1)  # An exact price has no error.
        return _scatter(repeats) * varies / np.sqrt(SCRAMBLES)

    def _from_draws(self, name: str, draws: Floats) -> Floats:
        """Take the batches' scatter, and correct it by the draws' effective sample size.

        For the posterior mean both a batch estimate and the better sd / sqrt(ESS) are at hand.
        Their ratio removes the batches' noise, and any correlation that outlasts a batch.
        """
        law, flat = self.batches, draws.reshape(len(draws), -1)
        scale = np.sqrt(law.members / flat.shape[1])
        means = flat[:, : len(law.dynamics)].reshape(len(flat), law.groups, -1).mean(axis=-1)
        of_mean = flat.std(axis=1, ddof=1) / np.sqrt(effective_size(draws))
        ratio = of_mean / (scale * _scatter(means))
        ratio = np.where(np.isfinite(ratio), ratio, 1.0).clip(0.25, 4)
        found = ratio * scale * _scatter(self._repeat(name, law))
        # The batches' few paths can miss a rare payoff, and then they hardly scatter at all.
        return np.where(found < _SUSPECT * of_mean, of_mean, found)

    def _repeat(self, name: str, law: Law) -> Floats:
        figures = self.valuation.figures(name, law)
        # Thin weights are not held against a replica: its scatter is what shows their harm.
        return np.where(figures.marks.get("no_root", False), np.nan, figures.raw)


def _scatter(repeats: Floats) -> Floats:
    enough = np.isfinite(repeats).mean(axis=1) > 0.5
    return np.where(enough, np.nanstd(repeats, axis=1, ddof=1), np.nan)
