"""A study with populations, a book and hedges, from its file to its outputs."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayeslong as bl
from tests.study.command import command

MODELS = Path(__file__).parents[2] / "models"
QUICK = {
    'kind = "li_lee"': 'kind = "lee_carter"\nmethod = "classical"',
    "max_age = 110": "max_age = 100",
    "paths = 256": "paths = 64",
}


def study(folder, changes):
    text = (MODELS / "pension_hedge.toml").read_text()
    for old, new in (QUICK | changes).items():
        assert old in text
        text = text.replace(old, new, 1)
    shutil.copy(MODELS / "pension_members.csv", folder)
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


@pytest.mark.slow
def test_the_pension_study_gives_what_python_does(tmp_path):
    result = command("run", study(tmp_path, {}), "--out", out := tmp_path / "out")
    assert result.exit_code == 0
    terms = {"retirement_age": 65, "escalation": 0.02, "frequency": 12}
    book = bl.read_book(
        MODELS / "pension_members.csv", scaling={"female": 0.9, "male": 0.85}, **terms
    )
    swaps = [bl.LongevitySwap(age=66, maturity=30, population=sex) for sex in ("female", "male")]
    posterior = bl.load_posterior(out / "posterior.nc")
    own = bl.hedge(posterior, book, swaps, curve=bl.FlatCurve(0.03), max_age=100, seed=1).summary()
    rows = pd.read_csv(out / "hedges.csv").query("hedge == 'swaps'")
    assert rows["predictive"][: len(own)].tolist() == pytest.approx(own["predictive"].tolist())
    assert rows["principle"].dropna().tolist() == [
        "risk_neutral",
        "cost_of_capital",
        "reinsurer",
        "trustees",
    ]
    removed = f"{own.set_index('quantity').at['variance_removed', 'predictive']:.1%}"
    assert removed in result.stdout
    assert removed in (out / "report.html").read_text()
    assert set(pd.read_csv(out / "negotiation.csv")["buyer"]) == {"trustees"}
    assert set(pd.read_csv(out / "prices.csv")["population"]) == {
        "female",
        "male",
        "female and male",
    }
    record = json.loads((out / "run.json").read_text())
    assert list(record["study"]["populations"]) == ["female", "male"]
    assert "figures/hedge_men_only.png" in record["outputs"]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('population = "female"', "", "swap_women: 'population' is required"),
        ('instruments = ["swap_men"]', 'instruments = ["swap_man"]', "did you mean 'swap_men'"),
        ('book = "scheme"', 'book = "schema"', "unknown book 'schema'"),
        ("frequency = 12", "frequency = 5", "frequency '5' should be one of: 1, 2, 4, 12"),
        ("frequency = 12", "frequence = 12", "did you mean 'frequency'"),
        ("ages = [55, 94]", "ages = [62, 94]", "scheme: line 2: age 60 is below"),
        ("[populations.male]", "[data]", "give [data], or several [populations.NAME]"),
        ("[books.scheme]", "[books.bond]", "both an instrument and a book"),
    ],
)
def test_bad_input_gets_one_message(tmp_path, old, new, message):
    result = command("run", study(tmp_path, {old: new}), "--out", tmp_path / "out")
    assert result.exit_code == 2
    assert message in result.stderr
