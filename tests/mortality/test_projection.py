import numpy as np
import pytest
import xarray as xr
from scipy.special import logit

import bayeslong as bl
from tests import known


def test_constant_mortality_gives_geometric_life_tables():
    flat = bl.CBD().from_parameters(
        year=2000, mean_age=70, kappa=[logit(0.1), 0], drift=[0, 0], cov=np.zeros((2, 2))
    )
    projection = flat.project(max_age=100)
    np.testing.assert_allclose(projection.survival(80).squeeze(), 0.9 ** np.arange(21))
    assert projection.life_expectancy(80).item() == pytest.approx(0.5 + 9 * (1 - 0.9**20))
    np.testing.assert_allclose(projection.life_table(80)["q"], 0.1)


def test_projected_rates_have_the_moments_of_the_walk():
    rates = known.cbd().project(paths=40_000).rates(ages=(85, 85), years=(2021, 2021))
    eta = logit(1 - np.exp(-rates.to_numpy()))
    np.testing.assert_allclose([eta.mean(), eta.std()], known.logit_q(85, 10), atol=0.003)


def test_cohort_survival_follows_the_diagonal_from_a_later_valuation_year():
    projection = known.cbd().project(paths=3, valuation_year=2015)
    rates = projection.rates(ages=(65, 67), years=(2016, 2018)).squeeze()
    diagonal = np.exp(-np.trace(rates, axis1=1, axis2=2))
    np.testing.assert_allclose(projection.survival(65).sel(time=3).squeeze(), diagonal)


def test_lee_carter_is_closed_on_its_slope_with_fading_improvements():
    log_m = np.log(known.lee_carter(sigma=0).project().rates(years=(2011, 2012)).squeeze())
    np.testing.assert_allclose(log_m.sel(year=2011).diff("age"), 0.1 + 2 * 0.0004)
    change = log_m.diff("year").sel(age=[100, 110, 119]).squeeze()
    np.testing.assert_allclose(change, -0.7 * 0.008 * np.array([1, 0.5, 0.05]))


def test_own_draws_keep_their_values_and_chains():
    drift = np.random.default_rng(0).normal(size=(2, 500, 2))
    draws = xr.Dataset(
        {
            "drift": (("chain", "draw", "k"), drift),
            "kappa": ("k", [-3, 0.1]),
            "cov": (("k", "j"), np.eye(2)),
        }
    )
    posterior = bl.CBD().from_draws(
        draws.transpose("k", "j", "draw", "chain"), year=2011, mean_age=72
    )
    np.testing.assert_array_equal(posterior.draws["drift"], drift)
    assert posterior.diagnostics.ok


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (lambda: known.lee_carter().project().survival(40), "below the model's youngest age, 50"),
        (lambda: known.cbd().project(valuation_year=2005), "last data year, 2011"),
        (lambda: known.cbd(cov=[[1, 2], [2, 1]]), "positive semi-definite"),
        (lambda: known.cbd(drift=[0.1]), r"'drift' should hold 2 \(factor\) numbers"),
        (lambda: known.cbd(sigma=1), "unknown key 'sigma'"),
    ],
)
def test_what_a_model_cannot_give_is_refused(attempt, message):
    with pytest.raises(bl.InputError, match=message):
        attempt()
