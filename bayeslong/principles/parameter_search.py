"""The search for a principle's own parameters, such as a Sharpe ratio or a risk aversion.

`calibration` fits the parameters of a pricing measure, under which prices are means. Here a price
can be any function of the parameters, and need not be smooth. An expected shortfall jumps as paths
enter its tail, and so does an importance-sampled price when its sample changes. A quote may fall
inside such a jump, so it counts as repriced if it is missed by under `_PREMIUM_TOLERANCE` of its
premium.
"""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import expit, logit

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.calibration import (
    REPRICING_TOLERANCE,
    check_repricing,
    market_of_batches,
    pilot_sample,
    weighted_errors,
)
from bayeslong.principles.result import Calibration, PrincipleResult, merge_flags
from bayeslong.principles.solver import solve, solve_by_secant

_PREMIUM_TOLERANCE = 0.01
# The search stays inside the bounds by this share of their range, as a formula may fail at a bound.
_BOUND_MARGIN = 1e-10
# The first guess of a scale comes from this many paths in each draw.
_GUESSING_PATHS = 64
# A scale that is this share of its trial value stands for 0, where a principle may be undefined.
_NEGLIGIBLE_SCALE = 1e-12
# At the trial risk aversion, exponential weights move a mean by about this many sds.
_TRIAL_TILT = 0.5


def calibrate_within_bounds(
    price_quotes: Callable[[dict[str, Floats], Ints], Floats],
    bounds: Mapping[str, tuple[float, float]],
    distribution: PathDistribution,
    market: Market,
) -> Calibration:
    """Find the bounded parameters at which a principle reprices the quotes, in each batch.

    One parameter and one quote are solved by bracketing. Any other case is least squares.

    Parameters
    ----------
    price_quotes
        Takes the parameters of some batches by name, and the positions of those batches. Returns
        the (quote, batch) prices.
    bounds
        The lowest and the highest value of each parameter, by name.
    distribution, market
        The real-world distribution, and the quotes.
    """
    if len(market) < len(bounds):
        raise InputError(
            f"calibrating {' and '.join(bounds)} takes {len(bounds)} quotes or more, and "
            f"{len(market)} cannot settle them; add a quote, or give one of them a value"
        )
    lows, highs = np.array(list(bounds.values())).T
    all_batches = np.arange(distribution.batch_count)

    def parameters_at(fractions: Floats) -> dict[str, Floats]:
        """Name the parameters that lie at some (batch, parameter) fractions of their ranges."""
        return dict(zip(bounds, (lows + fractions * (highs - lows)).T, strict=True))

    def errors(fractions: Floats, batches: Ints) -> Floats:
        return weighted_errors(market, price_quotes(parameters_at(fractions), batches), batches)

    fractions = np.full((len(all_batches), len(bounds)), 0.5)
    converged = np.zeros(len(all_batches), dtype=bool)
    if len(bounds) == 1:
        roots, converged = _bracketed_roots(errors, all_batches)
        fractions[converged, 0] = roots[converged]
    if len(market) > 1:
        log_odds, converged = solve(
            lambda point, batches: errors(expit(point), batches), logit(fractions)
        )
        fractions = expit(log_odds)
    parameters = parameters_at(fractions)
    values = price_quotes(parameters, all_batches)
    return _check(parameters, values, distribution, market, converged)


def calibrate_scale(
    price_quotes: Callable[[PathDistribution, Market, Floats], PrincipleResult],
    name: str,
    trial_scale: Floats,
    distribution: PathDistribution,
    market: Market,
) -> Calibration:
    """Find a positive parameter to which a principle's loadings are roughly proportional.

    Such prices are costly, so a trial on a few paths gives the first guess, and the secant method
    goes on from there.

    Parameters
    ----------
    price_quotes
        Takes a distribution, its market and the parameter in each of its batches, and prices the
        market's claims.
    name
        The parameter's name in the outputs.
    trial_scale : (batch,)
        A value at which the loadings are moderate.
    distribution, market
        The real-world distribution, and the quotes.
    """
    premiums = -weighted_errors(market, distribution.mean(market.claims))
    few_paths = distribution.thinned(_GUESSING_PATHS)
    trial_errors = weighted_errors(market, price_quotes(few_paths, market, trial_scale).values)
    loadings = trial_errors - weighted_errors(market, few_paths.mean(market.claims))
    multiple = np.vecdot(loadings, premiums) / np.vecdot(loadings, loadings)
    is_feasible = np.isfinite(multiple) & (multiple > _NEGLIGIBLE_SCALE)
    guess = trial_scale * np.where(is_feasible, multiple, _NEGLIGIBLE_SCALE)

    def errors(point: Floats, batches: Ints) -> Floats:
        scale = guess[batches] * point[:, 0].clip(min=_NEGLIGIBLE_SCALE)
        outcome = price_quotes(
            distribution.take(batches), market_of_batches(market, batches), scale
        )
        return weighted_errors(market, outcome.values, batches)

    start = np.where(is_feasible, 1.0, np.nan)[:, None]  # The solver passes over a NaN.
    point, converged = solve_by_secant(errors, start, loadings * multiple[:, None])
    scale = guess * np.nan_to_num(point[:, 0], nan=1.0).clip(min=_NEGLIGIBLE_SCALE)
    outcome = price_quotes(distribution, market, scale)
    calibration = _check({name: scale}, outcome.values, distribution, market, converged)
    flags = dict(calibration.flags)
    for code, raised in merge_flags(outcome.flags).items():
        flags[code] = raised | flags.get(code, False)
    return Calibration(calibration.parameters, flags)


def trial_risk_aversion(distribution: PathDistribution, claims: Sequence[Claim]) -> Floats:
    """Return a (batch,) absolute risk aversion that is moderate for the riskiest of some claims."""
    largest_sd = pilot_sample(distribution, claims).std(axis=-1).max(axis=0)
    return _TRIAL_TILT / largest_sd.clip(min=1e-9 * max(claim.notional for claim in claims))


def _bracketed_roots(
    errors: Callable[[Floats, Ints], Floats], all_batches: Ints
) -> tuple[Floats, Bools]:
    """Return the fraction from 0 to 1 at which each batch's errors sum to 0, and where one does."""
    from scipy.optimize.elementwise import find_root

    def summed_errors(fractions: Floats, batches: Ints) -> Floats:
        return errors(fractions[:, None], batches.astype(int)).sum(axis=1)

    result = find_root(
        summed_errors,
        (_BOUND_MARGIN, 1 - _BOUND_MARGIN),
        args=(all_batches,),
        tolerances={"fatol": REPRICING_TOLERANCE / 10, "xrtol": 1e-10},
    )
    return result.x, result.success


def _check(
    parameters: dict[str, Floats],
    values: Floats,
    distribution: PathDistribution,
    market: Market,
    converged: Bools,
) -> Calibration:
    """Flag the batches whose (quote, batch) values miss the quotes by too much of their premium."""
    notionals = [claim.notional for claim in market.claims]
    premiums = np.abs(market.prices - distribution.mean(market.claims)).T / notionals
    tolerance = np.maximum(REPRICING_TOLERANCE, _PREMIUM_TOLERANCE * premiums)
    return check_repricing(parameters, values, market, converged, len(parameters), tolerance)
