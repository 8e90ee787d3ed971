"""From the parameters of trend risk and jumps to their part in the future."""

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.dynamics.factor.trend import Component
from bayeslong.mortality.gapc.parameters import by_factor
from bayeslong.mortality.gapc.trend.options import TrendOptions


def components(options: TrendOptions, draws: xr.Dataset, cholesky: Floats) -> dict[str, Component]:
    """Return those that the draws have. All share the correlations of the walk's `cholesky`."""
    unit = cholesky / np.linalg.norm(cholesky, axis=-1, keepdims=True)
    nothing, found = np.zeros(cholesky.shape[:2]), {}

    def state(name: str) -> Floats:
        return by_factor(draws, name) if name in draws else nothing

    def number(name: str, default: float) -> Floats:
        return by_factor(draws, name)[:, None] if name in draws else nothing[:, :1] + default

    if "drift_sigma" in draws:
        distance = state("drift") - mean_drift(draws)
        root = state("drift_sigma")[..., None] * unit
        found["drift"] = Component(root, number("drift_rho", 1.0), distance, is_summed=True)
    if "transitory_sigma" in draws:
        root = state("transitory_sigma")[..., None] * unit
        found["transitory"] = Component(root, nothing[:, :1], state("transitory"))
    if options.jumps:
        root, chance = np.zeros((*nothing.shape, 0)), number("jump_probability", 0.0)
        if options.project_jumps and "jump_size" in draws:
            root = (number("jump_size", 0.0) * np.eye(cholesky.shape[1])[0])[..., None]
        found["jumps"] = Component(
            root, number("jump_fade", 0.0), state("jump_state"), chance=chance
        )
    return found


def mean_drift(draws: xr.Dataset) -> Floats:
    """Return the (draw, factor) drift that is expected in the long run."""
    return by_factor(draws, "long_run_drift" if "long_run_drift" in draws else "drift")
