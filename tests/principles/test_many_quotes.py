import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bayeslong as bl
from tests import gaussian
from tests.gaussian import price, values

AGES = range(55, 75)
INDICES = {f"aged_{age}": bl.RetirementIndex(age=age) for age in AGES}
TERMS = {"curve": bl.FlatCurve(0.01), "max_age": 105}
TRUE = [0.3, 0.15, -0.1, 0.25]
NAMES = [f"market_price_of_risk[{at}]" for at in ("0", "1", "2,1941", "2,1951")]
SLOPE = np.linspace(-0.3, 0.3, len(AGES)) ** 2 * 12 - 0.4


@pytest.fixture(scope="module")
def levels():
    """The indices as a function of the prices of risk, from eq. 9 and 24 by quadrature."""
    draws = {name: x[0, 0].values for name, x in gaussian.living().draws.items()}
    cases = []
    for i, age in enumerate(AGES):
        sigma = draws["sigma"] * np.exp(np.r_[draws["slope"], 0] * (age - 50))
        own = np.eye(4)[[0, 1, 2 if age >= 65 else 3]]
        for t in range(max(65 - age, 0), 105 - age + 1):
            given = draws["state"][age - 50], draws["phi"], sigma
            base, *moved = (gaussian.log_survival(*given, x, t) for x in np.eye(4, 3, -1))
            cases.append([i, base - t * np.log(1.01), *(np.array(moved) - base) @ own])
    index, base, *slopes = np.transpose(cases)
    return lambda lambdas: np.bincount(index.astype(int), np.exp(base + lambdas @ np.array(slopes)))


def calibrated(quoted, instruments=INDICES, posterior=None, **terms):
    quotes = [bl.Quote(index, price=x) for index, x in zip(INDICES.values(), quoted, strict=True)]
    principle = {"q": bl.RiskNeutral(**terms)}
    prices = price(posterior or gaussian.living(), instruments, principle, quotes=quotes, **TERMS)
    return prices, prices.calibration().set_index("parameter")["predictive"]


def test_quotes_made_from_known_prices_of_risk_give_them_back_despite_the_penalty(levels):
    prices, found = calibrated(levels(np.array(TRUE)))
    np.testing.assert_allclose(found[NAMES], TRUE, atol=1e-6)
    assert not prices.flags


@pytest.mark.parametrize("prior_sd", [None, 0.2, False])
def test_the_calibration_is_the_minimum_that_a_general_optimiser_finds(levels, prior_sd):
    quoted, sd = levels(np.array(TRUE)) + SLOPE, {None: 1, 0.2: 0.2, False: np.inf}[prior_sd]

    def loss(x):
        return len(AGES) / 2 * np.log(np.mean((levels(x) - quoted) ** 2)) + x @ x / (2 * sd**2)

    best = minimize(loss, TRUE, method="Nelder-Mead", options={"xatol": 1e-7, "maxiter": 9000}).x
    prices, found = calibrated(quoted, prior_sd=prior_sd)
    np.testing.assert_allclose(found[NAMES], best, atol=1e-4)
    misfit = levels(best) - quoted
    np.testing.assert_allclose(prices.quotes()["misfit"], misfit, atol=1e-5)
    assert found["rms_misfit"] == pytest.approx(np.sqrt(np.mean(misfit**2)), rel=1e-4)


def test_weak_identification_is_flagged_and_measured(levels):
    prices, found = calibrated(levels(np.array(TRUE)) + SLOPE)
    at = found[NAMES].to_numpy()
    slopes = np.transpose([levels(at + h) - levels(at - h) for h in 1e-5 * np.eye(4)]) / 2e-5
    left = np.linalg.inv(slopes.T @ slopes / found["rms_misfit"] ** 2 + np.eye(4)).diagonal()
    np.testing.assert_allclose(found.filter(like="resolution"), 1 - left, atol=1e-4)
    scaled = np.linalg.cond(slopes / np.linalg.norm(slopes, axis=0))
    assert found["condition_number"] == pytest.approx(scaled, rel=1e-3)
    assert "weakly_identified" in prices.flags
    assert ("beyond_prior" in prices.flags) == (np.abs(at).max() > 2)
    assert "beyond_prior" in calibrated(levels(np.array(TRUE)), prior_sd=0.1)[0].flags


def test_the_sensitivity_table_moves_each_price_of_risk_by_a_hundredth(levels):
    table = calibrated(levels(np.array(TRUE)))[0].quotes()
    for name, step in zip(NAMES, 0.01 * np.eye(4), strict=True):
        np.testing.assert_allclose(table[f"{name} +0.01"], levels(TRUE + step), atol=1e-6)
        np.testing.assert_allclose(table[f"{name} -0.01"], levels(TRUE - step), atol=1e-6)


def test_a_group_with_no_quote_follows_its_neighbour_and_changes_nothing(levels):
    _, found = calibrated(levels(np.array(TRUE)), bl.LongevityZero(age=51, maturity=20))
    np.testing.assert_allclose(
        found[[*NAMES, "market_price_of_risk[2,1961]"]], [*TRUE, TRUE[3]], atol=1e-6
    )


def test_each_draw_is_calibrated_for_itself(levels):
    posterior, quoted = gaussian.living(draws=5), levels(np.array(TRUE)) + SLOPE
    prices, _ = calibrated(quoted, posterior=posterior)
    third = bl.MultiCohort().from_draws(posterior.draws.isel(draw=[2]), year=2014)
    alone = calibrated(quoted, posterior=third)[1][NAMES]
    np.testing.assert_allclose(
        prices.parameters.sel(draw=2, parameter=NAMES).squeeze(), alone, atol=1e-6
    )
    assert prices.parameters.sel(parameter=NAMES[1]).std() > 0.01


def test_a_retirement_index_is_an_annuity_due_from_65():
    pairs = [
        (
            bl.RetirementIndex(age=age, maturity=30),
            bl.Annuity(age=age, maturity=31, due=True, deferral=wait),
        )
        for age, wait in [(60, 5), (70, 0)]
    ]
    for pair in pairs:
        index, annuity = values(price(gaussian.living(), pair, **TERMS))
        assert index == pytest.approx(annuity, rel=1e-13)


def test_a_wrong_number_of_prices_of_risk_says_what_is_needed():
    with pytest.raises(bl.InputError, match=r"has 2 entries.*3 factors.*'groups'"):
        price(gaussian.living(), INDICES, bl.RiskNeutral(market_price_of_risk=[1, 1]), **TERMS)


def test_quotes_on_instruments_that_are_not_priced_keep_their_names(levels):
    table = pd.DataFrame({"age": AGES, "price": levels(np.array(TRUE)) + SLOPE})
    quotes = bl.read_quotes(table, kind="retirement_index")
    zero = bl.LongevityZero(age=65, maturity=10)
    named, unnamed = (
        price(gaussian.living(), zero, bl.RiskNeutral(), quotes=given, **TERMS).quotes()
        for given in (quotes, list(quotes.values()))
    )
    assert list(named["instrument"]) == [f"retirement_index_{age}" for age in AGES]
    assert unnamed["instrument"].is_unique


def test_a_penalty_that_too_few_quotes_leave_idle_is_flagged(levels):
    some = [0, 2, -3, -1]
    quoted = zip(np.array(AGES)[some], levels(np.array(TRUE))[some], strict=True)
    quotes = [bl.Quote(bl.RetirementIndex(age=int(age)), price=x) for age, x in quoted]
    principle = bl.RiskNeutral(prior_sd=0.01)
    prices = price(gaussian.living(), INDICES, principle, quotes=quotes, **TERMS)
    np.testing.assert_allclose(prices.calibration()["predictive"], TRUE, atol=1e-4)
    assert set(prices.flags) == {"prior_unused", "beyond_prior"}


@pytest.mark.parametrize(("age", "own"), [(55, -0.5), (70, 0.4), (80, 0.4)])
def test_a_given_price_of_risk_stays_with_its_group_whichever_others_are_priced(age, own):
    principles = {
        "named": bl.RiskNeutral(market_price_of_risk=[0.1, 0.2, -0.5, 0.4], groups=[1951, 1941]),
        "alone": bl.RiskNeutral(market_price_of_risk=[0.1, 0.2, own]),
    }
    prices = price(gaussian.living(), bl.RetirementIndex(age=age), principles, **TERMS)
    assert gaussian.values(prices, "named") == pytest.approx(gaussian.values(prices, "alone"))


@pytest.mark.parametrize(
    ("groups", "message"),
    [([], "list their first years"), ([1941, 1950], "no group starts in 1950"), ([1941], "need 3")],
)
def test_prices_of_risk_that_do_not_match_their_groups_are_refused(groups, message):
    principle = bl.RiskNeutral(market_price_of_risk=TRUE, groups=groups)
    with pytest.raises(bl.InputError, match=message):
        price(gaussian.living(), INDICES, principle, **TERMS)
