from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import gaussian, known
from tests.gaussian import PRICE_OF_RISK, price, values

PRICED = {"q": bl.RiskNeutral(market_price_of_risk=PRICE_OF_RISK)}
# Here the covariance of slope and curvature, which the paper's eq. 32 leaves out, is material.
CURVY = gaussian.RATES | {"sigma": [0.002, 0.005, 0.05]}


def option(right="call", age=55, expiry=5, maturity=20, **terms):
    return bl.BondOption(right=right, age=age, expiry=expiry, maturity=maturity, **terms)


def test_the_closed_form_matches_small_steps_of_the_papers_equations():
    call = option(expiry=2, maturity=4, strike=0.98)
    found = values(price(gaussian.cohort(), call, PRICED, curve=gaussian.curve(**CURVY)), "q")
    expected, error = gaussian.euler_call(2, 4, 0.98, CURVY)
    assert error < 0.005 * expected
    assert found[0] == pytest.approx(expected, abs=3 * error)


@pytest.mark.parametrize("age", [55, None])
def test_a_call_less_a_put_is_the_bond_less_the_strike(age):
    curve = gaussian.curve()
    contracts = [option(right, age, strike=0.74) for right in ("call", "put")]
    contracts.append(bl.LongevityZero(age=55, maturity=[5, 20]))
    call, put, *bonds = values(price(gaussian.cohort(), contracts, PRICED, curve=curve), "q")
    near, far = bonds if age else curve.discount([5, 20]).values.ravel()
    assert call - put == pytest.approx(far - 0.74 * near, abs=1e-14)


def test_a_default_strike_is_the_forward_price_and_a_spot_one_is_todays():
    contracts = [option(), option("put"), option(moneyness=0.95, relative_to="spot")]
    contracts.append(bl.LongevityZero(age=55, maturity=20))
    prices = price(gaussian.cohort(), contracts, curve=gaussian.curve())
    call, put, _, zero = values(prices)
    assert call == pytest.approx(put, rel=1e-12)
    assert values(prices, column="strike")[2] == pytest.approx(0.95 * zero, rel=1e-13)


def test_joint_simulation_agrees_with_the_closed_forms():
    """Across two groups of cohorts, two years after the data, with a shifted curve."""
    contracts = [
        option(age=57),
        option("put", age=70, expiry=1, maturity=10),
        option(age=None, expiry=2, maturity=4, strike=0.96),
        bl.Caplet(age=70, maturity=[1, 15]),
        bl.Floorlet(age=57, maturity=25, strike=0.6),
        bl.RetirementIndex(age=57, maturity=25),
    ]
    principle = {
        "q": bl.RiskNeutral(market_price_of_risk=[0.4, 0.2, -0.3, 0.5], groups=[1941, 1951])
    }
    terms = {"curve": gaussian.curve(**CURVY).shifted(bl.FlatCurve(0.02)), "valuation_year": 2016}
    exact = price(gaussian.living(), contracts, principle, **terms)
    paths = price(
        gaussian.living(), contracts, principle, **terms, engine="simulation", paths=2**14
    )
    assert (len(exact.exact), paths.exact) == (len(contracts), ())
    error = values(paths, "q", "mc_error")
    assert (error < 0.01 * values(exact, "q")).all()
    assert (np.abs(values(paths, "q") - values(exact, "q")) < 4 * error).all()


def test_table_10_holds_on_a_curve_shifted_to_the_papers_bond_prices():
    table = pd.read_csv(Path(__file__).parent / "printed" / "xu_sherris_ziveyi.csv")
    bonds = dict(table[["expiry", "bond_at_expiry"]].values) | dict(
        table[["maturity", "bond"]].values
    )
    rates = [-np.log(bond) / term for term, bond in bonds.items()]
    today = bl.ZeroCurve(maturities=list(bonds), rates=rates, compounding="continuous")
    calls = [
        option("call", None, row.expiry, row.maturity, moneyness=row.moneyness, relative_to="spot")
        for row in table.itertuples()
    ]
    found = values(price(gaussian.cohort(), calls, curve=gaussian.curve().shifted(today)))
    assert len(found) == 45
    assert (np.abs(found - table["call"]) <= table["tolerance"]).all()


def test_a_tilt_of_mortality_loads_a_longevity_call_and_leaves_a_plain_one():
    posterior, zero = gaussian.cohort(sigma=[0, 0, 0.001]), bl.LongevityZero(age=55, maturity=20)
    contracts = [option(strike=0.7), option(age=None, strike=0.85)]
    terms = {"curve": gaussian.curve(), "quotes": bl.Quote(zero, spread_bp=3), "paths": 2**13}
    others = [bl.Canonical(), bl.Wang(), bl.Wang(distort="payoff", market_price_of_risk=0)]
    prices = price(posterior, contracts, others, **terms)
    (longevity, plain), (tilted, unmoved) = values(prices), values(prices, "canonical")
    assert tilted > longevity + 5e-4
    assert unmoved == pytest.approx(plain, abs=3e-4)
    assert values(prices, "wang", "flag")[0] == "not_applicable"
    np.testing.assert_allclose(values(prices, "wang_2"), values(prices), atol=1e-6)


def test_under_an_affine_intensity_a_call_struck_at_zero_is_the_bond():
    posterior = bl.Affine().from_parameters(age=55, mu0=0.005, a=0.09, sqrt_c=0.004)
    contracts = [option(strike=0), bl.LongevityZero(age=55, maturity=20)]
    principle = {"q": bl.RiskNeutral(k=0.5)}
    prices = price(posterior, contracts, principle, curve=gaussian.curve(), paths=2**13)
    call, zero = values(prices, "q")
    assert call == pytest.approx(zero, rel=2e-4)


def test_a_plain_option_does_not_depend_on_the_model_of_mortality():
    plain, curve = option(age=None, strike=0.85), gaussian.curve()
    found = [
        values(price(model, plain, curve=curve))[0] for model in (known.cbd(), gaussian.cohort())
    ]
    assert found[0] == found[1]


def test_on_a_known_curve_a_plain_option_is_worth_its_intrinsic_value():
    prices = price(known.cbd(), option(age=None, strike=0.6), curve=known.CURVE)
    assert values(prices)[0] == pytest.approx(1.03**-20 - 0.6 * 1.03**-5, rel=1e-13)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"maturity": 5}, "after the 'expiry'"),
        ({"strike": 85}, "per unit"),
        ({"strike": 0.8, "moneyness": 1}, "not both"),
        ({"right": "buy"}, "'call' or 'put'"),
    ],
)
def test_bad_terms_are_named(terms, message):
    with pytest.raises(bl.InputError, match=message):
        option(**terms)


def test_a_given_curve_whose_convexity_swamps_its_rates_is_noted():
    rates = {"state": [0.01, -0.015, 0], "decay": 0.5, "sigma": [0.012, 0.008, 0.012]}
    zero = bl.LongevityZero(age=55, maturity=40)
    (note,) = price(gaussian.cohort(), zero, curve=gaussian.curve(**rates)).notes
    assert f"to {-gaussian.log_bond(**rates, term=40) / 40:.2%}" in note
