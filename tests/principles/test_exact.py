"""Each principle on a payoff of one Gaussian variable, where quadrature gives the answer."""

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, softmax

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


@pytest.mark.parametrize(("freedom", "outer"), [(None, stats.norm), (4, stats.t(4))])
def test_wang_on_survival(freedom, outer):
    q, weights = known.death_probability(90, 1)
    principle = bl.Wang(market_price_of_risk=0.2, degrees_of_freedom=freedom)
    prices = price(principle, bl.SForward(age=90, maturity=1))
    expected = weights @ outer.cdf(stats.norm.ppf(1 - q) + 0.2)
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


def one_year_caplet(sds):
    """A caplet on S(1) at age 90 struck so many sds out, and its payoff at the quadrature nodes."""
    alive = 1 - known.death_probability(90, 1)[0]
    strike = alive[12000 - round(1000 * sds)]
    return bl.Caplet(age=90, maturity=1, strike=strike), (alive - strike).clip(min=0) / 1.03


@pytest.mark.parametrize("freedom", [2, 3, 10])
def test_students_wang_reaches_the_far_tail_of_an_option(freedom):
    mean, sd = known.logit_q(90, 1)
    caplet = one_year_caplet(2)[0]
    z = stats.t.ppf((np.arange(400_000) + 0.5) / 400_000, freedom) + 0.5
    expected = (expit(sd * z - mean) - caplet.strike).clip(min=0).mean() / 1.03
    principle = bl.Wang(distort="payoff", market_price_of_risk=0.5, degrees_of_freedom=freedom)
    assert figure(price(principle, caplet), "value", "p") == pytest.approx(expected, rel=0.03)


def test_a_tilt_finds_weight_that_lies_beyond_an_options_strike():
    caplet, x = one_year_caplet(2)
    principle = bl.Tatonnement(hedger_risk_aversion=1500, investor_risk_aversion=1500)
    weights = tilted(750 * x)
    assert 0.05 < weights[x == 0].sum() < 0.5
    assert figure(price(principle, caplet, paths=1024), "value", "p") == pytest.approx(
        weights @ x, rel=0.02
    )


@pytest.mark.parametrize("principle", [bl.RiskNeutral(), bl.Canonical(), bl.Wang(distort="payoff")])
def test_a_quote_for_an_option_out_of_the_money_is_reached(principle):
    caplet, x = one_year_caplet(2.4)
    prices = price(principle, caplet, quotes=bl.Quote(caplet, price=10 * WEIGHTS @ x))
    assert figure(prices, "value", "p") == pytest.approx(10 * WEIGHTS @ x)


def test_an_option_that_no_path_reaches_does_not_pass_for_worthless():
    with pytest.warns(bl.BayeslongWarning, match="rarely_pays"):
        prices = price(bl.RealWorld(), one_year_caplet(4.5)[0])
    assert figure(prices, "value", "p", "flag") == "rarely_pays"


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
@pytest.mark.parametrize(
    "principle",
    [
        bl.Wang(distort="payoff", market_price_of_risk=1, degrees_of_freedom=5),
        bl.Tatonnement(hedger_risk_aversion=1, investor_risk_aversion=1),
    ],
)
def test_a_certain_payment_carries_no_premium(principle):
    prices = price(principle, bl.Annuity(age=65, maturity=1, due=True))
    assert figure(prices, "value", "p") == pytest.approx(1)
