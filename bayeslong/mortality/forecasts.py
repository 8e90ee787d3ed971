"""A fit's forecasts of later experience, and their scores."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.experience import Experience
from bayeslong.dynamics.indices import FORCE, SURVIVOR, Index
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.settings import ProjectionSettings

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
_DRAWS, _FUTURES = 1000, 20_000


def outcomes(
    experience: Experience, origin: int, ages: Iterable[int], horizons: Sequence[int]
) -> dict[tuple[int, int], Floats]:
    """Return the rates along each cohort up to each horizon, wherever the data have them all.

    A cohort of some age is of that age throughout the year after the `origin`.
    """
    if experience.band > 1:
        raise InputError("forecasts are scored along cohorts, which need single years of age")
    rates = experience.table["m"].drop_sel(age=[experience.open_age], errors="ignore")
    found: dict[tuple[int, int], Floats] = {}
    for age in ages:
        steps = np.arange(max(horizons))
        diagonal = np.diag(rates.reindex(age=age + steps, year=origin + 1 + steps))
        found |= {(age, h): diagonal[:h] for h in horizons if np.isfinite(diagonal[:h]).all()}
    return found


def scores(
    posterior: Posterior, seen: dict[tuple[int, int], Floats], level: float, seed: int
) -> pd.DataFrame:
    """Score the forecast of each outcome's survivor index, and of its last death rate."""
    rows = []
    for age, simulated in _crude_rates(posterior, seen, seed):
        for horizon in (h for x, h in seen if x == age):
            rates, place = seen[age, horizon], {"age": age, "horizon": horizon}
            hazards, hazard = simulated[:horizon].sum(axis=0), rates.sum()
            own = _scores(np.exp(-hazards), np.exp(-hazard), level)
            density = _log_density(hazards, hazard) + hazard
            rows.append({"index": SURVIVOR, **place, **own, "log_score": density})
            own = _scores(simulated[horizon - 1], rates[-1], level)
            density = _log_density(simulated[horizon - 1], rates[-1])
            rows.append({"index": FORCE, **place, **own, "log_score": density})
    return pd.DataFrame(rows, columns=COLUMNS)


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


def _scores(sample: Floats, observed: float, level: float) -> dict[str, Any]:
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
    """Take each draw's (draw, path) values to be log-normal, and return their mixture's density.

    Unlike a kernel estimate, that has believable tails far from every path.
    """
    if observed <= 0 or not (sample > 0).any():
        return np.nan
    logs = np.log(sample.clip(min=sample[sample > 0].min() / 2))
    sd = logs.std(axis=1, ddof=1).clip(min=1e-12)
    distances = (np.log(observed) - logs.mean(axis=1)) / sd
    terms = -(distances**2) / 2 - np.log(sd * observed * np.sqrt(2 * np.pi))
    return float(logsumexp(terms, b=1 / len(terms)))


def _crude_rates(
    posterior: Posterior, seen: dict[tuple[int, int], Floats], seed: int
) -> Iterator[tuple[int, Floats]]:
    """Yield each cohort's (year, draw, path) rates as they would be observed.

    So they scatter as the fit's cells do, and deaths are counted in the last known exposures.
    """
    reach = {age: max(h for x, h in seen if x == age) for age, _ in seen}
    dynamics, _ = posterior.dynamics(ProjectionSettings(draws=_DRAWS))
    for age, horizon in reach.items():
        dynamics.check(Index(SURVIVOR, age, horizon))
    paths = dynamics.random_paths(max(reach.values()), _FUTURES // len(dynamics), seed)
    sd, is_counted = posterior.model.scatter(posterior.thinned(_DRAWS).draws)
    for age, horizon in reach.items():
        rng = np.random.default_rng([seed, 2**32 + age])
        with np.errstate(over="ignore"):
            rates = np.array([paths.force(age + t, t + 1) for t in range(horizon)]).clip(0, 100)
        rates *= rng.lognormal(-(sd[:, None] ** 2) / 2, sd[:, None], rates.shape)
        lives = _last_exposures(posterior, age + np.arange(horizon))
        counted = np.isfinite(lives)[:, None] & is_counted
        lives = np.nan_to_num(lives, nan=1.0)[:, None, None]
        yield age, np.where(counted[..., None], rng.poisson(rates * lives) / lives, rates)


def _last_exposures(posterior: Posterior, ages: Any) -> Floats:
    """Return the last known exposure at some ages, or NaN."""
    if posterior.experience is None or not posterior.experience.has_counts:
        return np.full(len(ages), np.nan)
    exposures = posterior.experience.table["exposure"].to_series().unstack("age")
    return exposures.where(exposures > 0).ffill().iloc[-1].reindex(ages).to_numpy()
