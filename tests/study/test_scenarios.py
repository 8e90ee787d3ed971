"""A study prices the paths in a file as they are."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayeslong as bl
from tests.study.command import command

STUDY = """
[model]
kind = "scenarios"
file = "paths.csv"
quantity = "q"
[curve]
kind = "flat"
rate = 0.03
[instruments.zero]
kind = "longevity_zero"
age = 65
maturity = 5
[principles.drift]
kind = "risk_neutral"
market_price_of_risk = 0.2
"""
Q = xr.DataArray(
    np.random.default_rng(0).uniform(0.01, 0.05, (100, 5, 5)),
    {"age": range(65, 70), "year": range(2025, 2030)},
    ("path", "age", "year"),
    name="rate",
)
pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


def run(folder, q=Q, name="paths.csv", study=STUDY):
    if name.endswith(".csv"):
        q.to_series().to_csv(folder / name)
    else:
        q.to_netcdf(folder / name, engine="h5netcdf")
    (folder / "study.toml").write_text(study.replace("paths.csv", name))
    return command("run", folder / "study.toml", "--out", folder / "out")


@pytest.mark.parametrize("name", ["paths.csv", "paths.nc"])
def test_the_price_is_the_mean_over_the_paths_that_the_file_now_holds(tmp_path, name):
    for q in (Q, 2 * Q):
        result = run(tmp_path, q, name)
        assert result.exit_code == 0, result.stderr
        rows = pd.read_csv(tmp_path / "out" / "prices.csv").query("quantity == 'value'")
        survival = np.prod(1 - np.diagonal(q.values, axis1=1, axis2=2), axis=1)
        assert rows["predictive"].iloc[0] == pytest.approx(survival.mean() / 1.03**5, rel=1e-8)
        assert rows["flag"].iloc[1] == "not_applicable"
        record = json.loads((tmp_path / "out" / "run.json").read_text())
        digest = hashlib.sha256((tmp_path / name).read_bytes()).hexdigest()
        assert record["fit"]["files"] == {name: digest}
    page = (tmp_path / "out" / "report.html").read_text()
    assert "100 paths, ages 65-69, 2025-2029" in page
    assert "Sobol" not in page
    shown = command("data", tmp_path / name, "--quantity", "q").stdout
    assert "100 paths, ages 65-69, 2025-2029" in shown
    assert f"to {-np.log(1 - q.values.max()):.4g} a year" in shown


def test_a_classic_netcdf_file_is_read_with_the_names_that_a_table_may_have(tmp_path):
    q = xr.concat([Q, 2 * Q], "Sex").assign_coords(Sex=[b"female", b"male"])
    q.rename(path="sim", age="Age").rename("qx").to_netcdf(tmp_path / "r.nc", engine="scipy")
    male = bl.Scenarios.read(tmp_path / "r.nc").populations["male"].rates.squeeze()
    np.testing.assert_allclose(male.transpose(*Q.dims), -np.log(1 - 2 * Q))
    with pytest.warns(bl.BayeslongWarning, match="named q, but are read as m"):
        bl.Scenarios.read(tmp_path / "r.nc", quantity="m")


def test_two_encodings_of_an_accent_name_one_population():
    table = Q[:2].to_dataframe("m").reset_index()
    table["population"] = np.where(table.index % 2, "Qu\u00e9bec", "Que\u0301bec")
    assert list(bl.Scenarios.read(table).populations) == ["Qu\u00e9bec"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('quantity = "q"', "", "'quantity' is required"),
        ('file = "paths.csv"', "", "[model]: 'file' is required"),
        ("[curve]", '[data]\ndataset = "denmark"\n[curve]', "[data] would not be used"),
        ("maturity = 5", "maturity = 6", "the scenarios end at age 69"),
    ],
)
def test_a_mistake_is_named(tmp_path, old, new, message):
    result = run(tmp_path, study=STUDY.replace(old, new))
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
