"""Simulation-based calibration (Talts and others, 2018).

Parameters are drawn from the priors, and data from the parameters, in plain NumPy. If the fit is
right, the rank of each true value among its posterior draws is uniform. The priors are narrower
than the defaults, whose data would look like no population.
"""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from scipy.special import expit

import bayeslong as bl
from bayeslong.data.experience import with_rates
from bayeslong.dynamics.affine.process import AffineProcess
from bayeslong.inference.sampling import Sampling
from bayeslong.mortality.gapc.apci.loadings import loadings_for
from bayeslong.mortality.multi_cohort import state_space
from bayeslong.mortality.multi_cohort.parameters import to_estimated
from tests import affine, gaussian

AGES, YEARS, LIVES = 6, 14, 2e5
ALPHA = np.linspace(-4, -3, AGES)


def normal(mu, sigma):
    return bl.Prior("Normal", mu=mu, sigma=sigma)


def log_normal(median, sigma=0.4):
    return bl.Prior("LogNormal", mu=np.log(median), sigma=sigma)


def beta(a, b):
    return bl.Prior("Beta", alpha=a, beta=b)


def uniform(lower, upper):
    return bl.Prior("Uniform", lower=lower, upper=upper)


def drawn(priors, rng):
    methods = {"Normal": rng.normal, "LogNormal": rng.lognormal, "Beta": rng.beta}
    methods["Uniform"] = rng.uniform
    return {n: methods[p.distribution](*p.parameters.values()) for n, p in priors.items()}


def walked(true, rng, unit=((1.0,),), jumped=()):
    """Return (year, factor) factors from 0, and put their last states among the `true` values."""
    count = len(unit)
    lasting, changes, noise = rng.standard_normal((3, YEARS, count)) @ np.transpose(unit)
    rho, changes = true.get("drift_rho", 1.0), changes * true.get("drift_sigma", 0.0)
    away = [changes[0] / np.sqrt(1 - rho**2) if rho < 1 else np.zeros(count)]
    jumps = [np.zeros(count)]
    for year in range(1, YEARS):
        away.append(rho * away[-1] + changes[year])
        jumps.append(true.get("jump_fade", 0.0) * jumps[-1])
        if year in jumped:
            jumps[-1] = jumps[-1] + [rng.exponential(true["jump_size"]), rng.normal(0, 0.01)]
    steps = true["drift"] + np.array(away) + true["sigma"] * lasting
    level, noise = steps.cumsum(axis=0) - steps[0], noise * true.get("transitory_sigma", 0.0)
    if "drift_rho" in true:
        true["long_run_drift"] = true["drift"]
    true["drift"] = true["drift"] + away[-1]
    true |= {"transitory": noise[-1]} if "transitory_sigma" in true else {}
    true |= {"jump_state": jumps[-1]} if jumped else {}
    return level + noise + jumps


def two_factors(true):
    return [[1, 0], [true["correlation"], np.sqrt(1 - true.pop("correlation") ** 2)]]


def counted(rates, true, rng, first_age=60):
    """A reader would refuse the rare rates that no population could have, so none is used."""
    size = true["overdispersion"] ** -2
    deaths = rng.poisson(LIVES * rates * rng.gamma(size, 1 / size, rates.shape))
    coords = {"age": first_age + np.arange(len(rates)), "year": 1980 + np.arange(YEARS)}
    deaths = xr.DataArray(deaths.astype(float), coords)
    return bl.Experience(with_rates(xr.Dataset({"deaths": deaths, "exposure": 0 * deaths + LIVES})))


def loadings(rng):
    found = rng.normal(0, 0.04, AGES)
    return found - found.mean() + 1 / AGES


NOISE = {"overdispersion": log_normal(0.02)}
LEE_CARTER = NOISE | {"drift": normal(-0.1, 0.05), "sigma": log_normal(0.12)}
STATICS = {"alpha": normal(ALPHA, 0.2), "beta": normal(1 / AGES, 0.04)}
LINE = NOISE | {"kappa_start": normal([-3.5, 0.1], [0.2, 0.01]), "correlation": uniform(-0.9, 0.9)}
LINE |= {"drift": normal([-0.02, 0], [0.01, 0.001]), "sigma": log_normal([0.02, 0.003])}
JUMPS = LINE | {"drift_sigma": log_normal([0.004, 5e-4]), "jump_fade": beta(3, 3)}
JUMPS |= {"jump_size": log_normal(0.2)}
COHORTS = NOISE | {"drift": normal(-0.02, 0.01), "sigma": log_normal(0.015)}
COHORTS |= {"drift_sigma": log_normal(0.005), "drift_rho": beta(8, 3)}
COHORTS |= {"transitory_sigma": log_normal(0.015), "cohort_sigma": log_normal(0.03)}
COHORTS |= {"cohort_rho": uniform(0, 0.9)}
TOGETHER = LEE_CARTER | {"drift_sigma": log_normal(0.03), "transitory_sigma": log_normal(0.1)}
IMPROVEMENTS = NOISE | {"sigma": log_normal(0.01, 0.5), "transitory_sigma": log_normal(0.016, 0.5)}
IMPROVEMENTS |= dict.fromkeys(["drift_sigma", "cohort_drift_sigma"], log_normal(0.003, 0.25))
IMPROVEMENTS |= {"cohort_noise_sigma": log_normal(0.01, 0.5), "jump_size": log_normal(0.1, 0.5)}
INTENSITY = {"a": normal(0.085, 0.01), "sqrt_c": log_normal(0.004), "noise_sd": log_normal(0.015)}
GROUPS = {
    "gentle_slope": log_normal(0.08, 0.1),
    "slope_gap": log_normal(0.07, 0.1),
    "improvement": normal(0.012, 0.004),
    "group_phi": log_normal(0.05),
    "sigma": log_normal([1e-5, 1e-4, 2e-4], 0.3),
    "entry_sd": log_normal(4e-4, 0.3),
    "noise_sd": log_normal(1e-4, 0.3),
    "noise_growth": normal(0.08, 0.01),
}


def line(priors, jumped=()):
    def simulate(rng):
        true = drawn(priors, rng)
        kappa = true.pop("kappa_start") + walked(true, rng, two_factors(true), jumped)
        true["kappa"] = kappa[-1] - true.get("jump_state", 0)
        q = expit(kappa[:, 0] + np.outer(np.arange(AGES) - (AGES - 1) / 2, kappa[:, 1]))
        return counted(-np.log1p(-q), true, rng), true

    return simulate


def with_loadings(true, kappa, rng, alpha=(ALPHA, 0.2)):
    true |= {"alpha": rng.normal(*alpha, AGES), "beta": loadings(rng)}
    return true["alpha"][:, None] + np.outer(true["beta"], kappa - kappa.mean())


def lee_carter(rng):
    true = drawn(LEE_CARTER, rng)
    return counted(np.exp(with_loadings(true, walked(true, rng), rng)), true, rng), true


def cohorts(rng):
    true, count = drawn(COHORTS, rng), AGES + YEARS - 1
    kappa, rho = walked(true, rng)[:, 0], true["cohort_rho"]
    cov = toeplitz(rho ** np.arange(count)) * true["cohort_sigma"] ** 2 / (1 - rho**2)
    gamma, held = rng.multivariate_normal(np.zeros(count), cov), np.vander(np.arange(count), 2)
    gamma -= cov @ held @ np.linalg.solve(held.T @ cov @ held, held.T @ gamma)
    true["kappa"] = kappa[-1] - kappa.mean() - true["transitory"]
    eta = rng.normal(ALPHA, 0.2)[:, None] + kappa - kappa.mean()
    eta += gamma[np.arange(YEARS) - np.arange(AGES)[:, None] + AGES - 1]
    return counted(np.exp(eta), true, rng), true


def by_population(own, etas, rng, first_age=60):
    data = {
        name: counted(np.exp(eta), own[name], rng, first_age)
        for name, eta in zip(own, etas, strict=True)
    }
    return data, {f"{name}.{key}": x for name in own for key, x in own[name].items()}


def together(rng):
    first, second, correlation = drawn(TOGETHER, rng), drawn(TOGETHER, rng), rng.uniform(-1, 1)
    both = {key: np.array([first[key], second[key]]) for key in first}
    kappa = walked(both, rng, two_factors({"correlation": correlation}))
    own = {name: {key: x[i] for key, x in both.items()} for i, name in enumerate("ab")}
    etas = [with_loadings(own[name], kappa[:, i], rng) for i, name in enumerate("ab")]
    data, true = by_population(own, etas, rng)
    return data, true | {"correlation": correlation}


def departing(rng):
    own = {"a": drawn(LEE_CARTER, rng), "b": drawn(LEE_CARTER | {"rho": uniform(0, 0.9)}, rng)}
    rho, _ = own["b"]["rho"], own["b"].pop("drift")
    cov = toeplitz(rho ** np.arange(YEARS)) * own["b"]["sigma"] ** 2 / (1 - rho**2)
    first = with_loadings(own["a"], walked(own["a"], rng), rng)
    gap = with_loadings(own["b"], rng.multivariate_normal(np.zeros(YEARS), cov), rng, (0, 0.5))
    return by_population(own, [first, first + gap], rng)


def improvements(rng):
    """Two populations aged 82-89 under APCI's own priors, with jumps in 1988 and 1989."""
    ages, loadings = np.arange(82, 90), loadings_for((85, 110))
    shared = drawn({"jump_fade": beta(2, 3), "long_term_rate": normal(0.015, 0.005)}, rng)
    own = {name: drawn(IMPROVEMENTS, rng) | shared for name in "ab"}
    correlations = {name: rng.beta(6, 3) for name in ("correlation", "cohort_correlation")}

    def series(count, rho, correlation, names, drift_variance=1.0):
        """Return a (time, population) path, and its last drift and noise."""
        unit = np.transpose(two_factors({"correlation": correlation}))
        sds = np.array([[x.get(name, 0.0) for x in own.values()] for name in names])[:, None]
        lasting, changes, noise = rng.standard_normal((3, count, 2)) @ unit * sds
        changes[0] /= np.sqrt(1 - rho**2)
        drifts = lfilter([np.sqrt(drift_variance)], [1, -rho], changes, axis=0)
        path = (lasting + drifts).cumsum(axis=0) + noise
        return path - path.mean(axis=0), drifts[-1], noise[-1]

    names = "sigma", "drift_sigma", "transitory_sigma"
    factors = [
        series(YEARS, 0.9, correlations["correlation"], names, variance)
        for variance in loadings.drift_variances
    ]
    paths, drifts, _ = (np.array(x) for x in zip(*factors, strict=True))
    names = "none", "cohort_drift_sigma", "cohort_noise_sigma"
    cohorts = series(len(ages) + YEARS - 1, 0.85, correlations["cohort_correlation"], names)
    mean_drift, years = np.log(0.985) * loadings.taper, np.arange(YEARS)
    lags = np.subtract.outer(years, [8, 9])
    etas = []
    for i, true in enumerate(own.values()):
        jumps = np.outer(rng.normal(true["jump_size"], true["jump_size"], 2), loadings.constant)
        jumps += rng.normal(0, 0.05, jumps.shape)
        excess = np.where(lags >= 0, true["jump_fade"] ** lags.clip(min=0), 0) @ jumps
        kappa = paths[..., i].T + np.outer(years, mean_drift) + excess
        slopes = np.r_[0, rng.normal(0, 0.01, len(ages) - 2).cumsum()]
        alpha = np.r_[0, (slopes - slopes.mean() + rng.normal(0.09, 0.03)).cumsum()]
        alpha += rng.normal(-4.2 + 0.09 * (ages.mean() - 65), 1) - alpha.mean()
        gamma = cohorts[0][years - ages[:, None] + ages[-1], i]
        fade = np.interp(ages, [85, 110], [1, 0])[:, None]
        etas.append(
            alpha[:, None] + loadings.at(ages) @ (kappa - kappa.mean(axis=0)).T + fade * gamma
        )
        true |= {"alpha": alpha, "drift": mean_drift + drifts[:, i], "jump_state": excess[-1]}
        true |= {"cohort_drift": cohorts[1][i], "cohort_noise": cohorts[2][i]}
    data, true = by_population(own, etas, rng, first_age=ages[0])
    return data, true | correlations


def intensity(rng):
    true = drawn(INTENSITY, rng)
    process = AffineProcess(a=true["a"], c=true["sqrt_c"] ** 2)
    return affine.population(process, rng, noise_sd=true["noise_sd"], cohorts=24, ages=12)[0], true


def groups(rng):
    true = drawn(GROUPS, rng)
    slope = [true["gentle_slope"] + true["slope_gap"], true["gentle_slope"]]
    table, _ = gaussian.simulated_population(rng, (50, 65), (2003, 2014), slope=slope, **true)
    return bl.read_experience(table), true


_SHAPES = {"jump_shape": normal(0, 0.01)}
_CALM = {"epidemic_chance": beta(2, 2000)}
CASES = {
    "cbd": (bl.CBD(priors=LINE), line(LINE)),
    "lee_carter": (bl.LeeCarter(priors=LEE_CARTER | STATICS), lee_carter),
    "apc, damped, transitory": (
        bl.APC(trend="damped", transitory=True, priors=COHORTS | {"alpha": STATICS["alpha"]}),
        cohorts,
    ),
    "cbd, wandering, fading jumps": (
        bl.CBD(trend="wandering", jumps="fading", jump_years=[1985, 1992], priors=JUMPS | _SHAPES),
        line(JUMPS, jumped=(5, 12)),
    ),
    "two populations, wandering, transitory": (
        bl.LeeCarter(trend="wandering", transitory=True, priors=TOGETHER | STATICS),
        together,
    ),
    "li_lee": (bl.LiLee(priors=LEE_CARTER | STATICS | {"rho": uniform(0, 0.9)}), departing),
    "apci, two populations, jumps": (bl.APCI(jump_years=[1988, 1989], priors=NOISE), improvements),
    "affine": (bl.Affine(preset="feller", priors=INTENSITY | _CALM), intensity),
    "multi_cohort": (bl.MultiCohort(priors=GROUPS), groups),
}


def ranks(name, replicates, *, draws=200, tune=200):
    """Return by replicate and parameter the true value's rank, as a share of the draws."""
    (model, simulate), rows = CASES[name], []
    # One search for the peak is enough to begin a chain.
    with (
        warnings.catch_warnings(action="ignore"),
        mock.patch.object(state_space, "_STARTS", state_space._STARTS[:1]),
    ):
        for seed in range(replicates):
            data, true = simulate(rng := np.random.default_rng([seed, *name.encode()]))
            found = model.fitted(data, Sampling(draws=draws, tune=tune, chains=1, seed=seed)).draws
            values = to_estimated(found) if name == "multi_cohort" else {**found}
            if "cov" in values:
                values["sigma"] = np.diagonal(values["cov"], 0, -2, -1) ** 0.5
            row = {}
            for key, value in true.items():
                below = (np.reshape(np.asarray(values[key]), (draws, -1)) < value).sum(axis=0)
                shares = (below + rng.random(len(below))) / (draws + 1)
                row |= {key + f"[{i}]" * (len(below) > 1): x for i, x in enumerate(shares)}
            rows.append(row)
    return pd.DataFrame(rows)


def verdict(table):
    """Return the share of true values inside the 90% intervals, and the least uniform parameter.

    Its p-value is Cramer and von Mises's, times the number of parameters.
    """
    values = table.apply(lambda own: stats.cramervonmises(own, "uniform").pvalue)
    inside = ((table - 0.5).abs() < 0.45).to_numpy().mean()
    return inside, values.idxmin(), min(1.0, values.min() * len(values))
