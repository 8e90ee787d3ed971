"""A user's own model: a plain PyMC model and a function for its rates."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeslong as bl
from bayeslong.core.user_code import code_digest
from tests import known
from tests.known import BOND, CURVE, EIB, figure
from tests.own_models import Gompertz, PlainCBD, PlainLeeCarter

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

DRIFT, SIGMA, SLOPE = -0.02, 0.015, 0.1
PRINCIPLES = [
    bl.RiskNeutral(),
    bl.RiskNeutral(direction="minimal"),
    bl.Esscher(direction="minimal"),
    bl.Wang(),
    bl.Wang(distort="payoff", degrees_of_freedom=8),
    bl.Canonical(),
    bl.Tatonnement(),
    bl.EquivalentUtility(),
    bl.SharpeRatio(),
    bl.CostOfCapital(),
]


def twins(built_in, own, experience):
    """Return a built-in model's fit, and the same draws as a user's model."""
    fit = built_in.fit(experience, chains=2, draws=100, progress=False)
    return fit, own.from_draws(fit.to_arviz(), experience=experience)


@pytest.fixture(scope="module")
def cbd_twins(denmark):
    return twins(bl.CBD(), PlainCBD(), denmark)


@pytest.fixture(scope="module")
def simulated():
    rng = np.random.default_rng(0)
    level = -3 + rng.normal(DRIFT, SIGMA, 30).cumsum()
    rates = np.exp(level + SLOPE * (np.arange(70, 80)[:, None] - 75))
    return known.experience(rng.poisson(5e4 * rates * rng.gamma(2500, 4e-4, rates.shape)), 5e4, 70)


@pytest.fixture(scope="module")
def gompertz(simulated):
    return Gompertz().fit(simulated, draws=600, progress=False)


def test_plain_cbd_has_the_built_in_prices_under_every_principle(cbd_twins):
    contracts = [bl.SForward(age=70, maturity=15), bl.Annuity(age=75)]
    options = {"curve": CURVE, "quotes": EIB, "draws": 16, "paths": 128, "valuation_year": 2014}
    theirs, ours = (bl.price(fit, contracts, PRINCIPLES, **options).summary() for fit in cbd_twins)
    assert ours["predictive"].notna().all()
    np.testing.assert_allclose(ours["predictive"], theirs["predictive"], rtol=1e-3, atol=1e-6)
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.01, atol=1e-6)


def test_contracts_on_any_index_have_the_built_in_prices(cbd_twins):
    members = pd.DataFrame({"age": [65, 80], "amount": [2, 1], "count": [300, 500]})
    contracts = [
        bl.QForward(age=80, maturity=10),
        bl.Caplet(age=65, maturity=10, index="life_expectancy"),
        bl.Floorlet(age=75, maturity=10, index="improvement"),
        bl.read_book(members),
        bl.AnnuityGuarantee(age=60, maturity=5),
        bl.BondOption(age=65, expiry=5, maturity=20, right="call"),
    ]
    options = {"curve": CURVE, "quotes": EIB, "draws": 16, "paths": 256, "engine": "simulation"}
    theirs, ours = (
        bl.price(fit, contracts, bl.RiskNeutral(), **options).summary().query("quantity == 'value'")
        for fit in cbd_twins
    )
    np.testing.assert_allclose(ours["predictive"], theirs["predictive"], rtol=0.005, atol=1e-9)


def test_forward_rates_by_quadrature_are_near_the_formula(cbd_twins):
    cells = {"years": (2013, 2045), "ages": (65, 95)}
    theirs, ours = (fit.project(draws=4).forward_rates(**cells) for fit in cbd_twins)
    errors = np.abs(ours / theirs - 1)
    assert errors.mean() < 1e-3
    assert errors.max() < 0.01


def test_the_table_is_closed_and_a_hedge_found_as_for_the_built_in_model(denmark):
    fits = twins(bl.LeeCarter(), PlainLeeCarter(), denmark)
    np.testing.assert_allclose(fits[1].fitted_rates(), fits[0].fitted_rates())
    np.testing.assert_allclose(fits[1].deviance_residuals, fits[0].deviance_residuals, atol=1e-8)
    assert fits[1].criteria["waic"] == pytest.approx(fits[0].criteria["waic"])
    swap, options = bl.LongevitySwap(age=75, maturity=20), {"curve": CURVE, "draws": 16}
    theirs, ours = (bl.hedge(fit, bl.Annuity(age=80), swap, paths=256, **options) for fit in fits)
    np.testing.assert_allclose(ours.summary()["predictive"], theirs.summary()["predictive"], 1e-6)


def test_a_fit_recovers_the_parameters(gompertz):
    truth = {"drift": DRIFT, "sigma": SIGMA, "slope": SLOPE, "overdispersion": 0.02}
    known.check_recovered(gompertz, truth, dict.fromkeys(truth, 0.005))
    assert not gompertz.notes
    assert not gompertz.diagnostics.problems
    assert gompertz.criteria["residual_variance"] == pytest.approx(0.9, abs=0.2)
    assert gompertz.predictive_check()["p_value"].between(0.01, 0.99).all()


def test_arviz_gets_its_cells_by_age_and_then_year_whatever_the_models_order(gompertz, simulated):
    tree = gompertz.to_arviz(draws=40)
    draws = gompertz.thinned(40)
    mean, size = draws.fitted_rates() * 5e4, draws.draws["overdispersion"] ** -2
    size = size.to_numpy()[..., None, None]
    expected = stats.nbinom.logpmf(simulated.table["deaths"], size, size / (size + mean))
    np.testing.assert_allclose(tree["log_likelihood"]["counts"], expected.reshape(4, 10, -1))
    assert tree["observed_data"]["counts"]["year"][1] == 1981
    assert set(tree["log_prior"].data_vars) == {"drift", "sigma", "slope", "overdispersion"}
    prior = Gompertz(drift_sd=0.01).prior_predictive(simulated, draws=400)
    assert prior["prior"]["drift"].std().item() == pytest.approx(0.01, rel=0.15)


def test_it_is_saved_backtested_and_checked_against_its_priors(gompertz, simulated, tmp_path):
    gompertz.save(tmp_path / "own.nc")
    loaded = bl.load_posterior(tmp_path / "own.nc")
    assert loaded.digest() == gompertz.digest()
    bond = bl.LongevityBond(age=70, maturity=10)
    prices = bl.price(loaded, bond, curve=CURVE, paths=64, prior_sensitivity=True)
    assert set(prices.prior_sensitivity()["prior"]) == {"drift", "sigma", "slope", "overdispersion"}
    assert figure(prices, "value") == figure(
        bl.price(gompertz, bond, curve=CURVE, paths=64), "value"
    )

    design = {"origins": 2000, "cohorts": [70, 72], "horizons": [3, 6], "draws": 200, "workers": 1}
    models = {"own": Gompertz(), "cbd": bl.CBD(link="log")}
    scores = bl.backtest(simulated, models, progress=False, **design).scores()
    own, cbd = (scores.loc[scores["model"] == name] for name in models)
    assert (np.abs(own["mean"].to_numpy() - cbd["mean"]) < 0.5 * cbd["sd"]).all()
    np.testing.assert_allclose(own["sd"], cbd["sd"], rtol=0.35)


def with_rates(function):
    """Return a Gompertz model whose log rate is a function of its draws and its innovations."""

    class Mistaken(Gompertz):
        def death_rates(self, experience, draws, innovations):
            return lambda age, year: function(draws, innovations[: year - experience.years[-1]])

    return Mistaken()


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (lambda draws, z: draws["level"][-1], "not a logarithm"),
        (lambda draws, z: np.random.default_rng().random(), "draw no random numbers"),
        (lambda draws, z: np.exp(z.sum()), "one path affects another"),
        (lambda draws, z: np.exp(draws["level"]), "shape .* leading axes"),
        (lambda draws, z: np.exp(draws["drifts"]), "did you mean 'drift'"),
        (lambda draws, z: np.exp(z.base.sum(axis=(0, 1))), "a later year's innovations"),
    ],
)
def test_a_mistake_in_the_rates_is_named_before_any_sampling(function, message, simulated):
    with pytest.raises(bl.InputError, match=message):
        with_rates(function).fit(simulated)


def test_a_year_too_early_whose_index_wraps_into_the_future_is_refused(simulated):
    class YearBehind(Gompertz):
        def death_rates(self, experience, draws, innovations):
            rate = super().death_rates(experience, draws, innovations)
            return lambda age, year: rate(age, year - 1)

    with pytest.raises(bl.InputError, match="a later year's innovations"):
        YearBehind().fit(simulated)


def test_a_future_that_lags_its_innovations_is_warned_of(simulated):
    model = with_rates(lambda draws, z: np.exp(draws["level"][-1] + 0.01 * z[:-1].sum(axis=(0, 1))))
    with pytest.warns(bl.BayeslongWarning, match="first move the rates of a later year"):
        model.prior_predictive(simulated, draws=2)


def test_rates_that_are_not_those_of_the_pymc_model_are_noted(gompertz, simulated):
    class OffCentre(Gompertz):
        def death_rates(self, experience, draws, innovations):
            rate = super().death_rates(experience, draws, innovations)
            return lambda age, year: rate(age + 2, year)

    fit = OffCentre().from_draws(gompertz.draws, experience=simulated)
    assert "Check that death_rates gives the same m" in fit.notes[0]
    prices = bl.price(fit, BOND.replace(age=70, maturity=10), curve=CURVE, draws=16, paths=64)
    assert "poor_jump_off" in prices.flags


def test_an_incomplete_class_and_an_ignored_option_are_refused(simulated):
    class Incomplete(bl.Model):
        build, death_rates = Gompertz.build, Gompertz.death_rates

    with pytest.raises(bl.InputError, match="should set innovations_per_year"):
        Incomplete()
    with pytest.raises(bl.InputError, match="'exclude_years' is for the built-in models"):
        Gompertz(exclude_years=[1990])
    with pytest.raises(bl.InputError, match="single years of age"):
        Gompertz().fit(simulated.select(band=5))


def test_a_change_to_a_helper_changes_the_digest_and_a_comment_does_not():
    def digest(helper, comment=""):
        names = {"bl": bl, "__name__": "notebook"}
        exec(f"def helper(): return {helper}\n", names)
        exec(f"class Own(bl.Principle):\n def value(self, x): return helper() {comment}", names)
        return code_digest(names["Own"])

    assert digest(1) == digest(1, "# A remark.") != digest(2)
