"""Measures of risk, and the holdings that minimise them, on equally likely present values.

A loss is measured from its mean, so a hedge's price does not enter its choice.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit

from bayeslong.core.types import Floats

# A combination of instruments with a smaller share of their variance is one that they duplicate.
_DUPLICATE = 1e-10
# In standard deviations of the hedged loss: the width over which the tail's edge is smoothed.
_EDGE = 0.03
_PERFECT = 1e-9


def measures(loss: Floats, confidence: float) -> dict[str, float]:
    """Return a loss's sd, its quantile, and its mean beyond that, the last two less its mean.

    Examples
    --------
    >>> measures(np.arange(101.0), 0.9)["value_at_risk"]
    40.0
    """
    loss = loss - loss.mean()
    edge = float(np.quantile(loss, confidence))
    beyond = float((loss - edge).clip(min=0).mean()) / (1 - confidence)
    return {"sd": float(loss.std()), "value_at_risk": edge, "expected_shortfall": edge + beyond}


def least_variance(owed: Floats, payoffs: Floats) -> Floats:
    """Return the holdings of some (instrument, path) payoffs that leave the least variance."""
    rows, standard = whitened(payoffs)
    return standard @ (owed - owed.mean()) / len(owed) @ rows


def least_shortfall(owed: Floats, payoffs: Floats, confidence: float) -> Floats:
    """Return those that leave the least expected shortfall, or NaN if the search fails.

    It is the least of t + E max(loss - t, 0) / (1 - confidence) over t (Rockafellar and Uryasev,
    2000), which is convex in the holdings too. With the corner smoothed, Newton's method applies.
    """
    (rows, standard), start = whitened(payoffs), least_variance(owed, payoffs)
    left = owed - start @ payoffs
    if (scale := left.std()) <= _PERFECT * owed.std():
        return start
    left, slopes = (left - left.mean()) / scale, np.vstack([standard, np.ones(len(owed))])
    tail, unit = (1 - confidence) * len(owed), np.eye(len(slopes))[-1]

    def shortfall(point: Floats) -> tuple[float, Floats]:
        excess = (left - point @ slopes) / _EDGE
        value = point[-1] + _EDGE * np.logaddexp(0, excess).sum() / tail
        return value, unit - slopes @ expit(excess) / tail

    def curvature(point: Floats) -> Floats:
        inside = expit((left - point @ slopes) / _EDGE)
        return (slopes * (inside * (1 - inside))) @ slopes.T / (_EDGE * tail)

    guess = unit * np.quantile(left, confidence)
    found = minimize(shortfall, guess, jac=True, hess=curvature, method="trust-exact", tol=1e-4)
    return start + scale * found.x[:-1] @ rows if found.success else start * np.nan


def whitened(payoffs: Floats) -> tuple[Floats, Floats]:
    """Return the holdings that make uncorrelated payoffs of unit sd, and those payoffs, centred.

    There are fewer of them than instruments if some add nothing.
    """
    centred = payoffs - payoffs.mean(axis=1, keepdims=True)
    sd = centred.std(axis=1)
    scale = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 1e-12 * np.abs(payoffs).max(axis=1))
    variances, axes = np.linalg.eigh(
        centred @ centred.T * np.outer(scale, scale) / payoffs.shape[1]
    )
    kept = variances > _DUPLICATE
    rows = (axes[:, kept] / np.sqrt(variances[kept])).T * scale
    return rows, rows @ centred
