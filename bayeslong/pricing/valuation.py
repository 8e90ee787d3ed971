"""A job made ready for one posterior, and its figures under any law of mortality."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayeslong.core.errors import InputError, located
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.claims import Claim, Contract, Market
from bayeslong.dynamics.indices import KnownIndices
from bayeslong.dynamics.law import Law
from bayeslong.dynamics.noise import sobol_innovations
from bayeslong.dynamics.walk import FactorWalk
from bayeslong.instruments.base import Instrument
from bayeslong.pricing import flags
from bayeslong.pricing.job import Job
from bayeslong.pricing.lines import Draft, Line
from bayeslong.principles.base import Outcome, Principle

# The paths held at once: by the pooled law, which is thinned to fit, and by a chunk of draws.
POOLED_PATHS = 2**22
CHUNK_PATHS = 2**20
_FEWEST_POOLED_POINTS = 1024

# A row's line, or None for a calibrated parameter, and its quantity or parameter.
Key = tuple[Line | None, str]


@dataclass(frozen=True, eq=False)
class Figures:
    """One principle's results, a row for each of `keys`, as (row, group) arrays."""

    keys: list[Key]
    raw: Floats
    marks: dict[str, Bools]

    @property
    def values(self) -> Floats:
        """The figures, with NaN wherever a flag says that there is no price."""
        return np.where(flags.failed(self.marks, self.raw.shape), np.nan, self.raw)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Put the groups of several results side by side."""
        marks = {code: np.hstack([part.marks[code] for part in parts]) for code in parts[0].marks}
        return cls(parts[0].keys, np.hstack([part.raw for part in parts]), marks)


@dataclass(frozen=True, eq=False)
class Valuation:
    """The laws of each draw and of all draws `pooled`, and the claims to price under them."""

    job: Job
    by_draw: Law
    pooled: Law
    lines: list[Line]
    quoted: list[Line]
    held: dict[Contract | None, Claim]

    @classmethod
    def prepare(cls, job: Job, walk: FactorWalk) -> Self:
        """Draw the paths, fix every strike from the pooled law, and check the quotes."""
        holdings = [held for principle in job.principles.values() for held in principle.holdings]
        drafts = [d for name, i in job.instruments.items() for d in Draft.all_of(name, i, walk)]
        quoted = [_single("the quote for", job, quote.instrument, walk) for quote in job.quotes]
        owed = [_single("the liability", job, holding, walk) for holding in holdings]
        everything = [*drafts, *quoted, *owed]
        horizon = max((i.time for d in everything for i in d.reads | d.expects), default=1)
        settings = job.settings
        points = sobol_innovations(walk.gap + horizon, walk.factors, settings.paths, settings.seed)
        most = max(_FEWEST_POOLED_POINTS, 1 << (POOLED_PATHS // len(walk)).bit_length() >> 1)
        pooled = Law(walk, points, members=len(walk)).thinned(most)
        indices = sorted(frozenset().union(*(draft.expects for draft in everything)))
        means = pooled.mean([Claim.on(index) for index in indices])[:, 0]
        expected = KnownIndices(dict(zip(indices, means.tolist(), strict=True)))
        lines, quotes, debts = (
            [draft.resolve(expected, job.curve) for draft in group]
            for group in (drafts, quoted, owed)
        )
        pooled.expected_flows([line.claim for line in [*lines, *quotes]])
        for line, quote in zip(quotes, job.quotes, strict=True):
            line.check_attainable(pooled, quote)
        held: dict = {holding: line.claim for holding, line in zip(holdings, debts, strict=True)}
        return cls(job, Law(walk, points), pooled, lines, quotes, held)

    def chunks(self) -> list[Law]:
        """Split the draws' own laws so that memory does not grow with their number."""
        law, size = self.by_draw, max(1, CHUNK_PATHS // self.by_draw.points)
        return [Law(law.walk[i : i + size], law.innovations) for i in range(0, law.groups, size)]

    def market(self, law: Law) -> Market:
        """Return the quotes as prices in each group of a law."""
        pairs = zip(self.quoted, self.job.quotes, strict=True)
        prices = np.reshape(
            [line.quoted_value(law, quote) for line, quote in pairs], (-1, law.groups)
        )
        return Market(tuple(line.claim for line in self.quoted), prices, self.held)

    def figures(self, name: str, law: Law) -> Figures:
        """Calibrate and apply a principle in each group, and state the result in every way."""
        principle = self.job.principles[name]
        law.expected_flows([line.claim for line in [*self.lines, *self.quoted]])
        lines = self._accepted(principle)
        # Whatever overflows or divides by zero is caught below, and flagged as not finite.
        with located(name), np.errstate(all="ignore"):
            outcome = Outcome(np.empty((0, law.groups)))
            if lines:
                outcome = principle.apply(law, [line.claim for line in lines], self.market(law))
            rows = [row for line in self.lines for row in _rows(law, line, lines, outcome)]
        fit = outcome.calibration
        rows += [((None, key), values, fit.flags) for key, values in fit.parameters.items()]
        keys, values, marked = zip(*rows, strict=True)
        raw, clear = np.array(values), np.zeros(law.groups, dtype=bool)
        codes = dict.fromkeys(code for marks in marked for code in marks)
        marks = {code: np.array([each.get(code, clear) for each in marked]) for code in codes}
        return Figures(list(keys), raw, marks | {"not_finite": ~np.isfinite(raw)})

    def _accepted(self, principle: Principle) -> list[Line]:
        if principle.uses_quotes and not all(principle.accepts(q.claim) for q in self.quoted):
            return []
        return [line for line in self.lines if principle.accepts(line.claim)]


def _rows(
    law: Law, line: Line, priced: list[Line], outcome: Outcome
) -> list[tuple[Key, Floats, dict[str, Bools]]]:
    if line in priced:
        i, fit = priced.index(line), outcome.calibration.flags
        stated = line.quantities(law, outcome.values[i])
        stated |= {quantity: values[i] for quantity, values in outcome.quantities.items()}
        marks = fit | {code: own[i] | fit.get(code, False) for code, own in outcome.flags.items()}
    else:
        stated = line.quantities(law, np.full(law.groups, np.nan))
        marks = {"not_applicable": np.ones(law.groups, dtype=bool)}
    return [((line, quantity), values, marks) for quantity, values in stated.items()]


def _single(role: str, job: Job, contract: Contract, walk: FactorWalk) -> Draft:
    if not isinstance(contract, Instrument):
        raise InputError(f"{role} should be an instrument, not {contract!r}")
    first, *others = Draft.all_of(f"{role} {job.name_of(contract)}", contract, walk)
    if others:
        raise InputError(f"{first.name} should have one maturity, not {list(contract.maturity)}")
    return first
