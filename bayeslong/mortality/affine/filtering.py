"""The state space of the Bayesian fit, and the filter that integrates its states and jumps out.

The latent intensity follows the process. Each year's death rate is its integral over the year, the
hazard, plus transitory noise: that of counting deaths, and a relative `noise_sd` that is several
times larger in an epidemic. A year is in one of a few regimes (quiet, epidemic, a small or a large
jump either way), and given the regime everything is taken to be normal. This is a Gaussian-sum
filter: it makes a Kalman update in each regime, weighs the regimes by how well each predicts the
year, and merges them into one normal distribution for the intensity at the year's end.

The compiled functions take `parameters` as one vector: the fields of an `AffineProcess`, and then
`noise_sd` and `epidemic_chance`. Importing this module imports Numba.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numba
import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import NODES, WEIGHTS, yearly_moments
from bayeslong.mortality.affine.cohorts import CohortSeries
from bayeslong.mortality.affine.parameters import make_process
from bayeslong.mortality.affine.presets import NOISE_NAMES

# In an epidemic year the sd of the relative noise is this many times `noise_sd`.
_EPIDEMIC_SCALE = 5.0
#: A cohort's intensity starts at its `initial_rate`, with a sd of this share of that rate.
INITIAL_RELATIVE_SD = 0.5
# The floor on the expected rate that scales the noise, which keeps the variance positive.
_LOWEST_RATE = 1e-6
# The step of the finite differences, as a share of each parameter.
_RELATIVE_STEP = 1e-7
# A unit exponential jump is small below 2 and large above it. The rows are for those two classes,
# and the columns are a class's probability, mean and mean square.
_P_LARGE_JUMP = np.exp(-2.0)
_JUMP_SIZE_CLASSES = np.array(
    [
        [
            1 - _P_LARGE_JUMP,
            (1 - 3 * _P_LARGE_JUMP) / (1 - _P_LARGE_JUMP),
            (2 - 10 * _P_LARGE_JUMP) / (1 - _P_LARGE_JUMP),
        ],
        [_P_LARGE_JUMP, 3, 10],
    ]
)
# The columns of the table of regimes. The last five are what the regime's jump adds to the moments
# of the intensity at the year's end, and of the year's hazard.
_PROBABILITY, _NOISE, _END_MEAN, _HAZARD_MEAN, _END_VAR, _COVARIANCE, _HAZARD_VAR = range(7)
# The table's first two rows. The rest are small and large jumps, first upward and then downward.
_QUIET, _EPIDEMIC = range(2)

_compiled = numba.njit(cache=True, nogil=True, error_model="numpy")
_yearly_moments = _compiled(yearly_moments)


class FilterOutput(NamedTuple):
    """The filter's results for each year, as (draw, step, cohort) arrays.

    Attributes
    ----------
    mean, variance
        The moments of the intensity at the year's end, given the data so far.
    log_density
        The log predictive density of the year's rate, given the earlier years.
    fitted
        The year's underlying rate, free of noise, given the data so far.
    residual
        The error of the one-year forecast, in standard deviations.
    """

    mean: Floats
    variance: Floats
    log_density: Floats
    fitted: Floats
    residual: Floats


def filter_cohorts(values: Mapping[str, Floats], series: CohortSeries) -> FilterOutput:
    """Run the filter along some cohorts, once for each draw of the (draw,) parameter `values`."""
    draws = _parameter_vectors(values)
    outputs = np.empty((len(draws), len(FilterOutput._fields), *series.rate.shape))
    observations = pack_observations(series)
    for parameters, output in zip(draws, outputs, strict=True):
        _filter(parameters, observations, output)
    return FilterOutput._make(outputs.swapaxes(0, 1))


def replicate_rates(
    values: Mapping[str, Floats], series: CohortSeries, rng: np.random.Generator, *, is_prior: bool
) -> tuple[Floats, Floats]:
    """Return the (draw, step, cohort) one-year forecasts of cohorts' rates, and a draw of each.

    Each forecast is given the observed rates before it. If `is_prior` it is given the drawn rates
    instead, which then make up whole new histories.
    """
    draws = _parameter_vectors(values)
    outputs = np.empty((len(draws), 2, *series.rate.shape))
    observations = pack_observations(series)
    for parameters, output in zip(draws, outputs, strict=True):
        noise = np.array([rng.random(series.rate.shape), rng.standard_normal(series.rate.shape)])
        _replicate(parameters, observations, noise, is_prior, output)
    return outputs[:, 0], outputs[:, 1]


def _parameter_vectors(values: Mapping[str, Floats]) -> Floats:
    """Turn (draw,) parameters by name into the (draw, parameter) vectors of the compiled filter."""
    noise = [values[name] for name in NOISE_NAMES]
    return np.column_stack([*make_process(values, zero=0 * noise[0]), *noise])


def pack_observations(series: CohortSeries) -> Floats:
    """Pack some cohorts into the one (column, step, cohort) array that the compiled filter takes.

    The columns are `rate`, `inverse_exposure`, `usable` and `initial_rate`.
    """
    columns = series.rate, series.inverse_exposure, series.usable, series.initial_rate
    return np.array(np.broadcast_arrays(*columns), dtype=float)


@_compiled
def logp_and_gradient(
    parameters: Floats, is_free: Floats, observations: Floats
) -> tuple[float, Floats, Floats, Floats]:
    """Return the log-likelihood of packed observations, and its gradient for each argument.

    The gradient is 0 except for the `parameters` that `is_free` marks. It comes from finite
    differences. The gradient only steers NUTS, so its error costs a little speed and no accuracy.
    """
    point = parameters.copy()
    gradient = np.zeros(len(parameters))
    no_output = np.empty((0, 0, 0))
    logp = _filter(point, observations, no_output)
    for i in range(len(parameters)):
        if is_free[i]:
            # The step is towards 0, and so stays inside any bounds.
            if parameters[i]:
                point[i] = parameters[i] * (1 - _RELATIVE_STEP)
            else:
                point[i] = _RELATIVE_STEP**1.5
            change = _filter(point, observations, no_output) - logp
            gradient[i] = change / (point[i] - parameters[i])
            point[i] = parameters[i]
    return logp, gradient, np.zeros(is_free.shape), np.zeros(observations.shape)


@_compiled
def _regimes(parameters: Floats) -> Floats:
    """Tabulate the regimes that a year can be in, as a (regime, column) array.

    The columns are a regime's probability, its relative noise variance, and what its jump adds to
    each of the `yearly_moments`. Several jumps in a year count as one that is larger.
    """
    a, _, _, _, jump_rate, p_up, mean_up, mean_down, noise_sd, p_epidemic = parameters
    regimes = np.zeros((6 if jump_rate > 0 else 2, 7))
    p_no_jump = np.exp(-jump_rate)
    regimes[_QUIET, _PROBABILITY] = p_no_jump * (1 - p_epidemic)
    regimes[_QUIET, _NOISE] = noise_sd**2
    regimes[_EPIDEMIC, _PROBABILITY] = p_no_jump * p_epidemic
    regimes[_EPIDEMIC, _NOISE] = (_EPIDEMIC_SCALE * noise_sd) ** 2

    # A unit jump adds `end` to the final intensity and `hazard` to the year's hazard. Quadrature
    # over its uniform time gives their means (e, h), and the means of their products (ee, eh, hh).
    e = h = ee = eh = hh = 0.0
    for i in range(len(NODES)):
        hazard = np.expm1(a * NODES[i]) / a if a else NODES[i]
        end = 1 + a * hazard
        weight = WEIGHTS[i]
        e += weight * end
        h += weight * hazard
        ee += weight * end**2
        eh += weight * end * hazard
        hh += weight * hazard**2

    for k in range(2, len(regimes)):
        p_direction, size = (p_up, mean_up) if k < 4 else (1 - p_up, -mean_down)
        size *= jump_rate / -np.expm1(-jump_rate)  # The mean number of jumps, given one or more.
        p_class = _JUMP_SIZE_CLASSES[k % 2, 0]
        mean = _JUMP_SIZE_CLASSES[k % 2, 1] * size
        mean_square = _JUMP_SIZE_CLASSES[k % 2, 2] * size**2
        regimes[k, _PROBABILITY] = (1 - p_no_jump) * p_direction * p_class
        regimes[k, _NOISE] = noise_sd**2
        regimes[k, _END_MEAN] = mean * e
        regimes[k, _HAZARD_MEAN] = mean * h
        regimes[k, _END_VAR] = mean_square * ee - mean**2 * e * e
        regimes[k, _COVARIANCE] = mean_square * eh - mean**2 * e * h
        regimes[k, _HAZARD_VAR] = mean_square * hh - mean**2 * h * h
    return regimes


@_compiled
def _filter(parameters: Floats, observations: Floats, output: Floats) -> float:
    """Return the log-likelihood of packed observations under one vector of parameters.

    Unless it is empty, the (field, step, cohort) `output` receives the fields of `FilterOutput`.
    """
    moments = _moments(parameters)
    regimes = _regimes(parameters)
    log_likelihood = 0.0
    for cohort in range(observations.shape[2]):
        mean = observations[3, 0, cohort]
        variance = (INITIAL_RELATIVE_SD * mean) ** 2
        for step in range(observations.shape[1]):
            cell = (
                observations[0, step, cohort],
                observations[1, step, cohort],
                observations[2, step, cohort],
            )
            result = _filter_step(mean, variance, cell, moments, regimes)
            mean, variance = result[0], result[1]
            log_likelihood += result[2]
            for field in range(len(output)):
                output[field, step, cohort] = result[field]
    return log_likelihood


@_compiled
def _replicate(
    parameters: Floats, observations: Floats, noise: Floats, is_prior: bool, output: Floats
) -> None:
    """Write each cell's one-year forecast, and a rate drawn from it, into (2, step, cohort) output.

    `noise` holds a uniform and a standard normal number for each cell. If `is_prior`, the filter
    follows the drawn rates, and otherwise the observed ones.
    """
    moments = _moments(parameters)
    regimes = _regimes(parameters)
    cumulative_probabilities = regimes[:-1, _PROBABILITY].cumsum()
    jump_mean = (regimes[:, _PROBABILITY] * regimes[:, _HAZARD_MEAN]).sum()
    for cohort in range(observations.shape[2]):
        mean = observations[3, 0, cohort]
        variance = (INITIAL_RELATIVE_SD * mean) ** 2
        for step in range(observations.shape[1]):
            rate, inverse_exposure, usable, _ = observations[:, step, cohort]
            _, hazard, _, _, hazard_variance = _predict(mean, variance, moments)
            regime = regimes[np.searchsorted(cumulative_probabilities, noise[0, step, cohort])]
            expected = max(hazard, _LOWEST_RATE)
            counting_variance = expected * (inverse_exposure + expected * regime[_NOISE])
            sd = np.sqrt(hazard_variance + regime[_HAZARD_VAR] + counting_variance)
            drawn = hazard + regime[_HAZARD_MEAN] + sd * noise[1, step, cohort]
            output[0, step, cohort] = hazard + jump_mean
            output[1, step, cohort] = drawn
            cell = drawn if is_prior else rate, inverse_exposure, usable
            mean, variance, _, _, _ = _filter_step(mean, variance, cell, moments, regimes)


@_compiled
def _moments(parameters: Floats) -> tuple:
    """Return the `yearly_moments` of the process that has a vector of parameters."""
    a, b, c, d, jump_rate, p_up, mean_up, mean_down, _, _ = parameters
    return _yearly_moments(a, b, c, d, jump_rate * (p_up * mean_up - (1 - p_up) * mean_down))


@_compiled
def _predict(mean: float, variance: float, moments: tuple) -> tuple[float, ...]:
    """Predict a year without jumps, from the mean and variance of the intensity at its start.

    Return the means of the final intensity and of the hazard, and then the first's variance, their
    covariance and the second's variance. Each of the `moments` is a constant and a slope in the
    starting intensity.
    """
    (end_constant, end_slope), (hazard_constant, hazard_slope), ee, eh, hh = moments
    level = max(mean, 0.0)
    return (
        end_constant + end_slope * mean,
        hazard_constant + hazard_slope * mean,
        max(ee[0] + ee[1] * level, 0.0) + variance * end_slope**2,
        max(eh[0] + eh[1] * level, 0.0) + variance * end_slope * hazard_slope,
        max(hh[0] + hh[1] * level, 0.0) + variance * hazard_slope**2,
    )


@_compiled
def _filter_step(
    mean: float, variance: float, cell: tuple[float, float, float], moments: tuple, regimes: Floats
) -> tuple[float, float, float, float, float]:
    """Predict and update one cohort's intensity over a year. Return the `FilterOutput` fields.

    Parameters
    ----------
    mean, variance
        The moments of the intensity at the start of the year.
    cell
        The observed rate, 1 / exposure, and 1 if the cell is usable or else 0.
    moments, regimes
        The results of `yearly_moments` and `_regimes`.
    """
    rate, inverse_exposure, usable = cell

    end, hazard, end_variance, covariance, hazard_variance = _predict(mean, variance, moments)
    expected = max(hazard, _LOWEST_RATE)
    innovation = rate - hazard

    # Densities are scaled by the epidemic regime's, so that an outlier cannot underflow them all.
    epidemic_noise = expected * (inverse_exposure + expected * regimes[_EPIDEMIC, _NOISE])
    reference = usable * innovation**2 / (hazard_variance + epidemic_noise)

    # Update in each regime, and sum the results with the regimes' weights.
    density = end_shift = end_shift_square = within_variance = hazard_shift = 0.0
    error_mean = error_square = 0.0
    for k in range(len(regimes)):
        regime_variance = hazard_variance + regimes[k, _HAZARD_VAR]
        regime_covariance = covariance + regimes[k, _COVARIANCE]
        noise = expected * (inverse_exposure + expected * regimes[k, _NOISE])
        forecast_variance = regime_variance + noise
        error = innovation - regimes[k, _HAZARD_MEAN]
        precision = usable / forecast_variance  # A cell that is not usable updates nothing.
        weight = regimes[k, _PROBABILITY]
        error_mean += weight * error
        error_square += weight * (forecast_variance + error**2)
        if usable:
            exponent = min((reference - precision * error**2) / 2, 600.0)  # Short of overflow.
            weight *= np.exp(exponent) * np.sqrt(precision / (2 * np.pi))
        shift = regimes[k, _END_MEAN] + precision * regime_covariance * error
        updated_variance = end_variance + regimes[k, _END_VAR] - precision * regime_covariance**2
        density += weight
        end_shift += weight * shift
        end_shift_square += weight * shift**2
        within_variance += weight * updated_variance
        hazard_shift += weight * (regimes[k, _HAZARD_MEAN] + precision * regime_variance * error)

    # Merge the mixture into one normal distribution with the same mean and variance.
    end_shift /= density
    return (
        end + end_shift,
        (within_variance + end_shift_square) / density - end_shift**2,
        np.log(density) - reference / 2,
        hazard + hazard_shift / density,
        error_mean / np.sqrt(error_square - error_mean**2),
    )
