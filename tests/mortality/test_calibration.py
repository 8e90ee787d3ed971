import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from tests.calibration import ranks, verdict


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    ["apc, damped, transitory", "li_lee", "apci, two populations, jumps", "affine", "multi_cohort"],
)
def test_true_values_rank_uniformly_among_the_draws(name):
    inside, worst, p_value = verdict(ranks(name, 16, draws=100, tune=120))
    assert inside > 0.78
    assert p_value > 0.01, worst


def test_so_few_replicates_do_expose_a_shifted_or_a_narrow_posterior():
    errors = np.random.default_rng(0).standard_normal((16, 8))
    _, worst, p_value = verdict(pd.DataFrame(norm.cdf(errors + 1.5 * np.eye(8)[3])))
    assert (worst, p_value < 0.01) == (3, True)
    assert verdict(pd.DataFrame(norm.cdf(2 * errors)))[0] < 0.78
