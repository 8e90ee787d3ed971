"""Calls on a survivor index by Fourier inversion, for many draws, tenors and strikes at once.

With F = M(1), and B(s) the transform of a lognormal index with that mean and about the same
variance,

    E max(S - K, 0) = Black(F, K) + Im of the integral of (M - B) K^(1-s) / (pi s (s - 1)) ds.

Taking B away removes both poles and most of the integrand. The path rises from s = 1/2, which
always lies in the strip of regularity.

Where the diffusion is not tiny it rises straight, and about ten nodes do. Elsewhere it follows the
hyperbola s = 1/2 + w (sin(om + i x) - sin om). On that the integrand falls doubly exponentially in
x, so that the trapezoid rule needs a few dozen nodes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from bayeslong.core.threads import WORKERS, each_slice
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
# Large blocks leave the threads less to wait for, but each thread should have one.
_FEWEST_CASES, _MOST_CASES = 2048, 10_000
# On the straight path: the bound on each error, how many sds out to look, and the nodes to allow.
_BOUND, _SDS, _MOST_NODES = 2e-10, 6.0, 48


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

    share = math.ceil(len(strikes) / WORKERS)
    each_slice(fill, len(strikes), min(max(share, _FEWEST_CASES), _MOST_CASES))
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

    def log_lognormal(self, s: Any) -> Any:
        """Return log B(s)."""
        return s * (self.log_forward + self.variance / 2 * (s - 1))

    def __call__(self, x: Floats) -> Any:
        """Return the (node, case) terms, whose real parts are to be integrated over x > 0."""
        sin, cos = self.width * np.sin(self.lean), self.width * np.cos(self.lean)
        sinh, cosh = np.sinh(x)[:, None], np.cosh(x)[:, None]
        s = 0.5 + sin * (cosh - 1) + 1j * cos * sinh
        poles, strike = s * (s - 1), (1 - s) * self.log_strike
        lognormal = np.exp(self.log_lognormal(s) + strike)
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
    integrals = _on_a_line(integrand, low[random], high[random], diffusion[random])
    if (left := np.isnan(integrals)).any():
        integrals[left] = _integrate(integrand.at(left))
    if (failed := np.isnan(integrals)).any():
        upright = replace(integrand, lean=np.zeros(len(random)))
        integrals[failed] = _integrate(upright.at(failed))
    values = intrinsic.copy()
    values[random] = black[random] + integrals
    return values.clip(intrinsic, np.maximum(forward, intrinsic))


def _on_a_line(integrand: _Integrand, low: Floats, high: Floats, diffusion: Floats) -> Floats:
    """Apply the midpoint rule along Re s = 1/2. It gives NaN where that would take too many nodes.

    With a step of 2 pi / L, its error is about exp(-L / 2) times the call struck at K exp(L), plus
    exp(L / 2) times the put at K exp(-L). Chernoff's bound on those sets L. The transform falls
    along the line, so its size at a node bounds all that is left.
    """
    reach = _SDS / np.sqrt(integrand.variance)
    s = 0.5 + np.array(
        [np.maximum(-reach, 0.85 * (low - 0.5)), np.minimum(reach, 0.85 * (high - 0.5))]
    )
    moment = np.maximum(integrand.hazard.log_transform(s).real, integrand.log_lognormal(s))
    tails = (
        moment + (1 - s) * integrand.log_strike - np.log(math.e * _BOUND * (np.abs(s - 0.5) - 0.5))
    )
    step = 2 * np.pi / (tails / np.abs(s - 0.5)).max(axis=0)
    found = np.full(len(step), np.nan)
    cases = np.flatnonzero(_MOST_NODES * step * np.sqrt(diffusion) > _SDS)
    integrand, step, totals = integrand.at(cases), step[cases], np.zeros(len(cases))
    for nodes in np.arange(_MOST_NODES).reshape(-1, 2, 1) + 0.5:
        u = nodes * step
        own = integrand.hazard.log_transform(0.5 + 1j * u)
        poles, (forward, strike) = u * u + 0.25, (integrand.log_forward, integrand.log_strike)
        sizes = (
            np.exp(own.real + strike / 2),
            np.exp((forward + strike - integrand.variance * poles) / 2),
        )
        terms = sizes[1] * np.cos(u * (forward - strike)) - sizes[0] * np.cos(own.imag - u * strike)
        totals += step / np.pi * (terms / poles).sum(axis=0)
        alive = ~(sizes[0][-1] + sizes[1][-1] < np.pi * _BOUND * u[-1])
        found[cases[~alive]] = totals[~alive]
        if not alive.all():
            integrand = integrand.at(alive)
            cases, step, totals = cases[alive], step[alive], totals[alive]
        if not cases.size:
            break
    return found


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
