from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.stats import multivariate_normal

import bayeslong as bl
from bayeslong.mortality.gapc.fitting import Fitter
from bayeslong.mortality.gapc.trend import banded, states
from tests import known, trends

COUNT = 7
COVS = np.array([[[1.0, 0.3], [0.3, 0.5]], [[0.2, 0.05], [0.05, 0.1]], [[0.7, -0.2], [-0.2, 0.4]]])
STEPS = np.random.default_rng(0).standard_normal((COUNT, 2))
MEMORIES = [(1.0, 1.0), (0.8, 1 / (1 - 0.8**2)), (0.0, 1.0)]


def dense(rho, first):
    """Return the covariance of the drift's distances, and that of the steps."""
    lags = np.subtract.outer(np.arange(COUNT), np.arange(COUNT))
    kept = np.tril(rho ** np.abs(lags)) * np.r_[first**0.5, np.ones(COUNT - 1)]
    drift, noise = np.kron(kept @ kept.T, COVS[1]), 2.0 * (lags == 0) - (np.abs(lags) == 1)
    return drift, drift + np.kron(np.eye(COUNT), COVS[0]) + np.kron(noise, COVS[2])


@pytest.mark.parametrize("memory", MEMORIES)
def test_the_banded_density_and_its_gradient_are_those_of_the_dense_normal(memory):
    value, *gradients = banded.log_density_and_gradient(COVS, np.array(memory), STEPS)
    assert value == pytest.approx(multivariate_normal(cov=dense(*memory)[1]).logpdf(STEPS.ravel()))

    def density(x):
        arguments = x[:12].reshape(3, 2, 2), x[12:14], x[14:].reshape(-1, 2)
        return float(banded.log_density_and_gradient(*arguments)[0])

    expected = approx_fprime(np.r_[COVS.ravel(), memory, STEPS.ravel()], density, 1e-7)
    np.testing.assert_allclose(np.hstack([x.ravel() for x in gradients]), expected, atol=1e-4)


@pytest.mark.parametrize("memory", MEMORIES[:2])
def test_the_drawn_states_have_their_conditional_normal_law(memory):
    inputs = (np.repeat([x], 20_000, axis=0) for x in (COVS, memory, STEPS))
    drifts, noise = states.draw_states(*inputs, np.random.default_rng(1))
    drift, steps = dense(*memory)
    cross = np.vstack([drift[-2:], np.kron(np.eye(COUNT)[-1], COVS[2])])
    gain, found = cross @ np.linalg.inv(steps), np.hstack([drifts[:, -1], noise[:, -1]])
    prior = np.block([[drift[-2:, -2:], 0 * COVS[2]], [0 * COVS[2], COVS[2]]])
    np.testing.assert_allclose(found.mean(axis=0), gain @ STEPS.ravel(), atol=0.02)
    np.testing.assert_allclose(np.cov(found.T), prior - gain @ cross.T, atol=0.02)


def surface(excess, seed=0):
    """Simulate 1980-2019, with so much more on the log rates of some years."""
    rng = np.random.default_rng(seed)
    kappa = rng.normal(-0.02, 0.01, 40).cumsum()
    true = kappa[-1]
    for year, size in excess.items():
        kappa[year - 1980] += size
    rates = np.exp(np.linspace(-4, -3, 10)[:, None] + kappa)
    return known.experience(rng.poisson(1e6 * rates), 1e6), -3.5 + true


@pytest.mark.parametrize(
    ("excess", "years"),
    [
        ({}, ()),
        ({1998: 0.5}, (1998,)),
        ({1980: 0.3, 1981: 0.1}, (1980, 1981)),
        ({2017: 0.16, 2018: 0.19, 2019: 0.09}, (2017, 2018, 2019)),
        ({2000: -0.2}, ()),
        (dict.fromkeys(range(2000, 2020), 0.2), ()),
    ],
)
def test_a_passing_rise_is_a_jump_and_a_fall_or_a_lasting_shift_is_not(excess, years):
    assert Fitter.from_experience(bl.CBD(), surface(excess)[0]).cells.jump_years == years


def all_ages(seed, lives, excess=0.0):
    """Simulate ages 0-100 in 1970-2019, with an `excess` on the log rates of 2010.

    With 100,000 lives at each young age, a child's age has about ten deaths a year.
    """
    rng, ages = np.random.default_rng(seed), np.arange(101)[:, None]
    log_rates = np.log(1e-4 + 2e-5 * np.exp(0.1 * ages)) + rng.normal(-0.02, 0.01, 50).cumsum()
    log_rates[:, 40] += excess
    exposure = lives * np.exp(-((ages / 85) ** 8))
    return known.experience(rng.poisson(exposure * np.exp(log_rates)), exposure, 0, 1970)


def years_found(data):
    return Fitter.from_experience(bl.LeeCarter(method="classical"), data).cells.jump_years


@pytest.mark.parametrize(("lives", "only_rates"), [(3e3, False), (3e4, False), (3e4, True)])
def test_chance_at_ages_with_few_deaths_is_no_pandemic(lives, only_rates):
    samples = [all_ages(seed, lives) for seed in range(40)]
    if only_rates:
        samples = [replace(data, table=data.table[["m"]]) for data in samples]
    assert sum(bool(years_found(data)) for data in samples) <= 1


def test_chance_at_ages_with_few_deaths_hides_no_pandemic():
    assert sum(2010 in years_found(all_ages(seed, 3e4, 0.12)) for seed in range(20)) >= 19


def test_a_pandemic_of_young_adults_is_not_outweighed_by_the_deaths_of_the_old():
    excess = np.where((np.arange(101) >= 15) & (np.arange(101) < 40), 0.7, 0.0)
    assert years_found(all_ages(0, 3e5, excess)) == (2010,)


def test_a_plain_model_warns_of_a_pandemic_unless_it_is_dealt_with():
    data, model = surface({2017: 0.2, 2018: 0.2})[0], bl.CBD(method="classical")
    with pytest.warns(bl.BayeslongWarning, match="jump in 2017-2018.*jumps = 'fading'"):
        model.fit(data)
    for remedy in [{"exclude_years": [2017, 2018]}, {"shocks": {"flu": {2017: 1, 2019: -1}}}]:
        assert not model.replace(**remedy).fit(data).notes


@pytest.fixture(scope="module")
def pandemic():
    data, level = surface({2017: 0.16, 2018: 0.19, 2019: 0.09})
    model = bl.LeeCarter(likelihood="poisson", trend="wandering", transitory=True, jumps="fading")
    with pytest.warns(bl.BayeslongWarning, match="jump in 2017-2019.*gives those years a jump"):
        return model.fit(data, draws=1000, chains=2, tune=300), level


def test_a_pandemic_sets_neither_the_jump_off_nor_the_volatility(pandemic):
    posterior, level = pandemic
    lasting = posterior.draws["alpha"].mean("age") + posterior.draws["kappa"] / 10
    assert abs(lasting.mean() - level) < 3 * lasting.std() < 0.08
    yearly = np.sqrt(posterior.draws["sigma"] ** 2 + 2 * posterior.draws["transitory_sigma"] ** 2)
    assert abs(yearly.mean() / 10 - 0.01) < 3 * yearly.std() / 10 < 0.005
    plain = bl.LeeCarter(method="classical").preview(posterior.experience).draws
    assert plain["sigma"].item() / 10 > 0.025
    first = posterior.draws["jump"].sel(jump_year=2017) / 10
    assert abs(first.mean() - 0.16) < 3 * first.std() < 0.06
    # Three years in 40, beside the Beta(2, 48) prior.
    assert float(posterior.draws["jump_probability"].mean()) == pytest.approx(5 / 90, abs=0.003)


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
def test_neither_saving_nor_other_constraints_change_its_prices(pandemic, tmp_path):
    pandemic[0].reexpressed(unit_beta=True, kappa_zero_in=1990).save(tmp_path / "fit.nc")
    options = {"curve": known.CURVE, "paths": 64, "draws": 40, "prior_sensitivity": True}
    own, other = (
        bl.price(posterior, bl.SForward(age=60, maturity=9), **options)
        for posterior in (pandemic[0], bl.load_posterior(tmp_path / "fit.nc"))
    )
    np.testing.assert_allclose(other.draws["par_rate"], own.draws["par_rate"], rtol=1e-9)
    assert {"drift", "sigma", "drift_sigma", "jump_size"} < set(own.prior_sensitivity()["prior"])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bl.CBD(trend="wandering", method="classical"), "need method = 'bayesian'"),
        (lambda: bl.CBD(jump_years=2020), "need 'jumps'"),
        (lambda: bl.CBD(priors={"drift_sigma": {"distribution": "HalfNormal"}}), "drift_sigma"),
        (lambda: bl.CBD(jumps="fading", jump_years=1918).fit(surface({})[0]), "has 1918, but"),
        (lambda: bl.CBD(trend="damped").from_parameters(**known.CBD), "'drift_sigma' is required"),
        (lambda: trends.cbd(jump_fade=1.5), "'jump_fade' should lie between 0 and 1"),
        (lambda: known.cbd(drift_sigma=[0.1, 0.1]), "unknown key 'drift_sigma'"),
    ],
)
def test_bad_options_are_refused(make, message):
    with pytest.raises(bl.InputError, match=message):
        make()
