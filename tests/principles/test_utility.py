"""Equivalent utility, the Sharpe ratio and the cost of capital, against closed forms."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp, ndtri, softmax

import bayeslong as bl
from tests import known
from tests.known import CURVE, figure
from tests.populations import BETA, LogRate, correlated

YEARS = np.arange(1, 11)
DISCOUNT = 1.03**-YEARS
LOADING = BETA[20]


def priced(posterior, instrument, **terms):
    principle = {"u": bl.EquivalentUtility(**terms)}
    return bl.price(posterior, instrument, principle, curve=CURVE, paths=2048)


def loading(*arguments, **terms):
    return figure(priced(*arguments, **terms), "loading", "u")


@pytest.mark.parametrize("aversion", [0.05, 1, 20], ids=["0.2 sd", "4 sd", "80 sd"])
def test_normal_payments_are_loaded_by_half_their_variance(aversion):
    variances = (100 * LOADING * 0.7) ** 2 * YEARS
    rates = LogRate(age=70, maturity=10, notional=100)
    found = loading(known.lee_carter(), rates, risk_aversion=aversion)
    assert found == pytest.approx(aversion / 2 * DISCOUNT @ variances, rel=5e-3)


def test_the_predictive_price_mixes_the_draws_before_taking_the_logarithm(uncertain):
    class Logit(bl.Instrument):
        def cash_flows(self, maturity, mortality, expected):
            q = mortality.death_probability(72, maturity)
            return {maturity: np.log(q / (1 - q))}

    principle = {"u": bl.EquivalentUtility(risk_aversion=15)}
    prices = bl.price(
        uncertain, Logit(age=72, maturity=10), principle, curve=CURVE, draws=1200, paths=128
    )
    draws = uncertain.draws.isel(chain=0, factor=0, other_factor=0)
    own = (draws["kappa"] + 10 * draws["drift"] + 15 / 2 * 10 * draws["cov"]).to_numpy()
    pooled = logsumexp(15 * own, b=1 / 1200) / 15
    assert figure(prices, "value", "u") == pytest.approx(1.03**-10 * pooled, abs=5e-4)
    assert figure(prices, "value", "u", "mean") == pytest.approx(1.03**-10 * own.mean(), abs=5e-4)


def test_a_bond_agrees_with_plain_simulation():
    alive = 100 * known.plain_survival(65, 25)
    equivalents = logsumexp(0.2 * (alive - alive.mean(axis=0)), axis=0, b=1 / len(alive)) / 0.2
    found = loading(known.cbd(), known.BOND.replace(notional=100), risk_aversion=0.2)
    assert found == pytest.approx(1.03 ** -np.arange(1, 26) @ equivalents, rel=0.01)


def test_a_tiny_contract_beside_a_large_book_is_priced_at_the_books_weights():
    alive = known.plain_survival(65, 25)
    weighted = (softmax(40 * alive, axis=0) * alive).sum(axis=0) - alive.mean(axis=0)
    tiny = {"short": known.BOND.replace(maturity=22), "long": known.BOND}
    book = known.BOND.replace(notional=1e9)
    found = loading(known.cbd(), tiny, risk_aversion=4e-8, side="buyer", book=book)
    expected = (1.03 ** -np.arange(1, 26) * weighted).cumsum()
    assert found == pytest.approx(expected[[21, 24]], rel=0.02)


@pytest.mark.parametrize("terms", [{}, {"side": "buyer"}, {"utility": "crra", "capital": 1}])
def test_without_risk_aversion_the_price_is_the_best_estimate(terms):
    assert abs(loading(known.cbd(), known.BOND, risk_aversion=1e-12, **terms)) < 1e-9


def test_capital_lowers_the_risk_aversion_by_its_power():
    bond = known.cbd(), known.BOND
    found = loading(*bond, risk_aversion=30, capital=1e4, wealth_exponent=0.25)
    assert found == pytest.approx(loading(*bond, risk_aversion=3), rel=1e-9)


def test_a_notional_of_a_billion_does_not_overflow():
    bond = bl.LongevityBond(age=65, maturity=5)
    huge = known.lee_carter(), bond.replace(notional=1e9)
    unit = loading(known.lee_carter(), bond, risk_aversion=300)
    assert loading(*huge, risk_aversion=3e-7) == pytest.approx(1e9 * unit, rel=1e-6)
    # So averse a seller charges for everyone's surviving.
    prices = priced(*huge, risk_aversion=3)
    assert figure(prices, "value", "u") == pytest.approx(1e9 * DISCOUNT[:5].sum(), rel=1e-3)
    assert not prices.flags


@pytest.mark.parametrize("utility", ["cara", "crra"])
def test_a_perfect_hedge_is_worth_all_of_the_books_risk(utility):
    bond, terms = known.BOND.replace(notional=100), {"utility": utility, "capital": 100}
    terms |= {"side": "buyer", "risk_aversion": 5 if utility == "crra" else 0.05}
    swap = bl.LongevitySwap(age=65, maturity=25, notional=100)
    found = loading(known.cbd(), swap, book=bond, **terms)
    assert found == pytest.approx(loading(known.cbd(), bond, **terms), rel=1e-6)
    sold = loading(known.cbd(), bond, **terms | {"side": "seller"})
    assert found == pytest.approx(sold, rel=0.01)


@pytest.mark.parametrize(("side", "sign"), [("buyer", -1), ("seller", 1)])
def test_a_book_adds_its_covariance_so_a_buyers_price_rises_with_correlation(side, sign):
    offered, owed = (LogRate(age=70, maturity=10, population=p) for p in ("home", "abroad"))
    for correlation in (-0.5, 0, 0.5, 1):
        found = loading(correlated(correlation), offered, side=side, book=owed, risk_aversion=40)
        yearly = LOADING**2 * (correlation * 0.7 * 0.9 + sign * 0.7**2 / 2)
        assert found == pytest.approx(40 * yearly * DISCOUNT @ YEARS, abs=2e-3)


def test_a_buyer_who_owes_nothing_wants_a_discount():
    rates = known.lee_carter(), LogRate(age=70, maturity=10)
    found = loading(*rates, side="buyer", book=False, risk_aversion=40)
    assert found == pytest.approx(-20 * (LOADING * 0.7) ** 2 * DISCOUNT @ YEARS, rel=5e-3)


@pytest.mark.parametrize("aversion", [0.5, 1, 8])
def test_power_utility_solves_cuis_equation(aversion):
    q, weights = known.death_probability(75, 10)
    q, weights = q[weights > 1e-12], weights[weights > 1e-12]
    paid = 1000 * (0.02 - q)

    def gain(price):
        wealth = 1 + (price - paid) / 50
        return weights @ (np.log(wealth) if aversion == 1 else wealth ** (1 - aversion) - 1)

    forward = bl.QForward(age=75, maturity=10, strike=0.02, notional=1000)
    found = loading(known.cbd(), forward, utility="crra", risk_aversion=aversion, capital=50)
    expected = brentq(gain, weights @ paid - 1, weights @ paid + 9) - weights @ paid
    assert found == pytest.approx(1.03**-10 * expected, rel=0.02)


def test_a_book_that_can_exhaust_the_capital_has_no_power_utility():
    terms = {"utility": "crra", "risk_aversion": 3, "capital": 1, "side": "buyer"}
    with pytest.warns(bl.BayeslongWarning, match="ruin"):
        assert np.isnan(loading(known.cbd(), known.BOND.replace(notional=100), **terms))


def test_the_room_to_negotiate_is_the_buyers_price_less_the_sellers(uncertain):
    sides = {"bank": bl.EquivalentUtility(risk_aversion=1)}
    sides["fund"] = bl.EquivalentUtility(risk_aversion=3, side="buyer")
    prices = bl.price(uncertain, known.BOND, sides, curve=CURVE, draws=40, paths=128)
    (room,) = prices.negotiation().itertuples()
    assert (room.seller, room.buyer, room.probability) == ("bank", "fund", 1)
    assert room.width == pytest.approx(2 * figure(prices, "loading", "bank"), rel=0.02)


def test_a_normal_payoff_has_the_textbook_sharpe_price_and_risk_margin():
    class LastRate(LogRate):
        def cash_flows(self, maturity, mortality, expected):
            return {maturity: super().cash_flows(maturity, mortality, expected)[maturity]}

    principles = bl.SharpeRatio(ratio=0.25), bl.CostOfCapital()
    prices = bl.price(known.lee_carter(), LastRate(age=70, maturity=9), principles, curve=CURVE)
    yearly = 1.03**-9 * LOADING * 0.7
    assert figure(prices, "loading", "sharpe_ratio") == pytest.approx(0.75 * yearly, rel=5e-3)
    capital = ndtri(0.995) * yearly
    assert figure(prices, "capital", "cost_of_capital") == pytest.approx(capital, rel=5e-3)
    assert figure(prices, "loading", "cost_of_capital") == pytest.approx(0.54 * capital, rel=5e-3)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"utility": "crra"}, "needs 'capital'"),
        ({"wealth_exponent": 0.5}, "needs 'capital'"),
        ({"utility": "crra", "capital": 1, "wealth_exponent": 1}, "is for utility = 'cara'"),
    ],
)
def test_terms_that_do_not_go_together_are_refused(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.EquivalentUtility(risk_aversion=1, **terms)
