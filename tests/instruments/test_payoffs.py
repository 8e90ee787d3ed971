"""Each instrument's real-world value, beside a plain simulation of its definition."""

import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import figure

S = known.plain_survival(65, 25)
BEST, P = S.mean(axis=0), 1.03 ** -np.arange(1.0, 26)


class DeathCover(bl.Instrument):
    def cash_flows(self, maturity, mortality, expected):
        return {maturity: 1 - mortality.survival(self.age, maturity)}


def price(instrument, **options):
    return bl.price(known.cbd(), instrument, curve=known.CURVE, paths=8192, max_age=90, **options)


@pytest.mark.parametrize(
    ("instrument", "payoff"),
    [
        (bl.LongevityZero(age=65, maturity=20, notional=7), 7 * P[19] * S[:, 19]),
        (bl.LongevityBond(age=65, maturity=20, deferral=5), S[:, 5:20] @ P[5:20]),
        (bl.Annuity(age=65), S @ P),
        (bl.Annuity(age=65, due=True), 1 + S[:, :24] @ P[:24]),
        (bl.Annuity(age=65, due=True, deferral=10, maturity=15), S[:, 9:14] @ P[9:14]),
        (bl.SForward(age=65, maturity=20, strike=0.5), P[19] * (S[:, 19] - 0.5)),
        (bl.SForward(age=65, maturity=20, moneyness=0.9), P[19] * (S[:, 19] - 0.9 * BEST[19])),
        (bl.LongevitySwap(age=65, maturity=25, margin=0.02), (S - 1.02 * BEST) @ P),
        (bl.Caplet(age=65, maturity=20, strike=0.56), P[19] * (S[:, 19] - 0.56).clip(min=0)),
        (bl.Floorlet(age=65, maturity=20), P[19] * (BEST[19] - S[:, 19]).clip(min=0)),
        (bl.Cap(age=65, maturity=25, moneyness=1.01), (S - 1.01 * BEST).clip(min=0) @ P),
        (
            bl.Floor(age=65, maturity=2, strike=[1, 0.98]),
            ([1, 0.98] - S[:, :2]).clip(min=0) @ P[:2],
        ),
        (DeathCover(age=65, maturity=10), P[9] * (1 - S[:, 9])),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_value_is_the_mean_discounted_payoff(instrument, payoff):
    assert figure(price(instrument), "value") == pytest.approx(
        payoff.mean(), abs=0.01 * payoff.std()
    )


def test_a_q_forward_pays_the_strike_less_the_death_probability():
    q, weights = known.death_probability(75, 10)
    prices = price(bl.QForward(age=75, maturity=10, strike=0.03))
    assert figure(prices, "par_rate") == pytest.approx(weights @ q, rel=1e-4)
    assert figure(prices, "value") == pytest.approx(P[9] * (0.03 - weights @ q), rel=1e-3)


def test_a_later_valuation_simulates_the_gap_without_a_price_of_risk():
    principle = bl.RiskNeutral(market_price_of_risk=[0.3, 0.1])
    prices = price(known.BOND, principles=principle, valuation_year=2019)
    plain = known.plain_survival(65, 25, gap=8, price_of_risk=(0.3, 0.1))
    assert figure(prices, "value", "risk_neutral") == pytest.approx((plain @ P).mean(), abs=1e-3)


@pytest.mark.parametrize(
    ("kind", "term"),
    [(bl.SForward, "strike"), (bl.QForward, "strike"), (bl.LongevitySwap, "margin")],
)
def test_a_contract_struck_at_its_par_rate_is_worth_nothing(kind, term):
    principle = bl.Tatonnement(hedger_risk_aversion=5, investor_risk_aversion=2)
    contract = kind(age=65, maturity=20, notional=3)
    par = figure(price(contract, principles=principle), "par_rate", "tatonnement")
    at_par = price(contract.replace(**{term: par}), principles=principle)
    assert figure(at_par, "value", "tatonnement") == pytest.approx(0, abs=1e-9)


def test_a_zeros_spread_is_its_log_price_ratio_over_its_term():
    prices = price(
        bl.LongevityZero(age=65, maturity=20), principles=bl.Wang(market_price_of_risk=0.1)
    )
    ratio = figure(prices, "value", "wang") / figure(prices, "value")
    assert figure(prices, "spread_bp", "wang") == pytest.approx(1e4 * np.log(ratio) / 20)


@pytest.mark.parametrize(
    ("attempt", "message"),
    [
        (
            lambda: price(bl.SForward(age=65, maturity=26)),
            "s_forward: the rate at age 90 is needed",
        ),
        (lambda: price(bl.LongevityBond(age=65, maturity=5, deferral=5)), "leaves no payment"),
        (lambda: bl.Cap(age=65, maturity=3, strike=[0.9, 0.8]), "one for each of the 3 years"),
        (lambda: bl.Quote(known.BOND), "exactly one of"),
        (lambda: bl.Quote(known.BOND, par_rate=0.5), "for forwards and swaps"),
        (lambda: bl.Quote(bl.SForward(age=65, maturity=5), spread_bp=5), "for bonds and annuities"),
        (lambda: bl.Quote(bl.SForward(age=65, maturity=[5, 9]), price=0), "for one maturity"),
    ],
)
def test_terms_that_make_no_sense_are_refused(attempt, message):
    with pytest.raises(bl.InputError, match=message):
        attempt()
