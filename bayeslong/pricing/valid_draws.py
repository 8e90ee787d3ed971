"""A job's contracts, grouped by the draws in which the model makes sense for long enough.

An affine survival curve can rise or explode. Such a draw must stay out of the pooled law of a long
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
from bayeslong.engine.distribution import Law
from bayeslong.engine.sobol import sobol_innovations
from bayeslong.instruments.base import Instrument
from bayeslong.pricing.job import Job
from bayeslong.pricing.trades import Draft, Line
from bayeslong.pricing.valuation import Valuation


@dataclass(frozen=True, eq=False)
class Tier:
    """A `valuation` on the draws that are `kept`; each line's `safe_years` hold in all draws."""

    valuation: Valuation
    kept: Bools
    safe_years: dict[Line, float]
    _points: Callable[[int, int], Floats]

    def resampled(self, paths: int, sample: int) -> Law:
        """Return the draws' laws on other paths, which are independent for each `sample` from 1."""
        seed = self.valuation.job.settings.seed + sample * 2**63  # Above any study's own.
        return replace(self.valuation.by_draw, innovations=self._points(paths, seed))


def tiers(job: Job, dynamics: Dynamics, *, together: bool = False) -> list[Tier]:
    """Check the contracts, draw the paths, and prepare the valuations, the widest first.

    If the contracts go `together` there is one, on the draws that suit them all.
    """
    drafts = [d for name, i in job.instruments.items() for d in Draft.all_of(name, i, dynamics)]
    quoted = [_single("the quote for", job, quote.instrument, dynamics) for quote in job.quotes]
    owed = [_single("the liability", job, holding, dynamics) for holding in job.holdings]
    everything = [*drafts, *quoted, *owed]
    job.settings.check_size(len(dynamics), dynamics.gap + max(draft.steps for draft in everything))
    dynamics = dynamics.needed_for(index for draft in everything for index in draft.indices)
    dates = sorted({0}.union(*(draft.discounted for draft in everything)))
    chances = tuple(sorted(set().union(*(draft.chances for draft in everything))))
    dynamics = replace(dynamics, rates=job.curve.rates_at(dates, len(dynamics)), chances=chances)
    safe = dict(zip(everything, dynamics.safe_years([d.indices for d in everything]), strict=True))
    if not job.calibrated and any(safe[draft].min() < draft.horizon for draft in quoted):
        job, quoted = replace(job, quotes=()), []  # A quote that is not used costs no draws.
    usable = np.ones(len(dynamics), dtype=bool)
    for draft in [*quoted, *owed]:
        usable &= safe[draft] >= draft.horizon
        if not usable.any():
            raise InputError(
                f"{draft.name} runs for {draft.horizon} years, but the model's survival curve "
                f"rises or explodes after {safe[draft].max():.0f}"
            )
    for draft in drafts * together:
        usable = usable & (safe[draft] >= draft.horizon)
    groups: dict[bytes, list[Draft]] = {}
    for draft in drafts:
        groups.setdefault((usable & (safe[draft] >= draft.horizon)).tobytes(), []).append(draft)
    settings, sample = job.settings, partial(_innovations, dynamics, everything)
    points, exact = sample(settings.paths, settings.seed), settings.engine == "auto"
    made = []
    for key, group in groups.items():
        kept = np.frombuffer(key, dtype=bool)
        # With no draw left, one stands in so that the contracts still get their empty rows.
        draws = np.flatnonzero(kept) if kept.any() else np.array([usable.argmax()])
        law = Law(dynamics[draws], points, exact=exact)
        valuation = Valuation.prepare(job, law, group, quoted, owed, void=not kept.any())
        limits = [min(safe[each].min() for each in [draft, *quoted, *owed]) for draft in group]
        made.append(Tier(valuation, kept, dict(zip(valuation.lines, limits, strict=True)), sample))
    return sorted(made, key=lambda tier: -tier.kept.sum())


def _innovations(dynamics: Dynamics, drafts: list[Draft], paths: int, seed: int) -> Floats:
    """Draw mortality's innovations, and then any that contracts need of rates and of chance."""
    steps = dynamics.gap + max(draft.steps for draft in drafts)
    is_walk = [i < dynamics.walks for i in range(dynamics.factors)]
    if dynamics.rates.is_random and any(draft.reads_rates for draft in drafts):
        is_walk += [i < WALKS for i in range(FACTORS)]
    is_walk += [False] * len(dynamics.chances)
    walks = sum(is_walk)
    points = sobol_innovations(steps, walks, paths, seed, len(is_walk) - walks)
    # In opposite pairs, chance leaves every best estimate exactly as it is.
    chances = points[:, len(is_walk) - len(dynamics.chances) :]
    chances[..., 1::2] = -chances[..., ::2]
    return points.take(np.argsort(np.argsort(np.logical_not(is_walk), stable=True)), axis=1)


def _single(role: str, job: Job, contract: Contract, dynamics: Dynamics) -> Draft:
    if not isinstance(contract, Instrument):
        raise InputError(f"{role} should be an instrument, not {contract!r}")
    first, *others = Draft.all_of(f"{role} {job.name_of(contract)}", contract, dynamics)
    if others:
        raise InputError(f"{first.name} should have one maturity, not {list(contract.maturity)}")
    return first
