"""The state space of the Bayesian fit, and the filter that integrates its states and jumps out.

The latent intensity follows the process, and each year shows its integral with transitory noise:
that of counting deaths, and a relative `noise_sd` that is several times larger in an epidemic.
A year is one of a few kinds (quiet, epidemic, a small or a large jump either way), and given the
kind everything is taken to be normal. The filter weighs the kinds by how well each predicts the
year, and merges them into one normal law for the intensity at its end.

Importing this module imports Numba.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numba
import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, yearly_moments
from bayeslong.mortality.affine.cohorts import Series
from bayeslong.mortality.affine.parameters import process_of
from bayeslong.mortality.affine.presets import NOISE

_EPIDEMIC_SCALE = 5.0
# A cohort starts from its rough guess, give or take this share of it.
START_SPREAD = 0.5
_LOWEST_RATE = 1e-6
_STEP = 1e-7
# A unit exponential below and above 2: each part's probability, mean and mean square.
_TAIL = np.exp(-2.0)
_PARTS = np.array(
    [[1 - _TAIL, (1 - 3 * _TAIL) / (1 - _TAIL), (2 - 10 * _TAIL) / (1 - _TAIL)], [_TAIL, 3, 10]]
)

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
_yearly_moments = _compiled(yearly_moments)


class Filtered(NamedTuple):
    """What each year shows, as (draw, step, cohort) arrays.

    `mean` and `variance` are those of the intensity at the year's end, `fitted` is the underlying
    rate given the data so far, and `residual` is the forecast's error in standard deviations.
    """

    mean: Floats
    variance: Floats
    log_density: Floats
    fitted: Floats
    residual: Floats


def run(values: Mapping[str, Floats], series: Series) -> Filtered:
    """Filter some cohorts under (draw,) parameters."""
    noise = [values[name] for name in NOISE]
    vectors = np.column_stack([*process_of(values, zero=0 * noise[0]), *noise])
    results = np.empty((len(vectors), len(Filtered._fields), *series.rate.shape))
    table = observations(series)
    for vector, result in zip(vectors, results, strict=True):
        _filter(vector, table, result)
    return Filtered._make(results.swapaxes(0, 1))


def observations(series: Series) -> Floats:
    """Pack some cohorts into the one (column, step, cohort) array that the filter takes."""
    columns = series.rate, series.sampling, series.seen, series.guess
    return np.array(np.broadcast_arrays(*columns), dtype=float)


@_compiled
def score(vector: Floats, free: Floats, table: Floats) -> tuple[float, Floats, Floats, Floats]:
    """Return the log density of the `observations`, given a `Process` and its `NOISE` in a row.

    Its gradient by the `free` entries follows, and zeros for the other arguments. That is by
    differences: it only steers NUTS, so its error costs a little speed and no accuracy.
    """
    point, gradient, nothing = vector.copy(), np.zeros(len(vector)), np.empty((0, 0, 0))
    value = _filter(point, table, nothing)
    for i in range(len(vector)):
        if free[i]:
            # Towards 0, and so inside any bounds.
            point[i] = vector[i] * (1 - _STEP) if vector[i] else _STEP**1.5
            gradient[i] = (_filter(point, table, nothing) - value) / (point[i] - vector[i])
            point[i] = vector[i]
    return value, gradient, np.zeros(free.shape), np.zeros(table.shape)


@_compiled
def _kinds(vector: Floats) -> Floats:
    """List the kinds of year that can occur. Several jumps in a year count as one that is larger.

    The columns are a kind's probability, its relative noise variance, and what it adds to each of
    the `yearly_moments`.
    """
    a, _, _, _, jump_rate, p_up, mean_up, mean_down, noise_sd, epidemic = vector
    kinds, calm = np.zeros((6 if jump_rate > 0 else 2, 7)), np.exp(-jump_rate)
    kinds[0, 0], kinds[0, 1] = calm * (1 - epidemic), noise_sd**2
    kinds[1, 0], kinds[1, 1] = calm * epidemic, (_EPIDEMIC_SCALE * noise_sd) ** 2
    # A unit jump at a uniform time adds e to the intensity and h to the hazard.
    e = h = ee = eh = hh = 0.0
    for i in range(len(NODES)):
        hazard = np.expm1(a * NODES[i]) / a if a else NODES[i]
        end, weight = 1 + a * hazard, WEIGHTS[i]
        e, h, ee = e + weight * end, h + weight * hazard, ee + weight * end**2
        eh, hh = eh + weight * end * hazard, hh + weight * hazard**2
    for k in range(2, len(kinds)):
        side, size = (p_up, mean_up) if k < 4 else (1 - p_up, -mean_down)
        size *= jump_rate / -np.expm1(-jump_rate)
        mean, square = _PARTS[k % 2, 1] * size, _PARTS[k % 2, 2] * size**2
        kinds[k, 0], kinds[k, 1] = (1 - calm) * side * _PARTS[k % 2, 0], noise_sd**2
        kinds[k, 2], kinds[k, 3] = mean * e, mean * h
        kinds[k, 4] = square * ee - mean**2 * e * e
        kinds[k, 5] = square * eh - mean**2 * e * h
        kinds[k, 6] = square * hh - mean**2 * h * h
    return kinds


@_compiled
def _filter(vector: Floats, table: Floats, result: Floats) -> float:
    """Return the log-likelihood, and fill the `Filtered` columns of `result` unless it is empty."""
    a, b, c, d, jump_rate, p_up, mean_up, mean_down, _, _ = vector
    moments = _yearly_moments(a, b, c, d, jump_rate * (p_up * mean_up - (1 - p_up) * mean_down))
    kinds, total = _kinds(vector), 0.0
    for cohort in range(table.shape[2]):
        mean = table[3, 0, cohort]
        variance = (START_SPREAD * mean) ** 2
        for step in range(table.shape[1]):
            cell = table[0, step, cohort], table[1, step, cohort], table[2, step, cohort]
            year = _advance(mean, variance, cell, moments, kinds)
            mean, variance, total = year[0], year[1], total + year[2]
            for column in range(len(result)):
                result[column, step, cohort] = year[column]
    return total


@_compiled
def _advance(
    mean: float, variance: float, cell: tuple[float, float, float], moments: tuple, kinds: Floats
) -> tuple[float, float, float, float, float]:
    """Carry the intensity's law through a year, and return the columns of `Filtered`."""
    (rate, sampling, seen), level = cell, max(mean, 0.0)
    (end, to_end), (hazard, to_hazard), ee, eh, hh = moments
    end, hazard = end + to_end * mean, hazard + to_hazard * mean
    end_variance = max(ee[0] + ee[1] * level, 0.0) + variance * to_end**2
    covariance = max(eh[0] + eh[1] * level, 0.0) + variance * to_end * to_hazard
    hazard_variance = max(hh[0] + hh[1] * level, 0.0) + variance * to_hazard**2
    expected, surprise = max(hazard, _LOWEST_RATE), rate - hazard
    # Densities are taken relative to that of an epidemic, so that no outlier underflows them all.
    base = seen * surprise**2 / (hazard_variance + expected * (sampling + expected * kinds[1, 1]))
    density = move = move_square = spread = fitted = miss = miss_square = 0.0
    for k in range(len(kinds)):
        own, shared = hazard_variance + kinds[k, 6], covariance + kinds[k, 5]
        forecast = own + expected * (sampling + expected * kinds[k, 1])
        error, gain = surprise - kinds[k, 3], seen / forecast
        weight = kinds[k, 0]
        miss, miss_square = miss + weight * error, miss_square + weight * (forecast + error**2)
        if seen:
            weight *= np.exp(min((base - gain * error**2) / 2, 600.0)) * np.sqrt(gain / (2 * np.pi))
        shift = kinds[k, 2] + gain * shared * error
        density, move = density + weight, move + weight * shift
        move_square += weight * shift**2
        spread += weight * (end_variance + kinds[k, 4] - gain * shared**2)
        fitted += weight * (kinds[k, 3] + gain * own * error)
    move /= density
    return (
        end + move,
        (spread + move_square) / density - move**2,
        np.log(density) - base / 2,
        hazard + fitted / density,
        miss / np.sqrt(miss_square - miss**2),
    )
