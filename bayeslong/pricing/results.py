"""One tier's part of the result: its rows of every table."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.tasks import Arrays
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.pricing import flags, sensitivities, tails
from bayeslong.pricing.blocks import figures_of
from bayeslong.pricing.monte_carlo_error import Replicas
from bayeslong.pricing.repricing import repriced
from bayeslong.pricing.sources import sources
from bayeslong.pricing.trades import Line
from bayeslong.pricing.valid_draws import Tier
from bayeslong.pricing.valuation import Figures

# A predictive price that would lose more than a tenth of its draws is left blank.
_MOSTLY, _RETRIES = 0.9, 4
_SCHEDULE_PATHS = 2**16
_SCENARIO_DRAWS = 200
_VARIANCE_DRAWS = 100

Row = dict[str, Any]


class Sheet:
    """Prices a tier, principle by principle, for draws of a (chain, draw) `shape`.

    `cautions` are the flags of each line, and of the calibration, under every principle. The
    rows of `schedules`, `sources` and `quotes` collect on the way.
    """

    def __init__(
        self, tier: Tier, shape: list[int], cautions: dict[Line | None, list[str]]
    ) -> None:
        self.tier, self._shape, self._cautions = tier, shape, cautions
        self._valuation = valuation = tier.valuation
        self._chunks, self._replicas = valuation.chunks, Replicas.of(valuation)
        # This takes a pass over the draws, and holds under every principle.
        pooled = valuation.pooled
        self._impossible = cache(partial(tails.counts_impossible_survival, pooled.dynamics))
        self.schedules: list[Row] = []
        self.sources: list[Row] = []
        self.quotes: list[Row] = []

    def rows(self, name: str, blocks: Sequence[Arrays]) -> Iterator[Row]:
        """Yield a principle's prices and parameters, each with its `draws` from some `blocks`."""
        valuation, kept = self._valuation, self.tier.kept
        pooled = valuation.figures(name, valuation.pooled)
        parts = figures_of(valuation, pooled, blocks)
        by_draw, doubts = Figures.joined(parts), cache(partial(self._doubts, name, pooled.dynamics))
        pooled = self._on_safe_draws(name, pooled, by_draw)
        chains = by_draw.values.reshape(len(pooled.keys), self._shape[0] if kept.all() else 1, -1)
        errors = self._replicas.error(name, chains)
        self.schedules += self._schedules(name, pooled)
        self.sources += sources(valuation, name, self._chunks[0], parts[0])
        self.quotes += repriced(valuation, name, pooled, by_draw)
        by_draw, predictive = by_draw.among(kept), pooled.values[:, 0]
        for i, ((line, quantity), draws) in enumerate(
            zip(pooled.keys, by_draw.values, strict=True)
        ):
            marks = [{c: m[i] for c, m in figures.marks.items()} for figures in (by_draw, pooled)]
            known, more = np.isfinite(predictive[i]), []
            if line and any(each["past_horizon"].any() for each in marks if "past_horizon" in each):
                years = (figures.safe_years.get(line, np.inf) for figures in (by_draw, pooled))
                more += flags.safe_horizon(min(self.tier.safe_years[line], *years))
            if line and known:
                more += ["no_mc_error"] * int(np.isnan(errors[i]))
                more += doubts(line)
            yield {
                "instrument": line.name if line else None,
                "principle": name,
                "maturity": line.maturity if line else None,
                "strike": np.nan if line is None or line.strike is None else line.strike,
                "quantity": quantity,
                "predictive": predictive[i],
                "mc_error": errors[i] if known else np.nan,
                "flag": flags.encode(marks[0], marks[1], more + self._cautions[line]),
                "draws": draws,
            }

    def uncertainty(self) -> Iterator[Row]:
        """Split the variance of each present value into its parts between and within draws."""
        claims = [line.claim for line in self._valuation.lines]
        between: Floats = np.full(len(claims), np.nan)
        within = between
        if not self._valuation.void:
            between = np.hstack([law.mean(claims) for law in self._chunks]).var(axis=1)
            laws, dynamics = self._chunks, self._valuation.pooled.dynamics
            if all(map(laws[0].is_exact, claims)):  # Nothing else would need paths in every draw.
                laws = [replace(laws[0], dynamics=dynamics.thinned(_VARIANCE_DRAWS))]
            within = np.hstack([law.variance(claims) for law in laws]).mean(axis=1)
            within[[tails.lacks_variance(dynamics, claim) for claim in claims]] = np.nan
        for line, parameter, process in zip(self._valuation.lines, between, within, strict=True):
            total = parameter + process
            yield {
                "instrument": line.name,
                "maturity": line.maturity,
                "parameter_sd": np.sqrt(parameter),
                "process_sd": np.sqrt(process),
                "total_sd": np.sqrt(total),
                "parameter_share": parameter / total if total > 0 else np.nan,
            }

    def scenarios(self, wanted: list[Line]) -> Iterator[Row]:
        """Yield the values of the `wanted` lines as each parameter varies."""
        valuation = self._valuation
        lines = [line for line in valuation.lines if line in wanted]
        if valuation.void or not lines:
            return
        draws = valuation.by_draw.dynamics.thinned(_SCENARIO_DRAWS)
        law = replace(valuation.by_draw, dynamics=draws)
        for name, principle in valuation.job.principles.items():
            if principle.needs_paths:
                continue
            with np.errstate(all="ignore"):
                outcome = valuation.outcome(principle, law, [lines[0].claim])
                found = np.flatnonzero(~flags.failed(outcome.calibration.flags, (law.groups,)))
                if outcome.dynamics is None or not found.size:
                    continue
                vary = partial(sensitivities.scenarios, law.take(found), outcome.dynamics[found])
                rows = [_place(line, name) | row for line in lines for row in vary(line.claim)]
            yield from rows

    def _doubts(self, name: str, priced: Dynamics | None, line: Line) -> list[str]:
        """Return the cautions about the paths behind a price, under any `priced` dynamics."""
        valuation, principle = self._valuation, self._valuation.job.principles[name]
        pooled, dynamics = valuation.pooled, valuation.pooled.dynamics
        heavy, rare = self._impossible(line.claim), False
        if principle.needs_paths or not pooled.is_exact(line.claim):
            involved = [line, *valuation.quoted * principle.uses_quotes]
            heavy |= any(tails.lacks_variance(dynamics, each.claim) for each in involved)
            is_option = bool(line.statistics) or not (line.instrument.has_spread or line.leg)
            rare = is_option and tails.rarely_pays(
                priced or dynamics, pooled.innovations, line.claim
            )
        return ["rarely_pays"] * rare + ["heavy_tail"] * heavy

    def _on_safe_draws(self, name: str, pooled: Figures, by_draw: Figures) -> Figures:
        """Pool again without the draws that only the pricing measure has made unsafe."""
        if "past_horizon" not in by_draw.marks or not (
            by_draw.marks["past_horizon"].any() or pooled.marks["past_horizon"].any()
        ):
            return pooled
        unsafe, first = by_draw.marks["past_horizon"], pooled
        for lost in np.unique(unsafe[~unsafe.all(axis=1)], axis=0):
            kept, rows = np.flatnonzero(~lost), (unsafe == lost).all(axis=1)
            again = self._pooled_over(name, kept) if lost.any() else first
            pooled, fewest = pooled.with_rows(rows, again), _MOSTLY * len(kept)
            # The pool's one price of risk can upset a draw that its own leaves safe.
            for _ in range(_RETRIES):
                if not (rows := rows & again.marks["past_horizon"][:, 0]).any():
                    break
                if len(kept := kept[self._valuation.lasting(name, again, rows)]) < fewest:
                    break
                again = self._pooled_over(name, kept)
                again.marks["some_unsafe"] = np.ones_like(again.raw, dtype=bool)
                pooled = pooled.with_rows(rows, again)
        return pooled

    def _pooled_over(self, name: str, draws: Ints) -> Figures:
        law = self._valuation.pooled
        some = replace(law, dynamics=law.dynamics[draws], members=len(draws))
        return self._valuation.figures(name, some)

    def _schedules(self, name: str, pooled: Figures) -> Iterator[Row]:
        valuation = self._valuation
        principle, members = valuation.job.principles[name], valuation.pooled.members
        law = valuation.pooled.thinned(max(64, 1 << (_SCHEDULE_PATHS // members).bit_length() >> 1))
        found = dict(zip(pooled.keys, pooled.values[:, 0], strict=True))
        for (line, quantity), traded in found.items():
            if line and quantity == "traded" and np.isfinite(traded):
                equilibrium, market = (traded, found[line, "value"]), valuation.market(law)
                with np.errstate(all="ignore"):
                    curves = principle.schedules(law, line.claim, market, equilibrium)
                points = pd.DataFrame(curves).to_dict("records")
                yield from (_place(line, name) | point for point in points)


def _place(line: Line, principle: str) -> Row:
    return {"instrument": line.name, "principle": principle, "maturity": line.maturity}
