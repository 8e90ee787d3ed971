import subprocess
import sys

import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import bayeslong as bl
from tests import known


@pytest.fixture
def saved(denmark, tmp_path):
    posterior = bl.LeeCarter(method="classical", exclude_years=[1990]).fit(denmark)
    posterior.save(tmp_path / "fit.nc")
    return posterior, tmp_path / "fit.nc"


def test_a_posterior_comes_back_whole(saved):
    posterior, path = saved
    loaded = bl.load_posterior(path)
    xr.testing.assert_identical(loaded.draws, posterior.draws)
    xr.testing.assert_identical(loaded.residuals, posterior.residuals)
    assert loaded.model.to_table() == posterior.model.to_table()
    assert loaded.experience.digest() == posterior.experience.digest()
    assert loaded.criteria == posterior.criteria


@pytest.mark.parametrize(
    "principles",
    [[], [bl.Wang(), bl.Tatonnement(hedger_risk_aversion=1, investor_risk_aversion=1)]],
)
def test_prices_come_back_whole_and_open_in_arviz(uncertain, tmp_path, principles):
    import arviz

    options = {"curve": known.CURVE, "quotes": known.EIB, "draws": 20, "paths": 64}
    prices = bl.price(uncertain, known.BOND, principles, **options)
    prices.save(tmp_path / "prices.nc")
    loaded = bl.load_prices(tmp_path / "prices.nc")
    for table in ("summary", "calibration", "uncertainty", "schedules"):
        both = getattr(loaded, table)(), getattr(prices, table)()
        pd.testing.assert_frame_equal(*both, check_dtype=False)
    opened = arviz.from_netcdf(tmp_path / "prices.nc")["posterior"]["value"]
    assert float(opened.sel(principle="real_world").mean()) == pytest.approx(
        known.figure(prices, "value")
    )


def test_a_damaged_a_newer_and_a_wrong_file_are_each_explained(saved):
    _, path = saved
    with pytest.raises(bl.InputError, match="not a bayeslong prices file"):
        bl.load_prices(path)
    with h5netcdf.File(path, "a") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bl.InputError, match="upgrade bayeslong"):
        bl.load_posterior(path)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(bl.InputError, match="damaged"):
        bl.load_posterior(path)


def test_pricing_a_saved_posterior_does_not_import_pymc(saved):
    script = f"""
import sys, bayeslong as bl, bayeslong.cli, bayeslong.study.running
bl.price(bl.load_posterior({str(saved[1])!r}), bl.Annuity(age=65), curve=bl.FlatCurve(0.03))
print("pymc" in sys.modules)"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


def test_a_changed_bit_is_found(saved):
    _, path = saved
    raw = path.read_bytes()
    for at in [*range(0, len(raw) - 48, len(raw) // 50), len(raw) - 1]:
        path.write_bytes(raw[:at] + bytes([raw[at] ^ 1]) + raw[at + 1 :])
        with pytest.raises(bl.InputError, match="its checksum does not match"):
            bl.load_posterior(path)
