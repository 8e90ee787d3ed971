"""The futures of several populations, against their own equations."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import CURVE, figure
from tests.populations import ALPHA, BETA, coherent, correlated


def log_rates(posterior, population, year):
    projection = posterior.project(paths=40_000, population=population)
    return np.log(projection.rates(years=(year, year), ages=(70, 70))).to_numpy().ravel()


def test_projections_of_correlated_populations_share_their_futures():
    home, abroad = (log_rates(correlated(0.6), name, 2021) for name in ("home", "abroad"))
    expected = 10 * BETA[20] ** 2 * np.array([[0.49, 0.6 * 0.63], [0.6 * 0.63, 0.81]])
    assert np.cov(home, abroad) == pytest.approx(expected, rel=0.03)


def test_the_gap_between_coherent_populations_settles_down():
    for years in (3, 60):
        home, scheme = (log_rates(coherent(), name, 2011 + years) for name in ("home", "scheme"))
        mean = -0.2 + BETA[30] * (0.5 + 2.5 * 0.8**years)
        sd = BETA[30] * 0.8 * np.sqrt((1 - 0.64**years) / 0.36)
        assert (scheme - home).mean() == pytest.approx(mean, abs=4e-4)
        assert (scheme - home).std() == pytest.approx(sd, rel=0.02)


def test_a_coherent_population_is_priced_as_plain_simulation_does():
    z = np.random.default_rng(0).standard_normal((2, 100_000, 12))
    z = np.concatenate([z, -z], axis=1)
    z[..., 2:] -= np.array([0.3, -0.4])[:, None, None]
    common, own, hazard = -2 + (-0.7 + 0.7 * z[0]).cumsum(axis=1), 3.0, 0.0
    for step in range(12):
        own, at = 0.5 + 0.8 * (own - 0.5) + 0.8 * z[1, :, step], 18 + step
        rate = np.exp(ALPHA[at] - 0.2 + BETA[at] * common[:, step] + BETA[::-1][at] * own)
        hazard += rate * (step >= 2)
    zero = bl.LongevityZero(age=70, maturity=10, population="scheme")
    caplet = bl.Caplet(age=79, maturity=10, index="force", strike=0.034, population="scheme")
    measure = bl.RiskNeutral(market_price_of_risk=[0.3, -0.4])
    prices = bl.price(coherent(), [zero, caplet], measure, curve=CURVE, valuation_year=2013)
    found = figure(prices, "value", "risk_neutral") * 1.03**10
    assert found[0] == pytest.approx(np.exp(-hazard).mean(), rel=1e-4)
    assert found[1] == pytest.approx((rate - 0.034).clip(min=0).mean(), rel=0.01)
    assert prices.exact == ("caplet",)


def test_a_coherent_populations_forward_rates_are_martingales():
    projection = coherent().project(paths=40_000, population="scheme")
    cell = {"years": (2021, 2021), "ages": (70, 70)}
    today, later = (projection.forward_rates(**cell, seen_in=year) for year in (2011, 2018))
    final = projection.rates(**cell)
    assert later.mean().item() == pytest.approx(today.mean().item(), rel=1e-3)
    slope = np.polyfit(later.to_numpy().ravel(), final.to_numpy().ravel(), 1)[0]
    assert slope == pytest.approx(1, abs=0.02)


def test_a_population_alone_is_priced_as_it_is_among_the_others():
    joint = correlated(-0.4)
    among = bl.price(joint, known.BOND.replace(population="abroad"), curve=CURVE)
    alone = bl.price(joint.populations["abroad"], known.BOND, curve=CURVE)
    assert figure(among, "value") == pytest.approx(figure(alone, "value"), rel=1e-5)


@pytest.mark.parametrize(
    ("posterior", "population", "message"),
    [
        (coherent(), None, "'population' is required; choose from: home, scheme"),
        (coherent(), "schema", "did you mean 'scheme'"),
        (known.cbd(), "home", "the model has just one"),
    ],
)
def test_a_contract_names_a_population_just_when_there_are_several(posterior, population, message):
    with pytest.raises(bl.InputError, match=message):
        bl.price(posterior, known.BOND.replace(population=population), curve=CURVE)
