import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.summary import convergence, thin


def chains(correlation=0.0, offset=0.0):
    values = lfilter([1], [1, -correlation], np.random.default_rng(0).standard_normal((4, 5000)))
    values[0] += offset
    return xr.Dataset({"x": (("chain", "draw"), values)}, {"draw": np.arange(5000)})


def test_the_effective_size_of_an_autoregression_is_the_textbook_one():
    assert convergence(chains(0.6))["ess"].item() == pytest.approx(20_000 * 0.4 / 1.6, rel=0.1)


@pytest.mark.parametrize(
    ("draws", "divergences", "problem"),
    [(chains(offset=0.5), 0, "R-hat"), (chains(0.98), 0, "ESS"), (chains(), 3, "3 of")],
)
def test_each_failed_check_is_named(draws, divergences, problem):
    verdict = Diagnostics.from_convergence(convergence(draws), divergences)
    assert not verdict.ok
    assert problem in " ".join(verdict.problems)


def test_independent_chains_pass():
    assert Diagnostics.from_convergence(convergence(chains()), 0).ok


def test_thinning_spreads_over_every_chain():
    kept = thin(chains(), 20)
    assert (kept.sizes["chain"], list(kept["draw"])) == (4, [0, 1000, 2000, 3000, 4000])
