import numpy as np
import pytest
from scipy.stats import norm

import bayeslong as bl
from bayeslong.inference.priors import pair_priors_with_draws
from bayeslong.pricing.prior_sensitivity import prior_sensitivity_rows
from tests import known

# A normal posterior, of whose precision the prior N(0, 1) gives a quarter.
LOGS = norm.ppf((np.arange(20_000) + 0.5) / 20_000, 1, 0.5)


def changes(prior, values):
    row = {"instrument": "x", "quantity": "value", "draws": LOGS}
    found = prior_sensitivity_rows([row], pair_priors_with_draws({"p": prior}, {"p": values[None]}))
    return {each["change"]: (each["mean"], each["sd"]) for each in found}


def test_a_power_of_a_normal_prior_gives_the_conjugate_posterior():
    found = changes(bl.Prior("Normal", mu=0, sigma=1), LOGS)
    assert found.keys() == {"weaker", "stronger"}
    for change, precision in [("weaker", 3.8), ("stronger", 4.25)]:
        assert found[change] == pytest.approx((4 / precision, precision**-0.5), rel=1e-3)


def test_a_stretched_prior_of_a_scale_moves_the_posterior_by_its_share_of_the_precision():
    found = changes(bl.Prior("LogNormal", mu=0, sigma=1), np.exp(LOGS))
    assert found["larger"] == pytest.approx((1 + np.log(1.25) / 4, 0.5), rel=1e-3)


def test_given_draws_have_no_priors_and_say_so(uncertain):
    with pytest.warns(bl.BayeslongWarning, match="no sensitivity to the priors"):
        prices = bl.price(
            uncertain, known.BOND, curve=known.CURVE, paths=64, prior_sensitivity=True
        )
    assert prices.prior_sensitivity().empty
