"""The Kalman filter that integrates out the states of every linear Gaussian model here.

    x(t) = transition(t) x(t - 1) + drift(t) + a normal of variance state_variance(t)
    y(t) = loadings(t) x(t) + a normal of variance noise_variance(t)

All the normals are independent. The transition is diagonal, and states start from x(-1) = 0, so a
transition of zero starts a state afresh. Observations are taken one at a time (Koopman and Durbin,
2000): no matrix is inverted, and a missing observation, a NaN, is skipped.

An innovation is an observation minus its prediction. The backward pass has the notation of Durbin
and Koopman: `r` is the gradient of the later observations' log density with respect to the state's
mean, and `n` (their N) is the variance of `r`. `u` is an observation's smoothing error, and `d`
(their D) is the variance of `u`.
"""

from typing import Any, NamedTuple

import numba
import numpy as np

from bayeslong.core.types import Floats

# With `fastmath`, two compilations of this file can round differently, and so give other draws from
# one seed. It makes the filter no faster.
_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
_LOG_TWO_PI = np.log(2 * np.pi)


class System(NamedTuple):
    """A linear Gaussian state space and its data, as NumPy arrays or as PyTensor expressions.

    Attributes
    ----------
    transition, drift, state_variance : (time, state)
        Each state's multiplier, constant term and added variance in each step.
    loadings : (time, series, state)
        The weight of each state in each observation.
    noise_variance, observed : (time, series)
        The variance of each observation's error, and the observation itself, or NaN.
    """

    transition: Any
    drift: Any
    state_variance: Any
    loadings: Any
    noise_variance: Any
    observed: Any

    def log_likelihood(self) -> float:
        """Return the log density of the observations (Xu, Sherris and Ziveyi, eq. 43)."""
        return _filter(*self._arrays())[0]

    def smoothed(self) -> Floats:
        """Return the (time, state) means of the states given all observations."""
        return score(*self._arrays())[-1]

    def draw(self, rng: np.random.Generator) -> Floats:
        """Return one (time, state) path given all observations, by backward sampling."""
        arrays = self._arrays()
        transition, drift, state_variance = arrays[:3]
        _, means, covs, *_ = _filter(*arrays)
        normals = rng.standard_normal(means.shape)
        return _sample_backward(transition, drift, state_variance, means, covs, normals)

    def simulate(self, rng: np.random.Generator) -> Floats:
        """Return new (time, series) observations, from states that are drawn given none."""
        states = rng.normal(self.drift, np.sqrt(self.state_variance))
        for time in range(1, len(states)):
            states[time] += self.transition[time] * states[time - 1]
        return rng.normal(self.signal(states), np.sqrt(self.noise_variance))

    def signal(self, states: Floats) -> Floats:
        """Return the (time, series) observations that some states would give without noise."""
        return np.vecdot(self.loadings, states[:, None, :])

    def _arrays(self) -> list[Floats]:
        """Return the system's arrays in the one layout for which the filter is compiled."""
        return [np.require(array, float, ["C", "W"]) for array in self]


@_compiled
def _update(
    mean: Floats, cov: Floats, loading: Floats, noise_variance: float, value: float, cross: Floats
) -> tuple[float, float]:
    """Condition a normal state on one observed `value`, in place.

    Return the innovation and its variance. The innovation's covariance with the state is written to
    `cross`.
    """
    size, innovation, variance = len(mean), value, noise_variance
    cross[:] = 0.0
    for i in range(size):
        if loading[i]:
            innovation -= loading[i] * mean[i]
            for j in range(size):
                cross[j] += loading[i] * cov[i, j]
    for i in range(size):
        variance += loading[i] * cross[i]
    for i in range(size):
        gain = cross[i] / variance
        mean[i] += gain * innovation
        for j in range(size):
            cov[i, j] -= gain * cross[j]
    return innovation, variance


@_compiled
def _filter(
    transition: Floats,
    drift: Floats,
    state_variance: Floats,
    loadings: Floats,
    noise_variance: Floats,
    observed: Floats,
) -> tuple[float, Floats, Floats, Floats, Floats, Floats]:
    """Run the Kalman filter over the arrays of a `System`.

    Return the log-likelihood; the filtered means and covariances; and for each observation, the
    innovation's covariance with the state, the innovation and its variance.
    """
    times, series, size = loadings.shape
    means, covs = np.zeros((times, size)), np.zeros((times, size, size))
    innovations, variances = np.zeros((times, series)), np.zeros((times, series))
    crosses, log_likelihood = np.empty((times, series, size)), 0.0
    for t in range(times):
        mean, cov = means[t], covs[t]
        for i in range(size):
            if t > 0:
                mean[i] = transition[t, i] * means[t - 1, i]
                for j in range(size):
                    cov[i, j] = transition[t, i] * transition[t, j] * covs[t - 1, i, j]
            mean[i] += drift[t, i]
            cov[i, i] += state_variance[t, i]
        for k in range(series):
            if not np.isnan(observed[t, k]):
                innovation, variance = _update(
                    mean, cov, loadings[t, k], noise_variance[t, k], observed[t, k], crosses[t, k]
                )
                innovations[t, k], variances[t, k] = innovation, variance
                squared_error = innovation * innovation / variance
                log_likelihood -= (_LOG_TWO_PI + np.log(variance) + squared_error) / 2
    return log_likelihood, means, covs, crosses, innovations, variances


@_compiled
def _update_backward(
    r: Floats,
    n: Floats,
    loading: Floats,
    cross: Floats,
    innovation: float,
    variance: float,
    scratch: Floats,
) -> tuple[float, float]:
    """Update the smoother's `r` and `n` in place, going backwards over one observation.

    Return the observation's `u` and `d`. The module's docstring defines all four.
    """
    size, u, d = len(r), innovation / variance, 1 / variance
    for i in range(size):
        total = 0.0
        for j in range(size):
            total += n[i, j] * cross[j]
        scratch[i] = total / variance
        u -= cross[i] * r[i] / variance
        d += cross[i] * scratch[i] / variance
    for i in range(size):
        scratch[i] -= d * loading[i] / 2
    for i in range(size):
        if loading[i]:
            r[i] += loading[i] * u
            for j in range(size):
                n[i, j] -= loading[i] * scratch[j]
                n[j, i] -= loading[i] * scratch[j]
    return u, d


@_compiled
def _smooth(mean: Floats, cov: Floats, r: Floats, n: Floats, smoothed_cov: Floats) -> None:
    """Turn a filtered `mean` into the smoothed one in place, and write its `smoothed_cov`."""
    size = len(mean)
    smoothed_cov[:] = cov
    for i in range(size):
        for j in range(size):
            mean[i] += cov[i, j] * r[j]
            total = 0.0
            for k in range(size):
                total += cov[i, k] * n[j, k]
            for k in range(size):
                smoothed_cov[i, k] -= total * cov[j, k]


@_compiled
def score(
    transition: Floats,
    drift: Floats,
    state_variance: Floats,
    loadings: Floats,
    noise_variance: Floats,
    observed: Floats,
) -> tuple[Floats, ...]:
    """Return the log-likelihood, its gradient for each array of a `System`, and the smoothed means.

    One backward pass gives them all (Koopman and Shephard, 1992).
    """
    log_likelihood, means, covs, crosses, innovations, variances = _filter(
        transition, drift, state_variance, loadings, noise_variance, observed
    )
    times, series, size = loadings.shape
    grad_transition, grad_drift = np.zeros((times, size)), np.zeros((times, size))
    grad_state_variance, grad_loadings = np.zeros((times, size)), np.zeros(loadings.shape)
    grad_noise_variance, grad_observed = np.zeros((times, series)), np.zeros((times, series))
    r, n = np.zeros(size), np.zeros((size, size))
    smoothed_cov, scratch = np.empty((size, size)), np.empty(size)
    for t in range(times - 1, -1, -1):
        _smooth(means[t], covs[t], r, n, smoothed_cov)
        if t + 1 < times:
            for i in range(size):
                grad_transition[t + 1, i] += grad_drift[t + 1, i] * means[t, i]
        for k in range(series - 1, -1, -1):
            if not np.isnan(observed[t, k]):
                loading = loadings[t, k]
                u, d = _update_backward(
                    r, n, loading, crosses[t, k], innovations[t, k], variances[t, k], scratch
                )
                grad_noise_variance[t, k], grad_observed[t, k] = (u * u - d) / 2, -u
                _add_loading_gradient(
                    loading, noise_variance[t, k], u, means[t], smoothed_cov, grad_loadings[t, k]
                )
        for i in range(size):
            grad_drift[t, i] = r[i]
            grad_state_variance[t, i] = (r[i] ** 2 - n[i, i]) / 2
            r[i] *= transition[t, i]
            if t > 0:
                for j in range(size):
                    grad_transition[t, i] -= n[i, j] * transition[t, j] * covs[t - 1, j, i]
                    n[i, j] *= transition[t, i] * transition[t, j]
    return (
        np.array(log_likelihood),
        grad_transition,
        grad_drift,
        grad_state_variance,
        grad_loadings,
        grad_noise_variance,
        grad_observed,
        means,
    )


@_compiled
def _add_loading_gradient(
    loading: Floats,
    noise_variance: float,
    u: float,
    smoothed_mean: Floats,
    smoothed_cov: Floats,
    gradient: Floats,
) -> None:
    """Add the log-likelihood's derivatives for one observation's loadings to `gradient`."""
    for i in range(len(loading)):
        gradient[i] += u * smoothed_mean[i]
        if loading[i]:
            weight = loading[i] / noise_variance
            for j in range(len(loading)):
                gradient[j] -= weight * smoothed_cov[i, j]


@_compiled
def _sample_backward(
    transition: Floats,
    drift: Floats,
    state_variance: Floats,
    means: Floats,
    covs: Floats,
    normals: Floats,
) -> Floats:
    """Draw the last states, then each earlier one given the next (Carter and Kohn, 1994).

    The filtered `means` and `covs` are overwritten, and the `means` become the path.
    """
    times, size = means.shape
    loading, cross = np.zeros(size), np.empty(size)
    for t in range(times - 1, -1, -1):
        mean, cov = means[t], covs[t]
        if t + 1 < times:
            for i in range(size):  # Treat state i at t + 1 as a noisy observation of it at t.
                loading[i] = transition[t + 1, i]
                if loading[i] and cov[i, i] > 0:
                    next_state = means[t + 1, i] - drift[t + 1, i]
                    _update(mean, cov, loading, state_variance[t + 1, i], next_state, cross)
                loading[i] = 0.0
        for i in range(size):  # Fix the states one by one, which needs no factorisation.
            loading[i] = 1.0
            if cov[i, i] > 0:
                drawn_state = mean[i] + np.sqrt(cov[i, i]) * normals[t, i]
                _update(mean, cov, loading, 0.0, drawn_state, cross)
            loading[i] = 0.0
    return means
