"""A model with trend risk and jumps whose parameters are known, and its paths by the book."""

import numpy as np

import bayeslong as bl
from tests import known

OPTIONS = {"trend": "damped", "transitory": True, "jumps": "fading"}
TREND = {
    "long_run_drift": [-0.01, 0.0],
    "drift_sigma": [0.003, 1e-4],
    "drift_rho": 0.85,
    "transitory_sigma": [0.02, 8e-4],
    "transitory": [0.03, 0.0],
    "jump_probability": 0.1,
    "jump_size": 0.15,
    "jump_fade": 0.5,
    "jump_state": [0.2, -0.002],
}


def cbd(**changes):
    return bl.CBD(link="log", **OPTIONS).from_parameters(**known.CBD | TREND | changes)


def danish(data):
    draws = bl.APC(method="classical").fit(data).draws.squeeze()
    names = "alpha", "kappa", "drift", "sigma", "gamma", "cohort_rho", "cohort_sigma"
    values = {name: draws[name].to_numpy() for name in names}
    values |= {name: np.ravel(value)[0] for name, value in TREND.items()}
    return bl.APC(**OPTIONS).from_parameters(year=data.years[-1], ages=data.age_span, **values)


def plain_factors(years, *, paths=200_000, gap=0, price_of_risk=(0, 0), seed=1):
    """Simulate the (year, path, factor) factors of `cbd`, one equation at a time."""
    rng, given = np.random.default_rng(seed), {k: np.array(x) for k, x in TREND.items()}
    sigma = np.sqrt(np.diag(known.CBD["cov"]))
    unit = np.linalg.cholesky(known.CBD["cov"] / np.outer(sigma, sigma))
    level, drift, jump = (np.array(known.CBD["kappa"]), known.CBD["drift"], given["jump_state"])
    found = []
    for year in range(gap + years):
        z = (rng.standard_normal((3, paths, 2)) - np.array(price_of_risk) * (year >= gap)) @ unit.T
        mean = given["long_run_drift"]
        drift = mean + given["drift_rho"] * (drift - mean) + given["drift_sigma"] * z[0]
        level = level + drift + sigma * z[1]
        new = rng.exponential(given["jump_size"], paths) * (rng.random(paths) < 0.1)
        jump = given["jump_fade"] * jump + np.outer(new, [1, 0])
        found.append(level + given["transitory_sigma"] * z[2] + jump)
    return np.array(found[gap:])


def plain_survival(age, years, **options):
    """Return the survivor index on each path."""
    kappa, above = plain_factors(years, **options), age + np.arange(years) - known.CBD["mean_age"]
    return np.exp(-np.exp(kappa[..., 0] + kappa[..., 1] * above[:, None]).sum(axis=0))
