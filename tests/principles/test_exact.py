"""Each principle on a payoff of one Gaussian variable, where quadrature gives the answer."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import softmax

import bayeslong as bl
from tests import known
from tests.known import figure, parameter

FORWARD = bl.QForward(age=75, maturity=10, notional=1000)
Q, WEIGHTS = known.death_probability(75, 10)
SD = np.sqrt(WEIGHTS @ Q**2 - (WEIGHTS @ Q) ** 2)
X = 1000 * 1.03**-10 * (WEIGHTS @ Q - Q)


def price(principle, instrument=FORWARD, paths=8192, **options):
    return bl.price(
        known.cbd(), instrument, {"p": principle}, curve=known.CURVE, paths=paths, **options
    )


def tilted(exponent):
    return softmax(np.log(WEIGHTS) + exponent)


def test_risk_neutral_moves_the_drift_by_the_cholesky_factor():
    lambdas = np.array([0.3, -0.1])
    move = -10 * np.array([1, 3]) @ np.linalg.cholesky(known.CBD["cov"]) @ lambdas
    q, weights = known.death_probability(75, 10, move / known.logit_q(75, 10)[1])
    prices = price(bl.RiskNeutral(market_price_of_risk=lambdas))
    assert figure(prices, "par_rate", "p") == pytest.approx(weights @ q, abs=0.002 * SD)


@pytest.mark.parametrize("size", [-4, -0.5, 0.5, 4])
def test_wang_on_a_monotone_payoff_shifts_the_normal_behind_it(size):
    q, weights = known.death_probability(75, 10, -size)
    prices = price(bl.Wang(distort="payoff", market_price_of_risk=size))
    assert figure(prices, "par_rate", "p") == pytest.approx(weights @ q, abs=0.01 * SD)


def test_wang_on_an_option_far_out_of_the_money():
    q, weights = known.death_probability(65, 1, -3)
    strike = 1 - weights @ q
    caplet = bl.Caplet(age=65, maturity=1, strike=strike)
    prices = price(bl.Wang(distort="payoff", market_price_of_risk=3), caplet)
    expected = weights @ (1 - q - strike).clip(min=0) / 1.03
    assert figure(prices, "value", "p") == pytest.approx(expected, rel=0.02)


def test_students_wang_on_the_payoff():
    masses = np.diff(stats.t.cdf(np.linspace(-12, 12, 24001) + 0.5, 20), prepend=0)
    prices = price(bl.Wang(distort="payoff", market_price_of_risk=0.5, degrees_of_freedom=20))
    assert figure(prices, "par_rate", "p") == pytest.approx(masses @ Q, abs=0.01 * SD)


@pytest.mark.parametrize(("freedom", "law"), [(None, stats.norm), (4, stats.t(4))])
def test_wang_on_survival(freedom, law):
    q, weights = known.death_probability(90, 1)
    principle = bl.Wang(market_price_of_risk=0.2, degrees_of_freedom=freedom)
    prices = price(principle, bl.SForward(age=90, maturity=1))
    expected = weights @ law.cdf(stats.norm.ppf(1 - q) + 0.2)
    assert figure(prices, "par_rate", "p") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("sds", [-2, 1, 4])
def test_canonical_finds_the_exponential_tilt_even_far_in_the_tail(sds):
    par = WEIGHTS @ Q - sds * SD
    tilt = brentq(lambda t: tilted(t * X) @ Q - par, -5, 50)
    prices = price(bl.Canonical(), quotes=bl.Quote(FORWARD, par_rate=par), paths=1024)
    assert parameter(prices, "tilt", "p") == pytest.approx(tilt, rel=0.01)
    assert not prices.flags


def test_tatonnement_on_the_hedgers_own_liability_is_an_esscher_premium():
    prices = price(bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=1))
    assert figure(prices, "traded", "p") == 0.75
    assert figure(prices, "value", "p") == pytest.approx(tilted(0.75 * X) @ X, rel=0.002)


def test_tatonnement_with_another_liability_clears_the_market_along_its_curves():
    zero = bl.LongevityZero(age=90, maturity=1, notional=100)
    owed = bl.Caplet(age=90, maturity=1, notional=400, strike=0.86)
    q = known.death_probability(90, 1)[0]
    x, debt = 100 * (1 - q) / 1.03, 400 * (0.14 - q).clip(min=0) / 1.03

    def bid(n):
        return tilted(0.3 * (debt - n * x)) @ x

    def ask(n):
        return tilted(0.2 * n * x) @ x

    traded = brentq(lambda n: bid(n) - ask(n), 0, 10)
    prices = price(
        bl.Tatonnement(hedger_risk_aversion=0.3, investor_risk_aversion=0.2, liability=owed), zero
    )
    error = figure(prices, "traded", "p", "mc_error")
    assert abs(figure(prices, "traded", "p") - traded) < 3 * error < 0.06 * traded
    assert figure(prices, "value", "p") == pytest.approx(ask(traded), abs=0.002)
    curves = prices.schedules()
    for side, exact in {"bid": bid, "ask": ask}.items():
        expected = curves["traded"].map(exact)
        np.testing.assert_allclose(curves[side], expected, atol=0.05 * np.ptp(expected))


def test_a_users_principle_needs_only_a_value():
    class StandardDeviation(bl.Principle):
        loading: float

        def value(self, payoff):
            return payoff.mean(axis=-1) + self.loading * payoff.std(axis=-1)

    prices = price(StandardDeviation(loading=0.5))
    assert figure(prices, "par_rate", "p") == pytest.approx(WEIGHTS @ Q - 0.5 * SD, abs=0.005 * SD)
