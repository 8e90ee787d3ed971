import pydantic
import pytest

import bayeslong as bl
from bayeslong.core.spec import from_table
from bayeslong.instruments import INSTRUMENTS
from bayeslong.mortality.registry import built_in_models
from bayeslong.principles import PRINCIPLES
from bayeslong.rates import CURVES


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"age": 65, "maturty": 5}, "did you mean 'maturity'"),
        ({"age": 65}, "'maturity' is required"),
        ({"age": 65.5, "maturity": 5}, "'age' should be a valid integer, not 65.5"),
        ({"age": True, "maturity": 5}, "'age' should be a number, not true"),
        ({"age": 65, "maturity": [5, 0]}, "'maturity' should be greater than or equal to 1"),
        ({"age": 65, "maturity": 5, "notional": float("nan")}, "'notional' should be a finite"),
        ({"age": 65, "maturity": 5, "strike": 0.5, "moneyness": 1}, "not both"),
    ],
)
def test_a_bad_term_is_named(terms, message):
    with pytest.raises(bl.InputError, match=message):
        bl.SForward(**terms)


def test_values_are_frozen():
    with pytest.raises(pydantic.ValidationError, match="frozen"):
        bl.Wang().distort = "payoff"


@pytest.mark.parametrize(
    "value",
    [
        bl.LeeCarter(exclude_years=[1918], priors={"drift": bl.Prior("Normal", mu=0, sigma=1)}),
        bl.Annuity(age=65, due=True),
        bl.Cap(age=65, maturity=2, strike=[0.99, 0.97]),
        bl.RiskNeutral(direction=[1, 0]),
        bl.ZeroCurve(maturities=[1, 5], rates=[0.01, 0.02]),
    ],
)
def test_a_value_survives_its_table(value):
    assert (
        from_table(value.to_table(), [*built_in_models(), *INSTRUMENTS, *PRINCIPLES, *CURVES])
        == value
    )
