"""Contracts made ready for some draws, and their figures under any law of mortality."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Self

import numpy as np

from bayeslong.core.errors import located
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import KnownIndices
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import Law
from bayeslong.pricing import flags, sensitivities
from bayeslong.pricing.job import Job
from bayeslong.pricing.trades import Draft, Line
from bayeslong.principles.base import Outcome, Principle
from bayeslong.principles.break_even import break_even_of_claim
from bayeslong.principles.real_world import RealWorld

# The paths held at once: by the pooled law, which is thinned to fit, and by a chunk of draws.
_POOLED_PATHS = 2**22
CHUNK_PATHS = 2**20
_FEWEST_POOLED_POINTS = 1024
_PAR_RATES = "par_rate", "annual_spread_bp"

# A row's line, or None for a calibrated parameter, and its quantity or parameter.
_Key = tuple[Line | None, str]
_Row = tuple[_Key, Floats, dict[str, Bools]]


@dataclass(frozen=True, eq=False)
class Figures:
    """One principle's results, a row for each of `keys`, as (row, group) arrays.

    `safe_years` holds, for each line, how long the pricing measure's survival curves make sense.
    `dynamics` are that measure's, if it has any.
    """

    keys: list[_Key]
    raw: Floats
    marks: dict[str, Bools]
    safe_years: dict[Line, float]
    dynamics: Dynamics | None = None

    @property
    def values(self) -> Floats:
        """The figures, with NaN wherever a flag says that there is no price."""
        return np.where(flags.failed(self.marks, self.raw.shape), np.nan, self.raw)

    def among(self, kept: Bools) -> Self:
        """Spread the groups over the draws that are `kept`, and mark the others as unsafe."""
        at = (kept.cumsum() - 1).clip(min=0)
        marks = {code: marked[:, at] & kept for code, marked in self.marks.items()}
        lost = np.broadcast_to(~kept, (len(self.keys), len(kept)))
        marks["past_horizon"] = lost | marks.get("past_horizon", False)
        return replace(self, raw=self.raw[:, at], marks=marks)

    def with_rows(self, rows: Bools, other: "Figures") -> Self:
        """Take some rows from another result."""
        rows, codes = rows[:, None], self.marks | other.marks
        marks = {
            code: np.where(rows, other.marks.get(code, False), self.marks.get(code, False))
            for code in codes
        }
        return replace(self, raw=np.where(rows, other.raw, self.raw), marks=marks)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the groups of several results side by side."""
        first = parts[0]
        marks = {code: np.hstack([part.marks[code] for part in parts]) for code in first.marks}
        years = {line: min(part.safe_years[line] for part in parts) for line in first.safe_years}
        return cls(first.keys, np.hstack([part.raw for part in parts]), marks, years)


@dataclass(frozen=True, eq=False)
class Valuation:
    """The laws of each draw and of all draws `pooled`, and the claims to price under them.

    If it is `void` the contracts outlast the model, and get no price.
    """

    job: Job
    by_draw: Law
    pooled: Law
    lines: list[Line]
    quoted: list[Line]
    held: dict[Contract | None, Claim]
    void: bool
    cautions: list[str]

    @classmethod
    def prepare(
        cls,
        job: Job,
        law: Law,
        drafts: list[Draft],
        quoted: list[Draft],
        owed: list[Draft],
        *,
        void: bool,
    ) -> Self:
        """Fix every strike from the pooled draws of a law, and check the quotes."""
        most = max(_FEWEST_POOLED_POINTS, 1 << (_POOLED_PATHS // law.groups).bit_length() >> 1)
        pooled = law.pooled().thinned(most)
        indices = sorted(frozenset().union(*(draft.expects for draft in [*drafts, *quoted, *owed])))
        means = pooled.mean([Claim.on(index) for index in indices])[:, 0]
        expected = KnownIndices(dict(zip(indices, means.tolist(), strict=True)))
        unknown = KnownIndices(dict.fromkeys(indices, np.nan))
        lines = [draft.resolve(unknown if void else expected) for draft in drafts]
        quotes, debts = ([d.resolve(expected) for d in some] for some in (quoted, owed))
        claims = [line.claim for line in lines]
        if law.groups * law.points <= CHUNK_PATHS and not (void or all(map(law.is_exact, claims))):
            law.variance(claims)  # One pass then serves the draws, the pool and the variance split.
        pooled.expected_flows([*claims, *(line.claim for line in quotes)])
        for line, quote in zip(quotes, job.quotes, strict=True):
            line.check_attainable(pooled, quote)
        held: dict = dict(zip(job.holdings, (line.claim for line in debts), strict=True))
        notes = [
            f"{draft.name}: {caution}"
            for draft in ([] if void else [*drafts, *owed])
            if draft.maturity == draft.instrument.maturities(law.dynamics.max_age)[-1]
            for caution in draft.instrument.cautions(draft.maturity, expected)
        ]
        return cls(job, law, pooled, lines, quotes, held, void, notes)

    def is_exact(self, name: str) -> bool:
        """Tell whether a principle's figures need no paths at all."""
        claims = (line.claim for line in [*self.lines, *self.quoted])
        return not self.job.principles[name].needs_paths and all(map(self.pooled.is_exact, claims))

    @cached_property
    def chunks(self) -> list[Law]:
        """Split the draws' own laws so that memory does not grow with their number."""
        law, size = self.by_draw, max(1, CHUNK_PATHS // self.by_draw.points)
        if size >= law.groups:
            return [law]
        return [law.take(np.arange(law.groups)[i : i + size]) for i in range(0, law.groups, size)]

    def market(self, law: Law) -> Market:
        """Return the quotes as prices in each group of a law."""
        pairs = zip(self.quoted, self.job.quotes, strict=True)
        prices = np.reshape(
            [line.quoted_value(law, quote) for line, quote in pairs], (-1, law.groups)
        )
        weights = tuple(quote.weight for quote in self.job.quotes)
        return Market(tuple(line.claim for line in self.quoted), prices, weights, self.held)

    def directions(self) -> dict[str, str]:
        """Describe the direction of each principle's price of risk, where there is a choice."""
        quoted, described = [line.claim for line in self.quoted], {}
        for name, principle in self.job.principles.items():
            if self._accepted(principle):
                described[name] = principle.describe_direction(self.pooled.dynamics, quoted)
        return {name: text for name, text in described.items() if text}

    def figures(self, name: str, law: Law) -> Figures:
        """Calibrate and apply a principle in each group, and state the result in every way."""
        principle = self.job.principles[name]
        law.expected_flows([line.claim for line in [*self.lines, *self.quoted]])
        lines = [] if self.void else self._accepted(principle)
        options = [line for line in lines if line.legs and principle.is_linear]
        legs = [leg for line in options if line.legs for leg in line.legs.claims]
        claims, years, slopes = [line.claim for line in lines], {}, {}
        # Whatever overflows or divides by zero is caught below, and flagged as not finite.
        with located(name), np.errstate(all="ignore"):
            outcome = self.outcome(principle, law, [*claims, *legs])
            outcome = self._with_break_even(principle, law, claims, outcome)
            if priced := outcome.dynamics:
                unsafe, safe_years = self._unsafe(principle, law.groups, priced, claims)
                years = dict(zip(lines, safe_years, strict=True))
                outcome.flags["past_horizon"] = unsafe
                if some := [line for line in lines if line.name in self.job.sensitive]:
                    found = sensitivities.derivatives(law, priced, [line.claim for line in some])
                    slopes = dict(zip(some, found, strict=True))
            pairs = outcome.values[len(claims) :].reshape(len(options), 2, law.groups)
            of_legs, rows = dict(zip(options, pairs, strict=True)), []
            for line in self.lines:
                rows += self._rows(law, line, lines, outcome, slopes.get(line, {}))
                if isinstance(principle, RealWorld) and line in lines and line.statistics:
                    means = zip(line.statistics, law.mean([*line.statistics.values()]), strict=True)
                    rows += [((line, figure), mean, {}) for figure, mean in means]
                if line in of_legs:
                    rows += _volatility(law, line, lines.index(line), outcome, of_legs[line])
        fit = outcome.calibration
        rows += [((None, key), values, fit.flags) for key, values in fit.parameters.items()]
        keys, values, marked = zip(*rows, strict=True)
        raw, clear = np.array(values), np.zeros(law.groups, dtype=bool)
        codes = dict.fromkeys(code for marks in marked for code in marks)
        marks = {code: np.array([each.get(code, clear) for each in marked]) for code in codes}
        marks["not_finite"] = ~np.isfinite(raw)
        return Figures(list(keys), raw, marks, years, outcome.dynamics)

    def outcome(self, principle: Principle, law: Law, claims: list[Claim]) -> Outcome:
        """Apply a principle. If it needs paths, their error in the real-world means is removed."""
        if not claims:
            return Outcome(np.empty((0, law.groups)))
        market = self.market(law)
        everything = [*claims, *market.claims]
        if not (principle.needs_paths and any(map(law.is_exact, everything))):
            return principle.apply(law, claims, market)
        error = law.simulated.mean(everything) - law.mean(everything)
        market = replace(market, prices=market.prices + error[len(claims) :])
        outcome = principle.apply(law.simulated, claims, market)
        break_even = {i: rise - error[i] for i, rise in outcome.break_even.items()}
        return replace(outcome, values=outcome.values - error[: len(claims)], break_even=break_even)

    def _with_break_even(
        self, principle: Principle, law: Law, claims: list[Claim], outcome: Outcome
    ) -> Outcome:
        """Solve for the par rates of a pool of discount curves, under a nonlinear principle."""
        is_pool_of_curves = law.groups == 1 and law.members > 1 and law.dynamics.rates.is_uncertain
        if principle.is_linear or not is_pool_of_curves:
            return outcome

        def price(claim: Claim) -> Floats:
            return self.outcome(principle, law, [claim]).values[0]

        solved = {
            i: break_even_of_claim(price, law, claim, outcome.values[i])
            for i, claim in enumerate(claims)
            if claim.fixed_leg is not None and i not in outcome.break_even
        }
        return replace(outcome, break_even=outcome.break_even | solved)

    def lasting(self, name: str, figures: Figures, rows: Bools) -> Bools:
        """Mark the draws of a result whose pricing measure outlasts the contracts in some rows."""
        priced = figures.dynamics
        assert priced is not None
        claims = [line.claim for line, _ in compress(figures.keys, rows) if line]
        unsafe, _ = self._unsafe(self.job.principles[name], len(priced), priced, claims)
        return np.logical_not(unsafe.any(axis=0))

    def _accepted(self, principle: Principle) -> list[Line]:
        if not principle.suits(self.pooled.dynamics):
            return []
        if principle.uses_quotes and not all(principle.accepts(q.claim) for q in self.quoted):
            return []
        return [line for line in self.lines if principle.accepts(line.claim)]

    def _unsafe(
        self, principle: Principle, groups: int, priced: Dynamics, claims: list[Claim]
    ) -> tuple[Bools, list[float]]:
        """Mark the (claim, group) pairs that outlast a pricing measure; give each claim's limit."""
        quoted = [line.claim for line in self.quoted] * principle.uses_quotes
        safe = priced.safe_years([claim.reads for claim in [*claims, *quoted]])
        by_group = safe.reshape(len(safe), groups, -1).min(axis=-1)
        years = dict(zip([*claims, *quoted], by_group, strict=True))
        needs = [[claim, *quoted] for claim in claims]
        unsafe = [np.any([years[each] < each.horizon for each in some], axis=0) for some in needs]
        return np.array(unsafe), [min(years[each].min() for each in some) for some in needs]

    def _rows(
        self, law: Law, line: Line, priced: list[Line], outcome: Outcome, slopes: dict[str, Floats]
    ) -> list[_Row]:
        if line not in priced:
            stated = line.quantities(law, np.full(law.groups, np.nan))
            marks = {"past_horizon" if self.void else "not_applicable": np.ones(law.groups, bool)}
            return [((line, quantity), values, marks) for quantity, values in stated.items()]
        i = priced.index(line)
        value, marks = outcome.values[i], outcome.marks(i)
        break_even = outcome.break_even.get(i, value)
        stated = line.quantities(law, value, break_even) | slopes
        stated |= {quantity: values[i] for quantity, values in outcome.quantities.items()}
        of_par_rates = marks | {"no_par_rate": np.isfinite(value) & np.isnan(break_even)}
        return [
            ((line, quantity), values, of_par_rates if quantity in _PAR_RATES else marks)
            for quantity, values in stated.items()
        ]


def _volatility(law: Law, line: Line, at: int, outcome: Outcome, legs: Floats) -> list[_Row]:
    value = outcome.values[at]
    return [
        ((line, name), x, outcome.marks(at) | {"no_time_value": np.isfinite(value) & np.isnan(x)})
        for name, x in line.volatility(law, value, legs).items()
    ]
