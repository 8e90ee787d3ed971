"""Contracts made ready for some draws, and their figures under any distribution of mortality."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import KnownIndices
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.pricing import flags, sensitivities
from bayeslong.pricing.job import Job
from bayeslong.pricing.trades import Trade, UnresolvedTrade
from bayeslong.principles.base import Outcome, Principle
from bayeslong.principles.break_even import break_even_of_claim

# The paths held at once: by the pooled distribution, which is thinned to fit, and by a chunk of draws.
_POOLED_PATHS = 2**22
CHUNK_PATHS = 2**20
_FEWEST_POOLED_POINTS = 1024
_PAR_RATES = "par_rate", "annual_spread_bp"

# A row's trade, or None for a calibrated parameter, and its quantity or parameter.
_Key = tuple[Trade | None, str]
_Row = tuple[_Key, Floats, dict[str, Bools]]


@dataclass(frozen=True, eq=False)
class PriceArrays:
    """One principle's results, a row for each of `keys`, as (row, batch) arrays.

    `safe_years` holds, for each trade, how long the pricing measure's survival curves make sense.
    `dynamics` are that measure's, if it has any.
    """

    keys: list[_Key]
    raw: Floats
    marks: dict[str, Bools]
    safe_years: dict[Trade, float]
    dynamics: Dynamics | None = None

    @property
    def values(self) -> Floats:
        """The figures, with NaN wherever a flag says that there is no price."""
        return np.where(flags.failed(self.marks, self.raw.shape), np.nan, self.raw)

    def among(self, kept: Bools) -> Self:
        """Spread the batches over the draws that are `kept`, and mark the others as unsafe."""
        at = (kept.cumsum() - 1).clip(min=0)
        marks = {code: marked[:, at] & kept for code, marked in self.marks.items()}
        lost = np.broadcast_to(~kept, (len(self.keys), len(kept)))
        marks["past_horizon"] = lost | marks.get("past_horizon", False)
        return replace(self, raw=self.raw[:, at], marks=marks)

    def with_rows(self, rows: Bools, other: "PriceArrays") -> Self:
        """Take some rows from another result."""
        rows, codes = rows[:, None], self.marks | other.marks
        marks = {
            code: np.where(rows, other.marks.get(code, False), self.marks.get(code, False))
            for code in codes
        }
        return replace(self, raw=np.where(rows, other.raw, self.raw), marks=marks)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the batches of several results side by side."""
        first = parts[0]
        marks = {code: np.hstack([part.marks[code] for part in parts]) for code in first.marks}
        years = {trade: min(part.safe_years[trade] for part in parts) for trade in first.safe_years}
        return cls(first.keys, np.hstack([part.raw for part in parts]), marks, years)


@dataclass(frozen=True, eq=False)
class Valuation:
    """The distributions of each draw and of all draws `pooled`, and the claims to price under them.

    If it is `void` the contracts outlast the model, and get no price.
    """

    job: Job
    by_draw: PathDistribution
    pooled: PathDistribution
    trades: list[Trade]
    quoted: list[Trade]
    held: dict[Contract | None, Claim]
    void: bool
    cautions: list[str]

    @classmethod
    def prepare(
        cls,
        job: Job,
        distribution: PathDistribution,
        unresolved_trades: list[UnresolvedTrade],
        quoted: list[UnresolvedTrade],
        owed: list[UnresolvedTrade],
        *,
        void: bool,
    ) -> Self:
        """Fix every strike from the pooled draws of a distribution, and check the quotes."""
        most = max(
            _FEWEST_POOLED_POINTS,
            1 << (_POOLED_PATHS // distribution.batch_count).bit_length() >> 1,
        )
        pooled = distribution.pooled().thinned(most)
        indices = sorted(
            frozenset().union(
                *(unresolved.expects for unresolved in [*unresolved_trades, *quoted, *owed])
            )
        )
        means = pooled.mean([Claim.on(index) for index in indices])[:, 0]
        expected = KnownIndices(dict(zip(indices, means.tolist(), strict=True)))
        unknown = KnownIndices(dict.fromkeys(indices, np.nan))
        trades = [
            unresolved.resolve(unknown if void else expected) for unresolved in unresolved_trades
        ]
        quotes, debts = ([d.resolve(expected) for d in some] for some in (quoted, owed))
        claims = [trade.claim for trade in trades]
        if distribution.batch_count * distribution.points <= CHUNK_PATHS and not (
            void or all(map(distribution.is_exact, claims))
        ):
            distribution.variance(
                claims
            )  # One pass then serves the draws, the pool and the variance split.
        pooled.expected_flows([*claims, *(trade.claim for trade in quotes)])
        for trade, quote in zip(quotes, job.quotes, strict=True):
            trade.check_attainable(pooled, quote)
        held: dict = dict(zip(job.holdings, (trade.claim for trade in debts), strict=True))
        notes = [
            f"{unresolved.name}: {caution}"
            for unresolved in ([] if void else [*unresolved_trades, *owed])
            if unresolved.maturity
            == unresolved.instrument.maturities(distribution.dynamics.max_age)[-1]
            for caution in unresolved.instrument.cautions(unresolved.maturity, expected)
        ]
        return cls(job, distribution, pooled, trades, quotes, held, void, notes)

    def is_exact(self, name: str) -> bool:
        """Tell whether a principle's figures need no paths at all."""
        claims = (trade.claim for trade in [*self.trades, *self.quoted])
        return not self.job.principles[name].needs_paths and all(map(self.pooled.is_exact, claims))

    @cached_property
    def chunks(self) -> list[PathDistribution]:
        """Split the draws' own distributions so that memory does not grow with their number."""
        distribution, size = self.by_draw, max(1, CHUNK_PATHS // self.by_draw.points)
        if size >= distribution.batch_count:
            return [distribution]
        return [
            distribution.take(np.arange(distribution.batch_count)[i : i + size])
            for i in range(0, distribution.batch_count, size)
        ]

    def market(self, distribution: PathDistribution) -> Market:
        """Return the quotes as prices in each batch of a distribution."""
        pairs = zip(self.quoted, self.job.quotes, strict=True)
        prices = np.reshape(
            [trade.quoted_value(distribution, quote) for trade, quote in pairs],
            (-1, distribution.batch_count),
        )
        weights = tuple(quote.weight for quote in self.job.quotes)
        return Market(tuple(trade.claim for trade in self.quoted), prices, weights, self.held)

    def directions(self) -> dict[str, str]:
        """Describe the direction of each principle's price of risk, where there is a choice."""
        quoted, described = [trade.claim for trade in self.quoted], {}
        for name, principle in self.job.principles.items():
            if self._accepted(principle):
                described[name] = principle.describe_direction(self.pooled.dynamics, quoted)
        return {name: text for name, text in described.items() if text}

    def figures(self, name: str, distribution: PathDistribution) -> PriceArrays:
        """Calibrate and apply a principle in each batch, and state the result in every way."""
        principle = self.job.principles[name]
        distribution.expected_flows([trade.claim for trade in [*self.trades, *self.quoted]])
        trades = [] if self.void else self._accepted(principle)
        options = [trade for trade in trades if trade.legs and principle.is_linear]
        legs = [leg for trade in options if trade.legs for leg in trade.legs.claims]
        claims, years, slopes = [trade.claim for trade in trades], {}, {}
        # Whatever overflows or divides by zero is caught below, and flagged as not finite.
        with error_context(name), np.errstate(all="ignore"):
            outcome = self.outcome(principle, distribution, [*claims, *legs])
            outcome = self._with_break_even(principle, distribution, claims, outcome)
            if priced := outcome.dynamics:
                unsafe, safe_years = self._unsafe(
                    principle, distribution.batch_count, priced, claims
                )
                years = dict(zip(trades, safe_years, strict=True))
                outcome.flags["past_horizon"] = unsafe
                if some := [trade for trade in trades if trade.name in self.job.sensitive]:
                    found = sensitivities.derivatives(
                        distribution, priced, [trade.claim for trade in some]
                    )
                    slopes = dict(zip(some, found, strict=True))
            pairs = outcome.values[len(claims) :].reshape(len(options), 2, distribution.batch_count)
            of_legs, rows = dict(zip(options, pairs, strict=True)), []
            for trade in self.trades:
                rows += self._rows(distribution, trade, trades, outcome, slopes.get(trade, {}))
                if principle.reports_statistics and trade in trades and trade.statistics:
                    means = zip(
                        trade.statistics,
                        distribution.mean([*trade.statistics.values()]),
                        strict=True,
                    )
                    rows += [((trade, figure), mean, {}) for figure, mean in means]
                if trade in of_legs:
                    rows += _volatility(
                        distribution, trade, trades.index(trade), outcome, of_legs[trade]
                    )
        fit = outcome.calibration
        rows += [((None, key), values, fit.flags) for key, values in fit.parameters.items()]
        keys, values, marked = zip(*rows, strict=True)
        raw, clear = np.array(values), np.zeros(distribution.batch_count, dtype=bool)
        codes = dict.fromkeys(code for marks in marked for code in marks)
        marks = {code: np.array([each.get(code, clear) for each in marked]) for code in codes}
        marks["not_finite"] = ~np.isfinite(raw)
        return PriceArrays(list(keys), raw, marks, years, outcome.dynamics)

    def outcome(
        self, principle: Principle, distribution: PathDistribution, claims: list[Claim]
    ) -> Outcome:
        """Apply a principle. If it needs paths, their error in the real-world means is removed."""
        if not claims:
            return Outcome(np.empty((0, distribution.batch_count)))
        market = self.market(distribution)
        everything = [*claims, *market.claims]
        if not (principle.needs_paths and any(map(distribution.is_exact, everything))):
            return principle.apply(distribution, claims, market)
        error = distribution.simulated.mean(everything) - distribution.mean(everything)
        market = replace(market, prices=market.prices + error[len(claims) :])
        outcome = principle.apply(distribution.simulated, claims, market)
        break_even = {i: rise - error[i] for i, rise in outcome.break_even.items()}
        return replace(outcome, values=outcome.values - error[: len(claims)], break_even=break_even)

    def _with_break_even(
        self,
        principle: Principle,
        distribution: PathDistribution,
        claims: list[Claim],
        outcome: Outcome,
    ) -> Outcome:
        """Solve for the par rates of a pool of discount curves, under a nonlinear principle."""
        is_pool_of_curves = (
            distribution.batch_count == 1
            and distribution.batch_size > 1
            and distribution.dynamics.rates.is_uncertain
        )
        if principle.is_linear or not is_pool_of_curves:
            return outcome

        def price(claim: Claim) -> Floats:
            return self.outcome(principle, distribution, [claim]).values[0]

        solved = {
            i: break_even_of_claim(price, distribution, claim, outcome.values[i])
            for i, claim in enumerate(claims)
            if claim.fixed_leg is not None and i not in outcome.break_even
        }
        return replace(outcome, break_even=outcome.break_even | solved)

    def lasting(self, name: str, figures: PriceArrays, rows: Bools) -> Bools:
        """Mark the draws of a result whose pricing measure outlasts the contracts in some rows."""
        priced = figures.dynamics
        assert priced is not None
        claims = [trade.claim for trade, _ in compress(figures.keys, rows) if trade]
        unsafe, _ = self._unsafe(self.job.principles[name], len(priced), priced, claims)
        return np.logical_not(unsafe.any(axis=0))

    def _accepted(self, principle: Principle) -> list[Trade]:
        if not principle.suits(self.pooled.dynamics):
            return []
        if principle.uses_quotes and not all(principle.accepts(q.claim) for q in self.quoted):
            return []
        return [trade for trade in self.trades if principle.accepts(trade.claim)]

    def _unsafe(
        self, principle: Principle, batches: int, priced: Dynamics, claims: list[Claim]
    ) -> tuple[Bools, list[float]]:
        """Mark the (claim, batch) pairs that outlast a pricing measure; give each claim's limit."""
        quoted = [trade.claim for trade in self.quoted] * principle.uses_quotes
        safe = priced.safe_years([claim.reads for claim in [*claims, *quoted]])
        by_batch = safe.reshape(len(safe), batches, -1).min(axis=-1)
        years = dict(zip([*claims, *quoted], by_batch, strict=True))
        needs = [[claim, *quoted] for claim in claims]
        unsafe = [np.any([years[each] < each.horizon for each in some], axis=0) for some in needs]
        return np.array(unsafe), [min(years[each].min() for each in some) for some in needs]

    def _rows(
        self,
        distribution: PathDistribution,
        trade: Trade,
        priced: list[Trade],
        outcome: Outcome,
        slopes: dict[str, Floats],
    ) -> list[_Row]:
        if trade not in priced:
            stated = trade.quantities(distribution, np.full(distribution.batch_count, np.nan))
            marks = {
                "past_horizon" if self.void else "not_applicable": np.ones(
                    distribution.batch_count, bool
                )
            }
            return [((trade, quantity), values, marks) for quantity, values in stated.items()]
        i = priced.index(trade)
        value, marks = outcome.values[i], outcome.marks(i)
        break_even = outcome.break_even.get(i, value)
        stated = trade.quantities(distribution, value, break_even) | slopes
        stated |= {quantity: values[i] for quantity, values in outcome.quantities.items()}
        of_par_rates = marks | {"no_par_rate": np.isfinite(value) & np.isnan(break_even)}
        return [
            ((trade, quantity), values, of_par_rates if quantity in _PAR_RATES else marks)
            for quantity, values in stated.items()
        ]


def _volatility(
    distribution: PathDistribution, trade: Trade, at: int, outcome: Outcome, legs: Floats
) -> list[_Row]:
    value = outcome.values[at]
    return [
        ((trade, name), x, outcome.marks(at) | {"no_time_value": np.isfinite(value) & np.isnan(x)})
        for name, x in trade.volatility(distribution, value, legs).items()
    ]
