"""The information criteria, and the limits on a fit's errors, that all families share."""

from scipy.special import logsumexp

from bayeslong.core.types import Floats

DRAWS_USED = 400

LARGE_ERROR = 0.15


def waic(pointwise: Floats) -> dict[str, float]:
    """Return WAIC on the deviance scale, and its penalty, from (draw, cell) log densities."""
    penalty = float(pointwise.var(axis=0, ddof=1).sum())
    fit = float(logsumexp(pointwise, axis=0, b=1 / len(pointwise)).sum())
    return {"effective_parameters": penalty, "waic": 2 * (penalty - fit)}
