import numpy as np
import pytest
from scipy.stats import norm

import bayeslong as bl
from tests import cohorts, known
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore:Most of those born")
LAMBDA = (6.0, 40.0, 12.0)
ESSCHER = bl.Esscher(market_price_of_risk=LAMBDA)
DISCOUNT = 1.03**-10


@pytest.fixture(scope="module")
def walk():
    """Lee-Carter's rates by (path, age), `time` years on; or the forward ones `seen` before."""
    draws = known.lee_carter().draws.squeeze()
    alpha, beta = draws["alpha"].to_numpy(), draws["beta"].to_numpy()
    half = np.random.default_rng(0).standard_normal((50_000, 10))
    kappa = np.c_[np.zeros(100_000), (-0.7 + 0.7 * np.r_[half, -half]).cumsum(axis=1)] - 2

    def rates(time, ages, seen=None):
        at, left = np.atleast_1d(ages) - 50, 0 if seen is None else time - seen
        mean = alpha[at] + beta[at] * (kappa[:, time - left, None] - 0.7 * left)
        return np.exp(mean + (0.7 * beta[at]) ** 2 * left / 2).squeeze()

    return rates


def priced(instrument, **options):
    options = {"curve": known.CURVE, "max_age": 101, "paths": 4096} | options
    return bl.price(known.lee_carter(), instrument, **options)


def agrees(prices, payoff):
    error = 4 * payoff.std() / np.sqrt(len(payoff))
    return figure(prices, "value") / DISCOUNT == pytest.approx(payoff.mean(), abs=error)


@pytest.mark.parametrize("engine", ["auto", "simulation"])
@pytest.mark.parametrize(("kind", "side"), [(bl.Caplet, 1), (bl.Floorlet, -1)])
def test_options_on_the_force_of_mortality_follow_blacks_formula(engine, kind, side):
    forward, strike = cohorts.forward_rate(70, 10, LAMBDA), 0.0175
    sd = np.sqrt(cohorts.log_rate(70, 10)[1])
    d = np.log(forward / strike) / sd + sd / 2
    black = side * (forward * norm.cdf(side * d) - strike * norm.cdf(side * (d - sd)))
    option = kind(index="force", age=70, maturity=10, strike=strike)
    prices = bl.price(
        cohorts.plat(), option, ESSCHER, curve=known.CURVE, engine=engine, paths=2**15
    )
    close = {"rel": 1e-8 if engine == "auto" else 4e-3}
    assert bool(prices.exact) == (engine == "auto")
    assert figure(prices, "value", "esscher") == pytest.approx(DISCOUNT * black, **close)
    volatility = figure(prices, "implied_volatility", "esscher")
    assert volatility == pytest.approx(sd / np.sqrt(10), **close)


@pytest.mark.parametrize("index", ["force", "death_probability"])
def test_quadrature_under_the_logit_link_agrees_with_a_fine_grid(index):
    q, weights = known.death_probability(80, 10)
    values = q if index == "death_probability" else -np.log1p(-q)
    spread = bl.CallSpread(index=index, age=80, maturity=10, attachment=0.045, exhaustion=0.05)
    prices = bl.price(known.cbd(), spread, curve=known.CURVE)
    expected = DISCOUNT * weights @ (values - 0.045).clip(0, 0.005)
    assert figure(prices, "value") == pytest.approx(expected, rel=1e-5)


def test_options_on_life_expectancy_and_improvement_agree_with_a_plain_simulation(walk):
    years = 0.5 + np.exp(-walk(10, np.arange(65, 101)).cumsum(axis=1)).sum(axis=1)
    option = bl.Caplet(index="life_expectancy", age=65, maturity=10)
    assert agrees(priced(option), (years - years.mean()).clip(min=0))
    gain = 1 - (walk(10, 75) / walk(0, 75)) ** 0.1
    prices = priced(bl.Floorlet(index="improvement", age=75, maturity=10, strike=0.012))
    assert agrees(prices, (0.012 - gain).clip(min=0))
    volatility = figure(prices, "implied_normal_volatility")
    assert volatility == pytest.approx(gain.std() / np.sqrt(10), rel=0.02)


def test_guarantees_and_swaptions_are_exercised_on_the_forward_rates(walk):
    alive = np.exp(-sum(walk(time, 64 + time) for time in range(1, 11)))
    later = np.exp(-np.cumsum([walk(time, 64 + time, seen=10) for time in range(11, 37)], axis=0))
    discounts = 1.03 ** -np.arange(1, 27)
    rate = 0.99 / (discounts @ later).mean()
    guarantee = bl.AnnuityGuarantee(age=65, maturity=10, rate=rate)
    payoff = alive * (rate * discounts @ later - 1).clip(min=0)
    assert agrees(priced(guarantee), payoff)
    floating = alive * (discounts[:15] @ later[:15])
    fixed = figure(priced(bl.SForward(age=65, maturity=range(11, 26))), "par_rate") @ discounts[:15]
    swaption = bl.LongevitySwaption(age=65, expiry=10, maturity=25, margin=0.005)
    assert agrees(priced(swaption), (floating - 1.005 * fixed).clip(min=0))


def test_a_swaption_that_is_sure_to_be_exercised_is_the_deferred_swap_with_cohort_effects():
    contracts = [
        bl.LongevitySwaption(age=65, expiry=8, maturity=20, margin=-0.3),
        bl.LongevitySwap(age=65, maturity=[8, 20], margin=-0.3),
    ]
    with pytest.warns(bl.BayeslongWarning, match="no_time_value"):
        prices = bl.price(cohorts.plat(), contracts, ESSCHER, curve=known.CURVE, paths=4096)
    option, short, long = figure(prices, "value", "esscher")
    # Forward survival leaves out the convexity of the rates that are still unknown.
    assert 0 < 1 - option / (long - short) < 3e-3


def test_a_price_that_rests_on_a_few_paths_is_flagged():
    far = bl.Caplet(index="life_expectancy", age=65, maturity=10, moneyness=1.055)
    with pytest.warns(bl.BayeslongWarning, match="rarely_pays"):
        priced(far, paths=1024)
    assert not priced(far.replace(moneyness=1.02), paths=1024).flags


@pytest.mark.parametrize(
    ("index", "quantity"),
    [("force", "implied_volatility"), ("improvement", "implied_normal_volatility")],
)
def test_a_random_walks_implied_volatility_is_the_same_whenever_it_is_valued(index, quantity):
    option, year = bl.Caplet(index=index, age=70, maturity=2), known.lee_carter().year
    now, later = (figure(priced(option, valuation_year=y), quantity) for y in (year, year + 15))
    assert later == pytest.approx(now, rel=5e-3)
