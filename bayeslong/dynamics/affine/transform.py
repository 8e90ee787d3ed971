"""The Laplace transform of the integrated intensity, in closed form.

The transform is M(s) = E exp(-s H) = exp(theta + beta mu(0)), where H is the integral of the
intensity mu up to a time T. The exponents solve the Riccati equations (Bravo and Nunes, eq. 45
and 46)

    beta'  = -s + a beta + c beta^2 / 2
    theta' = b beta + d beta^2 / 2 + the sum over both sides of rate x v beta / (1 - v beta)

where v is the signed mean jump. The paper's solution divides by c, and its logarithms change
branch. The forms here do neither. With h = sqrt(a^2 + 2 c s), p = (h + a) / 2 and m = (h - a) / 2,

    beta = -s y,   y = E / (exp(-h T) + m E),   E = (1 - exp(-h T)) / h,

and theta is made of the integrals of y and y^2 over time. In the code exp(-h T) is `decay`, and E
is `decay_integral`.
"""

from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, AffineProcess, growth

# Inside these bounds a closed form suffers from cancellation, so a series or quadrature is used.
_SMALL_LOGARITHM = 0.03
_SMALL_RATE = 0.1
_SMALL_ROOT = 1e-3
_REMAINDER_SERIES = (-1.0) ** np.arange(9) / np.arange(2, 11)


def exponents(process: AffineProcess, s: Any, time: Any) -> tuple[Any, Any]:
    """Return theta and beta in M(s) = exp(theta + beta mu(0)), for complex s.

    They are finite but meaningless from `explosion_time` on.
    """
    a, b, c, d = process[:4]
    s = np.asarray(s, dtype=complex)
    h = _complex_sqrt(a * a + 2 * c * s)
    # p = (h + a) / 2 and m = (h - a) / 2. The smaller one comes from p m = c s / 2.
    larger = (h + np.abs(a)) / 2
    p = larger
    m = c * s / (2 * larger + (larger == 0))  # The mask turns 0 / 0 into 0 / 1.
    if np.any(a < 0):
        p, m = np.where(a < 0, m, p), np.where(a < 0, p, m)
    decay, decay_integral = _decay_and_integral(h, time)
    theta: Any = 0.0
    if np.any(b) or np.any(d):
        first, second = _integrals_of_y_and_square(p, m, time, decay, decay_integral)
        theta = s * (d * s * second / 2 - b * first)
    for rate, size in process.jump_sides:
        if np.any(rate * size):
            jump = size * s
            theta = theta - rate * jump * _integral_of_y(
                p - jump, m + jump, time, decay, decay_integral
            )
    return theta, -s * decay_integral / (decay + m * decay_integral)


def terminal_exponents(process: AffineProcess, u: Any, time: Any) -> tuple[Any, Any]:
    """Return A and B in E exp(u mu(t)) = exp(A + B mu(0)), the transform of a future intensity.

    They are valid where `has_terminal_moment` is true.
    """
    a, b, c, d = process[:4]
    y = growth(a, time)
    diffusion_term = np.asarray(c * u * y / 2, dtype=complex)
    remainder = _log_remainder(diffusion_term / (1 - diffusion_term))
    scale = 1 / (1 - diffusion_term)
    constant = b * u * y * scale * (1 - diffusion_term * scale * remainder)
    constant = constant + d * u * u * y * scale * (1 + a * y * scale * remainder) / 2
    for rate, size in process.jump_sides:
        jump_transform = size * u / (1 - size * u)
        x = -(diffusion_term + size * a * u * y) / (1 - size * u)
        constant = constant + rate * jump_transform * y * (1 - x * _log_remainder(x))
    return constant, u * (1 + a * y) * scale


def has_terminal_moment(process: AffineProcess, u: Floats, time: Any) -> Bools:
    """Return a mask of where E exp(u mu(t)) is finite, for u of 0 or less."""
    slope = terminal_exponents(process, u, time)[1].real
    _, mean_down = process.mean_jump_sizes
    return 1 + mean_down * np.minimum(u, slope) > 0


def explosion_time(process: AffineProcess, s: float = 1.0) -> Floats:
    """Return the maturity from which M(s) is infinite, for real s.

    At that maturity either the Riccati equation explodes, or beta reaches the pole of a jump's
    transform. The result is infinite if neither happens.

    Examples
    --------
    >>> born_1895 = AffineProcess(0.072387, 0, 0.000906**2, 0, 0.1, 0.0001, 0.001, 0.003514)
    >>> print(f"{explosion_time(born_1895):.2f}")
    42.46
    """
    up, down = process.mean_jump_sizes
    slope = process.a + 2 * abs(s) * (down if s > 0 else up)
    discriminant = process.a**2 + 2 * process.c * s
    h = np.sqrt(np.abs(discriminant))
    with np.errstate(all="ignore"):
        with_real_roots = np.where(h > 0, 2 * np.arctanh(h / slope) / h, 2 / slope)
        with_real_roots = np.where(slope > h, with_real_roots, np.inf)
        with_complex_roots = 2 * np.arctan2(h, slope) / h
        return np.where(discriminant < 0, with_complex_roots, with_real_roots)


def _decay_and_integral(h: Any, time: Any) -> tuple[Any, Any]:
    """Return exp(-h T), and its integral from 0 to T."""
    x = np.asarray(-h * time)
    decay = np.exp(x)
    is_small = np.abs(x) < _SMALL_RATE
    ratio = np.asarray((decay - 1) / np.where(is_small, 1, x))
    if is_small.any():
        ratio[is_small] = np.exp(x[is_small][:, None] * NODES) @ WEIGHTS
    return decay, ratio * time


def _integral_of_y(p: Any, m: Any, time: Any, decay: Any, decay_integral: Any) -> Any:
    """Return the integral of y from 0 to T.

    It uses a quicker formula than `_integrals_of_y_and_square`, and falls back on that function
    wherever the quicker formula would lose precision to cancellation.
    """
    is_stable = np.minimum(np.abs(p), np.abs(m)) * time > _SMALL_ROOT
    first = np.asarray(
        (p * time + _complex_log(decay + m * decay_integral)) / np.where(is_stable, p * m, 1)
    )
    if not is_stable.all():
        parts = (
            np.broadcast_to(x, is_stable.shape)[~is_stable]
            for x in (p, m, time, decay, decay_integral)
        )
        first[~is_stable] = _integrals_of_y_and_square(*parts)[0]
    return first


def _integrals_of_y_and_square(
    p: Any, m: Any, time: Any, decay: Any, decay_integral: Any
) -> tuple[Any, Any]:
    """Return the integrals from 0 to T of y and of y^2, in forms that hold as p or m vanishes."""
    denominator = decay + m * decay_integral
    y = decay_integral / denominator
    m_is_larger = np.abs(m) >= np.abs(p)
    z = np.where(m_is_larger, p, -m)
    w = np.where(m_is_larger, m, -p)
    logarithm = -_complex_log(denominator) - np.where(m_is_larger, 0, (p + m) * time)
    is_small = np.abs(logarithm) < _SMALL_LOGARITHM
    is_slow = np.abs(w) * time < _SMALL_RATE
    x = z * y
    w = np.where(is_slow, 1, w)
    remainder_term = y * y * _log_remainder(x, logarithm, is_small)
    first = np.asarray((time - y + z * remainder_term) / w)
    second = np.asarray((first - remainder_term) / w)
    if is_slow.any():  # The closed form is 0 / 0 there, so use quadrature.
        p, m, time = (np.broadcast_to(v, is_slow.shape)[is_slow][:, None] for v in (p, m, time))
        decay, decay_integral = _decay_and_integral(p + m, time * NODES)
        y = decay_integral / (decay + m * decay_integral)
        first[is_slow] = (time * y) @ WEIGHTS
        second[is_slow] = (time * y * y) @ WEIGHTS
    return first, second


def _log_remainder(x: Any, logarithm: Any = None, is_small: Any = None) -> Any:
    """Return (x - log(1 + x)) / x^2, by its series where x is small.

    For a branch other than the principal one, pass the `logarithm` and the mask `is_small`.
    """
    x = np.asarray(x)
    if logarithm is None:
        logarithm = _complex_log(1 + x)
        is_small = np.abs(x) < _SMALL_LOGARITHM
    values = np.asarray((x - logarithm) / np.where(is_small, 1, x * x))
    values[is_small] = polyval(x[is_small], _REMAINDER_SERIES)
    return values


def _complex_sqrt(z: Any) -> Any:
    """Return the principal square root, more quickly than NumPy if all real parts are positive."""
    if not (z.real > 0).all():
        return np.sqrt(z)
    real = np.sqrt((np.abs(z) + z.real) / 2)
    return _complex(real, z.imag / (2 * real))


def _complex_log(z: Any) -> Any:
    """Return the principal logarithm, in a fraction of NumPy's time."""
    in_right_half_plane = (z.real > 0).all()
    angle = np.arctan(z.imag / z.real) if in_right_half_plane else np.arctan2(z.imag, z.real)
    return _complex(np.log(np.abs(z)), angle)


def _complex(real: Any, imaginary: Any) -> Any:
    """Return a complex array from its two parts, with no complex arithmetic."""
    z = np.empty(np.shape(real), dtype=complex)
    z.real = real
    z.imag = imaginary
    return z
