"""Tables of future rates in a study, both sexes under one `[data]`, and the report's section."""

import json

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests.study.command import command

STUDY = """
[data]
dataset = "denmark"
sex = ["female", "male"]
ages = [60, 79]

[model]
kind = "lee_carter"
method = "classical"
{centred_on}

[tables.flat]
dataset = "usa_nchs"
base_year = 2012
scale = 0

[pricing]
paths = 256
max_age = 100

[curve]
kind = "flat"
rate = 0

[instruments.zero]
kind = "longevity_zero"
population = "male"
age = 65
maturity = 20
"""
CENTRED = 'centred_on = { base_table = "base.csv", base_year = 2010, scale = "2%" }'
AGES = np.arange(60, 100)
Q = 0.008 * 1.1 ** (AGES - 60)


def run(folder, centred_on, *options):
    pd.DataFrame({"age": AGES, "q female": 0.6 * Q, "q male": Q}).to_csv(folder / "base.csv")
    (folder / "study.toml").write_text(STUDY.format(centred_on=centred_on))
    return command("run", folder / "study.toml", "--out", folder / "out", *options)


def test_a_centred_study_prices_on_the_table_and_reports_it(tmp_path):
    assert run(tmp_path, CENTRED).exit_code == 0
    out = tmp_path / "out"
    value = pd.read_csv(out / "prices.csv").query("quantity == 'value'")["predictive"].item()
    assert value == pytest.approx(np.prod(1 - Q[5:25] * 0.98 ** np.arange(3, 23)), abs=3e-4)

    rows = pd.read_csv(out / "projection.csv").query("population == 'female'")
    lives = rows.query("quantity == 'cohort_life_expectancy' and first_age == 65")
    lives = lives.set_index("source")["value"]
    table = "base in 2010, improved by 2% a year"
    assert lives[table] == pytest.approx(
        0.5 + np.cumprod(1 - 0.6 * Q[5:] * 0.98 ** np.arange(3, 38)).sum()
    )
    assert lives["projection"] == pytest.approx(lives[table], abs=0.05)
    assert lives["model alone"] < lives[table] - 1
    assert rows.query("source == 'flat' and quantity == 'improvement'")["value"].abs().max() == 0
    # The report has the data of the ages that were not fitted, too.
    assert rows.query("source == 'data'")["last_age"].max() == 99

    page = (out / "report.html").read_text()
    assert f"<b>{lives['model alone']:.1f}</b>" in page
    assert f"centred on {table}" in page
    assert "The parameter male.drift means an improvement of" in page
    assert (out / "figures" / "improvements.png").exists()
    record = json.loads((out / "run.json").read_text())
    assert record["study"]["model"]["centred_on"]["scale"] == "2%"
    assert bl.load_posterior(out / "posterior.nc").populations["male"].best_estimate_table


@pytest.mark.parametrize(
    ("centred_on", "message"),
    [
        ('centred_on = { base_table = "base.csv", base_year = 2010 }', "needs a 'scale'"),
        ('centred_on = { base_table = "base.csv", scale = 0 }', "'base_year' is required"),
        ('centred_on = { base_table = "base.csv", scale = 0, sheet = 1 }', "would not be used"),
        ('centred_on = { base_tabel = "base.csv" }', "base_table"),
        ('centred_on = { dataset = "usa_nchs", sex = "male" }', "one set of rates"),
        ('centred_on.men = { dataset = "usa_nchs" }', "but the populations are female, male"),
        ('centred_on = { dataset = "usa_ssa", ages = [60, 99] }', "should have rates for 2013"),
    ],
)
def test_a_bad_table_is_refused_by_name(tmp_path, centred_on, message):
    result = run(tmp_path, centred_on)
    assert result.exit_code == 2
    assert message in result.stderr
