import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import cohorts, known
from tests.known import figure, parameter

pytestmark = pytest.mark.filterwarnings("ignore:Most of those born")
LAMBDA = (4.0, -30.0, 8.0)
NAMES = [f"market_price_of_risk[{name}]" for name in (0, 1, "cohort")]


def table(price_of_risk, scale=1.0):
    cells = [(age, time) for age in range(60, 96) for time in range(1, 21)]
    rates = [scale * cohorts.forward_rate(*cell, price_of_risk) for cell in cells]
    rows = pd.DataFrame(cells, columns=["age", "time"])
    rows = rows.assign(year=rows.pop("time") + cohorts.YEAR, m=rates)
    return bl.read_experience(rows)


def test_it_is_the_exponential_reweighting_of_real_world_paths():
    """The weights are exp(-lambda . kappa(T)), here on a plain simulation of the walk."""
    rng, price_of_risk = np.random.default_rng(0), np.array([3.0, 20.0])
    steps = rng.multivariate_normal(known.CBD["drift"], known.CBD["cov"], (200_000, 10))
    kappa = known.CBD["kappa"] + np.r_[steps, 2 * np.array(known.CBD["drift"]) - steps].cumsum(1)
    alive = (1 / (1 + np.exp(kappa[..., 0] + kappa[..., 1] * (np.arange(65, 75) - 72)))).prod(1)
    expected = np.average(alive, weights=np.exp(-kappa[:, -1] @ price_of_risk))
    esscher = bl.Esscher(market_price_of_risk=price_of_risk)
    prices = bl.price(known.cbd(), bl.SForward(age=65, maturity=10), esscher, curve=known.CURVE)
    assert expected - alive.mean() > 0.003
    assert figure(prices, "par_rate", "esscher") == pytest.approx(expected, abs=4e-5)


def test_q_forwards_and_a_swap_give_back_the_prices_of_risk_and_are_repriced():
    posterior, options = cohorts.plat(), {"curve": known.CURVE, "paths": 2048}
    traded = {
        "young": bl.QForward(age=60, maturity=20),
        "old": bl.QForward(age=95, maturity=15),
        "swap": bl.LongevitySwap(age=62, maturity=15),
    }
    market = bl.price(posterior, traded, bl.Esscher(market_price_of_risk=LAMBDA), **options)
    rates = figure(market, "par_rate", "esscher")
    quotes = [bl.Quote(each, par_rate=r) for each, r in zip(traded.values(), rates, strict=True)]
    prices = bl.price(posterior, traded, bl.Esscher(), quotes=quotes, **options)
    np.testing.assert_allclose(figure(prices, "par_rate", "esscher"), rates, atol=1e-6)
    np.testing.assert_allclose([parameter(prices, n, "esscher") for n in NAMES], LAMBDA, rtol=0.01)


def test_every_draw_reprices_the_quote_and_its_simulated_dynamics_do_too(uncertain):
    forward = bl.QForward(age=75, maturity=10)
    quote = bl.Quote(forward, par_rate=0.024)
    prices = bl.price(uncertain, forward, bl.Esscher(), curve=known.CURVE, quotes=quote, draws=50)
    np.testing.assert_allclose(prices.draws["par_rate"].sel(principle="esscher"), 0.024, atol=2e-6)
    future = prices.project(uncertain, "esscher", paths=4000)
    simulated = -np.expm1(-future.rates(ages=(75, 75), years=(2021, 2021)))
    np.testing.assert_allclose(simulated.mean("path"), 0.024, rtol=0.01)


def test_a_table_of_forward_rates_gives_back_their_prices_of_risk():
    esscher = bl.Esscher(table=table(LAMBDA))
    prices = bl.price(cohorts.plat(), known.BOND, esscher, curve=known.CURVE, paths=64)
    np.testing.assert_allclose([parameter(prices, n, "esscher") for n in NAMES], LAMBDA, rtol=1e-4)
    assert not prices.flags


def test_a_table_at_another_level_is_flagged():
    esscher = bl.Esscher(table=table((0, 0, 0), scale=0.7), direction=[1, 0])
    with pytest.warns(bl.BayeslongWarning, match="far_from_table"):
        bl.price(cohorts.plat(), known.BOND, esscher, curve=known.CURVE, paths=64)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"market_price_of_risk": [1, 2, 3, 4]}, "has 2 factors, and takes one more"),
        ({"table": bl.load_dataset("usa_ssa", sex="male")}, "no rate for a year after 2010"),
    ],
)
def test_what_does_not_suit_the_model_is_refused(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.price(cohorts.plat(), known.BOND, bl.Esscher(**terms), curve=known.CURVE)


def test_rates_up_to_a_later_valuation_year_are_real_world_ones():
    posterior, esscher = cohorts.plat(), bl.Esscher(market_price_of_risk=LAMBDA)
    zero = bl.LongevityZero(age=60, maturity=5)
    prices = bl.price(posterior, zero, esscher, curve=known.CURVE, valuation_year=2015)
    real, priced = (
        prices.project(posterior, name, paths=5).rates(ages=(56, 60), years=(2011, 2016))
        for name in ("real_world", "esscher")
    )
    np.testing.assert_array_equal(priced.sel(year=slice(2015)), real.sel(year=slice(2015)))
    assert (priced < real).sel(year=2016).all()


@pytest.mark.parametrize("principle", [bl.Esscher(), bl.Wang(distort="payoff")])
def test_a_weight_decides_which_of_too_many_quotes_is_repriced(principle):
    traded = {"q": bl.QForward(age=75, maturity=10), "swap": bl.LongevitySwap(age=65, maturity=15)}
    best = figure(bl.price(known.lee_carter(), traded, curve=known.CURVE), "par_rate")
    rates = best * [0.98, 1] + [0, 0.001]
    for weight, met in [(1e-3, 1), (1e5, 0)]:
        quotes = [bl.Quote(traded["q"], par_rate=rates[0], weight=weight)]
        quotes.append(bl.Quote(traded["swap"], par_rate=rates[1]))
        with pytest.warns(bl.BayeslongWarning, match="misfit"):
            prices = bl.price(
                known.lee_carter(), traded, principle, curve=known.CURVE, quotes=quotes
            )
        errors = np.abs(figure(prices, "par_rate", principle.kind) - rates)
        assert errors[met] < 1e-6 < 1e-4 < errors[1 - met]


def test_quotes_that_take_huge_prices_of_risk_are_flagged():
    forwards = [bl.QForward(age=age, maturity=10) for age in (74, 75)]
    best = figure(
        bl.price(known.cbd(), dict(zip("ab", forwards, strict=True)), curve=known.CURVE), "par_rate"
    )
    quotes = [bl.Quote(f, par_rate=r) for f, r in zip(forwards, best * [1.03, 0.97], strict=True)]
    with pytest.warns(bl.BayeslongWarning, match="large_price_of_risk"):
        bl.price(known.cbd(), forwards[0], bl.Esscher(), curve=known.CURVE, quotes=quotes)
