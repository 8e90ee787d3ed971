"""On a handful of draws, the error is the posterior sd over the root of their number."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import BOND, CURVE, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


@pytest.fixture(scope="module")
def posterior_sd(uncertain):
    return figure(bl.price(uncertain, BOND, curve=CURVE, paths=64), "value", column="sd")


@pytest.mark.parametrize("draws", [1, 2, 4])
def test_a_price(uncertain, posterior_sd, draws):
    prices = bl.price(uncertain, BOND, curve=CURVE, draws=draws)
    error = figure(prices, "value", column="mc_error")
    assert error == pytest.approx(posterior_sd / np.sqrt(draws), rel=0.25)
    assert figure(prices, "value", column="flag") == "few_draws"


def test_a_hedge(uncertain, posterior_sd):
    swap = bl.LongevitySwap(age=65, maturity=20)
    found = bl.hedge(uncertain, BOND, swap, bl.SharpeRatio(ratio=1), curve=CURVE, draws=1)
    rows = found.summary().set_index("quantity")
    assert rows.at["best_estimate", "mc_error"] == pytest.approx(posterior_sd, rel=0.25)
    assert (rows["flag"] == "few_draws").all()
    assert rows["mc_error"].notna().all()


def test_known_parameters_have_no_other_draw_to_miss():
    prices = bl.price(known.cbd(), BOND, curve=CURVE, draws=1)
    assert not prices.flags
    assert figure(prices, "value", column="mc_error") < 0.002
