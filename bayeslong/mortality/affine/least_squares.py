"""The classical fit: least squares on survival curves (Bravo and Nunes, eq. 85)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.optimize import least_squares

from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.hazard import Hazard
from bayeslong.mortality.affine.cohorts import Series
from bayeslong.mortality.affine.parameters import process_of
from bayeslong.mortality.affine.presets import Preset

_MOST_EVALUATIONS = 300
_AT_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class Solution:
    """The best `values`, and the (step, cohort) `errors` of survival, NaN where there is none."""

    values: dict[str, float]
    errors: Floats
    at_bounds: list[str]
    converged: bool

    @property
    def criteria(self) -> dict[str, float]:
        """The mean squared error, and the criteria that go with independent normal errors."""
        cells, count = int(np.isfinite(self.errors).sum()), len(self.values)
        mse = max(float(np.nanmean(self.errors**2)), 1e-300)
        deviance = cells * float(np.log(mse))
        return {
            "cells": cells,
            "parameters": count,
            "mse": mse,
            "aic": deviance + 2 * count,
            "bic": deviance + count * float(np.log(cells)),
        }


def starting_intensity(series: Series) -> Floats:
    """Return each cohort's first death rate, which the paper takes for its intensity then."""
    return np.where(series.rate[0] > 0, series.rate[0], series.guess)


def survival(values: Mapping[str, Floats], mu0: Floats, steps: int) -> Floats:
    """Return (step, ...) survival curves, NaN from where they explode."""
    times = np.arange(1, steps + 1).reshape(-1, *[1] * mu0.ndim)
    return np.exp(Hazard(process_of(values), mu0, times).log_survival())


def solve(preset: Preset, series: Series) -> Solution:
    """Minimise the squared errors of all the cohorts' curves, from several starts."""
    names, mu0, observed = preset.unknowns, starting_intensity(series), series.survival(series.rate)
    ranges = _ranges(preset, float(np.median(mu0)))
    low, high = np.array([ranges[name][0] for name in names]).T

    def named(shares: Floats) -> dict:
        return dict(zip(names, (low + shares * (high - low)).tolist(), strict=True))

    def errors(shares: Floats) -> Floats:
        with np.errstate(all="ignore"):
            rates = -np.diff(np.log(survival(named(shares), mu0, len(observed))), axis=0, prepend=0)
            return observed - series.survival(rates).clip(max=2)

    def residuals(shares: Floats) -> Floats:
        return np.nan_to_num(errors(shares)[series.seen], nan=-2)

    starts = (np.array([*product(*(ranges[name][1] for name in names))]) - low) / (high - low)
    options = {"bounds": (0, 1), "max_nfev": _MOST_EVALUATIONS, "ftol": 1e-6, "gtol": 1e-12}
    best = min((least_squares(residuals, x, **options) for x in starts), key=lambda fit: fit.cost)
    edges = [n for n, x in zip(names, best.x, strict=True) if min(x, 1 - x) < _AT_BOUND]
    return Solution(named(best.x), errors(best.x), edges, converged=bool(best.success))


def _ranges(preset: Preset, mu0: float) -> dict[str, tuple[tuple[float, float], list[float]]]:
    """Return each unknown's bounds and starts. A curve alone would let them run to anything."""
    sizes = (1e-3 * mu0, 0.2 * mu0), [0.02 * mu0]
    return {
        "a": ((-0.5, 0), [-0.01]) if preset.reverts else ((-0.5, 0.5), [0.08]),
        "b": ((0, 2 * mu0), [0.1 * mu0]) if preset.reverts else ((-mu0, mu0), [0.0]),
        "sqrt_c": ((1e-4, 0.2 * mu0**0.5), [0.01 * mu0**0.5, 0.08 * mu0**0.5]),
        "sqrt_d": ((1e-4 * mu0, 0.2 * mu0), [0.01 * mu0]),
        "jump_rate": ((0, 0.5), [0.01, 0.2]),
        "p_up": ((0, 1), [0.1, 0.9]),
        "mean_up": sizes,
        "mean_down": sizes,
    }
