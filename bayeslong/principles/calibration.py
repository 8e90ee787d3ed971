"""Calibration to quotes, and the check that it has worked."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.base import Calibration, Outcome
from bayeslong.principles.solver import solve, solve_near

COARSE_POINTS = 32
_PILOT_POINTS = 128
_PILOT_RANGE = 2.0
# Over so small a change of a price of risk, the gap moves by far less than the sampling error.
_GAP_HOLDS = 3e-4
# Per unit notional. On a 25-year bond this is under a hundredth of a basis point.
REPRICING_TOLERANCE = 1e-6
RMS_MISFIT = "rms_misfit"

# Gives the measure for the distribution of some batches, their (batch, parameter) values and their positions.
Family = Callable[[PathDistribution, Floats, Ints], Measure]


def price_under(
    family: Family,
    distribution: PathDistribution,
    claims: Sequence[Claim],
    market: Market,
    *,
    size: int,
    name: Callable[[Floats], dict[str, Floats]],
    prior_sd: float | None = None,
) -> tuple[Outcome, Floats]:
    """Find the measure, among a family with `size` parameters, that fits the quotes, and use it.

    The (batch, parameter) solution is returned too, and `name` turns it into named parameters.
    A `prior_sd` regularises them, if there are more quotes than that.
    """
    coarse = distribution.thinned(COARSE_POINTS)
    search = partial(_search, family, claims, size, prior_sd if len(market) > size else None)
    point, values, converged = search(
        distribution, coarse, market, np.arange(distribution.batch_count)
    )
    quoted = values[len(claims) :]
    # A few paths may all miss an option's strike, so failures are tried again on all of them.
    again = np.flatnonzero(
        ~converged | checked({}, quoted, market, converged, size=size).flags["no_root"]
    )
    if again.size and not all(map(distribution.is_exact, market.claims)):
        part, theirs = distribution.take(again), replace(market, prices=market.prices[:, again])
        point[again], values[:, again], converged[again] = search(part, part, theirs, again)
    calibration = checked(name(point), quoted, market, converged, size=size)
    return Outcome(values[: len(claims)], calibration), point


def _search(
    family: Family,
    claims: Sequence[Claim],
    size: int,
    prior_sd: float | None,
    distribution: PathDistribution,
    coarse: PathDistribution,
    market: Market,
    positions: Ints,
) -> tuple[Floats, Floats, Bools]:
    """Return the parameters, the values of the claims and then of the quotes, and what converged.

    The search runs on the `coarse` paths. All paths are visited at its answer, to learn each
    claim's gap between the two samples, and the search is then finished with that gap held fixed.
    The `positions` are those of the distribution's batches in the family.
    """
    everything = [*claims, *market.claims]
    simulated = [i for i, claim in enumerate(everything) if not distribution.is_exact(claim)]

    def visit(aim: Floats) -> tuple[Floats, Floats]:
        measure, gap = (
            family(distribution, aim, positions),
            np.zeros((len(everything), distribution.batch_count)),
        )
        some = [everything[i] for i in simulated]
        gap[simulated] = distribution.mean(some, measure) - coarse.mean(some, measure)
        return aim, gap

    def fit(gap: Floats, start: Floats, tolerance: float = 1e-6) -> tuple[Floats, Bools]:
        def errors(point: Floats, batches: Ints) -> Floats:
            part = coarse.take(batches)
            measure = family(part, point, positions[batches])
            values = part.mean(market.claims, measure) + gap[:, batches]
            return weighted(market, values, batches)

        return solve(errors, start, tolerance=tolerance, prior_sd=prior_sd)

    real_world_gap = distribution.mean(market.claims) - coarse.mean(market.claims)
    guess, _ = fit(real_world_gap, np.zeros((distribution.batch_count, size)), tolerance=5e-3)
    (aim, gap), point, converged = solve_near(
        visit, lambda seen, start: fit(seen[1][len(claims) :], start), guess, within=_GAP_HOLDS
    )
    converged &= np.linalg.norm(point - aim, axis=1) <= _GAP_HOLDS
    return point, coarse.mean(everything, family(distribution, point, positions)) + gap, converged


def pilot(distribution: PathDistribution, claims: Sequence[Claim]) -> Floats:
    """Return a small (claim, batch, path) sample of X less its mean, for scales and first guesses.

    Its paths range widely, so as to reach an option's strike, and its values are scaled back.
    """
    wide = distribution.innovations[..., :_PILOT_POINTS].copy()
    wide[:, : distribution.dynamics.walks] *= _PILOT_RANGE
    values = np.nan_to_num(PathDistribution(distribution.dynamics, wide).sample(claims))
    centre = values.mean(axis=-1, keepdims=True)
    values = (centre + (values - centre) / _PILOT_RANGE).reshape(
        len(claims), distribution.batch_count, -1
    )
    return values - values.mean(axis=-1, keepdims=True)


def _per_unit(market: Market, values: Floats, batches: Ints | slice = slice(None)) -> Floats:
    """Return the (batch, quote) pricing errors of (quote, batch) values, per unit notional."""
    return (values - market.prices[:, batches]).T / [claim.notional for claim in market.claims]


def weighted(market: Market, values: Floats, batches: Ints | slice = slice(None)) -> Floats:
    """Return those errors as least squares counts them."""
    return _per_unit(market, values, batches) * market.weights


def checked(
    parameters: dict[str, Floats], values: Floats, market: Market, converged: Bools, *, size: int
) -> Calibration:
    """Flag the batches whose `values` of the quoted claims miss the quotes.

    With more quotes than the `size` parameters a miss is expected, and is reported as `misfit`.
    """
    errors = _per_unit(market, values)
    missed = ~(np.abs(errors).max(axis=1) <= REPRICING_TOLERANCE)
    if len(market) <= size:
        return Calibration(parameters, {"no_root": missed})
    misfits = {misfit_name(i): error for i, error in enumerate(errors.T)}
    misfits[RMS_MISFIT] = np.sqrt(np.mean(weighted(market, values) ** 2, axis=1))
    return Calibration(parameters | misfits, {"no_root": ~converged, "misfit": missed & converged})


def misfit_name(quote: int) -> str:
    """Return the name of a quote's misfit in the outputs."""
    return f"misfit[{quote}]"


def by_claim(flags: Sequence[dict[str, Bools]]) -> dict[str, Bools]:
    """Stack each claim's flags into (claim, batch) arrays."""
    return {code: np.array([each[code] for each in flags]) for code in flags[0]}
