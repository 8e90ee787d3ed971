import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import gaussian
from tests.gaussian import price, values

WILD = gaussian.COHORT | {"age": 80, "state": [-0.001, 0.03, 0], "sigma": [7e-4, 1e-3, 1e-3]}
LAMBDAS = np.array([0.1, 0.2, 0.1])
RISKY = {"q": bl.RiskNeutral(market_price_of_risk=LAMBDAS)}
FREE = bl.FlatCurve(0)


def closed(age=100):
    return bl.MultiCohort(closure_age=age).from_parameters(**WILD)


def test_past_the_closure_the_force_is_the_highest_real_world_mean_so_far():
    state, phi = np.array(WILD["state"]), np.array(WILD["phi"])
    forces = np.diff([state @ (-np.expm1(-phi * t) / phi) for t in range(51)])
    assert forces[-1] < forces.max()
    at_closure = gaussian.log_survival(state, phi, WILD["sigma"], LAMBDAS, 20)
    expected = np.exp(at_closure - np.maximum.accumulate(forces)[20:].cumsum())
    zeros = bl.LongevityZero(age=80, maturity=list(range(21, 51)))
    found = values(price(closed(), zeros, RISKY, curve=FREE, max_age=130), "q")
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_closure_prices_a_life_annuity_whose_curve_would_rise_again():
    annuity = bl.Annuity(age=80)
    assert "past_horizon" in price(closed(None), annuity, curve=FREE).flags
    assert "past_horizon" not in price(closed(), annuity, curve=FREE).flags


def test_simulation_agrees_across_the_closure():
    contracts = [
        bl.LongevityZero(age=80, maturity=[5, 15]),
        bl.Caplet(age=80, maturity=14),
        bl.BondOption(right="call", age=80, expiry=5, maturity=15),
        bl.BondOption(right="put", age=80, expiry=12, maturity=15),
    ]
    terms = {"curve": gaussian.curve(), "paths": 2**14}
    exact, paths = (
        price(closed(90), contracts, RISKY, engine=engine, **terms)
        for engine in ("auto", "simulation")
    )
    np.testing.assert_allclose(values(paths, "q"), values(exact, "q"), rtol=0.01)


def test_a_cohort_past_the_closure_carries_no_premium_under_any_principle():
    principles = RISKY | {"wang": bl.Wang(market_price_of_risk=0.3, distort="payoff")}
    prices = price(closed(80), bl.Annuity(age=80, maturity=10), principles, curve=FREE)
    for name in principles:
        assert values(prices, name) == pytest.approx(values(prices))


@pytest.mark.filterwarnings("ignore:Poor fit")
def test_the_predictive_price_outlives_a_draw_that_the_pooled_price_of_risk_upsets():
    scale = np.r_[np.ones(39), 12]
    draws = xr.Dataset(
        {
            "state": ("factor", [0, 0.01, 0]),
            "phi": ("factor", [-0.1, -0.05, 0]),
            "sigma": (("draw", "factor"), np.outer(scale, [0, 1e-4, 0])),
        }
    )
    zeros = {f"t{t}": bl.LongevityZero(age=60, maturity=t) for t in (10, 20)}
    quote = bl.Quote(zeros["t20"], price=0.74)
    posterior = bl.MultiCohort().from_draws(draws, age=60)
    prices = price(posterior, zeros, bl.RiskNeutral(prior_sd=False), quotes=quote, curve=FREE)
    assert "predictive_some_unsafe" in prices.flags
    calm = price(
        bl.MultiCohort().from_draws(draws.isel(draw=[0]), age=60),
        zeros,
        bl.RiskNeutral(prior_sd=False),
        quotes=quote,
        curve=FREE,
    )
    np.testing.assert_allclose(values(prices, "risk_neutral"), values(calm, "risk_neutral"), 1e-6)
