"""Xu, Sherris and Ziveyi's parameters, and plain simulations to compare the package with."""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy.integrate import quad_vec

import bayeslong as bl

COHORT = {
    "age": 55,
    "state": [0.00078, 0.0042, -0.00079],
    "phi": [-0.14313, -0.07904, 0.05463],
    "sigma": [6e-05, 0.00018, 0.00122],
}
RATES = {"state": [0.012, -0.015, -0.008], "decay": 0.7204, "sigma": [0.0061, 0.0047, 0.0059]}
PRICE_OF_RISK = [0.3601, 0.0892, 0.0973]
POPULATION = {
    "slope": [0.15, 0.08],
    "improvement": 0.012,
    "group_phi": 0.05,
    "sigma": [1e-5, 2e-4, 3e-4],
    "noise_sd": 1.5e-4,
    "noise_growth": 0.08,
}
MARKET = {
    "decay": 0.4,
    "sigma": [0.005, 0.01, 0.02],
    "kappa": [0.3, 0.5, 0.8],
    "theta": [0.03, -0.02, 0.0],
    "noise_sd": 4e-4,
}


def cohort(**changes):
    return bl.MultiCohort().from_parameters(**COHORT | changes)


def curve(**changes):
    return bl.AFNS().from_parameters(**RATES | changes)


def living(draws=1):
    """Those aged 50 to 80 at the end of 2014, with a state that varies between the draws."""
    slope, above = np.array([0.16, 0.087]), np.arange(31)[:, None]
    state = np.hstack([[4e-5, 0.004] * np.exp(slope * above), np.full((31, 1), 5e-4)])
    scale = np.exp(0.03 * np.random.default_rng(0).standard_normal((draws, 1, 1)) * (draws > 1))
    values = {
        "state": (("draw", "age", "factor"), scale * state),
        "phi": ("factor", [-0.15, -0.077, 0.03]),
        "sigma": ("factor", [4e-6, 1.8e-4, 4e-4]),
        "slope": ("common", slope),
    }
    return bl.MultiCohort().from_draws(xr.Dataset(values), age=50, year=2014)


def price(*arguments, **options):
    with warnings.catch_warnings(action="ignore", category=bl.BayeslongWarning):
        return bl.price(*arguments, **options)


def values(prices, principle="real_world", column="predictive"):
    rows = prices.summary().query("quantity == 'value' and principle == @principle")
    return rows[column].to_numpy()


def rate_loadings(decay, term):
    slope = (1 - np.exp(-decay * term)) / decay
    return np.array([term, slope, slope - term * np.exp(-decay * term)])


def log_bond(state, decay, sigma, term):
    """The log price of a zero, with its convexity by quadrature."""
    squares = quad_vec(lambda t: rate_loadings(decay, t) ** 2, 0, term, epsrel=1e-13)[0]
    return np.square(sigma) @ squares / 2 - rate_loadings(decay, term) @ state


def log_survival(state, phi, sigma, price_of_risk, term):
    """Eq. 9, by quadrature."""
    phi, sigma = np.array(phi), np.array(sigma)

    def reach(t):
        return (1 - np.exp(-phi * t)) / phi

    gain = quad_vec(
        lambda t: (sigma * reach(t)) ** 2 / 2 + sigma * price_of_risk * reach(t), 0, term
    )
    return gain[0].sum() - reach(term) @ state


def euler_call(expiry, maturity, strike, rates, paths=100_000, steps=40):
    """Eq. 27 in small steps of eq. 8 and 12, with antithetic paths. Returns its error too."""
    rng, dt = np.random.default_rng(0), 1 / steps
    phi, decay, lambdas = np.array(COHORT["phi"]), rates["decay"], np.array(PRICE_OF_RISK)
    pull = np.diag([0, decay, decay, *phi])
    pull[1, 2] = -decay
    sigma = np.array([*rates["sigma"], *COHORT["sigma"]])[:, None]
    drift = -sigma * np.r_[0, 0, 0, lambdas][:, None]
    x, total = np.tile(np.r_[rates["state"], COHORT["state"]][:, None], paths), 0.0
    for _ in range(expiry * steps):
        z = rng.standard_normal((6, paths // 2))
        shock = sigma * np.sqrt(dt) * np.hstack([z, -z])
        middle = x + ((drift - pull @ x) * dt + shock) / 2
        total, x = (
            total + [1, 1, 0, 1, 1, 1] @ middle * dt,
            x + (drift - pull @ middle) * dt + shock,
        )
    term = maturity - expiry
    bond = log_bond(x[:3], decay, rates["sigma"], term)
    bond += log_survival(x[3:], phi, COHORT["sigma"], lambdas, term)
    paid = (np.exp(-total) * np.maximum(np.exp(bond) - strike, 0)).reshape(2, -1).mean(axis=0)
    return paid.mean(), paid.std() / np.sqrt(len(paid))


def simulated_population(seed=0, ages=(50, 89), years=(1965, 2014), **changes):
    """Return an experience, and the true rates of its last year."""
    rng, known = np.random.default_rng(seed), POPULATION | changes
    age = np.arange(ages[0], ages[1] + 1)
    loadings = np.exp(np.outer(age - age[0], known["slope"]))
    common, own, rows = np.array([2e-4, 0.008]), {}, []
    fade = np.exp(-known["group_phi"])
    shock = known["sigma"][2] * np.sqrt((1 - fade**2) / (2 * known["group_phi"]))
    for year in range(years[0] - len(age) - 10, years[1] + 1):
        own = {group: fade * z + rng.normal(0, shock) for group, z in own.items()}
        own.setdefault((year - age[0] - 1) // 10, rng.normal(0, known.get("entry_sd", 5e-4)))
        if year >= years[0]:
            common = np.exp(-known["improvement"]) * common + rng.normal(0, known["sigma"][:2])
            rates = loadings @ common + [own[(year - x - 1) // 10] for x in age]
            noise = rng.normal(
                0, known["noise_sd"] * np.exp(known["noise_growth"] * (age - age[0]))
            )
            rows.append(pd.DataFrame({"year": year, "age": age, "m": rates + noise}))
    return pd.concat(rows, ignore_index=True), rates


def simulated_yields(seed=0, months=120, terms=(1, 3, 5, 10, 20)):
    """Return month-end yields in percent, and the last month's true state."""
    rng, known = np.random.default_rng(seed), {k: np.array(v) for k, v in MARKET.items()}
    fade = np.exp(-known["kappa"] / 12)
    shock = known["sigma"] * np.sqrt((1 - fade**2) / (2 * known["kappa"]))
    states = [known["theta"]]
    for _ in range(months - 1):
        states.append(known["theta"] + fade * (states[-1] - known["theta"]) + rng.normal(0, shock))
    table = {"date": pd.date_range(end="2014-12-31", periods=months, freq="ME").astype(str)}
    for term in terms:
        exact = -log_bond(np.transpose(states), known["decay"], known["sigma"], term) / term
        table[f"{term} Yr"] = 100 * (exact + rng.normal(0, known["noise_sd"], months))
    return pd.DataFrame(table), states[-1]
