import subprocess
import sys
import warnings

import h5netcdf
import h5py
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
    with warnings.catch_warnings(action="error", category=bl.BayeslongWarning):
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


def with_a_changed_draw(path):
    """Return a file's content with one bit of a draw changed, which HDF5 does not notice."""
    raw = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        raw[file["posterior/drift"].id.get_offset()] ^= 1
    return bytes(raw)


@pytest.mark.parametrize("lost", [1, 31, 32, 33, 47, 48])
def test_a_file_whose_seal_is_cut_opens_with_a_warning(saved, lost):
    posterior, path = saved
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.warns(bl.BayeslongWarning, match=r"fit\.nc: its checksum is missing"):
        assert bl.load_posterior(path).digest() == posterior.digest()


@pytest.mark.parametrize("lost", [1, 16, 28])
def test_what_is_left_of_a_cut_seal_still_finds_damage(saved, lost):
    _, path = saved
    path.write_bytes(with_a_changed_draw(path)[:-lost])
    with pytest.raises(bl.InputError, match="its checksum does not match"):
        bl.load_posterior(path)


@pytest.mark.parametrize(
    "spoil",
    [lambda raw: raw[:-40], lambda raw: raw + b"\0", lambda raw: raw[:-48] + b"B" + raw[-47:]],
    ids=["cut", "padded", "changed mark"],
)
def test_damaged_draws_behind_an_unreadable_seal_do_not_load_in_silence(saved, spoil):
    posterior, path = saved
    path.write_bytes(spoil(with_a_changed_draw(path)))
    with pytest.warns(bl.BayeslongWarning, match="may be damaged"):
        assert bl.load_posterior(path).digest() != posterior.digest()


@pytest.mark.parametrize("library", ["xarray", "arviz"])
def test_a_file_that_another_library_saved_again_opens_with_a_warning(saved, tmp_path, library):
    import arviz

    posterior, path = saved
    opened = xr.open_datatree(path) if library == "xarray" else arviz.from_netcdf(path)
    opened.to_netcdf(tmp_path / "again.nc")
    with pytest.warns(bl.BayeslongWarning, match="such as xarray or ArviZ"):
        assert bl.load_posterior(tmp_path / "again.nc").digest() == posterior.digest()
