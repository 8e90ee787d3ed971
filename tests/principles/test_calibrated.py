"""Parameters of a principle that are calibrated to quotes: users' own, and the built-in ones."""

import numpy as np
import pytest
from scipy.optimize import brentq, least_squares
from scipy.special import logsumexp, softmax

import bayeslong as bl
from tests.known import BOND, CURVE, EIB, cbd, figure, parameter, plain_survival, uncertain_cbd

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")

YEARS = np.arange(1, 26)
DISCOUNTS = 1.03**-YEARS
FORWARD = bl.SForward(age=65, maturity=20)


@pytest.fixture(scope="module")
def survival():
    return plain_survival(65, 25)


def quoted_value(survival, spread_bp=20):
    years = YEARS[: survival.shape[1]]
    return survival.mean(axis=0) @ (1.03**-years * np.exp(spread_bp / 1e4 * years))


class Variance(bl.Principle):
    loading: float | None = bl.Calibrated(bounds=(0, 100))

    def value(self, payoff):
        return payoff.mean(axis=-1) + self.loading * payoff.var(axis=-1)


class MeanAndSd(bl.Principle):
    share: float | None = bl.Calibrated(bounds=(-0.5, 0.5))
    ratio: float | None = bl.Calibrated(bounds=(-5, 5))

    def value(self, payoff):
        return (1 + self.share) * payoff.mean(axis=-1) + self.ratio * payoff.std(axis=-1)


class Shortfall(bl.Principle):
    """Its price is a step function of its parameter."""

    share: float | None = bl.Calibrated(bounds=(0.01, 1))

    def value(self, payoff):
        count = np.ceil(np.reshape(self.share, (-1, 1)) * payoff.shape[-1])
        is_in_tail = np.arange(payoff.shape[-1], 0, -1) <= count
        return (np.sort(payoff) * is_in_tail).sum(axis=-1) / count[:, 0]


class GainsWeighted(bl.Principle):
    """It is not translation invariant."""

    extra: float | None = bl.Calibrated(bounds=(0, 50))

    def value(self, payoff):
        return payoff.mean(axis=-1) + self.extra * payoff.clip(min=0).mean(axis=-1)


def test_the_built_in_parameters_solve_their_own_equations(survival):
    value, target = survival @ DISCOUNTS, quoted_value(survival)
    principles = [bl.SharpeRatio(), bl.EquivalentUtility(), bl.Tatonnement(), Variance()]
    prices = bl.price(cbd(), FORWARD, principles, curve=CURVE, quotes=EIB, paths=8192)

    def utility(aversion):
        return logsumexp(aversion * survival, axis=0, b=1 / len(survival)) @ DISCOUNTS / aversion

    tilt = brentq(lambda tilt: softmax(tilt * value) @ value - target, 0, 20)
    expected = {
        ("ratio", "sharpe_ratio"): (target - value.mean()) / value.std(),
        ("loading", "variance"): (target - value.mean()) / value.var(),
        ("risk_aversion", "equivalent_utility"): brentq(lambda a: utility(a) - target, 1, 200),
        ("scale", "tatonnement"): 2 * tilt,  # Equal parties each keep half of the contract.
    }
    for key, size in expected.items():
        assert parameter(prices, *key) == pytest.approx(size, rel=0.01), key


@pytest.mark.parametrize(
    ("principle", "name"),
    [
        (bl.SharpeRatio(), "ratio"),
        (bl.CostOfCapital(rate="calibrated"), "rate"),
        (bl.EquivalentUtility(capital=100, wealth_exponent=0.5), "risk_aversion"),
        (bl.EquivalentUtility(utility="crra", capital=5), "risk_aversion"),
        (bl.EquivalentUtility(side="buyer", book=BOND.replace(notional=3)), "risk_aversion"),
        (bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=1, scale=None), "scale"),
        (bl.Tatonnement(liability=bl.LongevityBond(age=70, maturity=20, notional=2)), "scale"),
    ],
)
def test_each_draw_reprices_the_quote_and_the_parameter_can_be_given_back(principle, name):
    posterior, quote = uncertain_cbd(4), bl.Quote(BOND, spread_bp=8)
    options = {"curve": CURVE, "paths": 512}
    found = bl.price(posterior, [BOND, FORWARD], {"x": principle}, quotes=quote, **options)
    spreads = found.draws["spread_bp"].sel(principle="x", instrument="longevity_bond", maturity=25)
    assert spreads.to_numpy() == pytest.approx(8, abs=0.01)
    assert np.ptp(found.parameters.to_numpy()) > 0

    given = principle.replace(**{name: parameter(found, name, "x")})
    again = bl.price(posterior, [BOND, FORWARD], {"x": given}, **options)
    assert figure(again, "spread_bp", "x") == pytest.approx(8, abs=0.01)
    assert figure(again, "par_rate", "x") == pytest.approx(figure(found, "par_rate", "x"))
    assert again.calibration().empty


@pytest.mark.parametrize(
    "principle",
    [Variance(), bl.EquivalentUtility(), bl.Tatonnement(), bl.CostOfCapital(rate=None)],
)
def test_no_premium_needs_no_loading_and_a_negative_one_has_no_root(principle):
    def price_at(spread_bp):
        quote = bl.Quote(BOND, spread_bp=spread_bp)
        return bl.price(cbd(), FORWARD, {"x": principle}, curve=CURVE, quotes=quote, paths=256)

    assert figure(price_at(0), "loading", "x") == pytest.approx(0, abs=1e-7)
    assert figure(price_at(-5), "value", "x", "flag") == "no_root"


def test_two_parameters_take_two_quotes_and_one_is_fitted_to_both(survival):
    quotes = [EIB, bl.Quote(BOND.replace(maturity=10), spread_bp=12)]
    values = np.array([survival @ DISCOUNTS, survival[:, :10] @ DISCOUNTS[:10]])
    premiums = [quoted_value(survival), quoted_value(survival[:, :10], 12)] - values.mean(axis=1)
    principles = [MeanAndSd(), bl.SharpeRatio(), bl.CostOfCapital(rate=None)]
    prices = bl.price(cbd(), FORWARD, principles, curve=CURVE, quotes=quotes, paths=8192)

    share, ratio = np.linalg.solve(np.c_[values.mean(axis=1), values.std(axis=1)], premiums)
    assert parameter(prices, "share", "mean_and_sd") == pytest.approx(share, rel=0.02)
    assert parameter(prices, "ratio", "mean_and_sd") == pytest.approx(ratio, rel=0.02)
    best = least_squares(lambda ratio: ratio * values.std(axis=1) - premiums, 1).x
    assert parameter(prices, "ratio", "sharpe_ratio") == pytest.approx(best, rel=0.01)
    for name in ("sharpe_ratio", "cost_of_capital"):
        assert figure(prices, "value", name, "flag") == "misfit"
    with pytest.raises(bl.InputError, match="share and ratio takes 2 quotes"):
        bl.price(cbd(), FORWARD, MeanAndSd(), curve=CURVE, quotes=EIB)


def test_a_price_that_jumps_with_its_parameter_is_calibrated_too(survival):
    prices = bl.price(cbd(), BOND, Shortfall(), curve=CURVE, quotes=EIB, paths=4096)
    tail_means = np.sort(survival @ DISCOUNTS)[::-1].cumsum() / np.arange(1, len(survival) + 1)
    share = np.mean(tail_means > quoted_value(survival))
    assert parameter(prices, "share", "shortfall") == pytest.approx(share, abs=0.005)
    assert not prices.flags


def test_a_par_rate_quote_holds_under_a_principle_that_is_not_translation_invariant(survival):
    final = survival[:, 19]
    quote = bl.Quote(FORWARD, par_rate=final.mean() + 0.01)
    prices = bl.price(cbd(), FORWARD, GainsWeighted(), curve=CURVE, quotes=quote, paths=8192)
    assert figure(prices, "par_rate", "gains_weighted") == pytest.approx(quote.par_rate, abs=1e-6)
    extra = 0.01 / (final - quote.par_rate).clip(min=0).mean()
    assert parameter(prices, "extra", "gains_weighted") == pytest.approx(extra, rel=0.02)


def test_mistakes_are_explained():
    class Unshaped(Variance):
        def value(self, payoff):
            return (payoff * self.loading).mean(axis=-1)

    with pytest.raises(ValueError, match=r"np.reshape\(self.loading, \(-1, 1\)\)"):
        bl.price(uncertain_cbd(3), BOND, Unshaped(), curve=CURVE, quotes=EIB, paths=64)
    with pytest.raises(bl.InputError, match=r"variance has no quote.*or give its loading"):
        bl.price(cbd(), BOND, Variance(), curve=CURVE)
    with pytest.raises(bl.InputError, match="'investor_risk_aversion' is required"):
        bl.Tatonnement(hedger_risk_aversion=2)
    for bounds in [(2, 1), (0, np.inf), 3]:
        with pytest.raises(bl.InputError, match="'bounds' should be"):
            bl.Calibrated(bounds=bounds)


def test_a_table_says_which_parameters_are_calibrated():
    table = bl.CostOfCapital(rate=None).to_table()
    assert table.pop("kind") == "cost_of_capital"
    assert bl.CostOfCapital(**table).uses_quotes
    assert not bl.CostOfCapital().uses_quotes
    assert not bl.Tatonnement(hedger_risk_aversion=1, investor_risk_aversion=1).uses_quotes


def test_supply_and_demand_are_those_of_the_calibrated_scale():
    found = bl.price(cbd(), BOND, bl.Tatonnement(), curve=CURVE, quotes=EIB)
    scale = parameter(found, "scale", "tatonnement")
    given = bl.Tatonnement(hedger_risk_aversion=scale, investor_risk_aversion=scale)
    expected = bl.price(cbd(), BOND, given, curve=CURVE).schedules()
    np.testing.assert_allclose(found.schedules()[["bid", "ask"]], expected[["bid", "ask"]])
