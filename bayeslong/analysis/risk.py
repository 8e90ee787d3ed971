"""Measures of risk, and the holdings that minimise them, on equally likely present values.

The hedged loss on a path is `liability - holdings @ payoffs`. A loss is measured from its mean, so
a hedge's price does not enter its choice.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayeslong.core.types import Floats

# A payoff whose sd is a smaller share of its size is constant, but for rounding.
_RISKLESS_SD = 1e-12
# If a combination of standardised payoffs has a smaller variance, an instrument is redundant.
_DUPLICATE_VARIANCE = 1e-10
# In standard deviations of the hedged loss: the width over which the tail's edge is smoothed.
_SMOOTHING_WIDTH = 0.03
# A hedge that leaves a smaller share of the liability's sd is perfect, whatever the measure.
_PERFECT_HEDGE_SD = 1e-9


def risk_measures(loss: Floats, confidence: float) -> dict[str, float]:
    """Return a loss's "sd", "value_at_risk" and "expected_shortfall", measured from its mean.

    The value at risk is the quantile at the `confidence`, and the expected shortfall is the mean
    loss beyond that quantile.

    Examples
    --------
    >>> risk_measures(np.arange(101.0), 0.9)["value_at_risk"]
    40.0
    """
    loss = loss - loss.mean()
    value_at_risk = float(np.quantile(loss, confidence))
    mean_excess = float((loss - value_at_risk).clip(min=0).mean()) / (1 - confidence)
    return {
        "sd": float(loss.std()),
        "value_at_risk": value_at_risk,
        "expected_shortfall": value_at_risk + mean_excess,
    }


def minimum_variance_holdings(liability: Floats, payoffs: Floats) -> Floats:
    """Return the holdings of (instrument, path) payoffs that minimise the hedged variance.

    They are the coefficients of a regression of the liability, by path, on the payoffs.
    """
    portfolios, whitened_payoffs = whiten_payoffs(payoffs)
    return whitened_payoffs @ (liability - liability.mean()) / len(liability) @ portfolios


def minimum_shortfall_holdings(liability: Floats, payoffs: Floats, confidence: float) -> Floats:
    """Return the holdings of (instrument, path) payoffs that minimise the expected shortfall.

    The shortfall is the minimum of t + E max(loss - t, 0) / (1 - confidence) over a threshold t
    (Rockafellar and Uryasev, 2000), which is convex in the holdings too. The kink of the max is
    smoothed, so that Newton's method applies. The search starts from the minimum-variance holdings,
    and the result is NaN if it fails.
    """
    portfolios, whitened_payoffs = whiten_payoffs(payoffs)
    start = minimum_variance_holdings(liability, payoffs)
    residual = liability - start @ payoffs
    residual_sd = residual.std()
    if residual_sd <= _PERFECT_HEDGE_SD * liability.std():
        return start
    # The unknowns are the further holdings of the whitened portfolios, and last the threshold.
    # Both are in units of the residual's sd.
    residual = (residual - residual.mean()) / residual_sd
    design = np.vstack([whitened_payoffs, np.ones(len(liability))])
    tail_paths = (1 - confidence) * len(liability)
    threshold_axis = np.eye(len(design))[-1]

    def shortfall_and_gradient(unknowns: Floats) -> tuple[float, Floats]:
        excess = (residual - unknowns @ design) / _SMOOTHING_WIDTH
        shortfall = unknowns[-1] + _SMOOTHING_WIDTH * np.logaddexp(0, excess).sum() / tail_paths
        return shortfall, threshold_axis - design @ expit(excess) / tail_paths

    def hessian(unknowns: Floats) -> Floats:
        in_tail = expit((residual - unknowns @ design) / _SMOOTHING_WIDTH)
        return (design * (in_tail * (1 - in_tail))) @ design.T / (_SMOOTHING_WIDTH * tail_paths)

    guess = threshold_axis * np.quantile(residual, confidence)
    optimum = minimize(
        shortfall_and_gradient, guess, jac=True, hess=hessian, method="trust-exact", tol=1e-4
    )
    if not optimum.success:
        return np.full_like(start, np.nan)
    return start + residual_sd * optimum.x[:-1] @ portfolios


def whiten_payoffs(payoffs: Floats) -> tuple[Floats, Floats]:
    """Combine (instrument, path) payoffs into uncorrelated portfolios of unit variance.

    There are fewer portfolios than instruments if one is riskless, or a combination of the others.

    Returns
    -------
    portfolios : (portfolio, instrument)
        The holdings that make up each portfolio.
    whitened_payoffs : (portfolio, path)
        Each portfolio's payoff, minus its mean.
    """
    centred = payoffs - payoffs.mean(axis=1, keepdims=True)
    sd = centred.std(axis=1)
    is_risky = sd > _RISKLESS_SD * np.abs(payoffs).max(axis=1)
    inverse_sd = np.divide(1, sd, out=np.zeros_like(sd), where=is_risky)
    correlation = centred @ centred.T * np.outer(inverse_sd, inverse_sd) / payoffs.shape[1]
    variances, axes = np.linalg.eigh(correlation)
    is_distinct = variances > _DUPLICATE_VARIANCE
    portfolios = (axes[:, is_distinct] / np.sqrt(variances[is_distinct])).T * inverse_sd
    return portfolios, portfolios @ centred
