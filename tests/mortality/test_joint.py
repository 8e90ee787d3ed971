"""Known parameters of several populations are found again in data simulated from them."""

import numpy as np
import pytest
from scipy.signal import lfilter

import bayeslong as bl
from tests import known

ALPHA, BETA = np.linspace(-4.5, -2.5, 10), np.linspace(1.5, 0.5, 10) / 10
WAR = {1990: 1, 1991: 1, 1992: -2}


def observed(rng, log_rates, lives, **place):
    return known.experience(rng.poisson(lives * np.exp(log_rates)), lives, **place)


@pytest.fixture(scope="module")
def neighbours():
    rng = np.random.default_rng(3)
    steps = rng.multivariate_normal([-0.2, -0.1], [[0.04, 0.042], [0.042, 0.09]], 100)
    steps[:, 1] += 2 * np.array([WAR.get(year, 0) for year in range(1980, 2080)])
    kappas = (steps.cumsum(axis=0) - steps.cumsum(axis=0).mean(axis=0)).T
    surfaces = ALPHA[:, None] + BETA[:, None] * kappas[:, None]
    return {"a": observed(rng, surfaces[0], 2e6), "b": observed(rng, surfaces[1], 1e6)}, steps


@pytest.mark.slow
def test_a_known_correlation_and_shock_are_recovered(neighbours, tmp_path):
    model = bl.LeeCarter(likelihood="poisson", shocks={"b": {"war": WAR}}, jump_off="observed")
    posterior = model.fit(neighbours[0], seed=1, draws=1000)
    truth = {"correlation": 0.7, "a.sigma": 0.2, "b.sigma": 0.3, "a.drift": -0.2, "b.shock": 2}
    known.check_recovered(posterior, truth, dict.fromkeys(truth, 0.06) | {"b.shock": 0.1})
    start = posterior.project(population="b").rates(years=(2079, 2079), ages=(60, 69))
    assert np.allclose(start.squeeze(), neighbours[0]["b"].table["m"].sel(year=2079))
    posterior.save(tmp_path / "fit.nc")
    opened = bl.load_posterior(tmp_path / "fit.nc")
    assert opened.summary().equals(posterior.summary())
    assert opened.populations["b"].fitted_rates().equals(posterior.populations["b"].fitted_rates())


def test_the_classical_correlation_is_that_of_the_increments_without_the_shock(neighbours):
    data, steps = neighbours
    model = bl.LeeCarter(likelihood="poisson", method="classical", shocks={"b": {"war": WAR}})
    calm = np.delete(steps, [0, 10, 11, 12], axis=0)
    found = model.fit(data).draws["correlation"].item()
    assert found == pytest.approx(np.corrcoef(calm.T)[0, 1], abs=0.03)


def test_a_shocks_default_prior_is_among_those_that_a_sensitivity_changes(neighbours):
    data, _ = neighbours
    alone = bl.LeeCarter(likelihood="poisson", method="classical", shocks={"war": WAR})
    assert "shock" in alone.priors_in_use(alone.fit(data["b"]))
    together = alone.replace(shocks={"b": {"war": WAR}})
    priors = together.priors_in_use(together.fit(data))
    assert [name for name in priors if name.endswith("shock")] == ["b.shock"]


def test_li_lee_recovers_a_scheme_with_fewer_ages_and_years(tmp_path):
    rng = np.random.default_rng(4)
    common, own = rng.normal(-0.2, 0.2, 70).cumsum(), lfilter([0.4], [1, -0.6], rng.normal(size=60))
    nation = ALPHA[:, None] + np.outer(BETA, common - common.mean())
    scheme = nation[2:8, 10:] - 0.3 + own / 6
    data = {"nation": observed(rng, nation, 1e6)}
    data["scheme"] = observed(rng, scheme, 3e4, first_age=62, first_year=1990)
    posterior = bl.LiLee(likelihood="poisson").fit(data, seed=1, draws=1000)
    truth = {"nation.drift": -0.2, "nation.sigma": 0.2, "scheme.sigma": 0.4, "scheme.rho": 0.6}
    truth |= {"scheme.kappa_history": own - own.mean(), "scheme.kappa_mean": -own.mean()}
    known.check_recovered(posterior, truth, dict.fromkeys(truth, 0.15) | {"scheme.kappa_mean": 1})
    posterior.save(tmp_path / "fit.nc")
    fitted = bl.load_posterior(tmp_path / "fit.nc").populations["scheme"].fitted_rates()
    assert np.abs(np.log(fitted).mean(["chain", "draw"]) - scheme).max() < 0.07


def test_years_that_a_population_lacks_are_left_out_and_noted(denmark):
    data = {"all": denmark, "late": denmark.select(years=(1980, 2010))}
    with pytest.warns(bl.BayeslongWarning, match="all: 1974-1979, 2011-2012 is left out"):
        assert bl.CBD(method="classical").fit(data).year == 2010


@pytest.mark.parametrize(
    ("model", "names", "message"),
    [
        (bl.APC(), "ab", "no cohort effect"),
        (bl.Affine(), "ab", "no cohort effect"),
        (bl.CBD(), "a", "two populations or more"),
        (bl.CBD(), ["a.1", "b"], "letters, digits"),
        (bl.CBD(shocks={"c": {"war": WAR}}), "ab", "unknown population 'c'"),
        (bl.LiLee(), "ab", "b: it departs from the first population, a"),
    ],
)
def test_populations_that_do_not_go_together_are_refused(denmark, model, names, message):
    data = dict(zip(names, [denmark.select(ages=(70, 89)), denmark], strict=False))
    with pytest.raises(bl.InputError, match=message):
        model.fit(data)
