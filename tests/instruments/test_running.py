"""Contracts that started before the valuation date, and the Kortis bond."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import CURVE, figure
from tests.populations import BETA, correlated


def test_a_running_swap_and_bond_pay_on_the_index_since_their_start():
    agreed, discounts = np.linspace(0.88, 0.5, 10), 1.03 ** -np.arange(1, 11)
    floating = 0.9 * known.plain_survival(70, 10).mean(axis=0) @ discounts
    terms = {"age": 70, "maturity": 10, "realised": 0.9}
    running = bl.LongevityBond(**terms), bl.LongevitySwap(schedule=agreed, margin=0.01, **terms)
    prices = bl.price(known.cbd(), running, curve=CURVE)
    fixed = agreed @ discounts
    assert figure(prices, "value") == pytest.approx([floating, floating - 1.01 * fixed], abs=1e-4)
    assert figure(prices, "par_rate") == pytest.approx(floating / fixed - 1, abs=2e-5)


def test_a_schedule_needs_every_year_that_is_left():
    with pytest.raises(bl.InputError, match="each of the 3 years that are left, but has 2"):
        bl.LongevitySwap(age=70, maturity=3, schedule=[0.9, 0.8])


def test_the_kortis_bond_agrees_with_plain_simulation():
    cov = 8 * np.array([[0.49, 0.3 * 0.63], [0.3 * 0.63, 0.81]])
    moves = np.random.default_rng(0).multivariate_normal([-5.6, -4.0], cov, 400_000)
    home, abroad = (
        -np.expm1(np.outer(kappa, beta) / 8).mean(axis=1)
        for kappa, beta in zip(moves.T, [BETA[25:36], BETA[5:16]], strict=True)
    )
    loss = np.clip((home - abroad - 0.005) / 0.005, 0, 1)
    terms = {"attachment": 0.005, "exhaustion": 0.01, "spread": 0.02}
    bond = bl.KortisBond(population="home", other_population="abroad", **terms)
    prices = bl.price(correlated(0.3), bond, curve=CURVE, paths=8192)
    annuity = (1.03 ** -np.arange(1, 9)).sum()
    expected = {
        "attachment_probability": (loss > 0).mean(),
        "exhaustion_probability": (loss == 1).mean(),
        "expected_loss": loss.mean(),
        "annual_spread_bp": 1e4 * 1.03**-8 * loss.mean() / annuity,
        "value": 1.03**-8 * loss.mean() - 0.02 * annuity,
    }
    assert {name: figure(prices, name) for name in expected} == pytest.approx(expected, rel=0.025)
    assert set(prices.summary()["population"]) == {"home and abroad"}


def test_a_schedule_that_rises_is_refused_and_one_without_its_index_is_noted():
    with pytest.raises(bl.InputError, match="should not rise"):
        bl.LongevitySwap(age=72, maturity=2, schedule=[0.8, 0.85])
    swap = bl.LongevitySwap(age=72, maturity=2, schedule=[0.85, 0.82])
    with pytest.warns(bl.BayeslongWarning, match="give 'realised'"):
        bl.price(known.uncertain_cbd(20), swap, curve=known.CURVE)
