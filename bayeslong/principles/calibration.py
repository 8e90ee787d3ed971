"""Calibration to quotes, and the check that it has worked."""

from collections.abc import Callable, Sequence

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome
from bayeslong.principles.solver import Function, differences, solve

COARSE_POINTS = 32
PILOT_POINTS = 128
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

    A few paths find the root roughly and supply the Jacobian, so all paths are visited only
    two or three times. `name` turns the (group, parameter) solution into named parameters.
    """
    coarse = law.thinned(COARSE_POINTS)
    premium = market.prices - law.mean(market.claims)
    rough = _errors(family, coarse, Market(market.claims, coarse.mean(market.claims) + premium))
    start, _ = solve(rough, differences(rough), np.zeros((law.groups, size)), tolerance=1e-2)
    point, converged = solve(_errors(family, law, market), differences(rough), start)
    values = law.mean([*claims, *market.claims], family(law, point))
    calibration = checked(name(point), values[len(claims) :], market, converged, size=size)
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


def _errors(family: Family, law: Law, market: Market) -> Function:
    def errors(point: Floats, groups: Ints) -> Floats:
        part = law.take(groups)
        return per_unit(market, part.mean(market.claims, family(part, point)), groups)

    return errors
