import json

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests.study.command import command

MODELS = """
[models.line]
kind = "cbd"
method = "classical"
"""
STUDY = """
[data]
dataset = "denmark"
ages = [60, 79]
[backtest]
sex = ["female", "male"]
origins = [1990, 2000]
cohorts = 60
horizons = [5, 20]
"""
MIXED = """
[data]
dataset = "denmark"
sex = "male"
ages = [60, 79]
[model]
kind = "stack"
models = { a = { kind = "cbd", method = "classical" }, b = { kind = "apc", method = "classical" } }
[pricing]
draws = 20
paths = 64
[curve]
kind = "flat"
rate = 0.03
[instruments.zero]
kind = "longevity_zero"
age = 65
maturity = 10
"""


def backtest(folder, text):
    (folder / "study.toml").write_text(text)
    return command("backtest", folder / "study.toml", "--out", folder / "out", "--workers", 1)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    assert backtest(folder, STUDY + MODELS).exit_code == 0
    return folder


def test_the_command_writes_the_scores_that_python_gives(folder):
    data = [bl.load_dataset("denmark", sex=sex, ages=(60, 79)) for sex in ("female", "male")]
    design = {"origins": [1990, 2000], "cohorts": 60, "horizons": [5, 20], "workers": 1}
    found = bl.backtest(data, {"line": bl.CBD(method="classical")}, **design)
    written = pd.read_csv(folder / "out" / "backtest.csv").query("model == 'line'")
    np.testing.assert_allclose(written["crps"], found.scores()["crps"], rtol=1e-12)
    assert {"population", "sex", "origin", "age", "horizon", "lower", "upper"} < set(written)
    assert set(written["level"]) == {0.9}
    page = (folder / "out" / "report.html").read_text()
    assert f"{found.summary().at[0, 'crps']:.4f}" in page
    assert page.count("<img") == 6


def test_a_second_run_reuses_the_fits_and_a_failed_one_loses_nothing(folder):
    broken = MODELS.replace("line", "broken") + f"exclude_years = {[*range(1974, 1988)]}"
    result = backtest(folder, STUDY + MODELS + broken)
    assert result.exit_code == 1
    assert "Reused 4 of the 8 fits" in result.stderr
    assert "broken on Denmark, male up to 1990 failed" in result.stderr
    counts = pd.read_csv(folder / "out" / "backtest.csv").groupby("model").size()
    assert counts.to_dict() == {"line": 6, "broken": 2}
    assert len(json.loads((folder / "out" / "run.json").read_text())["failures"]) == 2


def test_a_pricing_does_not_take_over_a_backtest_s_folder(folder):
    (folder / "mixed.toml").write_text(MIXED)
    result = command("run", folder / "mixed.toml", "--out", folder / "out")
    assert (result.exit_code, "another command's results" in result.stderr) == (2, True)


def test_a_stack_in_a_study_reports_the_share_of_model_risk(tmp_path):
    (tmp_path / "mixed.toml").write_text(MIXED)
    assert command("run", tmp_path / "mixed.toml", "--out", tmp_path).exit_code == 0
    assert pd.read_csv(tmp_path / "model_risk.csv")["model_share"].tolist() == pytest.approx([1])
    assert "The choice of model" in (tmp_path / "report.html").read_text()


def test_one_failed_fit_in_a_study_is_named_and_the_other_is_kept(tmp_path, monkeypatch):
    def crash(*_, **__):
        raise FloatingPointError("overflow")

    models = MODELS.replace("line", "bad").replace("cbd", "apc") + MODELS
    start, end = MIXED.index("[model]"), MIXED.index("[pricing]")
    (tmp_path / "study.toml").write_text(MIXED[:start] + models + MIXED[end:])
    monkeypatch.setattr(bl.APC, "fitted", crash)
    result = command("run", tmp_path / "study.toml", "--out", tmp_path)
    assert (result.exit_code, "[models.bad]: FloatingPointError" in result.stderr) == (1, True)
    assert 'in crash\n    raise FloatingPointError("overflow")\n' in result.stderr
    assert bl.load_posterior(tmp_path / ".unfinished/models/line/posterior.nc").model.kind == "cbd"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (MIXED, "[backtest] is required"),
        (STUDY, "[model] is required"),
        (STUDY.replace("origins", "origin") + MODELS, "did you mean 'origins'"),
        (STUDY + 'hmd = ["AUS"]' + MODELS, "so delete 'dataset'"),
        (STUDY.replace("79]", "79]\nband = 5") + MODELS, "single years of age"),
    ],
)
def test_a_bad_backtest_is_refused(tmp_path, text, message):
    result = backtest(tmp_path, text)
    assert (result.exit_code, message in result.stderr) == (2, True)


def test_a_warning_from_reading_reaches_the_record_and_the_report(tmp_path):
    text = "# Décès" + STUDY.replace("2000]", "2000, 2090]") + MODELS
    (tmp_path / "study.toml").write_text(text, encoding="cp1252")
    result = command("backtest", tmp_path / "study.toml", "--out", tmp_path, "--workers", 1)
    warnings = json.loads((tmp_path / "run.json").read_text())["warnings"]
    assert warnings[0] == "study.toml is not UTF-8, and was read as cp1252."
    assert len(warnings) == result.stderr.count("Warning: ") > 1
    page = (tmp_path / "report.html").read_text()
    assert [page.count(message) for message in warnings] == [1] * len(warnings)
