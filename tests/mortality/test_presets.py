"""The cohort presets' classical fits, their constraints, and other constraints."""

import numpy as np
import pytest
from scipy import stats

import bayeslong as bl
from tests import known

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
CLASSICAL = {"method": "classical", "likelihood": "poisson", "link": "log"}


@pytest.fixture(scope="module")
def small(denmark):
    return denmark.select(ages=(65, 80), years=(1993, 2012))


def poisson_regression(design, deaths, exposure):
    """Iteratively reweighted least squares, which needs no constraints to find the fitted rates."""
    eta = np.log(deaths / exposure)
    for _ in range(25):
        mean = exposure * np.exp(eta)
        working, root = eta + deaths / mean - 1, np.sqrt(mean)
        eta = design @ np.linalg.lstsq(design * root[:, None], working * root, rcond=1e-10)[0]
    return np.exp(eta)


@pytest.mark.parametrize(
    ("model", "by_age", "powers", "trends"),
    [
        (bl.APC(**CLASSICAL), True, [0], 2),
        (bl.M6(**CLASSICAL), False, [0, 1], 2),
        (bl.M7(**CLASSICAL), False, [0, 1, 2], 3),
        (bl.Plat(**CLASSICAL), True, [0, 1], 3),
        (bl.GAPC(age_functions=[range(-8, 8)], cohort_effect=True, **CLASSICAL), True, None, 1),
    ],
)
def test_linear_presets_are_poisson_regressions_on_dummies(small, model, by_age, powers, trends):
    age, year = (x.ravel() for x in np.meshgrid(small.ages, small.years, indexing="ij"))
    ages, years, births = (x[:, None] == np.unique(x) for x in (age, year, year - age))
    periods = [years * (age[:, None] - 73.0) ** power for power in powers or [1]]
    design = np.hstack([*[ages] * by_age, *periods, births])
    deaths, exposure = (small.table[name].to_numpy().ravel() for name in ("deaths", "exposure"))
    rates, fit = poisson_regression(design, deaths, exposure), model.fit(small)
    np.testing.assert_allclose(fit.fitted_rates().to_numpy().ravel(), rates, rtol=1e-6)
    assert fit.criteria["parameters"] == np.linalg.matrix_rank(design)
    likelihood = stats.poisson.logpmf(deaths, exposure * rates).sum()
    assert fit.criteria["log_likelihood"] == pytest.approx(likelihood, abs=1e-5)
    gamma = fit.draws["gamma"].to_numpy().ravel()
    trend = np.polyfit(np.linspace(-1, 1, len(gamma)), gamma, trends - 1)
    np.testing.assert_allclose(trend, 0, atol=1e-10)


def test_renshaw_haberman_finds_exact_rates_whose_cohort_effect_has_a_trend():
    rng = np.random.default_rng(0)
    beta, kappa = 1 + 0.6 * np.cos(np.arange(12) / 2), rng.normal(-0.02, 0.05, 20).cumsum()
    gamma = rng.normal(0, 0.05, 31) - 0.004 * np.arange(31)
    eta = np.linspace(-4, -3, 12)[:, None] + np.outer(beta, kappa)
    m = np.exp(eta + gamma[np.arange(20) - np.arange(12)[:, None] + 11])
    fit = bl.RenshawHaberman(**CLASSICAL).fit(known.experience(1e6 * m, 1e6))
    np.testing.assert_allclose(fit.fitted_rates().squeeze(), m, rtol=1e-6)
    np.testing.assert_allclose(fit.draws["gamma"].squeeze(), gamma - gamma.mean(), atol=1e-5)


def test_a_steep_cohort_trend_is_a_poor_fit_and_can_be_held_at_zero():
    danes = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    model = bl.RenshawHaberman(method="classical")
    with pytest.warns(bl.BayeslongWarning, match="Poor fit.*trend of -15% a year"):
        steep = model.fit(danes)
    held, nested = (
        model.replace(cohort_trend="zero").fit(danes),
        bl.APC(method="classical").fit(danes),
    )
    assert held.diagnostics.ok
    gamma = held.draws["gamma"].to_numpy().ravel()
    np.testing.assert_allclose(np.polyfit(np.arange(len(gamma)), gamma, 1), 0, atol=1e-10)
    scores = [fit.criteria["log_likelihood"] for fit in (nested, held, steep)]
    assert scores == sorted(scores)
    assert held.criteria["parameters"] == steep.criteria["parameters"] - 1


@pytest.mark.parametrize(
    ("model", "message"), [(bl.RenshawHaberman, "needs method"), (bl.M7, "an estimated beta")]
)
def test_a_cohort_trend_is_not_freed_where_it_cannot_be_fitted(model, message):
    with pytest.raises(bl.InputError, match=message):
        model(cohort_trend="free")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "constraints"),
    [
        (bl.LeeCarter, {"kappa_zero_in": 1993, "unit_beta": True}),
        (bl.APC, {"kappa_zero_in": 2012, "gamma_zero_at": [1920, 1940]}),
        (bl.RenshawHaberman, {"unit_beta": True, "gamma_zero_at": 1930}),
        (bl.M6, {"gamma_zero_at": [1913, 1947]}),
        (bl.M7, {"gamma_zero_at": [1913, 1914, 1947]}),
        (bl.Plat, {"kappa_zero_in": 2000, "gamma_zero_at": [1915, 1930, 1945]}),
    ],
)
def test_other_constraints_leave_rates_and_prices_as_they_were(small, kind, constraints, tmp_path):
    fit = kind(method="classical").fit(small)
    fit.reexpressed(**constraints).save(tmp_path / "other.nc")
    other = bl.load_posterior(tmp_path / "other.nc")
    draws = other.draws.squeeze()
    assert not np.allclose(draws["kappa_history"], fit.draws["kappa_history"].squeeze(), atol=1e-3)
    if year := constraints.get("kappa_zero_in"):
        np.testing.assert_allclose(draws["kappa_history"].sel(year=year), 0, atol=1e-12)
    if "unit_beta" in constraints:
        assert (draws["beta"] ** 2).sum() == pytest.approx(1)
    if cohorts := constraints.get("gamma_zero_at"):
        np.testing.assert_allclose(draws["gamma"].sel(cohort=cohorts), 0, atol=1e-10)
    np.testing.assert_allclose(other.fitted_rates(), fit.fitted_rates(), rtol=1e-9)

    contracts = [
        bl.Annuity(age=66),
        bl.Caplet(index="improvement", age=66, maturity=15),
        bl.LongevitySwaption(age=66, expiry=5, maturity=20),
    ]
    options = {"curve": known.CURVE, "quotes": known.EIB, "paths": 256}
    principles = [bl.RiskNeutral(), bl.Wang(distort="payoff"), bl.Esscher()]
    one, two = (bl.price(x, contracts, principles, **options).summary() for x in (fit, other))
    np.testing.assert_allclose(two["predictive"], one["predictive"], rtol=1e-4, atol=1e-8)
    back = other.reexpressed().draws
    for name, values in fit.draws.items():
        np.testing.assert_allclose(back[name], values, atol=1e-8, err_msg=name)


@pytest.mark.parametrize(
    ("functions", "message"),
    [
        (["constant", "quadratc"], "did you mean 'quadratic'"),
        (["linear", "falling"], "a combination of the others"),
        (["free", "young"], "should sum to 0"),
        ([[1, 2, 3]], "a number for each of the 16 ages"),
    ],
)
def test_age_functions_that_cannot_be_fitted_are_refused(small, functions, message):
    with pytest.raises(bl.InputError, match=message):
        bl.GAPC(age_functions=functions, method="classical").fit(small)


@pytest.mark.parametrize("key", ["cohort_effect", "age_effect", "age_functions"])
def test_a_preset_given_a_term_points_to_the_models_that_have_it(key):
    with pytest.raises(bl.InputError, match=rf"'{key}'.*'lee_carter'.*GAPC.*RenshawHaberman"):
        bl.LeeCarter(**{key: True})
