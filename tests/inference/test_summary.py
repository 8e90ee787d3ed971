import numpy as np
import pytest
import xarray as xr
from scipy import stats
from scipy.signal import lfilter

import bayeslong as bl
from bayeslong.inference.diagnostics import Diagnostics
from bayeslong.inference.summary import convergence, describe, thin
from tests import known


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


def test_the_hdi_of_an_exponential_starts_at_zero_whatever_draws_are_missing():
    draws = stats.expon.ppf(np.linspace(0, 1, 4000, endpoint=False))
    found = describe(np.array([[*draws, *[np.nan] * 1000], [np.nan] * 5000]), 0.9, "hdi")
    np.testing.assert_allclose(found["lower"], [0, np.nan])
    np.testing.assert_allclose(found["upper"], [np.log(10), np.nan])


def test_the_hdi_of_one_draw_is_that_draw_and_no_rows_give_none():
    found = describe(np.array([[3.0], [np.nan]]), 0.95, "hdi")
    np.testing.assert_array_equal([found["lower"], found["upper"]], [[3, np.nan]] * 2)
    assert describe(np.empty((0, 5)), 0.95, "hdi")["lower"].shape == (0,)


@pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
def test_every_summary_offers_an_hdi_that_is_shorter_than_the_equal_tailed_interval(uncertain):
    forward = bl.SForward(age=65, maturity=10)
    options = {"curve": known.CURVE, "quotes": known.EIB, "draws": 201, "paths": 64}
    comparison = bl.compare({"a": uncertain}, forward, bl.Wang(), **options)
    hedge = bl.hedge(uncertain, known.BOND, forward, **options)
    tables = [uncertain.summary, hedge.summary, comparison.summary, comparison.calibration]
    for table in [*tables, comparison["a"].summary, comparison["a"].calibration]:
        eti, hdi = (table(level=0.9, interval=kind) for kind in ("eti", "hdi"))
        assert eti.equals(table(level=0.9))
        assert hdi.drop(columns=["lower", "upper"]).equals(eti.drop(columns=["lower", "upper"]))
        assert (hdi["upper"] - hdi["lower"]).sum() < (eti["upper"] - eti["lower"]).sum()


@pytest.mark.parametrize(
    ("options", "message"),
    [({"interval": "hpd"}, "unknown interval 'hpd'"), ({"level": "95%"}, "between 0 and 1")],
)
def test_an_interval_that_does_not_exist_is_refused(options, message):
    with pytest.raises(bl.InputError, match=message):
        known.cbd().summary(**options)
