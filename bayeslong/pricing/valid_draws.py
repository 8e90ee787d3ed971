"""A job's contracts, grouped by the draws in which the model makes sense for long enough.

An affine survival curve can rise or explode. Such a draw must stay out of the pooled distribution of a long
contract, and of its strike, yet it still counts for a short one. So each set of safe draws gets a
valuation of its own. Where every draw is safe there is just one.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.rates.term_structure import FACTORS, WALKS
from bayeslong.engine.claims import Contract
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import sobol_innovations
from bayeslong.instruments.base import Instrument
from bayeslong.pricing.job import Job
from bayeslong.pricing.trades import Trade, UnresolvedTrade
from bayeslong.pricing.valuation import Valuation


@dataclass(frozen=True, eq=False)
class ValidDraws:
    """A `valuation` on the draws that are `kept`; each trade's `safe_years` hold in all draws."""

    valuation: Valuation
    kept: Bools
    safe_years: dict[Trade, float]
    _points: Callable[[int, int], Floats]

    def resampled(self, paths: int, sample: int) -> PathDistribution:
        """Return the draws' distributions on other paths, which are independent for each `sample` from 1."""
        seed = self.valuation.job.settings.seed + sample * 2**63  # Above any study's own.
        return replace(self.valuation.by_draw, innovations=self._points(paths, seed))


def split_by_valid_draws(
    job: Job, dynamics: Dynamics, *, together: bool = False
) -> list[ValidDraws]:
    """Check the contracts, draw the paths, and prepare the valuations, the widest first.

    If the contracts go `together` there is one, on the draws that suit them all.
    """
    unresolved_trades = [
        d for name, i in job.instruments.items() for d in UnresolvedTrade.all_of(name, i, dynamics)
    ]
    quoted = [_single("the quote for", job, quote.instrument, dynamics) for quote in job.quotes]
    owed = [_single("the liability", job, holding, dynamics) for holding in job.holdings]
    everything = [*unresolved_trades, *quoted, *owed]
    job.settings.check_size(
        len(dynamics), dynamics.gap + max(unresolved.steps for unresolved in everything)
    )
    dynamics = dynamics.needed_for(
        index for unresolved in everything for index in unresolved.indices
    )
    dates = sorted({0}.union(*(unresolved.discounted for unresolved in everything)))
    idiosyncratic_keys = tuple(
        sorted(set().union(*(unresolved.idiosyncratic_keys for unresolved in everything)))
    )
    dynamics = replace(
        dynamics,
        rates=job.curve.rates_at(dates, len(dynamics)),
        idiosyncratic_keys=idiosyncratic_keys,
    )
    safe = dict(zip(everything, dynamics.safe_years([d.indices for d in everything]), strict=True))
    if not job.calibrated and any(
        safe[unresolved].min() < unresolved.horizon for unresolved in quoted
    ):
        job, quoted = replace(job, quotes=()), []  # A quote that is not used costs no draws.
    usable = np.ones(len(dynamics), dtype=bool)
    for unresolved in [*quoted, *owed]:
        usable &= safe[unresolved] >= unresolved.horizon
        if not usable.any():
            raise InputError(
                f"{unresolved.name} runs for {unresolved.horizon} years, but the model's survival curve "
                f"rises or explodes after {safe[unresolved].max():.0f}"
            )
    for unresolved in unresolved_trades * together:
        usable = usable & (safe[unresolved] >= unresolved.horizon)
    by_valid_set: dict[bytes, list[UnresolvedTrade]] = {}
    for unresolved in unresolved_trades:
        by_valid_set.setdefault(
            (usable & (safe[unresolved] >= unresolved.horizon)).tobytes(), []
        ).append(unresolved)
    settings, sample = job.settings, partial(_innovations, dynamics, everything)
    points, exact = sample(settings.paths, settings.seed), settings.engine == "auto"
    made = []
    for key, trades_of_set in by_valid_set.items():
        kept = np.frombuffer(key, dtype=bool)
        # With no draw left, one stands in so that the contracts still get their empty rows.
        draws = np.flatnonzero(kept) if kept.any() else np.array([usable.argmax()])
        distribution = PathDistribution(dynamics[draws], points, exact=exact)
        valuation = Valuation.prepare(
            job, distribution, trades_of_set, quoted, owed, void=not kept.any()
        )
        limits = [
            min(safe[each].min() for each in [unresolved, *quoted, *owed])
            for unresolved in trades_of_set
        ]
        made.append(
            ValidDraws(valuation, kept, dict(zip(valuation.trades, limits, strict=True)), sample)
        )
    return sorted(made, key=lambda valid_draws: -valid_draws.kept.sum())


def _innovations(
    dynamics: Dynamics, unresolved_trades: list[UnresolvedTrade], paths: int, seed: int
) -> Floats:
    """Draw mortality's innovations, and then any that contracts need of rates and of chance."""
    steps = dynamics.gap + max(unresolved.steps for unresolved in unresolved_trades)
    is_walk = [i < dynamics.walks for i in range(dynamics.factors)]
    if dynamics.rates.is_random and any(unresolved.reads_rates for unresolved in unresolved_trades):
        is_walk += [i < WALKS for i in range(FACTORS)]
    is_walk += [False] * len(dynamics.idiosyncratic_keys)
    walks = sum(is_walk)
    points = sobol_innovations(steps, walks, paths, seed, len(is_walk) - walks)
    # In opposite pairs, chance leaves every best estimate exactly as it is.
    idiosyncratic_keys = points[:, len(is_walk) - len(dynamics.idiosyncratic_keys) :]
    idiosyncratic_keys[..., 1::2] = -idiosyncratic_keys[..., ::2]
    return points.take(np.argsort(np.argsort(np.logical_not(is_walk), stable=True)), axis=1)


def _single(role: str, job: Job, contract: Contract, dynamics: Dynamics) -> UnresolvedTrade:
    if not isinstance(contract, Instrument):
        raise InputError(f"{role} should be an instrument, not {contract!r}")
    first, *others = UnresolvedTrade.all_of(f"{role} {job.name_of(contract)}", contract, dynamics)
    if others:
        raise InputError(f"{first.name} should have one maturity, not {list(contract.maturity)}")
    return first
