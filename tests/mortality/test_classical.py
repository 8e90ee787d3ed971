import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import expit, logit

import bayeslong as bl
from tests import known

LIKELIHOODS = ["gaussian", "poisson", "binomial", "negative_binomial"]


def test_gaussian_lee_carter_is_the_singular_value_decomposition(denmark):
    log_m = np.log(denmark.table["m"].to_numpy())
    u, s, v = np.linalg.svd(log_m - log_m.mean(axis=1, keepdims=True))
    kappa = v[0] * s[0] * u[:, 0].sum()
    draws = bl.LeeCarter(likelihood="gaussian", method="classical").fit(denmark).draws.squeeze()
    np.testing.assert_allclose(draws["beta"], u[:, 0] / u[:, 0].sum(), atol=1e-7)
    np.testing.assert_allclose(draws["kappa_history"], kappa, atol=1e-5)
    assert draws["drift"] == pytest.approx(np.diff(kappa).mean())
    assert draws["sigma"] == pytest.approx(np.diff(kappa).std(ddof=1))


def test_gaussian_cbd_is_a_regression_in_each_year(denmark):
    q = 1 - np.exp(-denmark.table["m"].to_numpy())
    kappa = np.polyfit(denmark.ages - 74.5, logit(q), 1)[::-1]
    draws = bl.CBD(likelihood="gaussian", method="classical").fit(denmark).draws.squeeze()
    np.testing.assert_allclose(draws["kappa_history"], kappa.T, atol=1e-9)
    np.testing.assert_allclose(draws["cov"], np.cov(np.diff(kappa)), rtol=1e-6)


def test_binomial_cbd_is_a_logistic_regression_on_initial_exposure(denmark):
    last = denmark.table.isel(year=-1)
    deaths, lives = last["deaths"].to_numpy(), (last["exposure"] + last["deaths"] / 2).to_numpy()

    def loss(k):
        q = expit(k[0] + k[1] * (denmark.ages - 74.5))
        return -(deaths @ np.log(q) + (lives - deaths) @ np.log1p(-q))

    best = minimize(loss, [-3, 0.1], method="Nelder-Mead", options={"xatol": 1e-9}).x
    draws = bl.CBD(likelihood="binomial", method="classical").fit(denmark).draws.squeeze()
    np.testing.assert_allclose(draws["kappa"], best, atol=1e-6)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
@pytest.mark.parametrize("link", ["log", "logit"])
def test_exact_rates_are_fitted_exactly(likelihood, link):
    kappa = np.random.default_rng(0).normal(-0.02, 0.03, 12).cumsum()
    eta = np.linspace(-4, -2, 8)[:, None] + np.outer(np.linspace(1.5, 0.5, 8), kappa)
    m = np.exp(eta) if link == "log" else np.log1p(np.exp(eta))
    q = 1 - np.exp(-m)
    deaths = 1e5 * (q / (1 - q / 2) if likelihood == "binomial" else m)
    model = bl.LeeCarter(likelihood=likelihood, link=link, method="classical")
    fitted = model.fit(known.experience(deaths, 1e5)).fitted_rates()
    np.testing.assert_allclose(fitted.squeeze(), m, rtol=1e-6)


def test_cells_that_are_left_out_have_no_influence(denmark):
    deaths, exposure = (denmark.table[name].to_numpy().copy() for name in ("deaths", "exposure"))
    left_out = {"exclude_years": [1990], "exclude_cohorts": [1920], "exclude_cells": [(62, 2001)]}
    model = bl.CBD(method="classical", clip_cohorts=1, **left_out)
    clean = model.fit(known.experience(deaths, exposure, first_year=1974))
    age, year = np.meshgrid(denmark.ages, denmark.years, indexing="ij")
    spoilt = (year == 1990) | np.isin(year - age, [1885, 1920, 1952]) | (age == 62) & (year == 2001)
    dirty = model.fit(known.experience(deaths * (1 + spoilt), exposure, first_year=1974))
    np.testing.assert_array_equal(dirty.draws["kappa_history"], clean.draws["kappa_history"])
    np.testing.assert_array_equal(dirty.residuals.isnull(), spoilt)


def test_unusable_cells_and_the_open_age_are_reported():
    experience = bl.load_dataset("denmark", sex="female", ages=(80, 99))
    experience.table["m"][0, 0] = np.nan
    with pytest.warns(bl.BayeslongWarning) as caught:
        posterior = bl.CBD(method="classical").fit(experience)
    assert [str(warning.message)[:38] for warning in caught] == [
        "The open age group 99+ is left out of ",
        "Left out of the fit: 1 of the cells ar",
    ]
    assert posterior.criteria["cells"] == 19 * 39 - 1


def test_a_likelihood_that_is_too_narrow_is_reported():
    deaths = np.random.default_rng(0).gamma(400, 1e4 / 400, (10, 20))
    with pytest.warns(bl.BayeslongWarning, match="negative_binomial"):
        bl.CBD(likelihood="poisson", method="classical").fit(known.experience(deaths, 1e6))


@pytest.mark.parametrize(
    ("model", "selection", "message"),
    [
        (bl.CBD(likelihood="poisson"), {}, "must be 'gaussian'"),
        (bl.CBD(), {"years": (2000, 2002)}, "5 years or more"),
        (bl.LeeCarter(exclude_years=[2020]), {}, "cannot leave out year 2020"),
        (bl.CBD(priors={"drift": bl.Prior("Norml")}), {}, "did you mean 'Normal'"),
        (bl.CBD(priors={"drift": bl.Prior("Normal", mu=[0, 0, 0])}), {}, "has 3 values"),
        (bl.CBD(priors={"sigma": bl.Prior("Normal", mu=0, sigma=1)}), {}, "must be positive"),
    ],
)
def test_a_fit_that_cannot_work_is_refused_before_sampling(model, selection, message):
    experience = bl.load_dataset("usa_ssa", sex="male", ages=(60, 70), **selection)
    with pytest.raises(bl.InputError, match=message):
        model.fit(experience)
