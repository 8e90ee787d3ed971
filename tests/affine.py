"""Affine models with known parameters, and plain methods to compare the package with."""

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

import bayeslong as bl
from bayeslong.dynamics.affine.process import AffineProcess

CURVE = bl.FlatCurve(0.02, compounding="continuous")
# Bravo and Nunes's Table 1, by the year in which the cohort was 65.
_COLUMNS = "mu0", "a", "sqrt_c", "jump_rate", "mean_up", "mean_down"
_TABLE_1 = {
    1950: (0.028838, 0.075408, 0.009748, 0.099831, 0.001, 0.000824),
    1960: (0.028696, 0.072387, 0.000906, 0.1, 0.001, 0.003514),
    1970: (0.026139, 0.078929, 0.0001, 0.25, 0.000994, 0.002574),
    1980: (0.021235, 0.090012, 0.000947, 0.26, 0.001, 0.002203),
    1990: (0.018787, 0.089403, 0.000918, 0.28, 0.001, 0.001829),
}


def printed(year=1950, **changes):
    values = dict(zip(_COLUMNS, _TABLE_1[year], strict=True))
    return {"c": values.pop("sqrt_c") ** 2, "p_up": 0.0001} | values | changes


def paper(year=1950, **changes):
    return bl.Affine().from_parameters(age=65, year=year, **printed(year, **changes))


def random_process(rng, size=None, *, gentle=False):
    """Cover the parameter space, edges included. A `gentle` one keeps its intensity above zero."""

    def scale(low, high, zero):
        return np.exp(rng.uniform(np.log(low), np.log(high), size)) * (rng.random(size) > zero)

    return AffineProcess(
        a=rng.uniform(0.0 if gentle else -0.1, 0.12, size) * (rng.random(size) > 0.1),
        b=scale(1e-5, 3e-3, 0.5),
        c=scale(1e-14, 1e-4 if gentle else 1e-3, 0.25),
        d=scale(1e-10, 5e-7 if gentle else 1e-5, 0.5),
        jump_rate=scale(0.01, 0.5 if gentle else 3, 0.25),
        p_up=rng.choice([0, 1e-4, 0.3, 0.7, 1], size),
        mean_up=scale(1e-4, 4e-3, 0),
        mean_down=scale(1e-4, 1e-3 if gentle else 4e-3, 0),
    )


def riccati(process, s, time, start=0.0, **options):
    """Integrate theta and beta numerically, with beta beginning at `start`."""
    a, b, c, d, rate, p_up, up, down = process

    def slopes(_, y):
        beta = y[1]
        jumps = p_up / (1 - up * beta) + (1 - p_up) / (1 + down * beta) - 1
        return [b * beta + d * beta**2 / 2 + rate * jumps, -s + a * beta + c * beta**2 / 2]

    first = np.array([0 * s, start + 0 * s])
    return solve_ivp(slopes, (0, time), first, "DOP853", rtol=1e-11, atol=1e-13, **options)


def yearly_hazards(process, mu0, years, paths, rng, steps=24):
    """Return (year, path) hazards and the last intensity, from short steps and Poisson jumps."""
    a, b, c, d, rate, p_up, up, down = process
    mu, dt = np.broadcast_to(mu0, paths).astype(float), 1 / steps
    hazards = np.zeros((years, paths))
    for step in range(years * steps):
        before, slope = mu, b + a * mu
        shock = np.sqrt(np.maximum(d + c * mu, 0) * dt) * rng.standard_normal(paths)
        hit = np.flatnonzero(rng.random(paths) < rate * dt)
        sizes = np.where(rng.random(len(hit)) < p_up, up, -down)
        shock[hit] += sizes * rng.exponential(size=len(hit))
        mu = mu + slope * dt * (1 + a * dt / 2) + shock * (1 + a * dt / 2)
        hazards[step // steps] += (before + mu) * dt / 2
    return hazards, mu


def population(process, rng, *, noise_sd=0.015, lives=2e6, cohorts=60, ages=30):
    """Simulate independent cohorts that reach 65 in 1951, 1952, ..., up to the last one's year.

    Also return the true (age, cohort) hazards, which run on past the data.
    """
    start = 0.025 * np.exp(-0.01 * np.arange(cohorts))
    hazards = yearly_hazards(process, start, ages, cohorts, rng)[0].clip(min=1e-5)
    exposure = lives * np.exp(hazards / 2 - hazards.cumsum(axis=0))
    deaths = rng.poisson(exposure * hazards * rng.normal(1, noise_sd, hazards.shape))
    age, cohort = np.indices(hazards.shape)
    columns = {"age": 65 + age, "year": 1951 + cohort + age, "deaths": deaths, "exposure": exposure}
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return bl.read_experience(table[table["year"] <= 1950 + cohorts]), hazards
