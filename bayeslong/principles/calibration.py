"""Calibration of a pricing measure to quotes, and the check that the quotes are repriced."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.result import Calibration, PrincipleResult
from bayeslong.principles.solver import solve, solve_with_resampling

#: The number of paths in each draw on which the solver iterates.
COARSE_PATHS = 32
#: The largest error, per unit notional, with which a quote counts as repriced. On a 25-year bond
#: this is under a hundredth of a basis point.
REPRICING_TOLERANCE = 1e-6
#: The output name of the root mean square of a least-squares calibration's errors.
RMS_MISFIT = "rms_misfit"

# The paths in each draw of a pilot sample, and the factor by which their innovations are widened.
_PILOT_PATHS = 128
_PILOT_WIDENING = 2.0
# Over so small a change of a price of risk, the correction from the coarse paths to all paths moves
# by far less than the sampling error.
_CORRECTION_RADIUS = 3e-4

#: Builds a pricing measure from its parameters. It takes the distribution of some batches, their
#: (batch, parameter) values, and their positions in the whole distribution.
MeasureBuilder = Callable[[PathDistribution, Floats, Ints], Measure]


def calibrate_and_price(
    build_measure: MeasureBuilder,
    distribution: PathDistribution,
    claims: Sequence[Claim],
    market: Market,
    *,
    parameter_count: int,
    name_parameters: Callable[[Floats], dict[str, Floats]],
    prior_sd: float | None = None,
) -> tuple[PrincipleResult, Floats]:
    """Fit the parameters of a pricing measure to the quotes, and price some claims under it.

    Parameters
    ----------
    build_measure, parameter_count
        The measure as a function of its parameters, and how many it has.
    distribution, claims, market
        The real-world distribution, the claims to price, and the quotes.
    name_parameters
        Turns the (batch, parameter) solution into (batch,) arrays by output name.
    prior_sd
        The sd of a normal prior that regularises the parameters, if the quotes outnumber them.

    Returns
    -------
    outcome
        The prices, with the calibration and its flags.
    point : (batch, parameter)
        The fitted parameters.
    """
    if len(market) <= parameter_count:
        prior_sd = None
    search = partial(_fit_with_path_correction, build_measure, claims, parameter_count, prior_sd)
    coarse = distribution.thinned(COARSE_PATHS)
    all_batches = np.arange(distribution.batch_count)
    point, values, converged = search(distribution, coarse, market, all_batches)
    quoted_values = values[len(claims) :]  # A view, so it sees the retry below.

    # A few paths may all miss an option's strike, so failures are tried again on all of them.
    first_try = check_repricing({}, quoted_values, market, converged, parameter_count)
    failed = np.flatnonzero(~converged | first_try.flags["no_root"])
    if failed.size and not all(map(distribution.is_exact, market.claims)):
        subset = distribution.take(failed)
        point[failed], values[:, failed], converged[failed] = search(
            subset, subset, market_of_batches(market, failed), failed
        )
    calibration = check_repricing(
        name_parameters(point), quoted_values, market, converged, parameter_count
    )
    return PrincipleResult(values[: len(claims)], calibration), point


def _fit_with_path_correction(
    build_measure: MeasureBuilder,
    claims: Sequence[Claim],
    parameter_count: int,
    prior_sd: float | None,
    distribution: PathDistribution,
    coarse: PathDistribution,
    market: Market,
    positions: Ints,
) -> tuple[Floats, Floats, Bools]:
    """Solve for a measure's parameters on a few paths, with a correction from all the paths.

    The solver iterates on the `coarse` paths. All paths are evaluated at its answer, which gives
    each claim's correction: the difference between its means on the two samples. The search is
    then finished with that correction held fixed. `positions` says where the batches of
    `distribution` lie in the whole distribution, for `build_measure`.

    Returns
    -------
    point : (batch, parameter)
        The fitted parameters.
    values : (claim + quote, batch)
        The prices of the claims, followed by those of the quoted claims.
    converged : (batch,)
        Whether the search converged, near enough to where the correction was measured.
    """
    all_claims = [*claims, *market.claims]
    simulated_rows = [i for i, claim in enumerate(all_claims) if not distribution.is_exact(claim)]
    simulated_claims = [all_claims[i] for i in simulated_rows]

    def correction_at(centre: Floats) -> tuple[Floats, Floats]:
        """Return `centre`, and the (claim + quote, batch) corrections at those parameters."""
        measure = build_measure(distribution, centre, positions)
        correction = np.zeros((len(all_claims), distribution.batch_count))
        full_means = distribution.mean(simulated_claims, measure)
        correction[simulated_rows] = full_means - coarse.mean(simulated_claims, measure)
        return centre, correction

    def fit(correction: Floats, start: Floats, tolerance: float = 1e-6) -> tuple[Floats, Bools]:
        """Solve on the coarse paths, with a fixed (quote, batch) correction."""

        def errors(point: Floats, batches: Ints) -> Floats:
            subset = coarse.take(batches)
            measure = build_measure(subset, point, positions[batches])
            values = subset.mean(market.claims, measure) + correction[:, batches]
            return weighted_errors(market, values, batches)

        return solve(errors, start, tolerance=tolerance, prior_sd=prior_sd)

    def refit(sampled: tuple[Floats, Floats], start: Floats) -> tuple[Floats, Bools]:
        """Solve again, with the quotes' corrections from a result of `correction_at`."""
        _, correction = sampled
        return fit(correction[len(claims) :], start)

    real_world_correction = distribution.mean(market.claims) - coarse.mean(market.claims)
    origin = np.zeros((distribution.batch_count, parameter_count))
    guess, _ = fit(real_world_correction, origin, tolerance=5e-3)
    (centre, correction), point, converged = solve_with_resampling(
        correction_at, refit, guess, radius=_CORRECTION_RADIUS
    )
    converged &= np.linalg.norm(point - centre, axis=1) <= _CORRECTION_RADIUS
    values = coarse.mean(all_claims, build_measure(distribution, point, positions)) + correction
    return point, values, converged


def pilot_sample(distribution: PathDistribution, claims: Sequence[Claim]) -> Floats:
    """Return a small (claim, batch, path) sample of present values, minus each batch's mean.

    It serves for scales and first guesses. The innovations are widened, so that some paths cross an
    option's strike, and each draw's deviations from its mean are then shrunk by the same factor.
    A fixed set of paths is used as it is.
    """
    widening = _PILOT_WIDENING if distribution.dynamics.path_count is None else 1.0
    widened = distribution.thinned(_PILOT_PATHS).innovations.copy()
    widened[:, : distribution.dynamics.cumulative_factors] *= widening
    values = np.nan_to_num(PathDistribution(distribution.dynamics, widened).sample(claims))
    draw_means = values.mean(axis=-1, keepdims=True)
    shrunk = draw_means + (values - draw_means) / widening
    values = shrunk.reshape(len(claims), distribution.batch_count, -1)
    return values - values.mean(axis=-1, keepdims=True)


def market_of_batches(market: Market, batches: Ints) -> Market:
    """Return the market with the quoted prices of some batches only."""
    return replace(market, prices=market.prices[:, batches])


def _errors_per_unit(market: Market, values: Floats, batches: Ints | slice = slice(None)) -> Floats:
    """Return the (batch, quote) pricing errors of (quote, batch) values, per unit notional."""
    return (values - market.prices[:, batches]).T / [claim.notional for claim in market.claims]


def weighted_errors(market: Market, values: Floats, batches: Ints | slice = slice(None)) -> Floats:
    """Return the (batch, quote) residuals that a calibration minimises.

    A residual is the model's value minus the quoted price, per unit notional, times the quote's
    weight. `values` is (quote, batch), for the market's batches at the positions `batches`.
    """
    return _errors_per_unit(market, values, batches) * market.weights


def check_repricing(
    parameters: dict[str, Floats],
    values: Floats,
    market: Market,
    converged: Bools,
    parameter_count: int,
    tolerance: Floats | float = REPRICING_TOLERANCE,
) -> Calibration:
    """Return a `Calibration` of the fitted `parameters`, flagged where the quotes are not repriced.

    `values` are the (quote, batch) model prices of the quoted claims. A miss is flagged "no_root",
    unless the quotes outnumber the parameters. A miss is then expected, and is flagged "misfit" if
    the search converged, while "no_root" marks a search that did not. With more quotes than
    parameters, each quote's error and the root mean square of the weighted errors join the
    parameters. The `tolerance` is per unit notional, and can be by (batch, quote).
    """
    errors = _errors_per_unit(market, values)
    missed = ~((np.abs(errors) - tolerance).max(axis=1) <= 0)  # NaN counts as a miss.
    if len(market) <= parameter_count:
        return Calibration(parameters, {"no_root": missed})
    misfits = {misfit_name(i): error for i, error in enumerate(errors.T)}
    misfits[RMS_MISFIT] = np.sqrt(np.mean(weighted_errors(market, values) ** 2, axis=1))
    return Calibration(parameters | misfits, {"no_root": ~converged, "misfit": missed & converged})


def misfit_name(quote: int) -> str:
    """Return the output name of the pricing error of the quote at a position."""
    return f"misfit[{quote}]"
