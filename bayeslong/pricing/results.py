"""The rows that one group of trades gives to a pricing's tables, one principle at a time."""

from collections.abc import Iterator, Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayeslong.core.tasks import Arrays
from bayeslong.dynamics.base import Dynamics
from bayeslong.pricing import flags, tails
from bayeslong.pricing.chunk_tasks import unpack_chunks
from bayeslong.pricing.monte_carlo_error import Repeats, standard_error
from bayeslong.pricing.price_arrays import PriceArrays
from bayeslong.pricing.quote_misfit import quote_misfit_rows
from bayeslong.pricing.rows import Row, row_labels
from bayeslong.pricing.subsamples import Subsamples
from bayeslong.pricing.trades import Trade
from bayeslong.pricing.valid_draws import ValidDraws, repool_safe_draws
from bayeslong.pricing.valuation import round_down_to_power_of_two
from bayeslong.pricing.variance_sources import variance_source_rows
from bayeslong.principles.base import Principle

# Supply and demand curves use this many paths in all, subject to a minimum per draw.
_SCHEDULE_PATHS = 2**16
_FEWEST_SCHEDULE_PATHS_PER_DRAW = 64


class PrincipleRows(NamedTuple):
    """The rows of four tables, for one group of trades under one principle.

    Attributes
    ----------
    prices
        Each quantity of each trade, and then each calibrated parameter, which has no instrument.
    schedules, sources, quotes
        The rows of the tables of `Prices` that have these names.
    """

    prices: list[Row]
    schedules: list[Row]
    sources: list[Row]
    quotes: list[Row]


class ResultBuilder:
    """Prices the pooled draws of one group of trades, and makes the rows of the result.

    Parameters
    ----------
    valid_draws
        The trades, and the draws that are valid for them.
    chain_count
        The number of chains that the pricing's draws come from.
    common_flags
        The flag codes that hold under every principle: by trade, and under None for the
        calibrated parameters.
    """

    def __init__(
        self, valid_draws: ValidDraws, chain_count: int, common_flags: dict[Trade | None, list[str]]
    ) -> None:
        self._valid_draws = valid_draws
        self._valuation = valid_draws.valuation
        self._common_flags = common_flags
        self._chain_count = chain_count
        self._subsamples = Subsamples.from_valid_draws(valid_draws)
        # Cached, since the check takes a pass over the draws and is the same for every principle.
        self._relies_on_impossible_survival = cache(
            partial(tails.relies_on_impossible_survival, self._valuation.pooled.dynamics)
        )

    def rows(self, principle_name: str, chunk_results: Sequence[Arrays]) -> PrincipleRows:
        """Price the pooled draws under a principle, and return its rows of each table.

        `chunk_results` are the results of the principle's `chunk_tasks`, which price each draw.
        """
        valuation = self._valuation
        pooled = valuation.price_under(principle_name, valuation.pooled)
        by_chunk = unpack_chunks(valuation, pooled, chunk_results)
        by_draw = PriceArrays.concatenate(by_chunk)
        pooled = repool_safe_draws(valuation, principle_name, pooled, by_draw)
        repeats = self._subsamples.repeats(principle_name, len(pooled.keys))
        all_draws = self._valid_draws.expand_to_all_draws(by_draw)
        return PrincipleRows(
            schedules=list(self._schedule_rows(principle_name, pooled)),
            sources=list(variance_source_rows(valuation, principle_name, by_chunk[0])),
            quotes=list(quote_misfit_rows(valuation, principle_name, pooled, by_draw)),
            prices=list(self._price_rows(principle_name, pooled, all_draws, repeats)),
        )

    def _price_rows(
        self, principle_name: str, pooled: PriceArrays, by_draw: PriceArrays, repeats: Repeats
    ) -> Iterator[Row]:
        """Yield each price and parameter with its draws, repeats, Monte Carlo error and flag."""
        principle = self._valuation.job.principles[principle_name]
        tail_flags = cache(partial(self._tail_flags, principle, pooled.pricing_dynamics))
        predictive = pooled.values[:, 0]
        draws = by_draw.values
        errors = standard_error(repeats, draws.reshape(len(draws), self._chain_count, -1))
        for i, (trade, quantity) in enumerate(pooled.keys):
            draw_masks = by_draw.flag_masks_of_row(i)
            pooled_masks = pooled.flag_masks_of_row(i)
            has_price = np.isfinite(predictive[i])
            codes = []
            if trade is not None:
                if any(np.any(m.get("past_horizon", False)) for m in (draw_masks, pooled_masks)):
                    codes += flags.safe_years_entries(self._safe_years(trade, pooled, by_draw))
                if has_price and np.isnan(errors[i]):
                    codes.append("no_mc_error")
                if has_price:
                    codes += tail_flags(trade)
            yield {
                "instrument": None if trade is None else trade.name,
                "principle": principle_name,
                "maturity": None if trade is None else trade.maturity,
                "strike": np.nan if trade is None or trade.strike is None else trade.strike,
                "quantity": quantity,
                "predictive": predictive[i],
                "mc_error": errors[i] if has_price else np.nan,
                "flag": flags.encode(draw_masks, pooled_masks, codes + self._common_flags[trade]),
                "draws": draws[i],
                "repeats": repeats.row(i),
            }

    def _safe_years(self, trade: Trade, pooled: PriceArrays, by_draw: PriceArrays) -> float:
        """Return a trade's shortest safe horizon, under the real-world and the pricing measures."""
        return min(
            self._valid_draws.safe_years[trade],
            by_draw.safe_years.get(trade, np.inf),
            pooled.safe_years.get(trade, np.inf),
        )

    def _tail_flags(
        self, principle: Principle, pricing_dynamics: Dynamics | None, trade: Trade
    ) -> list[str]:
        """Return the flags `rarely_pays` and `heavy_tail`, as far as they apply to a price."""
        pooled = self._valuation.pooled
        has_heavy_tail = self._relies_on_impossible_survival(trade.claim)
        codes = []
        is_simulated = principle.needs_paths or not pooled.is_exact(trade.claim)
        if is_simulated:
            claims = [trade.claim]
            if principle.uses_quotes:
                claims += self._valuation.quoted_claims
            if any(tails.has_infinite_variance(pooled.dynamics, claim) for claim in claims):
                has_heavy_tail = True
            is_bond_or_swap = trade.instrument.has_spread or trade.fixed_leg is not None
            is_option = bool(trade.statistics) or not is_bond_or_swap
            dynamics = pooled.dynamics if pricing_dynamics is None else pricing_dynamics
            if is_option and tails.rarely_pays(dynamics, pooled.innovations, trade.claim):
                codes.append("rarely_pays")
        if has_heavy_tail:
            codes.append("heavy_tail")
        return codes

    def _schedule_rows(self, principle_name: str, pooled: PriceArrays) -> Iterator[Row]:
        """Yield points on the supply and demand curves of each trade that has an equilibrium."""
        valuation = self._valuation
        principle = valuation.job.principles[principle_name]
        paths = round_down_to_power_of_two(_SCHEDULE_PATHS // valuation.pooled.batch_size)
        distribution = valuation.pooled.thinned(max(_FEWEST_SCHEDULE_PATHS_PER_DRAW, paths))
        predictive = dict(zip(pooled.keys, pooled.values[:, 0], strict=True))
        parameters = {name: value for (trade, name), value in predictive.items() if trade is None}
        for (trade, quantity), traded in predictive.items():
            if trade is None or quantity != "traded" or not np.isfinite(traded):
                continue
            equilibrium = traded, predictive[trade, "value"]
            market = valuation.market(distribution)
            with np.errstate(all="ignore"):
                calibrated = principle.with_parameters(parameters)
                curves = calibrated.schedules(distribution, trade.claim, market, equilibrium)
            for point in pd.DataFrame(curves).to_dict("records"):
                yield row_labels(trade, principle_name) | point
