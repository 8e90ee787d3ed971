"""Calls on a survivor index by Fourier inversion, for many draws, tenors and strikes at once.

With F = M(1), and B(s) the transform of a lognormal index with that mean and about the same
variance,

    E max(S - K, 0) = Black(F, K) + Im of the integral of (M - B) K^(1-s) / (pi s (s - 1)) ds.

Taking B away removes both poles and most of the integrand. The path rises from s = 1/2, which
always lies in the strip of regularity, along the hyperbola s = 1/2 + w (sin(om + i x) - sin om).
On it the integrand falls doubly exponentially in x, so that the trapezoid rule needs a few dozen
nodes even where the diffusion is tiny.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from bayeslong.core.threads import each_slice
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.affine.hazard import Hazard

_STEP = 0.15
_MOST_HALVINGS = 6
_FARTHEST = 40.0
_NEGLIGIBLE = 2e-11
# Halving the step squares the relative error, so two steps that agree this well leave far less.
_AGREEMENT = 3e-7
_LEAN = 0.33
_CERTAIN = 1e-22
_CASES = 4096


def calls(hazard: Hazard, strike: Any) -> Floats:
    """Return E max(S - K, 0) to about 1e-9, or NaN where it is infinite or was not found.

    Examples
    --------
    >>> from bayeslong.dynamics.affine.process import Process
    >>> gaussian = Hazard(Process(a=0.08, d=1e-6), mu0=0.02, time=20)
    >>> calls(gaussian, np.array([0.3, 0.4])).round(6)
    array([0.074414, 0.006252])
    """
    shape = np.broadcast_shapes(hazard.shape, np.shape(strike))
    cases, strikes = hazard.flat(shape), np.broadcast_to(strike, shape).ravel()
    values = np.empty(len(strikes))

    def fill(block: slice) -> None:
        with np.errstate(all="ignore"):  # Whatever overflows ends as NaN.
            values[block] = _calls(cases.at(block), strikes[block])

    each_slice(fill, len(strikes), _CASES)
    return values.reshape(shape)


@dataclass(frozen=True, eq=False)
class _Integrand:
    """The integrand of each case, on a path of some `width` w and `lean` om."""

    hazard: Hazard
    log_strike: Floats
    log_forward: Floats
    variance: Floats
    width: Floats
    lean: Floats

    def at(self, cases: Ints | Bools) -> Self:
        arrays = self.log_strike, self.log_forward, self.variance, self.width, self.lean
        return type(self)(self.hazard.at(cases), *(array[cases] for array in arrays))

    def __call__(self, x: Floats) -> Any:
        """Return the (node, case) terms, whose real parts are to be integrated over x > 0."""
        sin, cos = self.width * np.sin(self.lean), self.width * np.cos(self.lean)
        sinh, cosh = np.sinh(x)[:, None], np.cosh(x)[:, None]
        s = 0.5 + sin * (cosh - 1) + 1j * cos * sinh
        poles, strike = s * (s - 1), (1 - s) * self.log_strike
        lognormal = np.exp(s * self.log_forward + self.variance / 2 * poles + strike)
        excess = np.exp(self.hazard.log_transform(s) + strike) - lognormal
        return excess * (cos * cosh - 1j * sin * sinh) / (np.pi * poles)


def _calls(hazard: Hazard, strike: Floats) -> Floats:
    log_forward, log_strike = hazard.log_survival(), np.log(strike)
    mean, diffusion = hazard.without_jumps()
    variance = np.maximum(diffusion, 4 * (log_forward - 2 * hazard.log_transform(0.5).real))
    forward, sd = np.exp(log_forward), np.sqrt(variance)
    intrinsic = np.maximum(forward - strike, 0)
    d1 = (log_forward - log_strike) / sd + sd / 2
    black = forward * ndtr(d1) - strike * ndtr(d1 - sd)
    # The path leans to the side on which K^(-s) damps the part of the law that has no jump.
    distance, (low, high) = log_strike + mean, hazard.strip()
    lean = _LEAN * np.nan_to_num((distance / np.sqrt(diffusion) - 3) / 4).clip(-1, 1)
    width = np.minimum(np.minimum(0.5 - low, high - 0.5), 1 / (sd + np.abs(distance) / 2))
    random = np.flatnonzero((variance > _CERTAIN) & (strike > 0))
    integrand = _Integrand(hazard, log_strike, log_forward, variance, width, lean).at(random)
    integrals = _integrate(integrand)
    if (failed := np.isnan(integrals)).any():
        upright = replace(integrand, lean=np.zeros(len(random)))
        integrals[failed] = _integrate(upright.at(failed))
    values = intrinsic.copy()
    values[random] = black[random] + integrals
    return values.clip(intrinsic, np.maximum(forward, intrinsic))


def _integrate(integrand: _Integrand) -> Floats:
    """Apply the trapezoid rule, and halve each case's step until two steps agree."""
    step = 2 * _STEP
    totals = step * _sum(integrand, 0.0, step)
    found, cases = np.full(len(totals), np.nan), np.arange(len(totals))
    for _ in range(_MOST_HALVINGS):
        between = step * _sum(integrand, step / 2, step)
        change = np.abs(between - totals) / 2
        settled, unsettled = change <= _AGREEMENT, change > _AGREEMENT  # A NaN is neither.
        totals, step = (totals + between) / 2, step / 2
        found[cases[settled]] = totals[settled]
        integrand, cases, totals = integrand.at(unsettled), cases[unsettled], totals[unsettled]
        if not cases.size:
            break
    return found


def _sum(integrand: _Integrand, start: float, step: float) -> Floats:
    """Add up the terms at start, start + step, ... until they vanish; NaN if they do not."""
    totals, cases = np.zeros(len(integrand.width)), np.arange(len(integrand.width))
    x = start + step * np.arange(2.0)
    while cases.size and x[0] < _FARTHEST:
        terms = integrand(x)
        totals[cases] += np.where(x == 0, 0.5, 1) @ terms.real
        size = np.abs(terms[-1])
        totals[cases[~(size < 1e3)]] = np.nan
        alive = (size < 1e3) & ((size > _NEGLIGIBLE) | (x[-1] < 1))
        if not alive.all():
            integrand, cases = integrand.at(alive), cases[alive]
        x = x + step * len(x)
    totals[cases] = np.nan
    return totals
