"""The difference between two principles, and its paired Monte Carlo error."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslong as bl
from bayeslong.pricing.monte_carlo_error import Repeats, standard_error
from tests import affine, known
from tests.known import figure

pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")
FORWARD = bl.SForward(age=65, maturity=10)
QUOTE = bl.Quote(known.BOND.replace(maturity=10), spread_bp=3)
AGENTS = bl.Tatonnement(hedger_risk_aversion=3, investor_risk_aversion=3)
PAIR = [bl.RiskNeutral(), bl.SharpeRatio(ratio=0.25)]


def price(posterior, principles=PAIR, instrument=FORWARD, **options):
    options = {"curve": known.CURVE, "quotes": QUOTE, "draws": 64, "paths": 128} | options
    return bl.price(posterior, instrument, principles, **options)


def par_rate(prices, *names):
    return prices.contrast(*names).set_index("quantity").loc["par_rate"]


def explosive():
    """Draws of which every fifth cannot last 45 years, so the maturities' pools differ."""
    sizes = np.where(np.arange(80) % 5, np.linspace(0.0005, 0.001, 80), 0.003514)
    values = affine.printed(1960, mean_down=("draw", sizes))
    posterior = bl.Affine().from_draws(xr.Dataset(values), age=65, year=1960)
    forward = bl.SForward(age=65, maturity=[10, 45])
    return bl.price(posterior, forward, PAIR[1], curve=affine.CURVE, paths=64)


def test_a_contrast_describes_the_differences_draw_by_draw(uncertain):
    prices = price(uncertain, [bl.RiskNeutral(), AGENTS], FORWARD.replace(maturity=[5, 10]))
    table = prices.contrast("tatonnement", "risk_neutral", level=0.5)
    assert table["quantity"].tolist() == ["value", "loading", "par_rate"] * 2  # Not "traded".
    row = table.iloc[-1]
    rates = prices.draws["par_rate"].sel(maturity=10).squeeze()
    gaps = (rates.sel(principle="tatonnement") - rates.sel(principle="risk_neutral")).to_numpy()
    first, second = (figure(prices, "par_rate", p, maturity=10) for p in row.iloc[2:4])
    expected = [first - second, gaps.mean(), gaps.std(ddof=1), *np.quantile(gaps, [0.25, 0.75])]
    assert row["predictive":"upper"].tolist() == pytest.approx(expected)
    assert (row["probability"], row["draws_used"]) == ((gaps > 0).mean(), 64)
    reverse = par_rate(prices, "risk_neutral", "tatonnement").iloc[-1]
    assert reverse["mc_error"] == pytest.approx(row["mc_error"], rel=0.01)


@pytest.mark.parametrize(
    ("posterior", "draws"),
    [
        (lambda seed: known.cbd(), 1),
        (lambda seed: known.uncertain_cbd(64, seed), 64),
        pytest.param(lambda seed: known.uncertain_cbd(256, seed, 0.8), 256, marks=pytest.mark.slow),
        pytest.param(lambda seed: known.uncertain_cbd(64, seed), 1, marks=pytest.mark.slow),
    ],
    ids=["paths alone", "independent draws", "correlated draws", "one of many draws"],
)
def test_the_paired_error_matches_the_scatter_of_reruns(posterior, draws):
    runs = [price(posterior(seed), seed=seed, draws=draws) for seed in range(30)]
    rows = pd.DataFrame(par_rate(prices, "sharpe_ratio", "risk_neutral") for prices in runs)
    ratio = np.sqrt(np.mean(rows["mc_error"] ** 2)) / rows["predictive"].std()
    assert 2 / 3 < ratio < 3 / 2


def test_pairing_cancels_most_of_the_error(uncertain):
    prices = price(uncertain)
    paired = par_rate(prices, "risk_neutral", "real_world")["mc_error"]
    assert paired < figure(prices, "par_rate", column="mc_error") / 10


def test_the_real_world_contrast_has_the_error_of_the_loading():
    prices = explosive()
    values = prices.contrast("sharpe_ratio", "real_world").query("quantity == 'value'")
    assert values["draws_used"].tolist() == [80, 64]
    assert values["flag"].iloc[1].startswith("past_horizon:16;safe_years=40")
    loading = figure(prices, "loading", "sharpe_ratio", "mc_error")
    np.testing.assert_allclose(values["mc_error"], loading, rtol=1e-6)


@pytest.mark.parametrize(
    ("count", "expected"), [(0, 0), (1, np.nan), (3, 3**-0.5), (20, 1.75**0.5)]
)
def test_the_error_follows_the_number_of_path_repeats(count, expected):
    none = np.empty((1, 0))
    repeats = Repeats(np.arange(count, dtype=float)[None], none, none, 1, np.ones(1, bool))
    np.testing.assert_allclose(standard_error(repeats, np.zeros((1, 1, 1))), expected)


def test_draws_without_a_price_are_left_out_and_both_flags_are_shown(uncertain):
    draws = uncertain.draws.copy(deep=True)
    draws["cov"][0, [0, 50]] = 0  # With no volatility, no price of risk can move a price.
    posterior = bl.CBD().from_draws(draws, year=2011, mean_age=72)
    instruments = [FORWARD, bl.QForward(age=70, maturity=5)]
    prices = price(posterior, [bl.RiskNeutral(), bl.Wang()], instruments, draws=24)
    rows = prices.contrast("wang", "risk_neutral").query("quantity == 'value'")
    assert rows["draws_used"].tolist() == [22, 0]
    assert rows["flag"].iloc[1].startswith("not_applicable;no_root:2")
    assert rows.iloc[1][["predictive", "probability", "mc_error"]].isna().all()


@pytest.mark.parametrize(
    "make",
    [explosive, lambda: price(known.cbd()), lambda: price(known.uncertain_cbd(64), draws=2)],
    ids=["pools that differ", "one draw", "a pilot"],
)
def test_saved_prices_give_the_same_contrast(make, tmp_path):
    prices = make()
    prices.save(tmp_path / "prices.nc")
    tables = [
        each.contrast("sharpe_ratio", "real_world")
        for each in (prices, bl.load_prices(tmp_path / "prices.nc"))
    ]
    pd.testing.assert_frame_equal(*tables, check_dtype=False, check_exact=True)
    assert tables[0]["mc_error"].notna().all()


def test_a_file_of_an_earlier_release_has_a_contrast_with_no_error(tmp_path):
    with zipfile.ZipFile(
        Path(__file__).parents[1] / "inference/stored/format_1_pymc_5.zip"
    ) as file:
        bl.load_prices(file.extract("prices.nc", tmp_path)).save(tmp_path / "again.nc")
    with pytest.warns(bl.BayeslongWarning, match="no_mc_error: an earlier release"):
        table = bl.load_prices(tmp_path / "again.nc").contrast("wang", "real_world")
    assert table["mc_error"].isna().all()
    assert table["sd"].notna().all()
    assert table["flag"].str.endswith("no_mc_error").all()


@pytest.mark.parametrize(
    ("names", "message"),
    [
        (("sharpe", "real_world"), "did you mean 'sharpe_ratio'"),
        (("real_world", bl.Wang()), "unknown principle"),
        (("real_world", "real_world"), "two different principles"),
    ],
)
def test_a_contrast_needs_two_of_the_principles(names, message):
    with pytest.raises(bl.InputError, match=message):
        price(known.cbd()).contrast(*names)
