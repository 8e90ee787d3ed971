"""The smallest price of risk that reprices the quotes, against SciPy and under rotations."""

import numpy as np
import pytest
import xarray as xr
from scipy import optimize
from scipy.special import expit

import bayeslong as bl
from tests import known
from tests.known import BOND, CURVE, EIB, figure, parameter
from tests.populations import ABROAD, HOME

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

AGES = np.arange(60, 100)
U = AGES - AGES.mean()
LOADINGS = np.array([np.ones(len(U)), U, U**2 - np.mean(U**2)])
KAPPA, DRIFT = np.array([-3.0, 0.105, 2e-4]), np.array([-0.018, 3e-4, 1e-5])
SD = np.array([0.03, 0.0012, 6e-5])
COV = np.outer(SD, SD) * [[1, 0.5, 0.3], [0.5, 1, 0.4], [0.3, 0.4, 1]]
FORWARD = bl.SForward(age=80, maturity=15)
MINIMAL = {"neutral": bl.RiskNeutral(), "esscher": bl.Esscher()}


def three_factors(change=None, covs=(COV,), **options):
    """Level, slope and curvature, with the factors rewritten as `change` @ factors."""
    change = np.eye(3) if change is None else change
    functions = (np.linalg.inv(change).T @ LOADINGS).tolist()
    model = bl.GAPC(link="logit", age_effect=False, age_functions=functions, **options)
    values = {"kappa": ("factor", change @ KAPPA), "drift": ("factor", change @ DRIFT)}
    values["cov"] = ("draw", "factor", "other"), change @ np.array(covs) @ change.T
    if options:
        values["transitory_sigma"] = "factor", np.abs(change) @ (SD * [0.5, 1, 2])
    return model.from_draws(xr.Dataset(values), year=2011, ages=(60, 99))


def death_probability(age, time, price_of_risk):
    """The mean of q by Gauss-Hermite quadrature."""
    loadings, (z, weights) = LOADINGS[:, age - 60], np.polynomial.hermite_e.hermegauss(40)
    drift = DRIFT - np.linalg.cholesky(COV) @ price_of_risk
    mean, sd = loadings @ (KAPPA + time * drift), np.sqrt(time * loadings @ COV @ loadings)
    return expit(mean + sd * z) @ weights / weights.sum()


def lambdas(prices, principle, count):
    return [parameter(prices, f"market_price_of_risk[{i}]", principle) for i in range(count)]


@pytest.mark.parametrize("quoted", [[(65, 10, 0.9)], [(65, 10, 0.9), (90, 20, 0.85)]])
def test_it_is_the_shortest_price_of_risk_that_reprices_the_quotes(quoted):
    rates = [share * death_probability(age, time, np.zeros(3)) for age, time, share in quoted]
    cases = [(age, time, rate) for (age, time, _), rate in zip(quoted, rates, strict=True)]

    def errors(x):
        return [death_probability(age, time, x) / rate - 1 for age, time, rate in cases]

    constraints = {"type": "eq", "fun": errors}
    least = optimize.minimize(lambda x: x @ x, np.zeros(3), constraints=constraints, tol=1e-13).x
    quotes = [bl.Quote(bl.QForward(age=a, maturity=t), par_rate=rate) for a, t, rate in cases]
    other = bl.QForward(age=78, maturity=15)
    prices = bl.price(three_factors(), other, MINIMAL, curve=CURVE, quotes=quotes)
    assert lambdas(prices, "neutral", 3) == pytest.approx(least, abs=2e-5)
    in_esscher_units = np.linalg.solve(np.linalg.cholesky(COV).T, least)
    assert lambdas(prices, "esscher", 3) == pytest.approx(in_esscher_units, rel=1e-3)
    for name in MINIMAL:
        expected = death_probability(78, 15, least)
        assert figure(prices, "par_rate", name) == pytest.approx(expected, rel=1e-5)
        assert '"minimal"' in prices.directions[name]


CAPLET = bl.Quote(bl.Caplet(age=65, maturity=20, moneyness=1.07), price=0.002)
LATER = bl.Quote(bl.LongevityBond(age=85, maturity=10), spread_bp=40)
SWAPPED = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])
MIXED = np.array([[1, 5, 0], [0.02, -1, 0], [0, 0.1, 3]])


@pytest.mark.parametrize(
    ("quotes", "change", "options"),
    [
        ([EIB], SWAPPED, {}),
        ([EIB], SWAPPED, {"transitory": True}),
        ([EIB, LATER], MIXED, {}),
        ([CAPLET], MIXED, {}),
    ],
)
def test_no_order_or_sign_of_the_factors_moves_a_predictive_price(quotes, change, options):
    rng = np.random.default_rng(0)
    roots = np.linalg.cholesky(COV) @ (np.eye(3) + 0.3 * rng.standard_normal((6, 3, 3)))
    covs = roots @ roots.mT
    one, other = (
        bl.price(three_factors(x, covs, **options), FORWARD, MINIMAL, curve=CURVE, quotes=order)
        for x, order in [(None, quotes), (change, quotes[::-1])]
    )
    for name in MINIMAL:
        for column in ("predictive", "mean"):
            loading = figure(one, "loading", name, column)
            tolerance = 0.02 if quotes == [CAPLET] else 0.002  # The paths differ too.
            assert figure(other, "loading", name, column) == pytest.approx(loading, rel=tolerance)


@pytest.mark.parametrize("maturities", [[25], [10, 25], [10, 20, 25]])
@pytest.mark.parametrize("order", [1, -1])
def test_a_premium_passes_to_another_population_by_their_correlation(order, maturities):
    both = dict([("home", HOME), ("abroad", ABROAD)][::order])
    posterior = bl.LeeCarter().from_parameters(populations=both, correlation=0.6)

    def priced(posterior, instrument, principle, population=None):
        bonds = [bl.LongevityBond(age=65, maturity=t, population=population) for t in maturities]
        quotes = [bl.Quote(bond, spread_bp=20) for bond in bonds]
        return bl.price(posterior, instrument, principle, curve=CURVE, quotes=quotes)

    home, abroad = (bl.LeeCarter().from_parameters(**own) for own in (HOME, ABROAD))
    (alone,) = lambdas(priced(home, BOND, bl.RiskNeutral()), "risk_neutral", 1)
    expected = priced(abroad, BOND, bl.RiskNeutral(market_price_of_risk=0.6 * alone))
    found = priced(posterior, BOND.replace(population="abroad"), MINIMAL, "home")
    for name in MINIMAL:
        spread = figure(expected, "spread_bp", "risk_neutral")
        assert figure(found, "spread_bp", name) == pytest.approx(spread, abs=0.01)


def test_a_stack_does_not_depend_on_the_sign_of_one_models_slope():
    def loading(function, sign):
        flip = np.array([1, sign])
        own = {"kappa": flip * known.CBD["kappa"], "drift": flip * known.CBD["drift"]}
        own["cov"] = np.outer(flip, flip) * known.CBD["cov"]
        other = bl.GAPC(link="logit", age_effect=False, age_functions=["constant", function])
        stack = bl.Stack(models={"a": bl.CBD(), "b": other}, weights={"a": 1, "b": 1})
        posterior = stack.from_parameters(a=known.CBD, b=known.CBD | own)
        prices = bl.price(posterior, FORWARD, bl.RiskNeutral(), curve=CURVE, quotes=EIB, draws=16)
        return figure(prices, "loading", "risk_neutral")

    assert loading("falling", -1) == pytest.approx(loading("linear", 1), rel=2e-3)


def test_cbd_keeps_its_papers_direction_and_any_model_takes_a_given_one():
    principles = {"usual": bl.RiskNeutral(), "least": bl.RiskNeutral(direction="minimal")}
    prices = bl.price(known.cbd(), FORWARD, principles, curve=CURVE, quotes=EIB)
    usual, least = (lambdas(prices, name, 2) for name in principles)
    assert usual[0] == usual[1]
    assert np.linalg.norm(least) < np.linalg.norm(usual)
    assert "conventional direction, (1, 1)" in prices.directions["usual"]
    ones = bl.RiskNeutral(direction=[1, 1, 1])
    prices = bl.price(three_factors(), FORWARD, ones, curve=CURVE, quotes=EIB)
    assert len(set(lambdas(prices, "risk_neutral", 3))) == 1
    assert "given direction, (1, 1, 1)" in prices.directions["risk_neutral"]


def test_the_multi_cohort_model_follows_the_gradient_of_its_closed_form():
    given = {"state": [8e-4, 4e-3, 0], "phi": [-0.14, -0.08, 0.05], "sigma": [6e-5, 2e-4, 1e-3]}
    posterior = bl.MultiCohort().from_parameters(age=55, **given)
    zero = bl.LongevityZero(age=55, maturity=20)
    quote = bl.Quote(zero, spread_bp=10)
    prices = bl.price(posterior, zero, bl.RiskNeutral(), curve=CURVE, quotes=quote)
    phi = np.array(given["phi"])
    gradient = given["sigma"] * (20 + np.expm1(-20 * phi) / phi) / phi  # Of log S(20).
    expected = 20 * 0.001 * gradient / (gradient @ gradient)
    assert lambdas(prices, "risk_neutral", 3) == pytest.approx(expected, rel=1e-4)


def test_a_quote_that_no_price_of_risk_reaches_has_no_root():
    quotes = [EIB, bl.Quote(BOND, spread_bp=30)]
    prices = bl.price(three_factors(), FORWARD, bl.RiskNeutral(), curve=CURVE, quotes=quotes)
    assert figure(prices, "value", "risk_neutral", "flag") == "no_root"


def test_one_given_number_for_several_factors_is_noted():
    with pytest.warns(bl.BayeslongWarning, match="applied to each of the model's 3 factors"):
        bl.price(three_factors(), BOND, bl.RiskNeutral(market_price_of_risk=0.1), curve=CURVE)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"direction": "minimum"}, "'direction' should be 'minimal' or a list of numbers"),
        ({"direction": "minimal", "market_price_of_risk": 0.1}, "found from the quotes"),
    ],
)
def test_a_direction_that_means_nothing_is_refused(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.RiskNeutral(**terms)
