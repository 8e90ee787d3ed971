"""M(s) = E exp(-s x the integrated intensity) = exp(theta + beta mu), in closed form.

It solves the Riccati equations (Bravo and Nunes, eq. 45 and 46)

    beta'  = -s + a beta + c beta^2 / 2
    theta' = b beta + d beta^2 / 2 + the sum over both sides of rate x v beta / (1 - v beta)

where v is the signed mean jump. The paper's solution divides by c, and its logarithms change
branch. The forms here do neither.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, Process, growth

# Inside these bounds a closed form cancels, and a series or a quadrature takes over.
_SMALL_LOGARITHM = 0.03
_SMALL_RATE = 0.1
_WELL_APART = 1e-3
_SERIES = (-1.0) ** np.arange(9) / np.arange(2, 11)


def exponents(process: Process, s: Any, time: Any) -> tuple[Any, Any]:
    """Return theta and beta, for complex s. They mean nothing from `explosion_time` on."""
    a, b, c, d = process[:4]
    s = np.asarray(s, dtype=complex)
    h = _root(a * a + 2 * c * s)
    # p = (h + a) / 2 and m = (h - a) / 2. The smaller one comes from p m = c s / 2.
    large = (h + np.abs(a)) / 2
    p, m = large, c * s / (2 * large + (large == 0))
    if np.any(a < 0):
        p, m = np.where(a < 0, m, p), np.where(a < 0, p, m)
    decay, span = _decay(h, time)
    theta: Any = 0.0
    if np.any(b) or np.any(d):
        first, second = _integrals(p, m, time, decay, span)
        theta = s * (d * s * second / 2 - b * first)
    for rate, size in process.sides:
        if np.any(rate * size):
            move = size * s
            theta = theta - rate * move * _integral(p - move, m + move, time, decay, span)
    return theta, -s * span / (decay + m * span)


def carried(process: Process, u: Any, time: Any) -> tuple[Any, Any]:
    """Return A and B in E exp(u mu(t)) = exp(A + B mu(0)), which hold where `carries` does."""
    a, b, c, d = process[:4]
    y = growth(a, time)
    bend = np.asarray(c * u * y / 2, dtype=complex)
    remainder = _remainder(bend / (1 - bend))
    shrink = 1 / (1 - bend)
    level = b * u * y * shrink * (1 - bend * shrink * remainder)
    level = level + d * u * u * y * shrink * (1 + a * y * shrink * remainder) / 2
    for rate, size in process.sides:
        first = size * u / (1 - size * u)
        x = -(bend + size * a * u * y) / (1 - size * u)
        level = level + rate * first * y * (1 - x * _remainder(x))
    return level, u * (1 + a * y) * shrink


def carries(process: Process, u: Floats, time: Any) -> Bools:
    """Tell where E exp(u mu(t)) is finite, for u of 0 or less."""
    end = carried(process, u, time)[1].real
    return 1 + process.largest_jumps[1] * np.minimum(u, end) > 0


def explosion_time(process: Process, s: float = 1.0) -> Floats:
    """Return the maturity from which M(s) is infinite, for real s.

    Either the Riccati equation explodes, or beta reaches the pole of a jump's transform.

    Examples
    --------
    >>> born_1895 = Process(0.072387, 0, 0.000906**2, 0, 0.1, 0.0001, 0.001, 0.003514)
    >>> print(f"{explosion_time(born_1895):.2f}")
    42.46
    """
    up, down = process.largest_jumps
    slope = process.a + 2 * abs(s) * (down if s > 0 else up)
    square = process.a**2 + 2 * process.c * s
    h = np.sqrt(np.abs(square))
    with np.errstate(all="ignore"):
        real = np.where(h > 0, 2 * np.arctanh(h / slope) / h, 2 / slope)
        return np.where(square < 0, 2 * np.arctan2(h, slope) / h, np.where(slope > h, real, np.inf))


def _decay(h: Any, time: Any) -> tuple[Any, Any]:
    """Return exp(-h T), and its integral from 0 to T."""
    x = np.asarray(-h * time)
    decay, near = np.exp(x), np.abs(x) < _SMALL_RATE
    ratio = np.asarray((decay - 1) / np.where(near, 1, x))
    if near.any():
        ratio[near] = np.exp(x[near][:, None] * NODES) @ WEIGHTS
    return decay, ratio * time


def _integral(p: Any, m: Any, time: Any, decay: Any, span: Any) -> Any:
    """Return the first of the `_integrals` by its plain formula, wherever that does not cancel."""
    safe = np.minimum(np.abs(p), np.abs(m)) * time > _WELL_APART
    first = np.asarray((p * time + _log(decay + m * span)) / np.where(safe, p * m, 1))
    if not safe.all():
        parts = (np.broadcast_to(x, safe.shape)[~safe] for x in (p, m, time, decay, span))
        first[~safe] = _integrals(*parts)[0]
    return first


def _integrals(p: Any, m: Any, time: Any, decay: Any, span: Any) -> tuple[Any, Any]:
    """Integrate y = span / (decay + m span), and its square, from 0 to T."""
    denominator = decay + m * span
    y, plain = span / denominator, np.abs(m) >= np.abs(p)
    z, w = np.where(plain, p, -m), np.where(plain, m, -p)
    logarithm = -_log(denominator) - np.where(plain, 0, (p + m) * time)
    near, slow = np.abs(logarithm) < _SMALL_LOGARITHM, np.abs(w) * time < _SMALL_RATE
    x, w = z * y, np.where(slow, 1, w)
    rest = y * y * _remainder(x, logarithm, near)
    first = np.asarray((time - y + z * rest) / w)
    second = np.asarray((first - rest) / w)
    if slow.any():
        p, m, time = (np.broadcast_to(v, slow.shape)[slow][:, None] for v in (p, m, time))
        decay, span = _decay(p + m, time * NODES)
        y = span / (decay + m * span)
        first[slow], second[slow] = (time * y) @ WEIGHTS, (time * y * y) @ WEIGHTS
    return first, second


def _remainder(x: Any, logarithm: Any = None, near: Any = None) -> Any:
    """Return (x - log(1 + x)) / x^2, given the logarithm if it is not the principal one."""
    x = np.asarray(x)
    if logarithm is None:
        logarithm, near = _log(1 + x), np.abs(x) < _SMALL_LOGARITHM
    values = np.asarray((x - logarithm) / np.where(near, 1, x * x))
    values[near] = polyval(x[near], _SERIES)
    return values


def _root(z: Any) -> Any:
    """Return the principal root. To the right of the imaginary axis this is quicker than NumPy."""
    if not (z.real > 0).all():
        return np.sqrt(z)
    real = np.sqrt((np.abs(z) + z.real) / 2)
    return _complex(real, z.imag / (2 * real))


def _log(z: Any) -> Any:
    """Return the principal logarithm, in a fraction of NumPy's time."""
    is_right = (z.real > 0).all()
    angle = np.arctan(z.imag / z.real) if is_right else np.arctan2(z.imag, z.real)
    return _complex(np.log(np.abs(z)), angle)


def _complex(real: Any, imaginary: Any) -> Any:
    z = np.empty(np.shape(real), dtype=complex)
    z.real, z.imag = real, imaginary
    return z
