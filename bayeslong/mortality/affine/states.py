"""Where each living cohort's intensity stands at the end of the last data year."""

from collections.abc import Callable, Mapping

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.affine.process import Process, growth
from bayeslong.mortality.affine.cohorts import Diagonals, Series
from bayeslong.mortality.affine.parameters import process_of

_LOWEST = 1e-6
_RECENT_YEARS = 20
_DRAWS_AT_ONCE = 250
_MAD_TO_SD = 1.4826


def observed_states(values: Mapping[str, Floats], lexis: Diagonals) -> Floats:
    """Return one draw's (1, age) states: each cohort's last rate, carried on along its mean."""
    process = process_of(values, zero=np.zeros(1))

    def latest(series: Series, last: Ints) -> Floats:
        steps = np.arange(len(series.rate))[:, None]
        step = (steps * (series.rate > 0)).argmax(axis=0)
        rate = np.where(series.rate.any(axis=0), series.rate[step, range(len(step))], series.guess)
        return _along_mean(process, rate, last + 1 - step)[None]

    return _all_cohorts(lexis, process, latest, None)


def filtered_states(
    values: Mapping[str, Floats], lexis: Diagonals, rng: np.random.Generator
) -> Floats:
    """Return (draw, age) states, each drawn given the parameters and its cohort's history."""
    from bayeslong.mortality.affine import filtering

    count = len(values["a"])

    def drawn(series: Series, last: Ints) -> Floats:
        states, ends = [], np.s_[:, last, np.arange(len(last))]
        for start in range(0, count, _DRAWS_AT_ONCE):
            some = {name: column[start : start + _DRAWS_AT_ONCE] for name, column in values.items()}
            filtered = filtering.run(some, series)
            # A lognormal with the filter's two moments keeps the intensity above zero.
            mean = filtered.mean[ends].clip(min=_LOWEST)
            spread = np.log1p(filtered.variance[ends].clip(min=0) / mean**2)
            states.append(rng.lognormal(np.log(mean) - spread / 2, np.sqrt(spread)))
        return np.vstack(states)

    return _all_cohorts(lexis, process_of(values, zero=np.zeros(count)), drawn, rng)


def _all_cohorts(
    lexis: Diagonals,
    process: Process,
    of_seen: Callable[[Series, Ints], Floats],
    rng: np.random.Generator | None,
) -> Floats:
    """Give a state to every cohort from the youngest fitted age up to the oldest that was seen.

    One that has not been seen starts where the cohort before it stood at that age, changed as the
    youngest age's rate typically has from year to year.
    """
    ages = np.arange(lexis.ages[0], lexis.ages[-1] + 2)
    born = lexis.years[-1] + 1 - ages
    seen = np.isin(born, list(lexis.years_seen()))
    if not seen.any():
        raise InputError(f"no cohort that is alive in {lexis.years[-1]} has a usable cell")
    series = lexis.series(born[seen].tolist())
    states = np.empty((len(process.a), np.flatnonzero(seen)[-1] + 1))
    states[:, np.flatnonzero(seen)] = of_seen(series, len(lexis.years) - 1 - series.year[0])
    trend, scatter = _entry_changes(lexis)
    for at in np.flatnonzero(~seen[: states.shape[1]])[::-1]:
        change = trend if rng is None else rng.normal(trend, scatter, len(states))
        states[:, at] = _along_mean(process, states[:, at + 1], -1) * np.exp(change)
    return states


def _along_mean(process: Process, mu: Floats, years: Ints | int) -> Floats:
    slope = process.b + process.jump_mean + process.a * mu
    return (mu + slope * growth(process.a, years)).clip(min=_LOWEST)


def _entry_changes(lexis: Diagonals) -> tuple[float, float]:
    """Return the median and a robust sd of recent yearly changes in the first age's log rate."""
    rates = lexis.rate[0]
    both = (rates[1:] > 0) & (rates[:-1] > 0)
    changes = np.log(rates[1:][both] / rates[:-1][both])[-_RECENT_YEARS:]
    if not changes.size:
        return 0.0, 0.0
    median = float(np.median(changes))
    return median, _MAD_TO_SD * float(np.median(np.abs(changes - median)))
