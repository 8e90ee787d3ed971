"""The classical fit: least squares on survival curves (Bravo and Nunes, eq. 85)."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.hazard import CumulativeHazard
from bayeslong.mortality.affine.cohorts import CohortSeries
from bayeslong.mortality.affine.parameters import make_process
from bayeslong.mortality.affine.presets import Preset

# The limit on evaluations of the residuals in the search from each start.
_MOST_EVALUATIONS = 300
# An estimate within this share of its range from either end is reported as being at a bound.
_AT_BOUND = 1e-3


@dataclass(frozen=True, eq=False)
class LeastSquaresFit:
    """The result of the least-squares search, from the start that gave the smallest error.

    Attributes
    ----------
    values
        The estimate of each parameter.
    errors : (step, cohort)
        Observed minus fitted survival, with NaN in the cells that are not used.
    at_bounds
        The parameters that ended at a bound of the search.
    converged
        Whether the search met its tolerance.
    """

    values: dict[str, float]
    errors: Floats
    at_bounds: list[str]
    converged: bool

    @property
    def criteria(self) -> dict[str, float]:
        """The mean squared error, AIC and BIC, with the numbers of cells and of parameters.

        AIC and BIC assume independent normal errors.
        """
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


def starting_intensity(series: CohortSeries) -> Floats:
    """Return each cohort's first death rate, which the paper takes as its starting intensity.

    A first rate of 0 is replaced by the cohort's `initial_rate`.
    """
    return np.where(series.rate[0] > 0, series.rate[0], series.initial_rate)


def survival_curves(values: Mapping[str, Floats], mu0: Floats, steps: int) -> Floats:
    """Return the (step, ...) probabilities of surviving 1 to `steps` years.

    A curve is NaN from the time at which its expectation becomes infinite. The parameter `values`
    broadcast against the starting intensities `mu0`.
    """
    times = np.arange(1, steps + 1).reshape(-1, *[1] * mu0.ndim)
    return np.exp(CumulativeHazard(make_process(values), mu0, times).log_survival())


def fit_survival_curves(preset: Preset, series: CohortSeries) -> LeastSquaresFit:
    """Minimise the squared errors of all the cohorts' survival curves, from several starts.

    The search runs in the unit cube: a point holds each parameter as a share of its range.
    """
    names = preset.estimated_names
    mu0 = starting_intensity(series)
    observed = series.survival(series.rate)
    ranges = _search_ranges(preset, float(np.median(mu0)))
    low, high = np.array([ranges[name].bounds for name in names]).T

    def parameters_at(point: Floats) -> dict:
        return dict(zip(names, (low + point * (high - low)).tolist(), strict=True))

    def errors(point: Floats) -> Floats:
        with np.errstate(all="ignore"):
            curves = survival_curves(parameters_at(point), mu0, len(observed))
            # By way of yearly rates, so that the model's curve skips the cells that are left out.
            rates = -np.diff(np.log(curves), axis=0, prepend=0)
            return observed - series.survival(rates).clip(max=2)

    def residuals(point: Floats) -> Floats:
        # A curve that has exploded counts as the worst error that the clipping allows.
        return np.nan_to_num(errors(point)[series.usable], nan=-2)

    starts = np.array(list(product(*(ranges[name].starts for name in names))))
    options = {"bounds": (0, 1), "max_nfev": _MOST_EVALUATIONS, "ftol": 1e-6, "gtol": 1e-12}
    searches = (least_squares(residuals, x, **options) for x in (starts - low) / (high - low))
    best = min(searches, key=lambda search: search.cost)
    at_bounds = [name for name, x in zip(names, best.x, strict=True) if min(x, 1 - x) < _AT_BOUND]
    return LeastSquaresFit(parameters_at(best.x), errors(best.x), at_bounds, bool(best.success))


class _SearchRange(NamedTuple):
    """The lowest and highest value that the search allows a parameter, and its starting values."""

    bounds: tuple[float, float]
    starts: list[float]


def _search_ranges(preset: Preset, mu0: float) -> dict[str, _SearchRange]:
    """Return each parameter's bounds and starts, scaled to a typical starting intensity `mu0`.

    Bounds are needed because a survival curve alone would let most parameters run to anything.
    """
    if preset.is_mean_reverting:
        a, b = _SearchRange((-0.5, 0), [-0.01]), _SearchRange((0, 2 * mu0), [0.1 * mu0])
    else:
        a, b = _SearchRange((-0.5, 0.5), [0.08]), _SearchRange((-mu0, mu0), [0.0])
    jump_size = _SearchRange((1e-3 * mu0, 0.2 * mu0), [0.02 * mu0])
    return {
        "a": a,
        "b": b,
        "sqrt_c": _SearchRange((1e-4, 0.2 * mu0**0.5), [0.01 * mu0**0.5, 0.08 * mu0**0.5]),
        "sqrt_d": _SearchRange((1e-4 * mu0, 0.2 * mu0), [0.01 * mu0]),
        "jump_rate": _SearchRange((0, 0.5), [0.01, 0.2]),
        "p_up": _SearchRange((0, 1), [0.1, 0.9]),
        "mean_up": jump_size,
        "mean_down": jump_size,
    }
