import numpy as np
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
    assert f"up to {1 - excess.mean():.0%} below" in prices.notes[-1]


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
