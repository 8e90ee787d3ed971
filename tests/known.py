"""Models with known parameters, and plain methods to compare the package with."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

import bayeslong as bl

CBD = {
    "year": 2011,
    "mean_age": 72.0,
    "kappa": [-3.75, 0.108],
    "drift": [-0.0196, 0.00041],
    "cov": [[0.00114, 3.21e-05], [3.21e-05, 2.6e-06]],
}
CURVE = bl.FlatCurve(0.03)
BOND = bl.LongevityBond(age=65, maturity=25)
EIB = bl.Quote(BOND, spread_bp=20)


def cbd(**changes):
    return bl.CBD().from_parameters(**CBD | changes)


def lee_carter(sigma=0.7):
    ages = np.arange(50, 101)
    beta = np.linspace(0.028, 0.008, len(ages))
    return bl.LeeCarter().from_parameters(
        year=2011,
        ages=(50, 100),
        alpha=-5.6 + 0.1 * (ages - 50),
        beta=beta,
        kappa=-2.0,
        drift=-0.7,
        sigma=sigma,
    )


def uncertain_cbd(draws=400, seed=0, correlation=0.0):
    """A posterior with an uncertain drift and volatility, its draws an AR(1) sequence."""
    z = np.random.default_rng(seed).standard_normal((draws, 3))
    for i in range(1, draws):
        z[i] = correlation * z[i - 1] + np.sqrt(1 - correlation**2) * z[i]
    values = {
        "kappa": ("factor", CBD["kappa"]),
        "drift": (("draw", "factor"), CBD["drift"] + z[:, :2] * [0.0045, 0.00015]),
        "cov": (("draw", "factor", "other"), np.exp(0.2 * z[:, 2, None, None]) * CBD["cov"]),
    }
    model = bl.CBD()
    return model.from_draws(xr.Dataset(values), year=2011, mean_age=72.0)


def plain_survival(age, years, *, paths=200_000, gap=0, price_of_risk=(0, 0)):
    """Simulate the (path, year) survivor index of `CBD` by the book, in antithetic pairs."""
    half = np.random.default_rng(1).standard_normal((paths // 2, gap + years, 2))
    z = np.concatenate([half, -half])
    z[:, gap:] -= price_of_risk
    kappa = CBD["kappa"] + (CBD["drift"] + z @ np.linalg.cholesky(CBD["cov"]).T).cumsum(axis=1)
    q = expit(kappa[:, gap:, 0] + kappa[:, gap:, 1] * (age + np.arange(years) - CBD["mean_age"]))
    return (1 - q).cumprod(axis=1)


def logit_q(age, time):
    """The exact mean and sd of `CBD`'s logit q at an age, `time` years on."""
    loadings = np.array([1, age - CBD["mean_age"]])
    mean = loadings @ (np.array(CBD["kappa"]) + time * np.array(CBD["drift"]))
    return mean, np.sqrt(time * loadings @ CBD["cov"] @ loadings)


def death_probability(age, time, shift=0.0):
    """Quadrature nodes and weights for q, with its logit moved by `shift` standard deviations."""
    z = np.linspace(-12, 12, 24001)
    mean, sd = logit_q(age, time)
    weights = np.exp(-(z**2) / 2)
    return expit(mean + sd * (z + shift)), weights / weights.sum()


def figure(prices, quantity, principle="real_world", column="predictive", **where):
    """One column of the matching rows: a number if there is one row, and otherwise an array."""
    rows = prices.summary()
    for key, value in {"quantity": quantity, "principle": principle, **where}.items():
        rows = rows[rows[key] == value]
    return rows[column].item() if len(rows) == 1 else rows[column].to_numpy()


def parameter(prices, name, principle, column="predictive"):
    return prices.calibration().set_index(["principle", "parameter"]).at[(principle, name), column]


def experience(deaths, exposure, first_age=60, first_year=1980):
    """Wrap (age, year) arrays."""
    age, year = np.indices(np.shape(deaths))
    columns = {"age": age + first_age, "year": year + first_year, "deaths": deaths}
    columns["exposure"] = np.broadcast_to(exposure, age.shape)
    return bl.read_experience(pd.DataFrame({k: np.ravel(v) for k, v in columns.items()}))


def check_recovered(posterior, truth, widest):
    """Errors are the size that the posterior says, and it is far narrower than the prior."""
    assert posterior.diagnostics.ok
    for name, value in truth.items():
        draws = posterior.draws[name]
        mean, sd = draws.mean(["chain", "draw"]), draws.std(["chain", "draw"])
        assert float(np.abs((mean - value) / sd).max()) < 3.5, name
        assert (sd.to_numpy() < widest[name]).all(), name
