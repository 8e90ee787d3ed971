import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import lognorm

import bayeslong as bl
from bayeslong.dynamics import ornstein_uhlenbeck
from tests import gaussian
from tests.gaussian import COHORT, PRICE_OF_RISK, price, values

FREE = bl.FlatCurve(0.0)


@pytest.mark.parametrize("phi", [-0.15, -0.0049, -1e-9, 0.0, 1e-5, 0.0051, 0.8])
def test_a_factors_integrals_match_quadrature_however_small_phi_is(phi):
    def state_loading(t):
        return quad(lambda s: np.exp(-phi * s), 0, t)[0]

    assert ornstein_uhlenbeck.drift_loading(phi, 20) == pytest.approx(
        quad(state_loading, 0, 20)[0], rel=1e-12
    )
    squares = quad(lambda t: state_loading(t) ** 2, 0, 20)[0]
    assert ornstein_uhlenbeck.integral_variance(phi, 20) == pytest.approx(squares, rel=1e-12)


@pytest.mark.parametrize("decay", [0.01, 0.16, 0.7204, 4.0])
def test_discount_factors_match_quadrature(decay):
    rates, terms = gaussian.RATES | {"decay": decay}, [0.5, 1, 10, 60]
    expected = [gaussian.log_bond(**rates, term=term) for term in terms]
    found = np.log(gaussian.curve(decay=decay).discount(terms)[0, 0])
    np.testing.assert_allclose(found, expected, atol=1e-11)


def test_survival_under_a_price_of_risk_matches_quadrature():
    zeros = bl.LongevityZero(age=55, maturity=[1, 10, 35])
    prices = price(
        gaussian.cohort(), zeros, bl.RiskNeutral(market_price_of_risk=PRICE_OF_RISK), curve=FREE
    )
    terms = [COHORT[name] for name in ("state", "phi", "sigma")]
    expected = [gaussian.log_survival(*terms, PRICE_OF_RISK, t) for t in zeros.maturity]
    np.testing.assert_allclose(np.log(values(prices, "risk_neutral")), expected, atol=1e-10)


def test_a_caplet_is_the_mean_payoff_of_a_lognormal_index_and_parity_holds():
    terms = {"age": 55, "maturity": 20, "strike": 0.7}
    prices = price(
        gaussian.cohort(),
        [bl.Caplet(**terms), bl.Floorlet(**terms), bl.SForward(**terms)],
        curve=FREE,
    )
    state, phi, sigma = (COHORT[name] for name in ("state", "phi", "sigma"))
    median = gaussian.log_survival(state, phi, np.zeros(3), 0, 20)
    variance = 2 * (gaussian.log_survival(state, phi, sigma, 0, 20) - median)
    expected = lognorm(np.sqrt(variance), scale=np.exp(median)).expect(lambda s: s - 0.7, lb=0.7)
    caplet, floorlet, forward = values(prices)
    assert caplet == pytest.approx(expected, rel=1e-8)
    assert caplet - floorlet == pytest.approx(forward, abs=1e-15)
    assert not prices.summary()["mc_error"].any()


def test_a_state_is_carried_to_a_later_valuation_date_under_the_real_world_measure():
    """With no volatility, survival from then on is a ratio of today's survival probabilities."""
    calm = gaussian.cohort(year=2013, sigma=[0, 0, 0])
    today = values(price(calm, bl.LongevityZero(age=55, maturity=[2, 12]), curve=FREE))
    later = price(calm, bl.LongevityZero(age=57, maturity=10), curve=FREE, valuation_year=2015)
    assert values(later)[0] == pytest.approx(today[1] / today[0], rel=1e-13)
    ratios = []
    for age, year in [(55, 2013), (57, 2015)]:
        zero, risky = (
            bl.LongevityZero(age=age, maturity=10),
            bl.RiskNeutral(market_price_of_risk=0.5),
        )
        prices = price(gaussian.cohort(year=2013), zero, risky, curve=FREE, valuation_year=year)
        ratios.append(values(prices, "risk_neutral")[0] / values(prices)[0])
    assert ratios[0] == pytest.approx(ratios[1], rel=1e-13)


def test_cohorts_share_a_third_factor_only_within_their_group():
    own = gaussian.cohort(year=2014, age=63, state=[[0, 0.01, 0]] * 3, sigma=[0, 0, 1e-4])
    future = own.project(paths=4000)
    born_1952, born_1951, born_1950 = (
        future.survival(age).sel(time=10).values.ravel() for age in (63, 64, 65)
    )
    np.testing.assert_allclose(born_1952, born_1951)
    assert abs(np.corrcoef(born_1951, born_1950)[0, 1]) < 0.06


def test_a_survival_curve_that_turns_upwards_gets_no_price():
    wild = gaussian.cohort(phi=[-0.14, -0.08, -0.05], sigma=[6e-5, 1.8e-4, 0.01])
    rows = price(wild, bl.LongevityZero(age=55, maturity=[5, 25]), curve=FREE).summary()
    short, long = (row for row in rows.query("quantity == 'value'").itertuples())
    assert (short.flag, np.isfinite(short.predictive)) == ("heavy_tail", True)
    assert "past_horizon" in long.flag
    assert np.isnan(long.predictive)
