import re

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import BOND, CURVE, EIB, figure, parameter

CALIBRATED = {
    "risk_neutral": bl.RiskNeutral(),
    "level_only": bl.RiskNeutral(direction=[1, 0]),
    "wang": bl.Wang(),
    "wang_t": bl.Wang(degrees_of_freedom=30),
    "wang_payoff": bl.Wang(distort="payoff"),
    "canonical": bl.Canonical(),
}
FORWARD = bl.SForward(age=65, maturity=25)
FEW = {"curve": CURVE, "draws": 40, "paths": 256}


@pytest.mark.parametrize(
    ("quote", "quantity"),
    [
        (EIB, "spread_bp"),
        (bl.Quote(BOND.replace(notional=1e6), price=13.7e6), "value"),
        (bl.Quote(FORWARD, par_rate=0.39), "par_rate"),
        (bl.Quote(bl.LongevitySwap(age=65, maturity=20), par_rate=-0.005), "par_rate"),
    ],
)
def test_every_principle_reprices_its_quote_in_every_draw(uncertain, quote, quantity):
    prices = bl.price(uncertain, quote.instrument, CALIBRATED, quotes=quote, **FEW)
    (target,) = quote.terms.values()
    assert not prices.flags
    found = prices.draws[quantity].sel(principle=list(CALIBRATED))
    np.testing.assert_allclose(found, target, rtol=1e-5)
    for name in CALIBRATED:
        assert figure(prices, quantity, name) == pytest.approx(target, rel=1e-5)


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
def test_an_options_quote_is_repriced_in_every_draw_that_is_not_counted_in_the_flag(uncertain):
    caplet = bl.Caplet(age=65, maturity=20)
    prices = bl.price(uncertain, caplet, CALIBRATED, quotes=bl.Quote(caplet, price=0.02), **FEW)
    for name in CALIBRATED:
        values = prices.draws["value"].sel(principle=name).to_numpy()
        lost = sum(map(int, re.findall(r"\d+", figure(prices, "value", name, "flag"))))
        assert np.isclose(values, 0.02, atol=1e-6).sum() == 40 - lost > 35


def test_a_quote_that_is_very_sensitive_to_the_price_of_risk_is_repriced(uncertain):
    annuity = bl.Annuity(age=30)
    options = FEW | {"curve": bl.FlatCurve(-0.01), "quotes": bl.Quote(annuity, spread_bp=20)}
    prices = bl.price(uncertain, annuity, bl.RiskNeutral(), **options)
    np.testing.assert_allclose(prices.draws["spread_bp"].sel(principle="risk_neutral"), 20)


def test_a_zero_premium_gives_the_real_world_price(uncertain):
    principles = {name: p for name, p in CALIBRATED.items() if name != "wang_t"}
    instruments = [bl.SForward(age=70, maturity=[5, 20]), bl.Floor(age=65, maturity=10)]
    prices = bl.price(uncertain, instruments, principles, quotes=bl.Quote(BOND, spread_bp=0), **FEW)
    loadings = prices.summary().query("quantity == 'loading'")
    np.testing.assert_allclose(loadings[["predictive", "lower", "upper"]], 0, atol=1e-8)
    np.testing.assert_allclose(prices.calibration()[["predictive", "lower", "upper"]], 0, atol=1e-6)


def test_prices_match_an_independent_implementation():
    """The figures come from a separate program, written from the same definitions."""
    expected = {
        "real_world": 0.364865,
        "risk_neutral": 0.430757,
        "level_only": 0.424573,
        "wang": 0.389586,
        "wang_t": 0.395777,
        "wang_payoff": 0.419080,
        "canonical": 0.416174,
    }
    prices = bl.price(known.cbd(), FORWARD, CALIBRATED, curve=CURVE, quotes=EIB, paths=16384)
    found = {name: figure(prices, "par_rate", name) for name in expected}
    assert found == pytest.approx(expected, abs=3e-4)


def quotes_from(principle, forwards):
    prices = bl.price(known.cbd(), dict(enumerate(forwards)), {"p": principle}, curve=CURVE)
    rates = figure(prices, "par_rate", "p")
    return [bl.Quote(forward, par_rate=rate) for forward, rate in zip(forwards, rates, strict=True)]


def test_two_quotes_recover_two_prices_of_risk():
    forwards = [bl.QForward(age=60, maturity=10), bl.QForward(age=90, maturity=10)]
    quotes = quotes_from(bl.RiskNeutral(market_price_of_risk=[0.3, -0.1]), forwards)
    prices = bl.price(known.cbd(), forwards, bl.RiskNeutral(), curve=CURVE, quotes=quotes)
    np.testing.assert_allclose(prices.calibration()["predictive"], [0.3, -0.1], atol=1e-5)


def test_canonical_reprices_many_quotes_and_ignores_a_repeated_one(uncertain):
    forwards = [bl.SForward(age=65, maturity=term) for term in (5, 15, 25)]
    quotes = quotes_from(bl.RiskNeutral(market_price_of_risk=0.1), forwards)
    prices = bl.price(uncertain, forwards, bl.Canonical(), quotes=[*quotes, quotes[0]], **FEW)
    assert not prices.flags
    for column in ("predictive", "lower", "upper"):
        found = figure(prices, "par_rate", "canonical", column)
        np.testing.assert_allclose(found, [quote.par_rate for quote in quotes], atol=1e-7)


def test_surplus_quotes_are_fitted_by_least_squares_and_their_misfit_is_shown():
    quotes = [bl.Quote(BOND, price=13.7), bl.Quote(BOND, price=13.9)]
    with pytest.warns(bl.BayeslongWarning, match="misfit"):
        prices = bl.price(known.cbd(), BOND, bl.Wang(), curve=CURVE, quotes=quotes)
    assert figure(prices, "value", "wang") == pytest.approx(13.8)
    assert parameter(prices, "misfit[0]", "wang") == pytest.approx(0.1)


@pytest.mark.parametrize("principle", [bl.Canonical(), bl.RiskNeutral()])
def test_quotes_that_contradict_each_other_give_a_flag_and_no_number(principle):
    quotes = [bl.Quote(BOND, price=13.7), bl.Quote(BOND, price=13.9)]
    with pytest.warns(bl.BayeslongWarning, match="no_root"):
        prices = bl.price(known.cbd(), BOND, principle, curve=CURVE, quotes=quotes)
    assert figure(prices, "value", principle.kind, "flag") == "no_root"
    assert np.isnan(figure(prices, "value", principle.kind))


@pytest.mark.parametrize(
    ("principle", "quotes", "message"),
    [
        (bl.Wang(), [], "wang has no quote"),
        (bl.Wang(), bl.Quote(BOND, price=18), "lies between 0 and 17.4131"),
        (bl.Wang(), bl.Quote(BOND, spread_bp=2000), "no mortality could give spread_bp = 2000"),
        (bl.Wang(), bl.Quote(FORWARD, par_rate=45), "lies between .*0.* and 1"),
        (bl.RiskNeutral(direction=[1, 0, 0]), EIB, "3 entries, but the model has 2 factors"),
        (bl.Wang, EIB, r"add \(\) to make one"),
    ],
)
def test_a_calibration_that_cannot_work_is_refused(principle, quotes, message):
    with pytest.raises(bl.InputError, match=message):
        bl.price(known.cbd(), BOND, [principle], curve=CURVE, quotes=quotes)
