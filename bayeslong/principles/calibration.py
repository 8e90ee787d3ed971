"""Calibration to quotes, and the check that it has worked."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome
from bayeslong.principles.solver import solve, solve_near

COARSE_POINTS = 32
PILOT_POINTS = 128
# Over so small a change of a price of risk, the gap moves by far less than the sampling error.
_GAP_HOLDS = 3e-4
# Per unit notional. On a 25-year bond this is under a hundredth of a basis point.
REPRICING_TOLERANCE = 1e-6

# Gives the measure for (group, parameter) values.
Family = Callable[[Law, Floats], Measure]


def price_under(
    family: Family,
    law: Law,
    claims: Sequence[Claim],
    market: Market,
    *,
    size: int,
    name: Callable[[Floats], dict[str, Floats]],
) -> Outcome:
    """Find the measure, among a family with `size` parameters, that fits the quotes, and use it.

    The search runs on a few paths. All paths are visited at its answer, to learn each claim's gap
    between the two samples, and the search is then finished with that gap held fixed. `name`
    turns the (group, parameter) solution into named parameters.
    """
    coarse, everything = law.thinned(COARSE_POINTS), [*claims, *market.claims]
    quoted = slice(len(claims), None)

    def gaps(aim: Floats) -> Floats:
        measure = family(law, aim)
        return law.mean(everything, measure) - coarse.mean(everything, measure)

    def fit(gap: Floats, start: Floats, tolerance: float = 1e-5) -> tuple[Floats, Bools]:
        def errors(point: Floats, groups: Ints) -> Floats:
            part = coarse.take(groups)
            values = part.mean(market.claims, family(part, point)) + gap[:, groups]
            return per_unit(market, values, groups)

        return solve(errors, start, tolerance=tolerance)

    real_world_gap = law.mean(market.claims) - coarse.mean(market.claims)
    guess, _ = fit(real_world_gap, np.zeros((law.groups, size)), tolerance=5e-3)
    gap, point, converged = solve_near(
        gaps, lambda gap, start: fit(gap[quoted], start), guess, within=_GAP_HOLDS
    )
    values = coarse.mean(everything, family(law, point)) + gap
    calibration = checked(name(point), values[quoted], market, converged, size=size)
    return Outcome(values[: len(claims)], calibration)


def per_unit(market: Market, values: Floats, groups: Ints | slice = slice(None)) -> Floats:
    """Return the (group, quote) pricing errors of (quote, group) values, per unit notional."""
    return (values - market.prices[:, groups]).T / [claim.notional for claim in market.claims]


def checked(
    parameters: dict[str, Floats], values: Floats, market: Market, converged: Bools, *, size: int
) -> Calibration:
    """Flag the groups whose `values` of the quoted claims miss the quotes.

    With more quotes than the `size` parameters a miss is expected, and is reported as `misfit`.
    """
    errors = per_unit(market, values)
    missed = ~(np.abs(errors).max(axis=1) <= REPRICING_TOLERANCE)
    if len(market) <= size:
        return Calibration(parameters, {"no_root": missed})
    misfits = {f"misfit[{i}]": error for i, error in enumerate(errors.T)}
    return Calibration(parameters | misfits, {"no_root": ~converged, "misfit": missed & converged})


def by_claim(flags: Sequence[dict[str, Bools]]) -> dict[str, Bools]:
    """Stack each claim's flags into (claim, group) arrays."""
    return {code: np.array([each[code] for each in flags]) for code in flags[0]}
