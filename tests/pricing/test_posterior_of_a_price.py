import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import expit, softmax

import bayeslong as bl
from bayeslong.core import threads
from bayeslong.engine import distribution
from bayeslong.pricing import valuation
from tests import known
from tests.known import BOND, CURVE, EIB, figure

FORWARD = bl.SForward(age=65, maturity=25, notional=50, strike=0.35)
PRINCIPLES = [
    bl.RiskNeutral(),
    bl.Canonical(),
    bl.Tatonnement(hedger_risk_aversion=0.5, investor_risk_aversion=0.5),
    bl.Wang(distort="payoff"),
]


def price(posterior, instrument=FORWARD, principles=PRINCIPLES, **options):
    options = {"curve": CURVE, "quotes": EIB, "draws": 24, "paths": 256} | options
    return bl.price(posterior, instrument, principles, **options)


def test_each_draw_is_priced_as_if_its_parameters_were_known(uncertain):
    draws = price(uncertain).draws["value"].isel(chain=0, draw=5)
    own = uncertain.draws.sel(chain=0, draw=draws["draw"])
    alone = price(known.cbd(drift=own["drift"].to_numpy(), cov=own["cov"].to_numpy()))
    np.testing.assert_allclose(draws, alone.draws["value"][0, 0], rtol=1e-9)


def test_the_predictive_price_and_the_variance_split_are_those_of_the_mixture(uncertain):
    forward = bl.QForward(age=72, maturity=20, notional=1000, strike=0.016)
    prices = price(uncertain, forward, PRINCIPLES[2], draws=1200, paths=1024)
    z, weights = np.polynomial.hermite_e.hermegauss(40)
    drift, cov = (uncertain.draws[name].to_numpy()[0] for name in ("drift", "cov"))
    eta = -3.75 + 20 * drift[:, :1] + np.sqrt(20 * cov[:, 0, :1]) * z
    x, weights = 1000 * 1.03**-20 * (0.016 - expit(eta)), weights / weights.sum()
    pooled = (softmax(np.log(weights) + 0.25 * x) * x).sum()
    by_draw = (softmax(np.log(weights) + 0.25 * x, axis=1) * x).sum(axis=1)
    assert pooled > by_draw.mean() + 0.1
    assert figure(prices, "value", "tatonnement") == pytest.approx(pooled, abs=0.01)
    assert figure(prices, "value", "tatonnement", "mean") == pytest.approx(by_draw.mean(), abs=0.01)
    split = prices.uncertainty().iloc[0]
    assert split["parameter_sd"] == pytest.approx((x @ weights).std(), rel=0.005)
    assert split["process_sd"] ** 2 == pytest.approx(
        (x**2 @ weights - (x @ weights) ** 2).mean(), rel=0.03
    )


def test_a_default_strike_is_the_predictive_mean_in_every_draw(uncertain):
    prices = price(uncertain, bl.SForward(age=65, maturity=25), [])
    assert figure(prices, "value", column="strike") == pytest.approx(figure(prices, "par_rate"))
    assert figure(prices, "value", column="sd") > 0.01


def test_a_price_quote_narrows_the_posterior_and_a_spread_does_not(uncertain):
    spread, fixed = (
        figure(price(uncertain, quotes=quote), "par_rate", "risk_neutral", "sd")
        for quote in (EIB, bl.Quote(BOND, price=13.8))
    )
    assert fixed < 0.01 < 0.025 < spread


def test_a_seed_fixes_the_prices_and_another_changes_them(uncertain):
    first, again, other = (price(uncertain, seed=seed).summary() for seed in (1, 1, 2))
    pd.testing.assert_frame_equal(first, again, check_exact=True)
    assert not first["predictive"].equals(other["predictive"])


def test_blocks_chunks_and_workers_do_not_change_the_prices(uncertain, monkeypatch):
    whole = price(uncertain, draws=8).summary()
    monkeypatch.setattr(distribution, "BLOCK_PATHS", 768)
    monkeypatch.setattr(threads, "WORKERS", 3)
    monkeypatch.setattr(valuation, "CHUNK_PATHS", 1280)
    pd.testing.assert_frame_equal(price(uncertain, draws=8).summary(), whole, rtol=1e-7, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
@pytest.mark.parametrize(
    "posterior",
    [
        lambda seed: known.cbd(),
        lambda seed: known.uncertain_cbd(128, seed),
        lambda seed: known.uncertain_cbd(256, seed, correlation=0.8),
    ],
    ids=["paths alone", "independent draws", "correlated draws"],
)
def test_mc_error_matches_the_scatter_of_reruns(posterior):
    forward, quote = FORWARD.replace(maturity=10), bl.Quote(BOND.replace(maturity=10), spread_bp=3)
    runs = pd.concat(
        price(posterior(seed), forward, quotes=quote, seed=seed, draws=256, paths=128).summary()
        for seed in range(30)
    )
    rows = runs.query("quantity == 'par_rate'").groupby("principle")
    ratio = rows["mc_error"].agg(lambda e: np.sqrt(np.mean(e**2))) / rows["predictive"].std()
    assert ratio.between(2 / 3, 3 / 2).all(), ratio


def test_a_draw_with_no_price_is_counted_and_left_empty(uncertain):
    draws = uncertain.draws.copy(deep=True)
    draws["cov"][0, [0, 50]] = 0  # With no volatility, no price of risk can move a price.
    with pytest.warns(bl.BayeslongWarning):
        prices = price(
            bl.CBD().from_draws(draws, year=2011, mean_age=72), principles=PRINCIPLES[:2]
        )
    for name in ("risk_neutral", "canonical"):
        assert figure(prices, "value", name, "flag").startswith("no_root:2")
        assert figure(prices, "value", name, "draws_used") == 22
        assert np.isnan(prices.draws["value"].sel(principle=name, draw=[0, 50])).all()


def test_weights_on_a_few_draws_flag_the_predictive_price(uncertain):
    with pytest.warns(bl.BayeslongWarning, match="predictive_few_draws"):
        prices = price(uncertain, FORWARD.replace(notional=800), PRINCIPLES[2], draws=200)
    assert figure(prices, "value", "tatonnement", "flag") == "predictive_few_draws"


def test_weights_on_a_few_paths_give_no_number():
    with pytest.warns(bl.BayeslongWarning, match="few_paths"):
        prices = price(known.cbd(), FORWARD.replace(notional=1e9), PRINCIPLES[2])
    assert np.isnan(figure(prices, "value", "tatonnement"))


def test_a_pair_with_no_meaning_gets_an_empty_row_and_the_rest_is_priced():
    with pytest.warns(bl.BayeslongWarning, match="not_applicable"):
        prices = price(known.cbd(), [bl.QForward(age=75, maturity=10), BOND], bl.Wang())
    rows = prices.summary().query("principle == 'wang' and quantity == 'value'")
    assert list(rows["flag"]) == ["not_applicable", ""]
    assert list(rows["predictive"].isna()) == [True, False]


def test_draws_are_labelled_and_agree_with_the_table(uncertain):
    prices = price(uncertain, [FORWARD.replace(maturity=[25, 5]), BOND])
    draws = prices.draws["par_rate"].sel(instrument="s_forward", principle="wang", maturity=5)
    assert isinstance(prices.draws, xr.Dataset)
    row = prices.summary(level=0.5).query("principle == 'wang' and quantity == 'par_rate'").iloc[0]
    assert (row["maturity"], row["upper"]) == (5, pytest.approx(float(draws.quantile(0.75))))


def test_rates_beyond_the_models_ages_are_noted():
    prices = bl.price(known.lee_carter(), bl.Annuity(age=65), curve=CURVE)
    assert "above the model's last age, 100" in prices.notes[0]
