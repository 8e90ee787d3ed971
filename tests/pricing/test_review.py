import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import known
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


def test_a_projection_that_starts_far_from_the_data_is_flagged_at_those_ages_alone():
    ages, years = np.indices((30, 30))
    rates = np.exp(-4.5 + 0.1 * ages - 0.01 * years)
    rates[:2, -3:] *= 0.6
    posterior = bl.CBD(link="log", method="classical").fit(known.experience(rates * 1e6, 1e6))
    young, old = bl.QForward(age=60, maturity=5), bl.LongevityBond(age=72, maturity=10)
    prices = bl.price(posterior, [young, old], curve=known.CURVE)
    assert figure(prices, "value", column="flag").tolist() == ["poor_jump_off", ""]
    excess = rates[0, -3:] / posterior.fitted_rates().squeeze()[0, -3:]
    assert f"differ from the model's by {excess.mean() - 1:+.0%}." in prices.notes[-1]


def test_errors_of_opposite_sign_count_by_what_they_do_to_the_survival_curve():
    ages, years = np.indices((30, 30))
    rates = np.exp(-4.2 + 0.1 * ages - 0.01 * years + 0.003 * (ages - 14.5) ** 2)
    posterior = bl.CBD(link="log", likelihood="poisson", method="classical").fit(
        known.experience(rates * 1e6 * np.exp(-0.1 * ages), 1e6 * np.exp(-0.1 * ages))
    )
    observed, fitted = rates[:, -3:], posterior.fitted_rates().squeeze().to_numpy()[:, -3:]
    survival = [np.exp(-each.mean(axis=1).cumsum()) for each in (observed, fitted)]
    dying = -np.diff(survival[1], prepend=1)
    assert abs(dying @ (observed / fitted - 1).mean(axis=1)) < 0.05  # The signed errors cancel.
    prices = bl.price(posterior, bl.LongevityBond(age=60, maturity=30), curve=known.CURVE)
    assert figure(prices, "value", column="flag") == "poor_jump_off"
    gap = 100 * np.abs(survival[0] - survival[1]).mean()
    assert f"by {gap:.2g} percentage points" in prices.notes[-1]


def test_a_book_is_judged_by_the_ages_that_hold_its_amounts():
    ages, years = np.indices((30, 30))
    rates = np.exp(-4.5 + 0.1 * ages - 0.01 * years)
    rates[:2, -3:] *= 0.6
    posterior = bl.CBD(link="log", method="classical").fit(known.experience(rates * 1e6, 1e6))

    def book(amounts, **terms):
        rows = pd.DataFrame({"age": [60, 72], "amount": amounts})
        return bl.read_book(rows, product="term_insurance", term=2, **terms)

    own_rates = pd.DataFrame({"age": range(60, 90), "m": rates[:, -1]})
    books = [book([100, 1]), book([1, 100]), book([100, 1], base_table=own_rates)]
    prices = bl.price(posterior, books, curve=known.CURVE)
    assert figure(prices, "value", column="flag").tolist() == ["poor_jump_off", "", ""]


def test_sampling_noise_is_no_poor_start_but_is_noted_in_a_classical_fit():
    ages, years = np.indices((30, 30))
    deaths = np.random.default_rng(1).poisson(100 * np.exp(-4.5 + 0.1 * ages - 0.01 * years))
    posterior = bl.CBD(method="classical").fit(known.experience(deaths, 100))
    assert "mostly sampling noise" in posterior.notes[-1]
    assert not bl.price(posterior, known.BOND, curve=known.CURVE).flags


@pytest.mark.parametrize(
    ("terms", "note"),
    [({"spread_bp": 0.002}, "give spread_bp = 20"), ({"price": 17}, "standard deviations from")],
)
def test_an_implausible_quote_is_noted(terms, note):
    quote = bl.Quote(known.BOND, **terms)
    with pytest.warns(bl.BayeslongWarning, match=note):
        bl.price(known.cbd(), known.BOND, bl.Wang(), curve=known.CURVE, quotes=quote)
