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
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valid_draws import ValidDraws
from bayeslong.pricing.valuation import PriceArrays

# A predictive price that would lose more than a tenth of its draws is left blank.
_MOSTLY, _RETRIES = 0.9, 4
_SCHEDULE_PATHS = 2**16
_SCENARIO_DRAWS = 200
_VARIANCE_DRAWS = 100

Row = dict[str, Any]


class ResultBuilder:
    """Prices a tier, principle by principle, for draws of a (chain, draw) `shape`.

    `cautions` are the flags of each trade, and of the calibration, under every principle. The
    rows of `schedules`, `sources` and `quotes` collect on the way.
    """

    def __init__(
        self, valid_draws: ValidDraws, shape: list[int], cautions: dict[Trade | None, list[str]]
    ) -> None:
        self.valid_draws, self._shape, self._cautions = valid_draws, shape, cautions
        self._valuation = valuation = valid_draws.valuation
        self._chunks, self._replicas = valuation.chunks, Replicas.of(valuation)
        # This takes a pass over the draws, and holds under every principle.
        pooled = valuation.pooled
        self._impossible = cache(partial(tails.counts_impossible_survival, pooled.dynamics))
        self.schedules: list[Row] = []
        self.sources: list[Row] = []
        self.quotes: list[Row] = []

    def rows(self, name: str, blocks: Sequence[Arrays]) -> Iterator[Row]:
        """Yield a principle's prices and parameters, each with its `draws` from some `blocks`."""
        valuation, kept = self._valuation, self.valid_draws.kept
        pooled = valuation.figures(name, valuation.pooled)
        parts = figures_of(valuation, pooled, blocks)
        by_draw, doubts = (
            PriceArrays.joined(parts),
            cache(partial(self._doubts, name, pooled.dynamics)),
        )
        pooled = self._on_safe_draws(name, pooled, by_draw)
        chains = by_draw.values.reshape(len(pooled.keys), self._shape[0] if kept.all() else 1, -1)
        errors = self._replicas.error(name, chains)
        self.schedules += self._schedules(name, pooled)
        self.sources += sources(valuation, name, self._chunks[0], parts[0])
        self.quotes += repriced(valuation, name, pooled, by_draw)
        by_draw, predictive = by_draw.among(kept), pooled.values[:, 0]
        for i, ((trade, quantity), draws) in enumerate(
            zip(pooled.keys, by_draw.values, strict=True)
        ):
            marks = [{c: m[i] for c, m in figures.marks.items()} for figures in (by_draw, pooled)]
            known, more = np.isfinite(predictive[i]), []
            if trade and any(
                each["past_horizon"].any() for each in marks if "past_horizon" in each
            ):
                years = (figures.safe_years.get(trade, np.inf) for figures in (by_draw, pooled))
                more += flags.safe_horizon(min(self.valid_draws.safe_years[trade], *years))
            if trade and known:
                more += ["no_mc_error"] * int(np.isnan(errors[i]))
                more += doubts(trade)
            yield {
                "instrument": trade.name if trade else None,
                "principle": name,
                "maturity": trade.maturity if trade else None,
                "strike": np.nan if trade is None or trade.strike is None else trade.strike,
                "quantity": quantity,
                "predictive": predictive[i],
                "mc_error": errors[i] if known else np.nan,
                "flag": flags.encode(marks[0], marks[1], more + self._cautions[trade]),
                "draws": draws,
            }

    def uncertainty(self) -> Iterator[Row]:
        """Split the variance of each present value into its parts between and within draws."""
        claims = [trade.claim for trade in self._valuation.trades]
        between: Floats = np.full(len(claims), np.nan)
        within = between
        if not self._valuation.void:
            between = np.hstack([distribution.mean(claims) for distribution in self._chunks]).var(
                axis=1
            )
            distributions, dynamics = self._chunks, self._valuation.pooled.dynamics
            if all(
                map(distributions[0].is_exact, claims)
            ):  # Nothing else would need paths in every draw.
                distributions = [
                    replace(distributions[0], dynamics=dynamics.thinned(_VARIANCE_DRAWS))
                ]
            within = np.hstack(
                [distribution.variance(claims) for distribution in distributions]
            ).mean(axis=1)
            within[[tails.lacks_variance(dynamics, claim) for claim in claims]] = np.nan
        for trade, parameter, process in zip(self._valuation.trades, between, within, strict=True):
            total = parameter + process
            yield {
                "instrument": trade.name,
                "maturity": trade.maturity,
                "parameter_sd": np.sqrt(parameter),
                "process_sd": np.sqrt(process),
                "total_sd": np.sqrt(total),
                "parameter_share": parameter / total if total > 0 else np.nan,
            }

    def scenarios(self, wanted: list[Trade]) -> Iterator[Row]:
        """Yield the values of the `wanted` trades as each parameter varies."""
        valuation = self._valuation
        trades = [trade for trade in valuation.trades if trade in wanted]
        if valuation.void or not trades:
            return
        draws = valuation.by_draw.dynamics.thinned(_SCENARIO_DRAWS)
        distribution = replace(valuation.by_draw, dynamics=draws)
        for name, principle in valuation.job.principles.items():
            if principle.needs_paths:
                continue
            with np.errstate(all="ignore"):
                outcome = valuation.outcome(principle, distribution, [trades[0].claim])
                found = np.flatnonzero(
                    ~flags.failed(outcome.calibration.flags, (distribution.batch_count,))
                )
                if outcome.dynamics is None or not found.size:
                    continue
                vary = partial(
                    sensitivities.scenarios, distribution.take(found), outcome.dynamics[found]
                )
                rows = [_place(trade, name) | row for trade in trades for row in vary(trade.claim)]
            yield from rows

    def _doubts(self, name: str, priced: Dynamics | None, trade: Trade) -> list[str]:
        """Return the cautions about the paths behind a price, under any `priced` dynamics."""
        valuation, principle = self._valuation, self._valuation.job.principles[name]
        pooled, dynamics = valuation.pooled, valuation.pooled.dynamics
        heavy, rare = self._impossible(trade.claim), False
        if principle.needs_paths or not pooled.is_exact(trade.claim):
            involved = [trade, *valuation.quoted * principle.uses_quotes]
            heavy |= any(tails.lacks_variance(dynamics, each.claim) for each in involved)
            is_option = bool(trade.statistics) or not (trade.instrument.has_spread or trade.leg)
            rare = is_option and tails.rarely_pays(
                priced or dynamics, pooled.innovations, trade.claim
            )
        return ["rarely_pays"] * rare + ["heavy_tail"] * heavy

    def _on_safe_draws(self, name: str, pooled: PriceArrays, by_draw: PriceArrays) -> PriceArrays:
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

    def _pooled_over(self, name: str, draws: Ints) -> PriceArrays:
        distribution = self._valuation.pooled
        some = replace(distribution, dynamics=distribution.dynamics[draws], batch_size=len(draws))
        return self._valuation.figures(name, some)

    def _schedules(self, name: str, pooled: PriceArrays) -> Iterator[Row]:
        valuation = self._valuation
        principle, batch_size = valuation.job.principles[name], valuation.pooled.batch_size
        distribution = valuation.pooled.thinned(
            max(64, 1 << (_SCHEDULE_PATHS // batch_size).bit_length() >> 1)
        )
        found = dict(zip(pooled.keys, pooled.values[:, 0], strict=True))
        for (trade, quantity), traded in found.items():
            if trade and quantity == "traded" and np.isfinite(traded):
                equilibrium, market = (
                    (traded, found[trade, "value"]),
                    valuation.market(distribution),
                )
                with np.errstate(all="ignore"):
                    curves = principle.schedules(distribution, trade.claim, market, equilibrium)
                points = pd.DataFrame(curves).to_dict("records")
                yield from (_place(trade, name) | point for point in points)


def _place(trade: Trade, principle: str) -> Row:
    return {"instrument": trade.name, "principle": principle, "maturity": trade.maturity}
