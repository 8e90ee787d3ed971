"""An option that would have no effect is refused, or noted."""

import pytest

import bayeslong as bl
from tests import known

CLASSICAL = {"a": bl.CBD(method="classical"), "b": bl.APC(method="classical")}


def test_those_that_another_overrules():
    with pytest.raises(bl.InputError, match="'relative_to' is for 'moneyness'"):
        bl.BondOption(right="put", expiry=1, maturity=5, strike=0.9, relative_to="spot")
    with pytest.raises(bl.InputError, match="'holdout' is for finding the weights"):
        bl.Stack(models=CLASSICAL, weights={"a": 1, "b": 1}, holdout=3)


@pytest.mark.parametrize("option", ["sensitivities", "prior_sensitivity"])
def test_a_hedge_has_no_sensitivities(option):
    with pytest.raises(bl.InputError, match=f"'{option}' is for `price`"):
        bl.hedge(known.cbd(), known.BOND, known.BOND, curve=known.CURVE, **{option: True})


def test_a_classical_fit_says_that_it_ignores_priors(denmark):
    model = CLASSICAL["a"].replace(priors={"drift": bl.Prior("Normal", mu=0, sigma=1e-9)})
    with pytest.warns(bl.BayeslongWarning, match="does not use the priors"):
        assert model.fit(denmark).draws.equals(CLASSICAL["a"].fit(denmark).draws)
