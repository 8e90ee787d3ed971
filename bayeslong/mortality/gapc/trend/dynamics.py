"""From the parameters of trend risk, transitory noise and jumps to their future dynamics."""

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.trend import TrendComponent
from bayeslong.mortality.gapc.parameters import parameter_array
from bayeslong.mortality.gapc.trend.options import TrendOptions


def build_trend_components(
    options: TrendOptions, draws: xr.Dataset, cholesky: Floats
) -> dict[str, TrendComponent]:
    """Return the processes that are added to the random walk with a constant drift.

    They are any of "drift" (a stochastic drift's deviation from its long-run mean), "transitory"
    (white noise) and "jumps".

    `cholesky` is the (draw, factor, factor) Cholesky factor of the walk's covariance. The
    innovations of "drift" and "transitory" have the same correlations as the walk's.
    """
    correlation_root = cholesky / np.linalg.norm(cholesky, axis=-1, keepdims=True)
    zeros = np.zeros(cholesky.shape[:2])

    def vector(name: str) -> Floats:
        """Return a parameter by (draw, factor), or zeros if the draws lack it."""
        return parameter_array(draws, name) if name in draws else zeros

    def scalar(name: str, default: float) -> Floats:
        """Return a parameter by (draw, 1), or a default if the draws lack it."""
        return parameter_array(draws, name)[:, None] if name in draws else zeros[:, :1] + default

    by_name = {}
    if "drift_sigma" in draws:
        distance = vector("drift") - long_run_drift(draws)
        root = vector("drift_sigma")[..., None] * correlation_root
        by_name["drift"] = TrendComponent(root, scalar("drift_rho", 1.0), distance, is_drift=True)
    if "transitory_sigma" in draws:
        root = vector("transitory_sigma")[..., None] * correlation_root
        by_name["transitory"] = TrendComponent(root, zeros[:, :1], vector("transitory"))
    if options.jumps:
        if options.project_jumps and "jump_size" in draws:  # New jumps move the first factor alone.
            root = (scalar("jump_size", 0.0) * np.eye(cholesky.shape[1])[0])[..., None]
        else:
            root = np.zeros((*zeros.shape, 0))
        probability = scalar("jump_probability", 0.0)
        by_name["jumps"] = TrendComponent(
            root, scalar("jump_fade", 0.0), vector("jump_state"), jump_probability=probability
        )
    return by_name


def long_run_drift(draws: xr.Dataset) -> Floats:
    """Return the (draw, factor) drift that is expected in the long run."""
    return parameter_array(draws, "long_run_drift" if "long_run_drift" in draws else "drift")
