import numpy as np
import pytest

import bayeslong as bl
from tests import known


@pytest.mark.parametrize("larger", [max, lambda a, b: np.max([a, 0 * a + b])])
def test_a_payoff_that_treats_all_paths_as_one_is_refused(larger):
    class Floored(bl.Instrument):
        def cash_flows(self, maturity, mortality, expected):
            return {maturity: larger(mortality.survival(self.age, maturity), 0.8)}

    with pytest.raises(bl.InputError, match=r"floored: .* use np\.maximum"):
        bl.price(known.cbd(), Floored(age=65, maturity=10), curve=known.CURVE)
