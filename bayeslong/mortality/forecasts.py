"""A fit's forecasts of later experience, and their scores."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.indices import FORCE, SURVIVOR, Index
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

#: The sum of a cohort's survivor index over some years, and that sum with each year discounted.
YEARS_LIVED = "years_lived"
ANNUITY = "annuity"
#: The columns of the table that `scores` returns.
COLUMNS = [
    "index",
    "age",
    "horizon",
    "observed",
    "mean",
    "sd",
    "lower",
    "upper",
    "level",
    "covered",
    "crps",
    "log_score",
    "pit",
]
# A forecast uses at most `_DRAWS` posterior draws, and about `_FUTURES` simulated paths in all.
_DRAWS = 1000
_FUTURES = 20_000


class Lifetimes(NamedTuple):
    """The outcomes that are scored by their years lived and by their annuity value.

    Attributes
    ----------
    observed
        The later rates by (age, horizon), as `outcomes` returns them.
    interest_rate
        The annually compounded rate at which an annuity's payments are discounted.
    """

    observed: Mapping[tuple[int, int], Floats]
    interest_rate: float


_NO_LIFETIMES = Lifetimes({}, 0.0)


def outcomes(
    experience: Experience, origin: int, ages: Iterable[int], horizons: Sequence[int]
) -> dict[tuple[int, int], Floats]:
    """Return the death rates that cohorts went on to experience after a forecast's origin.

    Parameters
    ----------
    experience
        Data that reach beyond the origin.
    origin
        The last year that the forecast may use.
    ages
        The cohorts, each by its age throughout the year after the origin.
    horizons
        The lengths of the forecasts, in years.

    Returns
    -------
    dict
        For each (age, horizon) that the data cover in full, the cohort's rate in each year.
    """
    if experience.band > 1:
        raise InputError("forecasts are scored along cohorts, which need single years of age")
    rates = experience.table["m"].drop_sel(age=[experience.open_age], errors="ignore")
    observed: dict[tuple[int, int], Floats] = {}
    for age in ages:
        steps = np.arange(max(horizons))
        diagonal = np.diag(rates.reindex(age=age + steps, year=origin + 1 + steps))
        observed |= {(age, h): diagonal[:h] for h in horizons if np.isfinite(diagonal[:h]).all()}
    return observed


def scores(
    posterior: Posterior,
    observed: Mapping[tuple[int, int], Floats],
    level: float,
    seed: int,
    *,
    lifetimes: Lifetimes = _NO_LIFETIMES,
    known_data: Experience | None = None,
) -> pd.DataFrame:
    """Score a fit's forecasts of each outcome: the survivor index and the last year's death rate.

    Parameters
    ----------
    posterior
        A fit to the data up to the origin.
    observed
        The later rates by (age, horizon), as `outcomes` returns them.
    level
        The probability of the central prediction interval.
    seed
        Fixes the simulated futures.
    lifetimes
        Further outcomes, for which years lived and annuity values are scored instead.
    known_data
        The data up to the origin, for their exposures, if they have more ages than were fitted.

    Returns
    -------
    DataFrame
        Two rows for each outcome, with the `COLUMNS`. `pit` is the probability integral transform.
    """
    rows = []
    data = posterior.experience if known_data is None else known_data
    for age, simulated in _simulate_crude_rates(posterior, data, observed, seed):
        for horizon in (horizon for cohort, horizon in observed if cohort == age):
            rates = observed[age, horizon]
            labels = {"age": age, "horizon": horizon}

            hazards, hazard = simulated[:horizon].sum(axis=0), rates.sum()
            survival_scores = _sample_scores(np.exp(-hazards), np.exp(-hazard), level)
            # Adding the hazard is the Jacobian of the change to survival, exp(-hazard).
            survival_scores["log_score"] = _log_density(hazards, hazard) + hazard
            rows.append({"index": SURVIVOR, **labels, **survival_scores})

            rate_scores = _sample_scores(simulated[horizon - 1], rates[-1], level)
            rate_scores["log_score"] = _log_density(simulated[horizon - 1], rates[-1])
            rows.append({"index": FORCE, **labels, **rate_scores})
    for age, simulated in _simulate_crude_rates(posterior, data, lifetimes.observed, seed):
        for (cohort, horizon), rates in lifetimes.observed.items():
            if cohort != age:
                continue
            for index, interest_rate in [(YEARS_LIVED, 0.0), (ANNUITY, lifetimes.interest_rate)]:
                values = _annuity_value(simulated[:horizon], interest_rate)
                value = float(_annuity_value(rates, interest_rate))
                row = {"index": index, "age": age, "horizon": horizon}
                row |= _sample_scores(values, value, level)
                rows.append(row | {"log_score": _log_density(values, value)})
    return pd.DataFrame(rows, columns=COLUMNS)


def _annuity_value(rates: Floats, interest_rate: float) -> Floats:
    """Return the value of 1 at each year's end while alive, given a cohort's (year, ...) rates."""
    return np.exp(-(rates + np.log1p(interest_rate)).cumsum(axis=0)).sum(axis=0)


def crps(sample: Floats, observed: float) -> float:
    """Return E|X - y| - E|X - X'| / 2, the continuous ranked probability score. Lower is better.

    Examples
    --------
    >>> crps(np.array([0.0, 1.0]), 1.0)
    0.25
    """
    ordered, count = np.sort(sample, axis=None), sample.size
    spread = (2 * np.arange(count) + 1 - count) @ ordered / count**2
    return float(np.abs(ordered - observed).mean() - spread)


def _sample_scores(sample: Floats, observed: float, level: float) -> dict[str, Any]:
    """Summarise a simulated forecast, and give its coverage, CRPS and PIT for one observation."""
    lower, upper = np.quantile(sample, [(1 - level) / 2, (1 + level) / 2])
    return {
        "observed": observed,
        "mean": sample.mean(),
        "sd": sample.std(),
        "lower": lower,
        "upper": upper,
        "level": level,
        "covered": lower <= observed <= upper,
        "crps": crps(sample, observed),
        "pit": (np.mean(sample < observed) + np.mean(sample <= observed)) / 2,
    }


def _log_density(sample: Floats, observed: float) -> float:
    """Return the log predictive density of an observation, from a (draw, path) sample.

    Each draw's values are taken to be log-normal, and the density is that of their mixture. Unlike
    a kernel estimate, it has believable tails far from every path. The result is NaN if the
    observation is not positive, or if no value of the sample is positive.
    """
    if observed <= 0 or not (sample > 0).any():
        return np.nan
    logs = np.log(sample.clip(min=sample[sample > 0].min() / 2))
    sd = logs.std(axis=1, ddof=1).clip(min=1e-12)
    distances = (np.log(observed) - logs.mean(axis=1)) / sd
    terms = -(distances**2) / 2 - np.log(sd * observed * np.sqrt(2 * np.pi))
    return float(logsumexp(terms, b=1 / len(terms)))


def _simulate_crude_rates(
    posterior: Posterior,
    data: Experience | None,
    observed: Mapping[tuple[int, int], Floats],
    seed: int,
) -> Iterator[tuple[int, Floats]]:
    """Yield each cohort's age, and its simulated (year, draw, path) observed death rates.

    The rates include the model's observation noise. If the model counts deaths, they also include
    Poisson noise at each age that has a known exposure, for which the last in the `data` is used.
    """
    if not observed:
        return
    longest_horizons = {
        age: max(h for cohort, h in observed if cohort == age) for age, _ in observed
    }
    dynamics, _ = posterior.dynamics(ProjectionSettings(draws=_DRAWS))
    for age, horizon in longest_horizons.items():
        dynamics.check(Index(SURVIVOR, age, horizon))
    paths = dynamics.random_paths(max(longest_horizons.values()), _FUTURES // len(dynamics), seed)
    sd, is_counted = posterior.model.observation_noise(posterior.thinned(_DRAWS).draws)
    for age, horizon in longest_horizons.items():
        rng = np.random.default_rng([seed, 2**32 + age])
        with np.errstate(over="ignore"):
            rates = np.array([paths.force(age + t, t + 1) for t in range(horizon)]).clip(0, 100)
        rates *= rng.lognormal(-(sd[:, None] ** 2) / 2, sd[:, None], rates.shape)
        exposures = _last_exposures(data, age + np.arange(horizon))
        has_poisson_noise = np.isfinite(exposures)[:, None] & is_counted
        exposures = np.nan_to_num(exposures, nan=1.0)[:, None, None]
        yield (
            age,
            np.where(
                has_poisson_noise[..., None], rng.poisson(rates * exposures) / exposures, rates
            ),
        )


def _last_exposures(data: Experience | None, ages: Any) -> Floats:
    """Return the last positive exposure in the data at each of some ages, or NaN if none."""
    if data is None or not data.has_counts:
        return np.full(len(ages), np.nan)
    exposures = data.table["exposure"].to_series().unstack("age")
    return exposures.where(exposures > 0).ffill().iloc[-1].reindex(ages).to_numpy()
