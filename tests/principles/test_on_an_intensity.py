import numpy as np
import pytest
import xarray as xr

import bayeslong as bl
from tests import affine, known
from tests.known import figure, parameter

pytestmark = pytest.mark.filterwarnings("ignore:No principle is calibrated")
CALIBRATED = {"q": bl.RiskNeutral(), "wang": bl.Wang(), "payoff": bl.Wang(distort="payoff")}
CALIBRATED["canonical"] = bl.Canonical()
FORWARD = bl.SForward(age=65, maturity=15)


@pytest.fixture(scope="module")
def posterior():
    scatter = np.random.default_rng(1).lognormal(0, [[0.02], [0.2]], (2, 7))
    values = affine.printed(p_up=0.3)
    values |= {"a": ("draw", values["a"] * scatter[0]), "c": ("draw", values["c"] * scatter[1])}
    return bl.Affine().from_draws(xr.Dataset(values), age=65)


def price(posterior, instruments, principles, quotes=known.EIB, **options):
    return bl.price(
        posterior, instruments, principles, curve=affine.CURVE, quotes=quotes, **options
    )


@pytest.mark.parametrize("engine", ["auto", "simulation"])
def test_every_principle_reprices_its_quote_in_every_draw(posterior, engine):
    prices = price(posterior, known.BOND, CALIBRATED, engine=engine)
    spreads = prices.draws["spread_bp"].sel(principle=list(CALIBRATED))
    assert not prices.flags
    assert spreads.to_numpy() == pytest.approx(20, abs=1e-3)


def test_a_zero_premium_gives_the_exact_real_world_price(posterior):
    quote = bl.Quote(known.BOND, spread_bp=0)
    principles = {name: CALIBRATED[name] for name in ("q", "wang", "canonical")}
    prices = price(posterior, bl.Caplet(age=65, maturity=15), principles, quote)
    assert prices.draws["loading"].to_numpy() == pytest.approx(0, abs=1e-7)


def test_k_is_converted_in_each_draw_and_is_recovered_from_an_option_quote(posterior):
    prices = price(posterior, FORWARD, bl.RiskNeutral(k=0.4))
    lambdas = prices.parameters.sel(parameter="market_price_of_risk[0]").to_numpy().ravel()
    assert lambdas == pytest.approx(0.4 / np.sqrt(posterior.draws["c"].to_numpy().ravel()))
    floorlet = bl.Floorlet(age=65, maturity=20)
    for one in (affine.paper(), affine.paper(1970), affine.paper(c=0, d=1e-6)):
        value = figure(price(one, floorlet, bl.RiskNeutral(k=0.4)), "value", "risk_neutral")
        found = price(one, FORWARD, bl.RiskNeutral(), bl.Quote(floorlet, price=value))
        assert parameter(found, "k", "risk_neutral") == pytest.approx(0.4, rel=1e-4)


def test_exponential_weights_on_a_gaussian_hazard_match_quadrature():
    a, d, mu0 = 0.08, 2e-6, 0.02
    y = np.expm1(15 * a) / a
    sd = np.sqrt(d * (np.expm1(30 * a) / (2 * a) - 2 * y + 15) / a**2)
    z = np.linspace(-8, 8, 4001)
    paid = np.exp(-mu0 * y + sd * z - 0.3)
    weights = np.exp(50 * paid - z**2 / 2)
    principle = bl.Tatonnement(hedger_risk_aversion=100, investor_risk_aversion=100)
    gaussian = bl.Affine().from_parameters(age=65, mu0=mu0, a=a, d=d)
    prices = price(gaussian, bl.LongevityZero(age=65, maturity=15), principle, paths=4096)
    expected = weights @ paid / weights.sum()
    assert figure(prices, "value", "tatonnement") == pytest.approx(expected, rel=2e-3)
    assert figure(prices, "loading", "tatonnement") > 0.1 * expected


def test_a_q_forward_is_priced_on_the_cohort_that_reaches_its_age():
    one = affine.paper()
    rng, values = np.random.default_rng(1), affine.printed()
    mu0 = values.pop("mu0")
    hazards = affine.yearly_hazards(affine.AffineProcess(**values), mu0, 10, 40_000, rng)[0]
    prices = price(one, bl.QForward(age=74, maturity=10), [])
    assert figure(prices, "par_rate") == pytest.approx(-np.expm1(-hazards[-1]).mean(), rel=3e-3)
    with pytest.raises(bl.InputError, match=r"no intensity for those aged 56.*then aged 65"):
        price(one, bl.QForward(age=65, maturity=10), [])


@pytest.mark.parametrize(
    ("model", "terms", "message"),
    [
        (known.cbd(), {"k": 0.2}, "'k' is for the affine model"),
        (known.cbd(), {"jump_rate": 0.2}, "'jump_rate' is for the affine model"),
        (affine.paper(c=0), {"k": 0.2}, "c and d are 0"),
        (affine.paper(jump_rate=0), {"k": 0.2, "p_up": 0.5}, "has no jumps"),
        (affine.paper(jump_rate=0), {"k": 0, "jump_rate": 0.1}, "'p_up' is required too"),
        (affine.paper(p_up=0, mean_up=0), {"k": 0, "p_up": 0.5}, "no 'mean_up'"),
        (affine.paper(p_up=0), {"k": 0, "mean_up": 0.01}, "has no effect"),
        (affine.paper(), {"market_price_of_risk": [1, 2]}, "has 1 factor"),
    ],
)
def test_terms_that_the_model_cannot_use_are_refused(model, terms, message):
    with pytest.raises(bl.InputError, match=message):
        price(model, FORWARD, bl.RiskNeutral(**terms))
