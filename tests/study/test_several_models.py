import json
import re
import shutil

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from bayeslong.inference.arviz_data import import_arviz, is_arviz_0
from tests import known
from tests.study.command import command, contents

STUDY = """
[data]
dataset = "denmark"
sex = "male"
ages = [60, 89]

[models."../M7 <b>"]
kind = "m7"
method = "classical"

[models.jumps]
kind = "affine"
fixed = { age = 65, year = 2012, mu0 = 0.016, a = 0.09, c = 1e-5 }

[pricing]
paths = 256

[curve]
kind = "flat"
rate = 0.03

[instruments.forward]
kind = "s_forward"
age = 65
maturity = [10, 20]

[instruments.gain]
kind = "caplet"
index = "improvement"
age = 75
maturity = 10

[principles.reserving]
kind = "esscher"
table = "table.csv"
direction = [1, 0, 0]
"""
NAME = "../M7 <b>"
pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


@pytest.fixture(scope="module")
def m7(denmark):
    return bl.M7(method="classical").fit(denmark)


@pytest.fixture(scope="module")
def run(tmp_path_factory, m7):
    """A finished run, whose table is the forward surface at a price of risk of 5."""
    folder = tmp_path_factory.mktemp("models")
    esscher = bl.Esscher(market_price_of_risk=[5, 0, 0])
    prices = bl.price(m7, known.BOND, esscher, curve=known.CURVE, paths=64)
    surface = prices.project(m7, "esscher").forward_rates(ages=(65, 85), years=(2013, 2032))
    surface.squeeze(drop=True).to_series().rename("m").to_csv(folder / "table.csv")
    (folder / "study.toml").write_text(STUDY)
    result = command("run", folder / "study.toml", "--out", folder / "out")
    assert result.exit_code == 0, result.stderr
    return folder, result


def test_each_models_prices_are_those_that_it_gives_alone(run, m7):
    rows = pd.read_csv(run[0] / "out" / "prices.csv").query("quantity == 'par_rate'")
    esscher = bl.Esscher(market_price_of_risk=[5, 0, 0])
    alone = bl.price(m7, bl.SForward(age=65, maturity=[10, 20]), esscher, curve=known.CURVE)
    expected = alone.summary().query("quantity == 'par_rate'")["predictive"]
    assert rows["model"].unique().tolist() == [NAME, "jumps"]
    np.testing.assert_allclose(rows[rows["model"] == NAME]["predictive"], expected, atol=2e-4)
    fitted = pd.read_csv(run[0] / "out" / "calibration.csv").iloc[0]
    assert (fitted["model"], fitted["predictive"]) == (NAME, pytest.approx(5, rel=1e-4))


def test_what_one_model_cannot_price_is_left_empty_with_the_reason(run):
    folder, result = run
    rows = pd.read_csv(folder / "out" / "prices.csv").query("model == 'jumps'")
    empty = (rows["instrument"] == "gain") | (rows["principle"] == "reserving")
    assert (rows["flag"] == "not_applicable").equals(empty)
    assert rows["predictive"].isna().equals(empty)
    assert "jumps: There is no price for gain: the index 'improvement'" in result.stderr


def test_the_report_compares_the_models_and_leads_to_their_own(run):
    out = run[0] / "out"
    page, record = (out / "report.html").read_text(), json.loads((out / "run.json").read_text())
    assert NAME not in page
    assert [fit["folder"] for fit in record["fits"].values()] == ["models/m7_b", "models/jumps"]
    for name, fit in record["fits"].items():
        own = bl.load_prices(out / fit["folder"] / "prices.nc")
        assert f'href="{fit["folder"]}/report.html"' in page
        assert f"<b>{known.figure(own, 'par_rate', maturity=20):.4f}</b>" in page
        assert set(own.summary()["model"]) == {name}


def test_one_of_the_posteriors_prices_alone_and_clears_the_others_stale_outputs(run, tmp_path):
    out = shutil.copytree(run[0] / "out", tmp_path / "out")
    (out / "models" / "notes.txt").write_text("mine")
    fit = out / "models" / "m7_b" / "posterior.nc"
    assert command("run", run[0] / "study.toml", "--out", out, "--posterior", fit).exit_code == 0
    assert set(pd.read_csv(out / "prices.csv")["model"]) == {"m7"}
    left = {path.as_posix() for path in contents(out / "models")}
    assert left == {"notes.txt", "m7_b/posterior.nc", "jumps/posterior.nc"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[pricing]", '[model]\nkind = "cbd"\n[pricing]', "and not both"),
        ('[models."../M7 <b>"]', "[models]", "a table of its own"),
        ('kind = "affine"', 'kind = "afine"', "[models.jumps]: unknown kind"),
        ("age = 75", "age = 40", "gain: age 40 is below the model's youngest age, 60"),
        ("year = 2012", "year = 2010", "the models end in different years"),
        ("table.csv", "absent.csv", "[principles.reserving]: table: "),
    ],
)
def test_a_mistake_is_named(run, old, new, message):
    (run[0] / "bad.toml").write_text(STUDY.replace(old, new))
    result = command("run", run[0] / "bad.toml", "--out", run[0] / "none")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


SAMPLED = """
[data]
dataset = "denmark"
sex = "male"
ages = [70, 79]
years = [2001, 2012]
[models]
counts = { kind = "cbd" }
poisson = { kind = "cbd", likelihood = "poisson", link = "log" }
rates = { kind = "cbd", likelihood = "gaussian" }
point = { kind = "cbd", method = "classical" }
[sampling]
draws = 100
tune = 150
chains = 2
[pricing]
draws = 16
paths = 64
[curve]
kind = "flat"
rate = 0.03
[instruments.zero]
kind = "longevity_zero"
age = 70
maturity = 5
"""


@pytest.fixture(scope="module")
def sampled(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sampled")
    (folder / "study.toml").write_text(SAMPLED)
    result = command("run", folder / "study.toml", "--out", folder / "out", "--workers", 1)
    assert result.exit_code == 0, result.stderr
    return folder / "out"


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_the_table_of_loo_is_arvizs_own_and_keeps_counts_apart_from_rates(sampled):
    arviz = import_arviz()
    table = pd.read_csv(sampled / "loo.csv", index_col="model")
    assert dict(table["observed"]) == {"counts": "deaths", "poisson": "deaths", "rates": "rates"}
    by_cell = {}
    for name, row in table.iterrows():
        fit = bl.load_posterior(sampled / "models" / name / "posterior.nc")
        loo = arviz.loo(fit.to_arviz(), pointwise=True)
        by_cell[name] = np.ravel(loo.loo_i if is_arviz_0() else loo.elpd_i)
        assert (row["elpd"], row["se"]) == pytest.approx((by_cell[name].sum(), loo.se), rel=1e-3)
    best, other = table.query("observed == 'deaths'").index
    gaps = by_cell[other] - by_cell[best]
    assert table.at[other, "difference"] == pytest.approx(gaps.sum(), abs=0.1)
    assert table.at[other, "difference_se"] == pytest.approx(gaps.std() * 120**0.5, rel=0.02)
    assert table.at["rates", "difference"] == 0


def test_the_column_of_aic_holds_no_waic(sampled):
    fits = json.loads((sampled / "run.json").read_text())["fits"]
    page = (sampled / "report.html").read_text().partition('id="models"')[2]
    header, *rows = (
        re.findall(r"<t[hd]\b[^>]*>(.*?)</t[hd]>", row)
        for row in page.partition("</table>")[0].split("<tr>")[1:]
    )
    assert "waic" in fits["counts"]
    column = [row[header.index("AIC")] for row in rows]
    assert column == ["-", "-", "-", f"{fits['point']['aic']:,.0f}"]
