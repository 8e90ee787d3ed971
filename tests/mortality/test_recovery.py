"""Known parameters are found again in data simulated from them."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.special import expit

import bayeslong as bl
from tests import known


def test_negative_binomial_lee_carter():
    rng = np.random.default_rng(1)
    alpha, beta = np.linspace(-4.5, -2.5, 15), np.linspace(1.5, 0.5, 15) / 15
    kappa = rng.normal(-0.3, 0.35, 60).cumsum()
    kappa -= kappa.mean()
    rates = np.exp(alpha[:, None] + np.outer(beta, kappa)) * rng.gamma(400, 1 / 400, (15, 60))
    posterior = bl.LeeCarter().fit(known.experience(rng.poisson(1e5 * rates), 1e5), seed=1)
    truth = {
        "alpha": alpha,
        "beta": beta,
        "kappa_history": kappa,
        "drift": -0.3,
        "sigma": 0.35,
        "overdispersion": 0.05,
    }
    widest = {
        "alpha": 0.01,
        "beta": 0.003,
        "kappa_history": 0.25,
        "drift": 0.07,
        "sigma": 0.06,
        "overdispersion": 0.003,
    }
    known.check_recovered(posterior, truth, widest)


@pytest.mark.slow
def test_binomial_m6_on_a_small_population_with_gaps():
    rng = np.random.default_rng(2)
    drift, cov = [-0.02, 0.0005], [[9e-4, 3e-5], [3e-5, 4e-6]]
    kappa = np.array([-3.5, 0.1]) + rng.multivariate_normal(drift, cov, 50).cumsum(axis=0)
    births, gamma = np.arange(79), lfilter([0.15], [1, -0.6], rng.standard_normal(79))
    gamma -= np.polyval(np.polyfit(births, gamma, 1), births)
    eta = kappa[:, 0] + np.outer(np.arange(30) - 14.5, kappa[:, 1])
    deaths = rng.binomial(300, expit(eta + gamma[np.arange(50) - np.arange(30)[:, None] + 29]))
    assert (deaths == 0).mean() > 0.03
    exposure = 300 - deaths / 2
    exposure[:, 20] = np.nan
    with pytest.warns(bl.BayeslongWarning, match="30 of the cells are missing"):
        posterior = bl.M6(likelihood="binomial").fit(known.experience(deaths, exposure), seed=1)
    truth = {"kappa_history": kappa, "drift": drift, "cov": cov, "gamma": gamma}
    truth |= {"cohort_rho": 0.6, "cohort_sigma": 0.15}
    widest = {"kappa_history": [0.1, 0.01], "drift": [0.01, 0.001], "cov": 0.002, "gamma": 0.2}
    known.check_recovered(posterior, truth, widest | {"cohort_rho": 0.2, "cohort_sigma": 0.03})


@pytest.mark.slow
def test_a_scheme_with_no_death_in_most_cells_is_fitted_and_priced(denmark):
    rates = denmark.table["m"].to_numpy()
    deaths = np.random.default_rng(3).poisson(15 * rates)
    assert (deaths == 0).mean() > 0.4
    scheme = bl.CBD().fit(known.experience(deaths, 15, first_year=1974), seed=1)
    annuity, options = bl.Annuity(age=65, maturity=20), {"curve": known.CURVE, "paths": 64}
    national = bl.price(bl.CBD(method="classical").fit(denmark), annuity, **options)
    prices = bl.price(scheme, annuity, **options)
    mean, sd = (known.figure(prices, "value", column=name) for name in ("mean", "sd"))
    assert abs(mean - known.figure(national, "value")) < 3 * sd < 0.15 * mean
    assert not prices.flags
