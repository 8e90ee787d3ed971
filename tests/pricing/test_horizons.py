import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import affine
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
PRINCIPLES = [bl.RiskNeutral(k=0.25), bl.Wang(market_price_of_risk=0.1)]


def mixed(sizes):
    values = affine.printed(1960, mean_down=("draw", sizes))
    return bl.Affine().from_draws(xr.Dataset(values), age=65, year=1960)


@pytest.mark.parametrize("engine", ["auto", "simulation"])
def test_a_contract_that_outlasts_the_curve_has_no_price_and_says_how_long_is_safe(engine):
    caplet = bl.Caplet(age=65, maturity=[10, 41, 45])
    with pytest.warns(bl.BayeslongWarning, match="rises or explodes"):
        prices = bl.price(affine.paper(1960), caplet, PRINCIPLES, curve=affine.CURVE, engine=engine)
    rows = prices.summary().query("quantity != 'implied_volatility'")
    long = rows["maturity"] > 40
    assert rows["flag"].tolist() == np.where(long, "past_horizon;safe_years=40", "").tolist()
    assert rows["predictive"].isna().tolist() == rows["mean"].isna().tolist() == long.tolist()


def test_unsafe_draws_leave_long_contracts_and_their_strikes_but_count_for_short_ones():
    sizes = np.array([0.0005, 0.003514, 0.001, 0.0008])
    forward = bl.SForward(age=65, maturity=[10, 45])
    prices = bl.price(mixed(sizes), forward, PRINCIPLES, curve=affine.CURVE)
    assert figure(prices, "value", column="flag").tolist() == ["", "past_horizon:1;safe_years=40"]
    assert figure(prices, "value", column="draws_used").tolist() == [4, 3]
    rates = prices.draws["par_rate"].sel(principle="wang", maturity=45).squeeze()
    assert np.isnan(rates).to_numpy().tolist() == (sizes > 0.003).tolist()
    safe = bl.price(mixed(sizes[sizes < 0.003]), forward, PRINCIPLES, curve=affine.CURVE)
    for principle in ("real_world", "risk_neutral", "wang"):
        found, expected = (figure(p, "value", principle, maturity=45) for p in (prices, safe))
        assert found == pytest.approx(expected, abs=1e-12)
    assert figure(prices, "par_rate", maturity=10) > figure(safe, "par_rate", maturity=10) + 1e-3


def test_the_pricing_measure_has_a_horizon_of_its_own():
    zero = bl.LongevityZero(age=65, maturity=[20, 45])
    jumps = affine.printed(1960)
    wild = bl.RiskNeutral(market_price_of_risk=0, mean_down=jumps["mean_down"])
    prices = bl.price(affine.paper(1960, mean_down=0.0005), zero, wild, curve=affine.CURVE)
    assert figure(prices, "value", column="flag").tolist() == ["", ""]
    assert figure(prices, "value", "risk_neutral", "flag")[1] == "past_horizon;safe_years=40"
    same = bl.price(affine.paper(1960), zero, curve=affine.CURVE)
    assert figure(prices, "value", "risk_neutral")[0] == pytest.approx(figure(same, "value")[0])


def test_a_quote_that_outlasts_every_draw_is_refused():
    quote = bl.Quote(bl.Annuity(age=65), spread_bp=20)
    with pytest.raises(bl.InputError, match=r"runs for 55 years.*after 40"):
        bl.price(affine.paper(1960), quote.instrument, bl.Wang(), curve=affine.CURVE, quotes=quote)


def test_draws_that_only_the_pricing_measure_spoils_leave_its_predictive_price_alone():
    sizes, zero = np.array([0.0005, 0.003514, 0.001]), bl.LongevityZero(age=65, maturity=[10, 39])
    prices = bl.price(mixed(sizes), zero, bl.RiskNeutral(k=0, jump_rate=0.3), curve=affine.CURVE)
    assert figure(prices, "value", column="draws_used").tolist() == [3, 3]
    assert figure(prices, "value", "risk_neutral", "draws_used").tolist() == [3, 2]
    means = figure(prices, "value", "risk_neutral", "mean")
    assert figure(prices, "value", "risk_neutral") == pytest.approx(means, rel=1e-12)


def test_a_quote_that_is_not_used_costs_no_draws():
    quote, zero = bl.Quote(bl.Annuity(age=65), spread_bp=20), bl.LongevityZero(age=65, maturity=10)
    prices = bl.price(mixed([0.0001, 0.003514]), zero, curve=affine.CURVE, quotes=quote)
    assert figure(prices, "value", column="draws_used") == 2


def test_prices_that_lean_on_a_negative_intensity_are_flagged_before_the_horizon():
    terms = {"age": 65, "maturity": [15, 35, 39]}
    contracts = {"zero": bl.LongevityZero(**terms), "put": bl.Floorlet(**terms)}
    prices = bl.price(affine.paper(1960), contracts, PRINCIPLES[1], curve=affine.CURVE)
    flags = {
        (p, c): figure(prices, "value", p, "flag", instrument=c).tolist()
        for p in ("real_world", "wang")
        for c in contracts
    }
    assert flags["wang", "zero"] == ["", "heavy_tail", "heavy_tail"]
    assert flags["real_world", "zero"][::2] == ["", "heavy_tail"]
    assert flags["wang", "put"] == flags["real_world", "put"] == [""] * 3
    assert prices.uncertainty()["process_sd"].isna().tolist() == [False, True, True] + [False] * 3
