"""A hedge's notionals and the risk that they leave, estimated on simulated paths.

The notionals are chosen on one set of paths and scored on another, so that an instrument gets no
credit for fitting the noise. Throughout, the valuation's first trade is the book, and the others
are the instruments that may be held against it.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from bayeslong.analysis import risk
from bayeslong.analysis.hedge_result import NOTIONAL
from bayeslong.analysis.solvency import longevity_stress_impacts
from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.engine.claims import Claim
from bayeslong.engine.distribution import PathDistribution
from bayeslong.engine.sobol import SCRAMBLES
from bayeslong.pricing.rows import Row
from bayeslong.pricing.valid_draws import ValidDraws

_CHOOSING_STREAM = 1
_SCORING_STREAM = 2
# A variance is nearly a mean, so it needs fewer paths than a tail does.
_MOST_VARIANCE_PATHS = 1024
# The probabilities at which the quantiles of the loss are kept for its chart.
_CHART_PROBABILITIES = np.linspace(0, 1, 4001)[1:-1]
_STAGES = "before", "after"


def choose_notionals(
    valid_draws: ValidDraws, paths: int, objective: str, confidence: float
) -> tuple[list[Row], bool]:
    """Find the notionals that minimise the `objective`, on all draws pooled and in each draw.

    Returns
    -------
    rows
        One for the notional of each instrument and maturity.
    is_redundant
        Whether an instrument is riskless, or a combination of the others.
    """
    book, *trades = valid_draws.valuation.trades
    distribution = valid_draws.with_fresh_paths(paths, _CHOOSING_STREAM)
    optimise: Callable[[Floats, Floats], Floats]
    if objective == "variance":
        optimise = risk.minimum_variance_holdings
        distribution = distribution.thinned(_MOST_VARIANCE_PATHS)
        if all(trade.instrument.amount_per_life is None for trade in trades):
            # No instrument shares the book's idiosyncratic risk, which would only blur the
            # regression. Its innovations are the last.
            factor_count = distribution.innovations.shape[1]
            first_idiosyncratic = factor_count - len(distribution.dynamics.idiosyncratic_keys)
            distribution.innovations[:, first_idiosyncratic:] = 0
    else:
        optimise = partial(risk.minimum_shortfall_holdings, confidence=confidence)
    values = _sample_finite_values(distribution, [book.claim, *(trade.claim for trade in trades)])
    # Per unit notional, an instrument's best holding is itself a notional.
    values[1:] /= np.array([trade.claim.notional for trade in trades])[:, None, None]
    estimates = _estimate_pooled_and_by_draw(lambda sample: optimise(sample[0], sample[1:]), values)
    rows = [
        {"quantity": NOTIONAL, "instrument": trade.name, "maturity": trade.maturity} | estimate
        for trade, estimate in zip(trades, estimates, strict=True)
    ]
    portfolios, _ = risk.whiten_payoffs(values[1:].reshape(len(trades), -1))
    return rows, len(portfolios) < len(trades)


def score_hedge(
    valid_draws: ValidDraws, notionals: Floats, paths: int, confidence: float
) -> tuple[list[Row], dict[str, Floats]]:
    """Measure the book's risk before and after a hedge with the given notionals.

    Returns
    -------
    rows
        A row for the book's best estimate, the share of variance removed, and each measure of risk
        and the Solvency II shock before and after the hedge.
    loss_quantiles
        The quantiles of the pooled loss minus its mean, "before" and "after", for a chart.
    """
    distribution = valid_draws.with_fresh_paths(paths, _SCORING_STREAM)
    claims = [trade.claim for trade in valid_draws.valuation.trades]
    # How many of each claim are owed: the book alone, and then the book minus the hedge.
    unhedged = np.eye(len(claims))[0]
    hedged = np.r_[1, -notionals / [claim.notional for claim in claims[1:]]]
    values = _sample_finite_values(distribution, claims)
    losses = np.tensordot(np.array([unhedged, hedged]), values, axes=1)  # (stage, draw, path)
    shocks = longevity_stress_impacts(distribution, claims)
    shocks_by_stage = np.array([shocks[0], np.tensordot(hedged, shocks, axes=1)])

    def risk_statistic(sample: Floats) -> Floats:
        return np.array(list(_risks_before_and_after(sample, confidence).values()))

    quantities = list(_risks_before_and_after(losses[:, 0], confidence))
    quantities += [f"solvency_shock_{stage}" for stage in _STAGES]
    estimates = [
        *_estimate_pooled_and_by_draw(risk_statistic, losses),
        *_estimate_pooled_and_by_draw(lambda sample: sample.mean(axis=1), shocks_by_stage),
    ]
    rows = [{"quantity": name} | row for name, row in zip(quantities, estimates, strict=True)]
    loss_quantiles = {
        stage: np.quantile(loss - loss.mean(), _CHART_PROBABILITIES)
        for stage, loss in zip(_STAGES, losses, strict=True)
    }
    return rows, loss_quantiles


def _risks_before_and_after(losses: Floats, confidence: float) -> dict[str, float]:
    """Return the best estimate, the share of variance removed and the risk measures, by name.

    `losses` is by (stage, path), where the two stages are before and after the hedge.
    """
    before, after = (risk.risk_measures(loss, confidence) for loss in losses)
    risks = {
        "best_estimate": losses[0].mean(),
        "variance_removed": 1 - (after["sd"] / before["sd"]) ** 2 if before["sd"] else np.nan,
    }
    for measure in before:
        risks[f"{measure}_before"] = before[measure]
        risks[f"{measure}_after"] = after[measure]
    return risks


def _estimate_pooled_and_by_draw(
    statistic: Callable[[Floats], Floats], values: Floats
) -> Iterator[Row]:
    """Apply a statistic to (series, draw, path) values, on all draws pooled and in each draw.

    The statistic takes (series, path) values and returns a vector. Each of its entries gets a row
    of "predictive", "draws" and "mc_error". That error comes from applying the statistic to each
    batch of draws, and to each scramble of the paths.
    """

    def pooled_statistic(sample: Floats) -> Floats:
        return statistic(sample.reshape(len(sample), -1))

    error_variance = np.zeros(())
    for axis in (1, 2):
        part_count = min(SCRAMBLES, values.shape[axis])
        if part_count > 1:
            repeats = [pooled_statistic(part) for part in np.array_split(values, part_count, axis)]
            error_variance = error_variance + np.var(repeats, axis=0, ddof=1) / part_count
    pooled = pooled_statistic(values)
    by_draw = np.array([statistic(draw) for draw in values.swapaxes(0, 1)])
    errors = np.broadcast_to(np.sqrt(error_variance), pooled.shape)
    for predictive, error, draws in zip(pooled, errors, by_draw.T, strict=True):
        yield {"predictive": predictive, "mc_error": error, "draws": draws}


def _sample_finite_values(distribution: PathDistribution, claims: list[Claim]) -> Floats:
    """Return the claims' (claim, draw, path) present values, and refuse any that is not finite."""
    values = distribution.sample(claims)
    if not np.isfinite(values).all():
        raise InputError("the book or an instrument has no finite value on some paths")
    return values
