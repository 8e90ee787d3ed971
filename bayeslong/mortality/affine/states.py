"""The state of each living cohort, which is its intensity at the end of the last data year."""

from collections.abc import Callable, Mapping

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.affine.process import AffineProcess, growth
from bayeslong.mortality.affine.cohorts import CohortSeries, CohortTable
from bayeslong.mortality.affine.parameters import make_process

# No state is allowed below this, so that every cohort starts with positive mortality.
_LOWEST_INTENSITY = 1e-6
# The trend of the youngest age's rate is taken from this many yearly changes.
_RECENT_YEARS = 20
# Draws are filtered in chunks of this size, to bound the memory used.
_DRAWS_AT_ONCE = 250
# A normal distribution's sd is this multiple of its median absolute deviation.
_MAD_TO_SD = 1.4826


def observed_states(values: Mapping[str, Floats], table: CohortTable) -> Floats:
    """Return the (1, age) states of a classical fit, from parameters of one draw.

    A cohort's state is its last positive rate, or its `initial_rate` if it has no deaths, moved
    along the mean path to the end of the data. For a cohort with no usable cell, see
    `_states_of_all_cohorts`.
    """
    process = make_process(values, zero=np.zeros(1))

    def states_from_last_rate(series: CohortSeries, last_step: Ints) -> Floats:
        steps = np.arange(len(series.rate))[:, None]
        step = (steps * (series.rate > 0)).argmax(axis=0)
        rate = np.where(
            series.rate.any(axis=0), series.rate[step, range(len(step))], series.initial_rate
        )
        return _expected_intensity(process, rate, last_step + 1 - step)[None]

    return _states_of_all_cohorts(table, process, states_from_last_rate, None)


def filtered_states(
    values: Mapping[str, Floats], table: CohortTable, rng: np.random.Generator
) -> Floats:
    """Return (draw, age) states, each drawn given the parameters and its cohort's history.

    For a cohort with no usable cell, see `_states_of_all_cohorts`.
    """
    from bayeslong.mortality.affine import filtering

    count = len(values["a"])

    def draw_states(series: CohortSeries, last_step: Ints) -> Floats:
        chunks = []
        final_year = np.s_[:, last_step, np.arange(len(last_step))]
        for start in range(0, count, _DRAWS_AT_ONCE):
            rows = slice(start, start + _DRAWS_AT_ONCE)
            chunk = {name: column[rows] for name, column in values.items()}
            filtered = filtering.filter_cohorts(chunk, series)
            # A lognormal with the filter's two moments keeps the intensity above zero.
            mean = filtered.mean[final_year].clip(min=_LOWEST_INTENSITY)
            log_variance = np.log1p(filtered.variance[final_year].clip(min=0) / mean**2)
            chunks.append(rng.lognormal(np.log(mean) - log_variance / 2, np.sqrt(log_variance)))
        return np.vstack(chunks)

    return _states_of_all_cohorts(
        table, make_process(values, zero=np.zeros(count)), draw_states, rng
    )


def _states_of_all_cohorts(
    table: CohortTable,
    process: AffineProcess,
    states_of_seen: Callable[[CohortSeries, Ints], Floats],
    rng: np.random.Generator | None,
) -> Floats:
    """Return (draw, age) states, from the youngest fitted age to the oldest cohort that was seen.

    A cohort is "seen" if it has a usable cell. An unseen cohort gets the intensity that the cohort
    born a year earlier had at the same age, times a typical yearly change in the youngest age's
    death rate.

    Parameters
    ----------
    table, process
        The data, and the dynamics in each draw.
    states_of_seen
        Returns the (draw, cohort) states of the cohorts that have usable cells, given their series
        and, for each cohort, the step that falls in the last data year.
    rng
        Draws the change for a cohort that was not seen. With None, the change is its median.
    """
    ages = np.arange(table.ages[0], table.ages[-1] + 2)
    born = table.years[-1] + 1 - ages
    seen = np.isin(born, list(table.usable_years()))
    if not seen.any():
        raise InputError(f"no cohort that is alive in {table.years[-1]} has a usable cell")
    series = table.cohort_series(born[seen].tolist())
    states = np.empty((len(process.a), np.flatnonzero(seen)[-1] + 1))
    last_step = len(table.years) - 1 - series.year_index[0]
    states[:, np.flatnonzero(seen)] = states_of_seen(series, last_step)
    median_change, change_sd = _youngest_age_changes(table)
    for column in np.flatnonzero(~seen[: states.shape[1]])[::-1]:
        change = median_change if rng is None else rng.normal(median_change, change_sd, len(states))
        states[:, column] = _expected_intensity(process, states[:, column + 1], -1) * np.exp(change)
    return states


def _expected_intensity(process: AffineProcess, mu: Floats, years: Ints | int) -> Floats:
    """Return the mean of the intensity `years` after it was `mu`, floored just above 0.

    Negative `years` follow the same mean path backwards.
    """
    slope = process.b + process.jump_mean + process.a * mu
    return (mu + slope * growth(process.a, years)).clip(min=_LOWEST_INTENSITY)


def _youngest_age_changes(table: CohortTable) -> tuple[float, float]:
    """Return the median and a robust sd of recent yearly changes in the first age's log rate."""
    rates = table.rate[0]
    both_positive = (rates[1:] > 0) & (rates[:-1] > 0)
    changes = np.log(rates[1:][both_positive] / rates[:-1][both_positive])[-_RECENT_YEARS:]
    if not changes.size:
        return 0.0, 0.0
    median = float(np.median(changes))
    return median, _MAD_TO_SD * float(np.median(np.abs(changes - median)))
