"""Moments of the Ornstein-Uhlenbeck process dX = (m - phi X) dt + dW, and of its integral.

The rate of mean reversion phi may be zero or negative. All arguments broadcast together.
"""

from math import factorial
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import exprel

from bayeslong.core.types import Floats

# Below this size of phi t the closed forms lose precision to cancellation, and twelve terms of
# their series are exact.
_SERIES_THRESHOLD = 0.1
_DRIFT_SERIES = [1 / factorial(k + 2) for k in range(12)]
_VARIANCE_SERIES = [(2 ** (k + 2) - 2) / factorial(k + 3) for k in range(12)]


def state_loading(phi: Any, time: Any) -> Floats:
    """Return b(phi) = (1 - exp(-phi t)) / phi, the effect of X(0) on the integral of X up to t.

    It is also the effect of the drift m on X(t), and b(2 phi) is the variance of X(t).

    Examples
    --------
    >>> state_loading(np.array([0.0, np.log(2)]), 1).round(4)
    array([1.    , 0.7213])
    """
    return time * exprel(-phi * time)


def drift_loading(phi: Any, time: Any) -> Floats:
    """Return (t - b(phi)) / phi, the effect of the drift m on the integral of X up to t.

    Here b is `state_loading`.
    """
    x = np.asarray(phi * time, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        closed_form = (1 - exprel(-x)) / x
        return time**2 * _with_series_near_zero(x, closed_form, _DRIFT_SERIES)


def integral_variance(phi: Any, time: Any) -> Floats:
    """Return (t - 2 b(phi) + b(2 phi)) / phi^2, the variance of the integral of X up to t.

    Here b is `state_loading`.
    """
    x = np.asarray(phi * time, dtype=float)
    with np.errstate(divide="ignore", invalid="ignore"):
        closed_form = (1 - 2 * exprel(-x) + exprel(-2 * x)) / x**2
        return time**3 * _with_series_near_zero(x, closed_form, _VARIANCE_SERIES)


def _with_series_near_zero(x: Floats, closed_form: Any, coefficients: list[float]) -> Floats:
    """Return the values of a closed form, replaced by a power series in -x where x is small."""
    values = np.array(closed_form)
    is_small = np.abs(x) < _SERIES_THRESHOLD
    values[is_small] = polyval(-x[is_small], coefficients)
    return values
