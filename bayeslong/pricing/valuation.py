"""Trades with their strikes fixed, and their prices under any principle and distribution.

`Valuation.price_under` makes every row of prices. It is called on the separate draws, on the pooled
draws, and on the subsamples that give the Monte Carlo error.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import KnownIndices
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.pricing import sensitivities
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.price_arrays import PriceArrays, PriceRow
from bayeslong.pricing.trades import Trade, UnresolvedTrade
from bayeslong.principles.base import Principle
from bayeslong.principles.break_even import break_even_of_claim
from bayeslong.principles.result import PrincipleResult

#: The most paths, over all its draws, that one chunk of draws holds in memory.
CHUNK_PATHS = 2**20
# The pooled distribution is thinned to this many paths in all, subject to a minimum per draw.
_POOLED_PATHS = 2**22
_FEWEST_POOLED_PATHS_PER_DRAW = 1024
_PAR_RATE_QUANTITIES = "par_rate", "annual_spread_bp"


@dataclass(frozen=True, eq=False)
class Valuation:
    """Trades that are ready to be priced on one set of posterior draws.

    Attributes
    ----------
    job
        The principles, quotes and settings.
    by_draw
        The distribution of future mortality, with a batch for each draw.
    pooled
        The predictive distribution, which is one batch of all the draws.
    trades
        The trades to price.
    quoted_trades
        The trade of each of the job's quotes.
    holding_claims
        The claim of each contract that a party to some principle already holds.
    is_past_horizon
        Whether the trades outlast the model's survival curve in every draw, and so get no price.
    instrument_notes
        The instruments' cautions about their own terms, given the best estimates.
    """

    job: PricingJob
    by_draw: PathDistribution
    pooled: PathDistribution
    trades: list[Trade]
    quoted_trades: list[Trade]
    holding_claims: dict[Contract | None, Claim]
    is_past_horizon: bool
    instrument_notes: list[str]

    @classmethod
    def prepare(
        cls,
        job: PricingJob,
        by_draw: PathDistribution,
        to_price: list[UnresolvedTrade],
        quoted: list[UnresolvedTrade],
        holdings: list[UnresolvedTrade],
        *,
        is_past_horizon: bool,
    ) -> Self:
        """Make a valuation: fix the strikes from the pooled draws, and check the quotes.

        `quoted` has a trade for each of `job.quotes`, and `holdings` for each of `job.holdings`. A
        quote that no future could give is refused. If `is_past_horizon`, the trades `to_price` get
        NaN for their best estimates.
        """
        paths_per_draw = round_down_to_power_of_two(_POOLED_PATHS // by_draw.batch_count)
        pooled = by_draw.pooled().thinned(max(_FEWEST_POOLED_PATHS_PER_DRAW, paths_per_draw))

        everything = [*to_price, *quoted, *holdings]
        indices = sorted({index for trade in everything for index in trade.best_estimate_indices})
        means = pooled.mean([Claim.on(index) for index in indices])[:, 0]
        best_estimates = KnownIndices(dict(zip(indices, means.tolist(), strict=True)))
        if is_past_horizon:
            undefined = KnownIndices(dict.fromkeys(indices, np.nan))
            trades = [trade.resolve(undefined) for trade in to_price]
        else:
            trades = [trade.resolve(best_estimates) for trade in to_price]
        quoted_trades = [trade.resolve(best_estimates) for trade in quoted]
        claims_held = [trade.resolve(best_estimates).claim for trade in holdings]
        holding_claims: dict = dict(zip(job.holdings, claims_held, strict=True))

        # The distributions cache what they compute. If the draws are one chunk, a single pass over
        # the paths then serves their own means, the pooled means and the split of the variance.
        claims = [trade.claim for trade in trades]
        is_one_chunk = by_draw.batch_count * by_draw.points <= CHUNK_PATHS
        if is_one_chunk and not is_past_horizon and not all(map(by_draw.is_exact, claims)):
            by_draw.variance(claims)
        pooled.expected_flows([*claims, *(trade.claim for trade in quoted_trades)])

        for trade, quote in zip(quoted_trades, job.quotes, strict=True):
            trade.check_attainable(pooled, quote)
        notes: list[str] = []
        if not is_past_horizon:
            max_age = by_draw.dynamics.max_age
            notes += _instrument_notes([*to_price, *holdings], best_estimates, max_age)
        return cls(
            job, by_draw, pooled, trades, quoted_trades, holding_claims, is_past_horizon, notes
        )

    @property
    def quoted_claims(self) -> list[Claim]:
        """The claim of each of the job's quotes."""
        return [trade.claim for trade in self.quoted_trades]

    @cached_property
    def chunks(self) -> list[PathDistribution]:
        """The distribution `by_draw` in pieces, so that memory does not grow with the draws."""
        draw_count = self.by_draw.batch_count
        chunk_size = max(1, CHUNK_PATHS // self.by_draw.points)
        if chunk_size >= draw_count:
            return [self.by_draw]
        draws = np.arange(draw_count)
        starts = range(0, draw_count, chunk_size)
        return [self.by_draw.take(draws[start : start + chunk_size]) for start in starts]

    def is_exact(self, principle_name: str) -> bool:
        """Tell whether a principle's calibration and prices need no simulated paths at all."""
        if self.job.principles[principle_name].needs_paths:
            return False
        trades = [*self.trades, *self.quoted_trades]
        return all(self.pooled.is_exact(trade.claim) for trade in trades)

    def market(self, distribution: PathDistribution, *, at_par: bool = False) -> Market:
        """Return a principle's `Market`: the quotes' present values by batch, and the holdings.

        With `at_par`, a contract that is quoted by its par rate is struck at that rate, and has
        the price 0. A nonlinear principle needs that, as its price of a contract need not move one
        for one with the fixed leg.
        """
        trades = self._quoted_trades_at_par if at_par else self.quoted_trades
        pairs = zip(trades, self.job.quotes, strict=True)
        prices = np.reshape(
            [trade.quoted_value(distribution, quote) for trade, quote in pairs],
            (-1, distribution.batch_count),
        )
        weights = tuple(quote.weight for quote in self.job.quotes)
        return Market(tuple(trade.claim for trade in trades), prices, weights, self.holding_claims)

    @cached_property
    def _quoted_trades_at_par(self) -> list[Trade]:
        """The quoted trades, with each one that is quoted by its par rate struck at that rate."""
        pairs = zip(self.quoted_trades, self.job.quotes, strict=True)
        return [
            trade if quote.par_rate is None else trade.with_fixed_rate(quote.par_rate)
            for trade, quote in pairs
        ]

    def describe_directions(self) -> dict[str, str]:
        """Return by principle a sentence on how it shares its price of risk among the factors.

        A principle is left out if it has no such choice to make, or can price none of the trades.
        """
        descriptions = {}
        for name, principle in self.job.principles.items():
            if not self._priceable_trades(principle):
                continue
            if text := principle.describe_direction(self.pooled.dynamics, self.quoted_claims):
                descriptions[name] = text
        return descriptions

    def price_under(self, principle_name: str, distribution: PathDistribution) -> PriceArrays:
        """Calibrate a principle and price every trade, in each batch of a distribution.

        The result has a row for each quantity of each trade, and then one for each calibrated
        parameter. The rows are the same whatever the distribution.
        """
        principle = self.job.principles[principle_name]
        # One pass over the paths caches the real-world means, which every loading needs.
        distribution.expected_flows([trade.claim for trade in [*self.trades, *self.quoted_trades]])
        trades = [] if self.is_past_horizon else self._priceable_trades(principle)
        safe_years: dict[Trade, float] = {}
        derivatives: dict[Trade, dict[str, Floats]] = {}
        rows: list[PriceRow] = []
        # Whatever overflows or divides by zero is flagged as not finite in the end.
        with error_context(principle_name), np.errstate(all="ignore"):
            outcome, leg_values = self._price_with_option_legs(principle, distribution, trades)
            if outcome.dynamics is not None:
                outcome.flags["past_horizon"], safe_years = self.find_unsafe_batches(
                    principle, outcome.dynamics, trades, distribution.batch_count
                )
                derivatives = self._derivatives(distribution, outcome.dynamics, trades)
            for trade in self.trades:
                if trade not in trades:
                    rows += self._unpriced_rows(distribution, trade)
                    continue
                position = trades.index(trade)
                own_derivatives = derivatives.get(trade, {})
                rows += _price_rows(distribution, trade, outcome, position, own_derivatives)
                if principle.reports_statistics and trade.statistics:
                    rows += _statistic_rows(distribution, trade)
                if trade in leg_values:
                    legs = leg_values[trade]
                    rows.append(_volatility_row(distribution, trade, outcome, position, legs))
        for parameter, values in outcome.calibration.parameters.items():
            rows.append(PriceRow((None, parameter), values, outcome.calibration.flags))
        return PriceArrays.from_rows(rows, safe_years, outcome.dynamics)

    def apply_principle(
        self, principle: Principle, distribution: PathDistribution, claims: list[Claim]
    ) -> PrincipleResult:
        """Calibrate a principle to the market and apply it to some claims, in each batch.

        If the principle needs paths but a real-world mean is known exactly, that mean is a control
        variate: its simulation error is added to the quotes, and taken off the prices.
        """
        if not claims:
            return PrincipleResult(np.empty((0, distribution.batch_count)))
        market = self.market(distribution, at_par=not principle.is_linear)
        all_claims = [*claims, *market.claims]
        if not (principle.needs_paths and any(map(distribution.is_exact, all_claims))):
            return principle.apply(distribution, claims, market)
        errors = distribution.simulated.mean(all_claims) - distribution.mean(all_claims)
        claim_errors, quote_errors = np.split(errors, [len(claims)])
        market = replace(market, prices=market.prices + quote_errors)
        outcome = principle.apply(distribution.simulated, claims, market)
        break_even = {i: rise - claim_errors[i] for i, rise in outcome.break_even.items()}
        return replace(outcome, values=outcome.values - claim_errors, break_even=break_even)

    def find_unsafe_batches(
        self, principle: Principle, dynamics: Dynamics, trades: list[Trade], batch_count: int
    ) -> tuple[Bools, dict[Trade, float]]:
        """Find where trades outlast the survival curves of a principle's pricing `dynamics`.

        A calibrated price needs the quoted contracts to be safe too. The module `valid_draws`
        explains the safe horizon, and decides what becomes of the unsafe draws.

        Returns
        -------
        is_unsafe : (trade, batch)
            Whether the curves of any draw in the batch rise or explode too early.
        safe_years
            By trade, the years for which the curves that it needs fall in every draw.
        """
        quoted_claims = self.quoted_claims if principle.uses_quotes else []
        claims = [*(trade.claim for trade in trades), *quoted_claims]
        by_draw = dynamics.safe_years([claim.reads for claim in claims])
        by_batch = by_draw.reshape(len(by_draw), batch_count, -1).min(axis=-1)
        years = dict(zip(claims, by_batch, strict=True))
        is_unsafe = []
        safe_years = {}
        for trade in trades:
            needed = [trade.claim, *quoted_claims]
            is_unsafe.append(np.any([years[claim] < claim.horizon for claim in needed], axis=0))
            safe_years[trade] = min(years[claim].min() for claim in needed)
        return np.array(is_unsafe), safe_years

    def _priceable_trades(self, principle: Principle) -> list[Trade]:
        """Return the trades that a principle accepts; none if it rejects the model or a quote."""
        if not principle.supports_dynamics(self.pooled.dynamics):
            return []
        if principle.uses_quotes and not all(map(principle.supports_claim, self.quoted_claims)):
            return []
        return [trade for trade in self.trades if principle.supports_claim(trade.claim)]

    def _price_with_option_legs(
        self, principle: Principle, distribution: PathDistribution, trades: list[Trade]
    ) -> tuple[PrincipleResult, dict[Trade, Floats]]:
        """Price some trades and, for implied volatilities, the two legs of each option.

        Returns
        -------
        outcome
            The principle's results, whose first claims are those of the trades.
        leg_values
            By option, the (leg, batch) values of what is received and what is paid on exercise.
            It is empty unless the principle is linear.
        """
        claims = [trade.claim for trade in trades]
        options = []
        leg_claims: list[Claim] = []
        for trade in trades:
            if principle.is_linear and trade.option_legs is not None:
                options.append(trade)
                leg_claims += [trade.option_legs.received, trade.option_legs.paid]
        outcome = self.apply_principle(principle, distribution, [*claims, *leg_claims])
        outcome = self._with_pooled_break_even(principle, distribution, claims, outcome)
        leg_values = outcome.values[len(claims) :].reshape(-1, 2, distribution.batch_count)
        return outcome, dict(zip(options, leg_values, strict=True))

    def _with_pooled_break_even(
        self,
        principle: Principle,
        distribution: PathDistribution,
        claims: list[Claim],
        outcome: PrincipleResult,
    ) -> PrincipleResult:
        """Return the outcome with the `break_even` of each fixed leg solved for, where needed.

        That is needed for a nonlinear principle on pooled draws with different discount curves. A
        fixed leg's present value is then random, so a price does not move one for one with it. In
        any other case the outcome is returned unchanged.
        """
        is_pool_of_curves = (
            distribution.batch_count == 1
            and distribution.batch_size > 1
            and distribution.dynamics.rates.is_uncertain
        )
        if principle.is_linear or not is_pool_of_curves:
            return outcome

        if principle.calibrated_parameters and claims:  # One calibration serves every trial rate.
            principle = principle.with_parameters(outcome.calibration.parameters)

        def price(claim: Claim) -> Floats:
            return self.apply_principle(principle, distribution, [claim]).values[0]

        solved = {
            i: break_even_of_claim(price, distribution, claim, outcome.values[i])
            for i, claim in enumerate(claims)
            if claim.fixed_leg is not None and i not in outcome.break_even
        }
        return replace(outcome, break_even=outcome.break_even | solved)

    def _derivatives(
        self, distribution: PathDistribution, pricing_dynamics: Dynamics, trades: list[Trade]
    ) -> dict[Trade, dict[str, Floats]]:
        """Return derivatives by name and batch, for the trades that `sensitivities` asks for."""
        names = self.job.instruments_with_sensitivities
        requested = [trade for trade in trades if trade.name in names]
        if not requested:
            return {}
        claims = [trade.claim for trade in requested]
        derivatives = sensitivities.derivatives(distribution, pricing_dynamics, claims)
        return dict(zip(requested, derivatives, strict=True))

    def _unpriced_rows(self, distribution: PathDistribution, trade: Trade) -> list[PriceRow]:
        """Return the empty rows of a trade that gets no price, flagged with the reason."""
        code = "past_horizon" if self.is_past_horizon else "not_applicable"
        masks = {code: np.ones(distribution.batch_count, bool)}
        quantities = trade.quantities(distribution, np.full(distribution.batch_count, np.nan))
        return [PriceRow((trade, name), values, masks) for name, values in quantities.items()]


def round_down_to_power_of_two(number: int) -> int:
    """Return the largest power of two that is at most a number, or 0 for 0."""
    return (1 << number.bit_length()) // 2


def _instrument_notes(
    trades: list[UnresolvedTrade], best_estimates: KnownIndices, max_age: int
) -> Iterator[str]:
    """Yield each instrument's cautions about its own terms, at its last maturity alone."""
    for trade in trades:
        if trade.maturity == trade.instrument.maturities(max_age)[-1]:
            for caution in trade.instrument.cautions(trade.maturity, best_estimates):
                yield f"{trade.name}: {caution}"


def _price_rows(
    distribution: PathDistribution,
    trade: Trade,
    outcome: PrincipleResult,
    position: int,
    derivatives: dict[str, Floats],
) -> list[PriceRow]:
    """Return a row for each quantity of a trade, whose claim is at `position` in the outcome."""
    value = outcome.values[position]
    break_even = outcome.break_even.get(position, value)
    quantities = trade.quantities(distribution, value, break_even) | derivatives
    quantities |= {name: values[position] for name, values in outcome.quantities.items()}
    masks = outcome.flags_of_claim(position)
    par_rate_masks = masks | {"no_par_rate": np.isfinite(value) & np.isnan(break_even)}
    return [
        PriceRow((trade, name), values, par_rate_masks if name in _PAR_RATE_QUANTITIES else masks)
        for name, values in quantities.items()
    ]


def _statistic_rows(distribution: PathDistribution, trade: Trade) -> list[PriceRow]:
    """Return a row for the real-world mean of each of a trade's statistics."""
    means = distribution.mean(list(trade.statistics.values()))
    pairs = zip(trade.statistics, means, strict=True)
    return [PriceRow((trade, name), mean, {}) for name, mean in pairs]


def _volatility_row(
    distribution: PathDistribution,
    trade: Trade,
    outcome: PrincipleResult,
    position: int,
    leg_values: Floats,
) -> PriceRow:
    """Return the row of an option's implied volatility, given its legs' (leg, batch) values."""
    value = outcome.values[position]
    quantity, volatility = trade.implied_volatility(distribution, value, leg_values)
    masks = outcome.flags_of_claim(position) | {
        "no_time_value": np.isfinite(value) & np.isnan(volatility)
    }
    return PriceRow((trade, quantity), volatility, masks)
