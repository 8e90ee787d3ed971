"""Hedges, against the normal closed forms, a linear programme and stressed tables by hand."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog
from scipy.stats import norm

import bayeslong as bl
from bayeslong.analysis import risk
from tests import known
from tests.known import CURVE
from tests.populations import BETA, LogRate, correlated

SWAP = bl.LongevitySwap(age=65, maturity=25)


def figures(hedge, column="predictive"):
    return hedge.summary().set_index("quantity")[column]


@pytest.mark.parametrize("objective", ["variance", "expected_shortfall"])
def test_a_normal_hedge_has_the_textbook_ratio_risks_and_cost(objective):
    owed = LogRate(age=70, maturity=5, population="abroad", notional=1000)
    offered = LogRate(age=70, maturity=5, population="home", notional=7)
    options = {"curve": CURVE, "objective": objective, "confidence": 0.99, "paths": 2**15}
    found = figures(bl.hedge(correlated(0.8), owed, offered, bl.SharpeRatio(ratio=0.5), **options))
    sd = 900 * BETA[20] * np.linalg.norm((1.03 ** -np.arange(5, 0, -1)).cumsum())
    expected = {"notional": 800 * 0.9 / 0.7, "variance_removed": 0.64}
    expected["cost"] = 0.5 * sd * found["notional"] * 0.7 / 900
    for side, size in [("before", sd), ("after", 0.6 * sd)]:
        expected[f"sd_{side}"], expected[f"value_at_risk_{side}"] = size, norm.ppf(0.99) * size
        expected[f"expected_shortfall_{side}"] = 100 * norm.pdf(norm.ppf(0.99)) * size
    assert found[list(expected)].to_dict() == pytest.approx(expected, rel=0.015)


@pytest.mark.parametrize("objective", ["variance", "expected_shortfall"])
def test_a_perfect_hedge_leaves_nothing_in_any_draw(uncertain, objective):
    owed, others = known.BOND.replace(notional=300), bl.SForward(age=70, maturity=[5, 10])
    options = {"curve": CURVE, "objective": objective, "draws": 16}
    draws = bl.hedge(uncertain, owed, [SWAP, others], **options).draws
    assert np.allclose(draws["notional"], [300, 0, 0], atol=1e-6)
    assert np.allclose(draws["variance_removed"], 1)
    for name in ("value_at_risk", "expected_shortfall", "solvency_shock"):
        assert np.allclose(draws[f"{name}_after"], 0, atol=1e-6)
        assert (draws[f"{name}_before"] > 50).all()


def test_the_least_shortfall_of_a_skewed_loss_is_the_linear_programmes():
    z = np.random.default_rng(0).standard_normal((3, 4000))
    owed, payoffs = np.exp(z[0] + z[1] / 2) + z[2] / 2, np.array([z[0], (z[1] - 0.5).clip(min=0)])
    rows = sparse.hstack(
        [-(payoffs.T - payoffs.mean(axis=1)), -np.ones((4000, 1)), -sparse.eye(4000)]
    )
    costs, bounds = np.r_[0, 0, 1, np.full(4000, 1 / 200)], [(None, None)] * 3 + [(0, None)] * 4000
    best = linprog(costs, rows, owed.mean() - owed, bounds=bounds).fun

    def shortfall(held):
        return risk.risk_measures(owed - held @ payoffs, 0.95)["expected_shortfall"]

    assert shortfall(risk.minimum_shortfall_holdings(owed, payoffs, 0.95)) == pytest.approx(
        best, rel=1e-3
    )
    assert shortfall(risk.minimum_variance_holdings(owed, payoffs)) > 1.01 * best


def test_useless_instruments_are_not_flattered_by_the_paths_that_chose_them():
    owed = bl.LongevityBond(age=65, maturity=25, population="abroad")
    others = bl.Caplet(age=65, maturity=range(1, 26), population="home")
    with pytest.warns(bl.BayeslongWarning, match="thin_tail"):
        found = figures(bl.hedge(correlated(0), owed, others, curve=CURVE, paths=64))
    assert found["variance_removed"] < 0


def test_the_solvency_shock_lowers_every_death_probability_by_a_fifth():
    alive = known.plain_survival(65, 25, paths=20_000)
    q = 1 - alive / np.c_[np.ones(len(alive)), alive[:, :-1]]
    rise = ((1 - 0.8 * q).cumprod(axis=1) - alive).mean(axis=0) @ 1.03 ** -np.arange(1, 26)
    forward = bl.QForward(age=80, maturity=16)
    found = figures(bl.hedge(known.cbd(), known.BOND, forward, curve=CURVE))
    assert found["solvency_shock_before"] == pytest.approx(rise, rel=2e-3)
    gain = found["notional"] * 0.2 * q[:, 15].mean() * 1.03**-16
    assert found["solvency_shock_after"] == pytest.approx(rise - gain, abs=2e-3)


def test_an_instrument_that_repeats_another_is_flagged():
    with pytest.warns(bl.BayeslongWarning, match="redundant"):
        found = bl.hedge(known.cbd(), bl.Annuity(age=65), [SWAP, known.BOND], curve=CURVE)
    alone = bl.hedge(known.cbd(), bl.Annuity(age=65), SWAP, curve=CURVE)
    assert figures(found)["notional"].sum() == pytest.approx(figures(alone)["notional"])


def test_the_solvency_shocks_error_is_its_scatter_over_seeds():
    owed, cap = bl.LongevityBond(age=65, maturity=20), bl.Cap(age=65, maturity=20)
    rows = []
    for seed in range(12):
        found = bl.hedge(known.cbd(), owed, cap, curve=known.CURVE, paths=512, seed=seed).summary()
        rows.append(found.set_index("quantity").loc["solvency_shock_before"])
    scatter = np.std([row["predictive"] for row in rows], ddof=1)
    assert np.mean([row["mc_error"] for row in rows]) == pytest.approx(scatter, rel=0.5)
