"""The information criteria, and the limits on a fit's errors, that all families share."""

from scipy.special import logsumexp

from bayeslong.core.types import Floats

#: A posterior is thinned to this many draws before its information criteria are computed.
CRITERIA_DRAWS = 400

#: A fit that misses a typical cell's rate by more than this fraction earns a note.
LARGE_ERROR = 0.15


def waic(log_densities: Floats) -> dict[str, float]:
    """Return WAIC on the deviance scale, and its penalty, from (draw, cell) log densities."""
    penalty = float(log_densities.var(axis=0, ddof=1).sum())
    log_predictive_density = float(logsumexp(log_densities, axis=0, b=1 / len(log_densities)).sum())
    return {"effective_parameters": penalty, "waic": 2 * (penalty - log_predictive_density)}
