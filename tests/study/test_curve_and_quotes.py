import json

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import gaussian
from tests.study.command import command

STUDY = """
[data]
file = "deaths.csv"
[model]
kind = "multi_cohort"
method = "classical"
[pricing]
max_age = 100
[[quotes]]
file = "quotes.csv"
kind = "retirement_index"
[principles.q]
kind = "risk_neutral"
[instruments.call]
kind = "bond_option"
right = "call"
expiry = 2
maturity = 10
[curve]
kind = "afns"
"""
FITTED = 'file = "yields.csv"\nmethod = "classical"\ndates = [2006-01-01, 2014-12-31]\n'


@pytest.fixture
def run(tmp_path):
    gaussian.simulated_population()[0].to_csv(tmp_path / "deaths.csv", index=False)
    gaussian.simulated_yields()[0].to_csv(tmp_path / "yields.csv", index=False)
    quotes = pd.DataFrame({"age": range(65, 71), "price": np.linspace(14.5, 12.2, 6)})
    quotes.to_csv(tmp_path / "quotes.csv", index=False)

    def run(curve, out="out"):
        (tmp_path / "study.toml").write_text(STUDY + curve)
        return command("run", tmp_path / "study.toml", "--out", tmp_path / out)

    return run


@pytest.mark.slow
def test_a_study_runs_from_raw_files_and_its_curve_prices_again(run, tmp_path):
    assert run(FITTED).exit_code == 0
    out = tmp_path / "out"
    prices = pd.read_csv(out / "prices.csv").query("quantity == 'value' and principle == 'q'")
    quotes = pd.read_csv(out / "quotes.csv")
    assert list(prices["instrument"]) == ["call", *quotes["instrument"]]
    np.testing.assert_allclose(quotes["predictive"], prices["predictive"][1:], rtol=1e-12)
    pd.testing.assert_frame_equal(
        bl.load_prices(out / "prices.nc").quotes(), quotes, check_dtype=False
    )
    assert set(pd.read_csv(out / "parameters.csv")["model"]) == {"multi_cohort", "afns"}
    assert json.loads((out / "run.json").read_text())["curve"]["cells"] == 9 * 12 * 5
    page = (out / "report.html").read_text()
    assert all(heading in page for heading in ("The fit to the quotes", "The fit to the yields"))
    assert run('posterior = "out/curve.nc"', "again").exit_code == 0
    assert (tmp_path / "again" / "prices.csv").read_text() == (out / "prices.csv").read_text()


@pytest.mark.parametrize(
    ("curve", "message"),
    [
        ("", "exactly one of 'file', 'fixed' and 'posterior'"),
        (FITTED + "unit = 'percent'", "did you mean 'units'"),
        (FITTED + "shift = 0.02", "shift: this should be a table"),
        (FITTED + "maturities = [1, 2, 3]", "no maturity 2"),
        ("fixed = { state = [1.2, -1.5, 0], decay = 0.7, sigma = [0, 0, 0] }", "0.01 for 1%"),
        ("method = 'classical'\nposterior = 'curve.nc'", "'method' is for a fit"),
    ],
)
def test_a_bad_curve_is_refused_before_any_fit(run, curve, message, tmp_path):
    result = run(curve)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()
