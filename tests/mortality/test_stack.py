from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import bayeslong as bl
from bayeslong.data.experience import with_rates
from bayeslong.mortality.stack import weights
from tests import cohorts, known, trends
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
POINT = {"method": "classical"}
PLACE = {"year": 2010, "ages": (55, 119), "mean_age": 87.0}
LINE = known.CBD | PLACE | {"kappa": [-2.1, 0.108]}
MEMBERS = {
    "line": (bl.CBD(), LINE),
    "plat": (bl.Plat(), cohorts.PLAT),
    "risky": (bl.CBD(link="log", **trends.OPTIONS), LINE | trends.TREND),
}
SHARES = {"line": 0.5, "plat": 0.3, "risky": 0.2}


def test_the_weights_maximise_the_mixture_s_score_with_one_more_outcome_each():
    scores = np.random.default_rng(0).normal([[0.0], [0.4]], 1, (2, 15))

    def loss(w):
        return -np.log([w, 1 - w] @ np.exp(scores)).sum() - np.log(w * (1 - w))

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9}).x
    np.testing.assert_allclose(weights.stacking_weights(scores), [best, 1 - best], atol=1e-6)


def test_a_stack_s_price_is_the_weighted_mean_of_its_models_and_their_spread_is_model_risk(
    tmp_path,
):
    stack = bl.Stack(models={name: model for name, (model, _) in MEMBERS.items()}, weights=SHARES)
    stack.from_parameters(**{n: values for n, (_, values) in MEMBERS.items()}).save(
        tmp_path / "s.nc"
    )
    contracts = [
        bl.LongevityZero(age=65, maturity=12),
        bl.Caplet(age=80, maturity=5, index="force", strike=0.04),
    ]
    principle, options = (
        bl.RiskNeutral(market_price_of_risk=0.2),
        {"curve": known.CURVE, "draws": 100},
    )
    prices = bl.price(bl.load_posterior(tmp_path / "s.nc"), contracts, principle, **options)
    alone = [
        bl.price(m.from_parameters(**x), contracts, principle, **options)
        for m, x in MEMBERS.values()
    ]
    values = np.array([figure(each, "value", "risk_neutral") for each in alone])
    mean = [*SHARES.values()] @ values
    np.testing.assert_allclose(figure(prices, "value", "risk_neutral"), mean, rtol=0.01)
    prices.save(tmp_path / "p.nc")
    risk = bl.load_prices(tmp_path / "p.nc").model_risk().query("principle == 'risk_neutral'")
    np.testing.assert_allclose(
        risk["between_sd"] ** 2, [*SHARES.values()] @ (values - mean) ** 2, rtol=0.05
    )
    np.testing.assert_allclose(risk["model_share"], 1)


def test_the_model_that_made_the_data_gets_most_of_the_weight():
    rng = np.random.default_rng(0)
    ages, kappa = np.arange(30)[:, None], rng.normal(-0.02, 0.01, 35).cumsum()
    rates = np.exp(-4.5 + 0.09 * ages + 0.15 * np.sin(ages / 3) + kappa)
    models = {"line": bl.CBD(**POINT), "free": bl.LeeCarter(**POINT)}
    posterior = bl.Stack(models=models).fit(known.experience(rng.poisson(1e6 * rates), 1e6))
    assert posterior.summary().set_index("parameter").at["weight[free]", "mean"] > 0.8
    own = models["free"].fit(posterior.experience).fitted_rates().squeeze()
    np.testing.assert_allclose(posterior.fitted_rates().median(["chain", "draw"]), own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": {"a": bl.CBD()}}, "two models or more"),
        ({"models": {"a": bl.CBD(), "b": bl.Affine()}}, "b: should be an age-period-cohort model"),
        ({"models": {"a": bl.CBD(), "b": {"kind": "cdb"}}}, "did you mean 'cbd'"),
        ({"weights": {"a": 1}}, "should weigh each of a, b"),
        ({"exclude_years": 2000}, "belongs to each of the 'models'"),
        ({"holdout": 35}, "fewer than 10 to fit"),
    ],
)
def test_a_bad_stack_is_refused(denmark, options, message):
    with pytest.raises(bl.InputError, match=message):
        bl.Stack(**{"models": {"a": bl.CBD(), "b": bl.APC()}} | options).fit(denmark)


def test_a_pandemic_or_an_excluded_year_does_not_decide_the_weights(denmark):
    models = {"cbd": bl.CBD(**POINT), "lc": bl.LeeCarter(exclude_years=2012, **POINT)}
    table = denmark.table[["deaths", "exposure"]].copy(deep=True)
    table["deaths"].loc[{"year": 2011}] *= 1.3
    found = bl.Stack(models=models).fit(replace(denmark, table=with_rates(table)))
    earlier = denmark.select(years=(1974, 2010))
    expected = bl.Stack(models=models).restricted_to(earlier).fit(earlier)
    np.testing.assert_array_equal(found.draws["weight"], expected.draws["weight"])
    assert "forecasts up to 2010" in found.notes[-1]


def test_ages_that_no_contract_reaches_do_not_move_an_esscher_price(denmark):
    models = {"cbd": bl.CBD(**POINT), "lc": bl.LeeCarter(**POINT)}
    posterior = bl.Stack(models=models, weights={"cbd": 1, "lc": 1}).fit(denmark)
    asked = posterior, bl.SForward(age=65, maturity=20), bl.Esscher(market_price_of_risk=[10, 10])
    options = {"curve": known.CURVE, "draws": 4, "paths": 64}
    low, high = (
        figure(bl.price(*asked, max_age=x, **options), "value", "esscher") for x in (90, 130)
    )
    assert low == pytest.approx(high)
