"""A par rate makes the contract worth nothing, whether or not cash passes through a principle."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import CURVE, figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


class ExpectedValue(bl.Principle):
    def value(self, payoff):
        return 1.1 * payoff.mean(axis=-1)


class LossAverse(bl.Principle):
    """Counts what the seller pays twice. It changes its argument, which must do no harm."""

    def value(self, payoff):
        payoff[payoff > 0] *= 2
        return payoff.mean(axis=-1)


class NeverFree(bl.Principle):
    def value(self, payoff):
        return np.sqrt((payoff**2).mean(axis=-1))


@pytest.mark.parametrize(
    "contract",
    [
        bl.SForward(age=65, maturity=25, strike=0.2, notional=100),
        bl.QForward(age=75, maturity=10, strike=0.05),
        bl.LongevitySwap(age=65, maturity=20, margin=-0.1),
    ],
    ids=lambda contract: contract.kind,
)
def test_a_multiple_of_the_mean_is_zero_at_the_best_estimate(uncertain, contract):
    prices = bl.price(uncertain, contract, ExpectedValue(), curve=CURVE, draws=20, paths=128)
    for column in ("predictive", "mean", "sd"):
        best = figure(prices, "par_rate", column=column)
        assert figure(prices, "par_rate", "expected_value", column) == pytest.approx(best, abs=1e-7)


def test_counting_losses_twice_gives_an_expectile():
    rates, weights = known.death_probability(75, 10)
    expectile = rates @ weights
    for _ in range(20):
        tilted = weights * np.where(rates < expectile, 2, 1)
        expectile = rates @ tilted / tilted.sum()
    forward = bl.QForward(age=75, maturity=10, strike=0.05)
    prices = bl.price(known.cbd(), forward, LossAverse(), curve=CURVE, paths=8192)
    assert figure(prices, "par_rate", "loss_averse") == pytest.approx(expectile, rel=1e-4)


def test_a_principle_that_is_never_zero_has_a_value_and_no_par_rate():
    prices = bl.price(known.cbd(), bl.SForward(age=65, maturity=20), NeverFree(), curve=CURVE)
    assert figure(prices, "par_rate", "never_free", "flag") == "no_par_rate"
    assert np.isnan(figure(prices, "par_rate", "never_free"))
    assert figure(prices, "value", "never_free", "flag") == ""
