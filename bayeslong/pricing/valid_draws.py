"""Which posterior draws count towards each price, when some draws' survival curves explode.

An affine intensity can fall below zero, so far enough out a draw's survival curve can rise, and
then become infinite. The years before that are the draw's safe horizon. The rule is:

    A draw counts for a trade only if it is safe until that trade ends, and until the quoted
    contracts and the parties' holdings end.

A draw that does not count has no price of its own, is flagged `past_horizon`, and stays out of the
pooled distribution, which it would swamp. It still counts for a shorter trade.

The horizon depends on the measure, so the rule is applied twice.

1. Under the real-world measure, before anything is priced. `split_by_valid_draws` groups the trades
   by their valid draws, and each group gets its own pooled distribution, and so its own strikes.
2. Under a principle's pricing measure, which is known only after calibration. `repool_safe_draws`
   prices the pool again without the draws that this measure has made unsafe. The strikes stay.

In most models every draw is safe for ever. There is then one group, and nothing is priced again.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Contract
from bayeslong.engine.distribution import PathDistribution
from bayeslong.instruments.base import Instrument
from bayeslong.pricing.innovations import draw_innovations, steps_needed
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.price_arrays import PriceArrays
from bayeslong.pricing.trades import Trade, UnresolvedTrade
from bayeslong.pricing.valuation import Valuation

# The pool may drop up to a tenth of its draws as unsafe under the pooled price of risk, and is
# calibrated again at most `_MOST_RECALIBRATIONS` times.
_LEAST_SHARE_KEPT = 0.9
_MOST_RECALIBRATIONS = 4
# A user's seed is below this, so adding multiples of it gives seeds that no pricing uses.
_SEED_LIMIT = 2**63


@dataclass(frozen=True, eq=False)
class ValidDraws:
    """A group of trades, and the posterior draws that are valid for them in the real world.

    Attributes
    ----------
    valuation
        The trades, ready to be priced on the valid draws alone.
    is_valid : (draw,)
        Whether each of the pricing's draws is valid.
    safe_years
        By trade, the real-world safe horizon that holds in every draw, valid or not.
    """

    valuation: Valuation
    is_valid: Bools
    safe_years: dict[Trade, float]
    _draw_innovations: Callable[[int, int], Floats]  # Takes the number of paths and the seed.

    def with_fresh_paths(self, paths: int, stream: int) -> PathDistribution:
        """Return the valid draws' distribution on new paths.

        Each `stream` from 1 up gives paths independent of the other streams' and of the pricing's.
        A fixed set of paths is the same in every stream, apart from its order.
        """
        seed = self.valuation.job.settings.seed + stream * _SEED_LIMIT
        return replace(self.valuation.by_draw, innovations=self._draw_innovations(paths, seed))

    def expand_to_all_draws(self, by_draw: PriceArrays) -> PriceArrays:
        """Give the valid draws' prices a column for every draw, and flag the invalid ones."""
        # An invalid draw borrows a neighbour's column, which its flag then makes void.
        columns = (self.is_valid.cumsum() - 1).clip(min=0)
        masks = {
            code: mask[:, columns] & self.is_valid for code, mask in by_draw.flag_masks.items()
        }
        is_invalid = np.broadcast_to(~self.is_valid, (len(by_draw.keys), len(self.is_valid)))
        masks["past_horizon"] = is_invalid | masks.get("past_horizon", False)
        return replace(by_draw, raw_values=by_draw.raw_values[:, columns], flag_masks=masks)


def split_by_valid_draws(
    job: PricingJob, dynamics: Dynamics, *, together: bool = False
) -> list[ValidDraws]:
    """Check a job's contracts, draw the paths, and group the trades by their valid draws.

    The group with the most draws comes first. With `together`, which a hedge uses, there is one
    group, on the draws that are valid for all the trades. If no principle uses the quotes and one
    of them is unsafe in some draw, the groups' job has no quotes.
    """
    to_price = [
        trade
        for name, instrument in job.instruments.items()
        for trade in UnresolvedTrade.at_each_maturity(name, instrument, dynamics)
    ]
    quoted = [
        _single_maturity_trade("the quote for", job, quote.instrument, dynamics)
        for quote in job.quotes
    ]
    holdings = [
        _single_maturity_trade("the liability", job, holding, dynamics) for holding in job.holdings
    ]
    everything = [*to_price, *quoted, *holdings]
    job.settings.check_size(len(dynamics), steps_needed(dynamics, everything), dynamics.path_count)
    dynamics = _dynamics_for_trades(job, dynamics, everything)

    horizons = dynamics.safe_years([trade.indices for trade in everything])
    safe_years = dict(zip(everything, horizons, strict=True))
    is_safe = {trade: years >= trade.horizon for trade, years in safe_years.items()}
    if not job.calibrated_principles and not all(is_safe[trade].all() for trade in quoted):
        # A quote that no principle uses should not make any draw invalid.
        job = replace(job, quotes=())
        quoted = []
    is_usable = _mark_draws_safe_for_all([*quoted, *holdings], safe_years, len(dynamics))
    if together:
        for trade in to_price:
            is_usable &= is_safe[trade]
    trades_by_mask: dict[bytes, list[UnresolvedTrade]] = {}
    for trade in to_price:
        trades_by_mask.setdefault((is_usable & is_safe[trade]).tobytes(), []).append(trade)

    draw = partial(draw_innovations, dynamics, everything)
    innovations = draw(job.settings.paths, job.settings.seed)
    groups = []
    for mask, trades in trades_by_mask.items():
        is_valid = np.frombuffer(mask, dtype=bool)
        # With no valid draw, one stands in so that the trades still get their empty rows.
        draws = np.flatnonzero(is_valid) if is_valid.any() else np.array([is_usable.argmax()])
        by_draw = PathDistribution(
            dynamics[draws], innovations, exact=job.settings.engine == "auto"
        )
        valuation = Valuation.prepare(
            job, by_draw, trades, quoted, holdings, is_past_horizon=not is_valid.any()
        )
        shortest_horizons = {
            resolved: min(safe_years[needed].min() for needed in [trade, *quoted, *holdings])
            for resolved, trade in zip(valuation.trades, trades, strict=True)
        }
        groups.append(ValidDraws(valuation, is_valid, shortest_horizons, draw))
    return sorted(groups, key=lambda group: -group.is_valid.sum())


def repool_safe_draws(
    valuation: Valuation, principle_name: str, pooled: PriceArrays, by_draw: PriceArrays
) -> PriceArrays:
    """Return a principle's pooled prices without the draws that its pricing measure makes unsafe.

    Each row first leaves out the draws that are unsafe under their own price of risk, as `by_draw`
    shows. The pool has one price of risk for all its draws, which can make a few more unsafe. Those
    draws are left out too, the pool is calibrated again, and the row is flagged `some_unsafe`. A
    row gets no pooled price if this would drop more than a tenth of its draws, or if some are still
    unsafe after `_MOST_RECALIBRATIONS`.
    """
    if "past_horizon" not in by_draw.flag_masks:
        return pooled
    is_unsafe = by_draw.flag_masks["past_horizon"]
    if not (is_unsafe.any() or pooled.flag_masks["past_horizon"].any()):
        return pooled
    result = pooled
    has_a_safe_draw = ~is_unsafe.all(axis=1)
    # Rows that lose the same draws are priced together.
    for is_dropped in np.unique(is_unsafe[has_a_safe_draw], axis=0):
        rows = (is_unsafe == is_dropped).all(axis=1)
        draws = np.flatnonzero(~is_dropped)
        fewest_draws = _LEAST_SHARE_KEPT * len(draws)
        repooled = _price_pool_of(valuation, principle_name, draws) if is_dropped.any() else pooled
        result = result.replace_rows(rows, repooled)
        for _ in range(_MOST_RECALIBRATIONS):
            rows = rows & repooled.flag_masks["past_horizon"][:, 0]
            if not rows.any():
                break
            draws = draws[_mark_safe_draws_in_pool(valuation, principle_name, repooled, rows)]
            if len(draws) < fewest_draws:
                break
            repooled = _price_pool_of(valuation, principle_name, draws)
            repooled.flag_masks["some_unsafe"] = np.ones_like(repooled.raw_values, dtype=bool)
            result = result.replace_rows(rows, repooled)
    return result


def _price_pool_of(valuation: Valuation, principle_name: str, draws: Ints) -> PriceArrays:
    """Calibrate and price on the pool of just some of a valuation's draws, given by position."""
    pooled = valuation.pooled
    smaller_pool = replace(pooled, dynamics=pooled.dynamics[draws], batch_size=len(draws))
    return valuation.price_under(principle_name, smaller_pool)


def _mark_safe_draws_in_pool(
    valuation: Valuation, principle_name: str, pooled: PriceArrays, rows: Bools
) -> Bools:
    """Mark the draws of a pool that its pricing measure leaves safe for the trades in some rows."""
    dynamics = pooled.pricing_dynamics
    assert dynamics is not None
    principle = valuation.job.principles[principle_name]
    trades = [trade for trade, _ in compress(pooled.keys, rows) if trade is not None]
    is_unsafe, _ = valuation.find_unsafe_batches(principle, dynamics, trades, len(dynamics))
    return np.logical_not(is_unsafe.any(axis=0))


def _mark_draws_safe_for_all(
    trades: list[UnresolvedTrade], safe_years: dict[UnresolvedTrade, Floats], draw_count: int
) -> Bools:
    """Mark the draws that are safe for every one of some trades, and refuse if there are none."""
    is_safe = np.ones(draw_count, dtype=bool)
    for trade in trades:
        is_safe &= safe_years[trade] >= trade.horizon
        if not is_safe.any():
            raise InputError(
                f"{trade.name} runs for {trade.horizon} years, but the model's survival curve "
                f"rises or explodes after {safe_years[trade].max():.0f}"
            )
    return is_safe


def _dynamics_for_trades(
    job: PricingJob, dynamics: Dynamics, trades: list[UnresolvedTrade]
) -> Dynamics:
    """Return the dynamics that some trades need.

    Risks that no trade depends on are dropped. The discount factors at the trades' dates are added,
    and so are the keys of the books that have idiosyncratic risk.
    """
    dynamics = dynamics.pruned_for(index for trade in trades for index in trade.indices)
    dates = sorted({0}.union(*(trade.discount_dates for trade in trades)))
    book_keys = sorted({key for trade in trades for key in trade.idiosyncratic_keys})
    rates = job.curve.rates_at(dates, len(dynamics))
    return replace(dynamics, rates=rates, idiosyncratic_keys=tuple(book_keys))


def _single_maturity_trade(
    role: str, job: PricingJob, contract: Contract, dynamics: Dynamics
) -> UnresolvedTrade:
    """Return the trade of a quoted contract or a party's holding, which must have one maturity.

    The `role`, such as "the quote for", goes before the contract's name in messages.
    """
    if not isinstance(contract, Instrument):
        raise InputError(f"{role} should be an instrument, not {contract!r}")
    trade, *others = UnresolvedTrade.at_each_maturity(
        f"{role} {job.name_of(contract)}", contract, dynamics
    )
    if others:
        raise InputError(f"{trade.name} should have one maturity, not {list(contract.maturity)}")
    return trade
