import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import bayeslong as bl
from tests import affine, known
from tests.known import figure

CAPLET = bl.Caplet(age=65, maturity=15, strike=0.46)
BASE = affine.printed(p_up=0.3)


def value(principle, rate=0.02, **changes):
    curve = bl.FlatCurve(rate, compounding="continuous")
    prices = bl.price(affine.paper(**BASE | changes), CAPLET, principle, curve=curve, paths=64)
    return figure(prices, "value", "risk_neutral")


@pytest.mark.parametrize(
    "principle", [bl.RiskNeutral(k=0.5), bl.RiskNeutral(market_price_of_risk=40)]
)
def test_each_derivative_is_that_of_pricing_again(principle):
    options = {"curve": affine.CURVE, "sensitivities": True, "paths": 64}
    prices = bl.price(affine.paper(**BASE), CAPLET, principle, **options)
    root = np.sqrt(BASE["c"])
    given = known.parameter(prices, "market_price_of_risk[0]", "risk_neutral")
    moves = {
        name: lambda h, name=name: value(principle, **{name: BASE[name] + h})
        for name in ("mu0", "jump_rate", "p_up", "mean_up", "mean_down")
    }
    moves["sqrt_c"] = lambda h: value(principle, c=(root + h) ** 2)
    moves["interest_rate"] = lambda h: value(principle, rate=0.02 + h)
    moves["market_price_of_risk[0]"] = lambda h: value(
        bl.RiskNeutral(market_price_of_risk=given + h)
    )
    for name, moved in moves.items():
        slope = (moved(1e-6) - moved(-1e-6)) / 2e-6
        assert figure(prices, f"d_{name}", "risk_neutral") == pytest.approx(slope, rel=1e-4)


def test_a_zeros_derivatives_have_their_closed_forms_in_every_draw():
    a = np.linspace(0.07, 0.1, 6)
    draws = xr.Dataset({"a": ("draw", a), "mu0": 0.02, "d": 1e-7})
    zero = bl.LongevityZero(age=65, maturity=20)
    options = {"curve": affine.CURVE, "sensitivities": ["zero"]}
    prices = bl.price(
        bl.Affine().from_draws(draws, age=65), {"zero": zero, "other": zero}, **options
    )
    found = prices.draws.sel(instrument="zero").squeeze()
    y = np.expm1(20 * a) / a
    assert found["d_mu0"].to_numpy() == pytest.approx(-y * found["value"].to_numpy(), rel=1e-6)
    risk = 1e-7 * (y - 20) / a * found["value"].to_numpy()
    assert found["d_market_price_of_risk[0]"].to_numpy() == pytest.approx(risk, rel=1e-6)
    assert figure(prices, "d_interest_rate") == pytest.approx(-20 * found["value"].mean())
    curve = prices.scenarios().query("parameter == 'mu0'")
    moved = found["value"].to_numpy() * np.exp(-np.outer(curve["setting"] - 0.02, y))
    assert curve["mean"].to_numpy() == pytest.approx(moved.mean(axis=1))
    assert prices.plot("scenarios", figure=Figure())[0].lines[0].get_ydata() == pytest.approx(
        curve["mean"]
    )


def test_a_walk_has_sensitivities_to_its_prices_of_risk():
    def priced(second, **options):
        principle = bl.RiskNeutral(market_price_of_risk=[0.2, second])
        return bl.price(known.cbd(), known.BOND, principle, curve=known.CURVE, **options)

    up, down = (figure(priced(x), "value", "risk_neutral") for x in (0.11, 0.09))
    found = figure(priced(0.1, sensitivities=True), "d_market_price_of_risk[1]", "risk_neutral")
    assert found == pytest.approx((up - down) / 0.02, rel=1e-5)
    with pytest.raises(bl.InputError, match="sensitivities: unknown instrument 'bnd'"):
        priced(0.1, sensitivities=["bnd"])


def test_after_a_gap_the_dials_are_the_contracts_own_cohort_and_the_jumps_from_then_on():
    posterior = affine.paper(mu0=[0.01, 0.02, 0.03], p_up=0.5)
    principles = {"same": bl.RiskNeutral(k=0.25), "named": bl.RiskNeutral(k=0.25, mean_up=0.001)}
    options = {"curve": affine.CURVE, "valuation_year": 1955, "sensitivities": True}
    prices = bl.price(posterior, bl.Caplet(age=71, maturity=10), principles, **options)
    assert figure(prices, "d_mean_up", "same") == pytest.approx(
        figure(prices, "d_mean_up", "named")
    )
    assert prices.scenarios().query("parameter == 'mu0'")["setting"].median() == pytest.approx(0.02)
