import numpy as np
import pytest

import bayeslong as bl
from tests import known
from tests.known import CURVE, cbd, figure


@pytest.mark.parametrize("larger", [max, lambda a, b: np.max([a, 0 * a + b])])
def test_a_payoff_that_treats_all_paths_as_one_is_refused(larger):
    class Floored(bl.Instrument):
        def cash_flows(self, maturity, mortality, expected):
            return {maturity: larger(mortality.survival(self.age, maturity), 0.8)}

    with pytest.raises(bl.InputError, match=r"floored: .* use np\.maximum"):
        bl.price(known.cbd(), Floored(age=65, maturity=10), curve=known.CURVE)


class OwnSwap(bl.Instrument):
    margin: float = 0.02
    par_rate_term = "margin"

    def cash_flows(self, maturity, mortality, expected):
        return {
            t: mortality.survival(self.age, t) - (1 + self.margin) * expected.survival(self.age, t)
            for t in range(1, maturity + 1)
        }


class OwnBond(bl.Instrument):
    has_spread = True

    def cash_flows(self, maturity, mortality, expected):
        return {t: mortality.survival(self.age, t) for t in range(1, maturity + 1)}


def test_own_contracts_are_stated_and_quoted_like_the_built_in_ones():
    terms = {"age": 65, "maturity": 20}
    results = []
    for swap, bond in [(OwnSwap, OwnBond), (bl.LongevitySwap, bl.LongevityBond)]:
        contracts = [swap(**terms), bond(**terms)]
        for quote in [bl.Quote(contracts[0], par_rate=0.01), bl.Quote(contracts[1], spread_bp=9)]:
            prices = bl.price(cbd(), contracts, bl.Canonical(), curve=CURVE, quotes=quote)
            results.append([figure(prices, x, "canonical") for x in ("par_rate", "spread_bp")])
    np.testing.assert_allclose(results[:2], results[2:], rtol=1e-5)
    assert results[0][0] == pytest.approx(0.01)


def test_a_par_rate_term_must_add_a_fixed_amount():
    class Option(OwnSwap):
        def cash_flows(self, maturity, mortality, expected):
            return {maturity: np.maximum(mortality.survival(self.age, maturity) - self.margin, 0)}

    class Misnamed(OwnSwap):
        par_rate_term = "margn"

    for contract, message in [(Option, "add a fixed amount"), (Misnamed, "did you mean 'margin'")]:
        with pytest.raises(bl.InputError, match=message):
            bl.price(cbd(), contract(age=65, maturity=10), curve=CURVE)
    with pytest.raises(bl.InputError, match="unless its class sets par_rate_term"):
        bl.Quote(OwnBond(age=65, maturity=10), par_rate=0.1)


def test_a_payment_that_depends_on_other_paths_is_refused():
    class StruckAtSampleMean(bl.Instrument):
        def cash_flows(self, maturity, mortality, expected):
            deaths = mortality.survival(self.age, 1) - mortality.survival(self.age, maturity)
            return {maturity: np.maximum(deaths - deaths.mean(), 0)}

    with pytest.raises(bl.InputError, match="depends on other paths"):
        bl.price(known.cbd(), StruckAtSampleMean(age=65, maturity=10), curve=CURVE)
