"""A cohort model with known parameters, and Hunt and Blake's formulas written out plainly."""

import numpy as np

import bayeslong as bl

AGES, YEAR = np.arange(55, 120), 2010
PLAT = {
    "year": YEAR,
    "ages": (55, 119),
    "alpha": -5.2 + 0.09 * (AGES - 55),
    "kappa": [0.0, 0.0],
    "drift": [-0.015, -0.0002],
    "cov": np.array([[9e-4, 1.2e-5], [1.2e-5, 1e-6]]),
    "gamma": 0.1 * np.sin(np.arange(len(AGES)) / 4),
    "cohort_rho": 0.8,
    "cohort_sigma": 0.05,
}


def plat(**options):
    return bl.Plat(**options).from_parameters(**PLAT)


def loadings(age):
    return np.array([1, AGES.mean() - age])


def cohort_moments(born, seen=YEAR):
    """The mean of a cohort's effect in `YEAR`, and its variance in the year `seen`."""
    rho, sigma = PLAT["cohort_rho"], PLAT["cohort_sigma"]
    estimates = dict(zip(YEAR - AGES[::-1], PLAT["gamma"], strict=True))
    today = np.exp(PLAT["alpha"] + PLAT["gamma"][::-1])
    survival = dict(zip(AGES, np.exp(-today.cumsum()), strict=True))
    mean = variance = 0.0
    for cohort in range(YEAR - AGES[-1], born + 1):
        now, then = (survival.get(year - cohort, year - cohort < 55) for year in (YEAR, seen))
        mean = (1 - now) * estimates.get(cohort, 0) + now * rho * mean
        variance = then * sigma**2 + (then * rho) ** 2 * variance
    return mean, variance


def log_rate(age, time, price_of_risk=(0, 0, 0)):
    """The mean and the variance of log m, `time` years on, under the Esscher transform."""
    beta, period = loadings(age), time * PLAT["cov"]
    gamma, cohort = cohort_moments(YEAR + time - age)
    mean = PLAT["alpha"][age - 55] + time * beta @ PLAT["drift"] + gamma
    mean -= beta @ period @ price_of_risk[:2] + price_of_risk[2] * cohort
    return mean, beta @ period @ beta + cohort


def forward_rate(age, time, price_of_risk=(0, 0, 0)):
    mean, variance = log_rate(age, time, price_of_risk)
    return np.exp(mean + variance / 2)
