"""The Kalman filter that integrates out the states of every linear Gaussian model here.

    x(t) = decay(t) x(t - 1) + drift(t) + an independent normal of variance shock(t)
    y(t) = loadings(t) x(t) + an independent normal of variance noise(t)

States move independently, and start from x(-1) = 0, so a step with no decay starts one afresh.
Observations are taken one at a time (Koopman and Durbin, 2000): nothing is inverted, and a missing
one, a NaN, is skipped.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from bayeslong.core.types import Floats

# Sums may be reordered, but NaN must keep its meaning.
_compiled = numba.njit(
    cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"}
)
_LOG_TWO_PI = np.log(2 * np.pi)


class System(NamedTuple):
    """A state space and its data, as NumPy arrays or as PyTensor expressions.

    Attributes
    ----------
    decay, drift, shock : (time, state)
    loadings : (time, series, state)
    noise, observed : (time, series)
    """

    decay: Any
    drift: Any
    shock: Any
    loadings: Any
    noise: Any
    observed: Any

    def log_likelihood(self) -> float:
        """Return the log density of the observations (Xu, Sherris and Ziveyi, eq. 43)."""
        return _filter(*self._arrays())[0]

    def smoothed(self) -> Floats:
        """Return the (time, state) means given all observations."""
        return score(*self._arrays())[-1]

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one (time, state) path given all observations, by backward sampling."""
        arrays = self._arrays()
        _, means, covs, *_ = _filter(*arrays)
        return _backwards(*arrays[:3], means, covs, rng.standard_normal(means.shape))

    def signal(self, states: Floats) -> Floats:
        """Return the (time, series) observations that some states would give without noise."""
        return np.vecdot(self.loadings, states[:, None, :])

    def _arrays(self) -> list[Floats]:
        return [np.require(part, float, ["C", "W"]) for part in self]


@_compiled
def _observe(
    mean: Floats, cov: Floats, row: Floats, noise: float, value: float, gain: Floats
) -> tuple[float, float]:
    """Condition a normal on one observation, in place. Return the surprise and its variance."""
    size, variance = len(mean), noise
    gain[:] = 0.0
    for i in range(size):
        if row[i]:
            value -= row[i] * mean[i]
            for j in range(size):
                gain[j] += row[i] * cov[i, j]
    for i in range(size):
        variance += row[i] * gain[i]
    for i in range(size):
        share = gain[i] / variance
        mean[i] += share * value
        for j in range(size):
            cov[i, j] -= share * gain[j]
    return value, variance


@_compiled
def _filter(
    decay: Floats, drift: Floats, shock: Floats, loadings: Floats, noise: Floats, observed: Floats
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """Return the log-likelihood, the filtered moments, and what each observation did to them."""
    times, series, size = loadings.shape
    means, covs = np.zeros((times, size)), np.zeros((times, size, size))
    surprise, variance = np.zeros((times, series)), np.zeros((times, series))
    gains, total = np.empty((times, series, size)), 0.0
    for t in range(times):
        mean, cov = means[t], covs[t]
        for i in range(size):
            if t:
                mean[i] = decay[t, i] * means[t - 1, i]
                for j in range(size):
                    cov[i, j] = decay[t, i] * decay[t, j] * covs[t - 1, i, j]
            mean[i] += drift[t, i]
            cov[i, i] += shock[t, i]
        for k in range(series):
            if not np.isnan(observed[t, k]):
                v, f = _observe(mean, cov, loadings[t, k], noise[t, k], observed[t, k], gains[t, k])
                surprise[t, k], variance[t, k] = v, f
                total -= (_LOG_TWO_PI + np.log(f) + v * v / f) / 2
    return total, means, covs, gains, surprise, variance


@_compiled
def _unobserve(
    slope: Floats, bend: Floats, row: Floats, gain: Floats, v: float, f: float, pull: Floats
) -> tuple[float, float]:
    """Take the smoother's r (`slope`) and N (`bend`) back past one observation; return u and D."""
    size, u, d = len(slope), v / f, 1 / f
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += bend[i, j] * gain[j]
        pull[i] = total / f
        u -= gain[i] * slope[i] / f
        d += gain[i] * pull[i] / f
    for i in range(size):
        pull[i] -= d * row[i] / 2
    for i in range(size):
        if row[i]:
            slope[i] += row[i] * u
            for j in range(size):
                bend[i, j] -= row[i] * pull[j]
                bend[j, i] -= row[i] * pull[j]
    return u, d


@_compiled
def _smooth(mean: Floats, cov: Floats, slope: Floats, bend: Floats, spread: Floats) -> None:
    """Turn a filtered `mean` into the smoothed one, whose covariance goes in `spread`."""
    size = len(mean)
    spread[:] = cov
    for i in range(size):
        for j in range(size):
            mean[i] += cov[i, j] * slope[j]
            total = 0.0
            for k in range(size):
                total += cov[i, k] * bend[j, k]
            for k in range(size):
                spread[i, k] -= total * cov[j, k]


@_compiled
def score(
    decay: Floats, drift: Floats, shock: Floats, loadings: Floats, noise: Floats, observed: Floats
) -> tuple[Floats, ...]:
    """Return the log-likelihood, its gradient by each part of a `System`, and the smoothed means.

    One backward pass gives them all (Koopman and Shephard, 1992).
    """
    total, means, covs, gains, v, f = _filter(decay, drift, shock, loadings, noise, observed)
    times, series, size = loadings.shape
    by_step, by_cell = np.zeros((3, times, size)), np.zeros((2, times, series))
    by_loadings, spread = np.zeros(loadings.shape), np.empty((size, size))
    slope, bend, work = np.zeros(size), np.zeros((size, size)), np.empty(size)
    for t in range(times - 1, -1, -1):
        _smooth(means[t], covs[t], slope, bend, spread)
        for i in range(size if t + 1 < times else 0):
            by_step[0, t + 1, i] += by_step[1, t + 1, i] * means[t, i]
        for k in range(series - 1, -1, -1):
            if not np.isnan(observed[t, k]):
                row, out = loadings[t, k], by_loadings[t, k]
                u, d = _unobserve(slope, bend, row, gains[t, k], v[t, k], f[t, k], work)
                by_cell[0, t, k], by_cell[1, t, k] = (u * u - d) / 2, -u
                _by_row(row, noise[t, k], u, means[t], spread, out)
        for i in range(size):
            by_step[1, t, i], by_step[2, t, i] = slope[i], (slope[i] ** 2 - bend[i, i]) / 2
            slope[i] *= decay[t, i]
            for j in range(size if t else 0):
                by_step[0, t, i] -= bend[i, j] * decay[t, j] * covs[t - 1, j, i]
                bend[i, j] *= decay[t, i] * decay[t, j]
    gradients = by_step[0], by_step[1], by_step[2], by_loadings, by_cell[0], by_cell[1]
    return (np.array(total), *gradients, means)


@_compiled
def _by_row(row: Floats, noise: float, u: float, mean: Floats, spread: Floats, out: Floats) -> None:
    for i in range(len(row)):
        out[i] += u * mean[i]
        if row[i]:
            weight = row[i] / noise
            for j in range(len(row)):
                out[j] -= weight * spread[i, j]


@_compiled
def _backwards(
    decay: Floats, drift: Floats, shock: Floats, means: Floats, covs: Floats, normals: Floats
) -> Floats:
    """Draw the last states, then each earlier one given the next (Carter and Kohn, 1994)."""
    times, size = means.shape
    row, gain = np.zeros(size), np.empty(size)
    for t in range(times - 1, -1, -1):
        mean, cov = means[t], covs[t]
        for i in range(size if t + 1 < times else 0):
            row[i] = decay[t + 1, i]
            if row[i] and cov[i, i] > 0:
                _observe(mean, cov, row, shock[t + 1, i], means[t + 1, i] - drift[t + 1, i], gain)
            row[i] = 0.0
        for i in range(size):  # Fix the states one by one, which needs no factorisation.
            row[i] = 1.0
            if cov[i, i] > 0:
                _observe(mean, cov, row, 0.0, mean[i] + np.sqrt(cov[i, i]) * normals[t, i], gain)
            row[i] = 0.0
    return means
