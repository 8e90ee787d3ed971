"""Calls on a survivor index by Fourier inversion, for many draws, tenors and strikes at once.

Let M(s) = E S^s be the transform of the index S, and F = M(1) its mean. With B(s) the transform of
a lognormal index with that mean and about the same variance,

    E max(S - K, 0) = Black(F, K) + Im of the integral of (M - B) K^(1-s) / (pi s (s - 1)) ds.

Subtracting B removes both poles and most of the integrand. The contour rises from s = 1/2, which
always lies in the strip of regularity, where M is finite.

Unless the diffusion is tiny, the contour is a vertical line, and about ten nodes are enough.
Otherwise it is the hyperbola s = 1/2 + w (sin(om + i x) - sin om). On the hyperbola the integrand
falls doubly exponentially in x, so that the trapezoid rule needs a few dozen nodes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import ndtr

from bayeslong.core.threads import WORKERS, for_each_slice
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.affine.hazard import CumulativeHazard

# On the hyperbola: the trapezoid rule's step in x, and when to stop halving it or adding terms.
_FIRST_STEP = 0.15
_MAX_HALVINGS = 6
_MAX_X = 40.0
_NEGLIGIBLE_TERM = 2e-11
# A term this large means that the sum diverges.
_DIVERGENT_TERM = 1e3
# Halving the step squares the relative error, so if the results of two steps agree this well,
# the remaining error is far smaller.
_STEP_TOLERANCE = 3e-7
# The largest angle om between the hyperbola and the vertical, in radians.
_MAX_ANGLE = 0.33
# With less variance of log S than this, a call is worth its intrinsic value.
_NEGLIGIBLE_VARIANCE = 1e-22
# Large blocks make the threads wait less, but each thread should have a block.
_MIN_BLOCK_CASES = 2048
_MAX_BLOCK_CASES = 10_000
# On the straight contour: the bound on each error, how many standard deviations out the tails are
# bounded, and the largest number of nodes.
_LINE_TOLERANCE = 2e-10
_LINE_SDS = 6.0
_MAX_LINE_NODES = 48


def call_prices(hazard: CumulativeHazard, strike: Any) -> Floats:
    """Return the undiscounted call price E max(S - K, 0) on the survivor index S of a hazard.

    The strikes K broadcast with the hazard's cases. The result is accurate to about 1e-9, and is
    NaN where it is infinite or the quadrature fails.

    Examples
    --------
    >>> from bayeslong.dynamics.affine.process import AffineProcess
    >>> gaussian = CumulativeHazard(AffineProcess(a=0.08, d=1e-6), mu0=0.02, time=20)
    >>> call_prices(gaussian, np.array([0.3, 0.4])).round(6)
    array([0.074414, 0.006252])
    """
    shape = np.broadcast_shapes(hazard.shape, np.shape(strike))
    cases = hazard.flattened(shape)
    strikes = np.broadcast_to(strike, shape).ravel()
    values = np.empty(len(strikes))

    def fill(block: slice) -> None:
        with np.errstate(all="ignore"):  # Whatever overflows ends as NaN.
            values[block] = _flat_call_prices(cases.select_cases(block), strikes[block])

    cases_per_worker = math.ceil(len(strikes) / WORKERS)
    block_size = min(max(cases_per_worker, _MIN_BLOCK_CASES), _MAX_BLOCK_CASES)
    for_each_slice(fill, len(strikes), block_size)
    return values.reshape(shape)


@dataclass(frozen=True, eq=False)
class _Integrand:
    """The Fourier integrand of many calls. Each array has one entry for each case.

    `log_forward` and `variance` describe the lognormal index whose transform B is subtracted.
    `width` and `angle` are w and om of the hyperbolic contour.
    """

    hazard: CumulativeHazard
    log_strike: Floats
    log_forward: Floats
    variance: Floats
    width: Floats
    angle: Floats

    def select_cases(self, cases: Ints | Bools) -> Self:
        """Return the integrand of some cases, by position or by mask."""
        arrays = self.log_strike, self.log_forward, self.variance, self.width, self.angle
        return type(self)(self.hazard.select_cases(cases), *(array[cases] for array in arrays))

    def log_lognormal(self, s: Any) -> Any:
        """Return log B(s), the log transform of the approximating lognormal index."""
        return s * (self.log_forward + self.variance / 2 * (s - 1))

    def __call__(self, x: Floats) -> Any:
        """Return the (node, case) integrand at the nodes x of the hyperbola.

        Its real part is to be integrated over x > 0.
        """
        sin, cos = self.width * np.sin(self.angle), self.width * np.cos(self.angle)
        sinh, cosh = np.sinh(x)[:, None], np.cosh(x)[:, None]
        s = 0.5 + sin * (cosh - 1) + 1j * cos * sinh
        poles = s * (s - 1)
        log_strike_power = (1 - s) * self.log_strike
        lognormal = np.exp(self.log_lognormal(s) + log_strike_power)
        excess = np.exp(self.hazard.log_transform(s) + log_strike_power) - lognormal
        return excess * (cos * cosh - 1j * sin * sinh) / (np.pi * poles)


def _flat_call_prices(hazard: CumulativeHazard, strike: Floats) -> Floats:
    """Price the calls of a flattened hazard, each on the cheapest contour that converges."""
    log_forward = hazard.log_survival()
    log_strike = np.log(strike)
    mean, diffusion_variance = hazard.moments_without_jumps()
    # The variance of the lognormal index that has the same M(1/2) and M(1).
    matched_variance = 4 * (log_forward - 2 * hazard.log_transform(0.5).real)
    variance = np.maximum(diffusion_variance, matched_variance)
    forward = np.exp(log_forward)
    sd = np.sqrt(variance)
    intrinsic = np.maximum(forward - strike, 0)
    d1 = (log_forward - log_strike) / sd + sd / 2
    black = forward * ndtr(d1) - strike * ndtr(d1 - sd)
    # The contour leans to the side on which K^(-s) damps the part of the distribution with no jump.
    distance = log_strike + mean
    angle = _MAX_ANGLE * np.nan_to_num((distance / np.sqrt(diffusion_variance) - 3) / 4).clip(-1, 1)
    low, high = hazard.regularity_strip()
    width = np.minimum(np.minimum(0.5 - low, high - 0.5), 1 / (sd + np.abs(distance) / 2))
    risky = np.flatnonzero((variance > _NEGLIGIBLE_VARIANCE) & (strike > 0))
    integrand = _Integrand(hazard, log_strike, log_forward, variance, width, angle).select_cases(
        risky
    )
    integrals = _integrate_on_line(integrand, low[risky], high[risky], diffusion_variance[risky])
    unsolved = np.isnan(integrals)
    if unsolved.any():
        integrals[unsolved] = _integrate_on_hyperbola(integrand.select_cases(unsolved))
    failed = np.isnan(integrals)
    if failed.any():
        upright = replace(integrand, angle=np.zeros(len(risky)))
        integrals[failed] = _integrate_on_hyperbola(upright.select_cases(failed))
    values = intrinsic.copy()
    values[risky] = black[risky] + integrals
    return values.clip(intrinsic, np.maximum(forward, intrinsic))


def _integrate_on_line(
    integrand: _Integrand, low: Floats, high: Floats, diffusion_variance: Floats
) -> Floats:
    """Return each case's integral by the midpoint rule along Re s = 1/2.

    The result is NaN for a case that would take too many nodes.

    With a step of 2 pi / L, the rule's error is about exp(-L / 2) times the call struck at
    K exp(L), plus exp(L / 2) times the put at K exp(-L). Chernoff's bound on those options sets L.
    The transform falls along the line, so its size at a node bounds the rest of the integral.
    `low` and `high` bound the strip of regularity.
    """
    offset = _LINE_SDS / np.sqrt(integrand.variance)
    s = 0.5 + np.array(
        [np.maximum(-offset, 0.85 * (low - 0.5)), np.minimum(offset, 0.85 * (high - 0.5))]
    )
    log_moment = np.maximum(integrand.hazard.log_transform(s).real, integrand.log_lognormal(s))
    log_tail_ratios = (
        log_moment
        + (1 - s) * integrand.log_strike
        - np.log(math.e * _LINE_TOLERANCE * (np.abs(s - 0.5) - 0.5))
    )
    step = 2 * np.pi / (log_tail_ratios / np.abs(s - 0.5)).max(axis=0)
    integrals = np.full(len(step), np.nan)
    cases = np.flatnonzero(_MAX_LINE_NODES * step * np.sqrt(diffusion_variance) > _LINE_SDS)
    integrand = integrand.select_cases(cases)
    step = step[cases]
    totals = np.zeros(len(cases))
    for nodes in np.arange(_MAX_LINE_NODES).reshape(-1, 2, 1) + 0.5:
        u = nodes * step
        log_transform = integrand.hazard.log_transform(0.5 + 1j * u)
        log_forward, log_strike = integrand.log_forward, integrand.log_strike
        poles = u * u + 0.25
        modulus = np.exp(log_transform.real + log_strike / 2)
        lognormal_modulus = np.exp((log_forward + log_strike - integrand.variance * poles) / 2)
        terms = modulus * np.cos(log_transform.imag - u * log_strike)
        lognormal_terms = lognormal_modulus * np.cos(u * (log_forward - log_strike))
        totals += step / np.pi * ((lognormal_terms - terms) / poles).sum(axis=0)
        is_active = ~(modulus[-1] + lognormal_modulus[-1] < np.pi * _LINE_TOLERANCE * u[-1])
        integrals[cases[~is_active]] = totals[~is_active]
        if not is_active.all():
            integrand = integrand.select_cases(is_active)
            cases, step, totals = cases[is_active], step[is_active], totals[is_active]
        if not cases.size:
            break
    return integrals


def _integrate_on_hyperbola(integrand: _Integrand) -> Floats:
    """Return each case's integral by the trapezoid rule along the hyperbola.

    The step is halved until two successive results agree. The integral is NaN if they never do.
    """
    step = 2 * _FIRST_STEP
    totals = step * _sum_terms(integrand, 0.0, step)
    integrals = np.full(len(totals), np.nan)
    cases = np.arange(len(totals))
    for _ in range(_MAX_HALVINGS):
        midpoint_totals = step * _sum_terms(integrand, step / 2, step)
        change = np.abs(midpoint_totals - totals) / 2
        settled = change <= _STEP_TOLERANCE
        unsettled = change > _STEP_TOLERANCE  # A NaN is neither.
        totals = (totals + midpoint_totals) / 2
        step = step / 2
        integrals[cases[settled]] = totals[settled]
        integrand = integrand.select_cases(unsettled)
        cases, totals = cases[unsettled], totals[unsettled]
        if not cases.size:
            break
    return integrals


def _sum_terms(integrand: _Integrand, start: float, step: float) -> Floats:
    """Sum the integrand's real part at x = start, start + step, ... until the terms vanish.

    A term at x = 0 has half weight. The sum is NaN if the terms diverge or do not vanish in time.
    """
    totals = np.zeros(len(integrand.width))
    cases = np.arange(len(integrand.width))
    x = start + step * np.arange(2.0)
    while cases.size and x[0] < _MAX_X:
        terms = integrand(x)
        totals[cases] += np.where(x == 0, 0.5, 1) @ terms.real
        size = np.abs(terms[-1])
        totals[cases[~(size < _DIVERGENT_TERM)]] = np.nan
        is_active = (size < _DIVERGENT_TERM) & ((size > _NEGLIGIBLE_TERM) | (x[-1] < 1))
        if not is_active.all():
            integrand, cases = integrand.select_cases(is_active), cases[is_active]
        x = x + step * len(x)
    totals[cases] = np.nan
    return totals
