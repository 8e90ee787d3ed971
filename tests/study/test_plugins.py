"""A study names a user's classes, whose code runs only when that is allowed."""

import hashlib
import json
import shutil
import sys

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from tests import known
from tests.study.command import command

PLUGIN = """
from pathlib import Path

import numpy as np
import pymc as pm

import bayeslong as bl

Path(__file__).with_name("imported").touch()


class StudyGompertz(bl.Model):
    drift_sd: float = 0.05
    innovations_per_year = 1

    def build(self, experience):
        table, years = experience.table, experience.years - experience.years[-1]
        with pm.Model() as model:
            level = pm.Normal("level", -3, 1) + pm.Normal("drift", 0, self.drift_sd) * years
            log_m = level + pm.Normal("slope", 0.1, 0.03) * (experience.ages[:, None] - 75)
            mean = table["exposure"].to_numpy() * pm.math.exp(log_m)
            pm.Poisson("deaths", mean, observed=table["deaths"].to_numpy())
        return model

    def death_rates(self, experience, draws, innovations):
        def rate(age, year):
            t = year - experience.years[-1]
            level = draws["level"] + draws["drift"] * t + 0.02 * innovations[: max(t, 0), 0].sum(0)
            return np.exp(level + draws["slope"] * (age - 75))

        return rate


class SurvivorNote(bl.Instrument):
    has_spread = True

    def cash_flows(self, maturity, mortality, expected):
        return {t: mortality.survival(self.age, t) for t in range(1, maturity + 1)}


class SdLoading(bl.Principle):
    loading: float | None = bl.Calibrated(bounds=(0, 20))

    def value(self, payoff):
        return payoff.mean(axis=-1) + self.loading * payoff.std(axis=-1)
"""
STUDY = """
plugins = ["study_plugin"]
[data]
dataset = "denmark"
sex = "male"
ages = [70, 79]
years = [2001, 2012]
[model]
kind = "study_gompertz"
[sampling]
draws = 50
tune = 100
chains = 2
[pricing]
paths = 64
[curve]
kind = "flat"
rate = 0.03
[instruments.note]
kind = "survivor_note"
age = 70
maturity = 10
[instruments.forward]
kind = "s_forward"
age = 70
maturity = 5
[[quotes]]
instrument = "note"
spread_bp = 15
[principles.own]
kind = "sd_loading"
loading = "calibrated"
[backtest]
origins = [2009]
cohorts = [70]
horizons = [3]
"""
pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


def write_study(folder, plugin=PLUGIN, study=STUDY):
    (folder / "study_plugin.py").write_text(plugin)
    (folder / "study.toml").write_text(study)


def allowed(folder, *options, name="run"):
    """Run the command on a folder's study, importing its plugin anew as a new process would."""
    sys.modules.pop("study_plugin", None)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "path", list(sys.path))
        patch.setattr(sys, "dont_write_bytecode", True)
        out = [] if name == "data" else ["--out", folder / "out", "--workers", 1]
        return command(name, folder / "study.toml", "--allow-plugins", *out, *options)


def record(folder):
    return json.loads((folder / "out" / "run.json").read_text())


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugin")
    write_study(folder)
    result = allowed(folder)
    assert result.exit_code == 0, result.stderr
    return folder


@pytest.mark.parametrize("name", ["run", "backtest", "data"])
def test_no_code_runs_without_leave(tmp_path, name):
    write_study(tmp_path)
    out = [] if name == "data" else ["--out", tmp_path / "out"]
    result = command(name, tmp_path / "study.toml", *out)
    assert (result.exit_code, "add --allow-plugins" in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "imported").exists()
    assert allowed(tmp_path, name="data").exit_code == 0
    assert (tmp_path / "imported").exists()


def test_the_prices_are_those_of_built_in_classes_with_the_same_formulas(finished):
    posterior = bl.load_posterior(finished / "out" / "posterior.nc")
    bond, forward = bl.LongevityBond(age=70, maturity=10), bl.SForward(age=70, maturity=5)
    options = {"curve": bl.FlatCurve(0.03), "quotes": bl.Quote(bond, spread_bp=15), "paths": 64}
    expected = bl.price(posterior, [bond, forward], bl.SharpeRatio(), **options).summary()
    found = pd.read_csv(finished / "out" / "prices.csv")
    figures = ["predictive", "mean", "sd"]
    np.testing.assert_allclose(found[figures], expected[figures], rtol=1e-4, atol=1e-4)
    digest = hashlib.sha256((finished / "study_plugin.py").read_bytes()).hexdigest()
    assert record(finished)["plugins"] == {"study_plugin.py": digest}


def test_a_backtest_forecasts_as_a_fit_to_the_earlier_years_does_with_the_code_as_it_now_is(
    tmp_path,
):
    write_study(tmp_path)
    result = allowed(tmp_path, name="backtest")
    assert result.exit_code == 0, result.stderr
    data = bl.load_dataset("denmark", sex="male", ages=(70, 79), years=(2001, 2012))
    model = sys.modules["study_plugin"].StudyGompertz()
    fit = model.fit(data.select(years=(2001, 2009)), draws=50, tune=100, chains=2, progress=False)
    zero = bl.LongevityZero(age=70, maturity=3)
    survival = known.figure(bl.price(fit, zero, curve=bl.FlatCurve(0), paths=64), "value")
    found = pd.read_csv(tmp_path / "out" / "backtest.csv")
    assert found["mean"].item() == pytest.approx(survival, abs=5e-4)
    assert list(record(tmp_path)["plugins"]) == ["study_plugin.py"]
    write_study(tmp_path, PLUGIN.replace("return np.exp(", "return 2 * np.exp("))
    assert allowed(tmp_path, name="backtest").exit_code == 0
    doubled = pd.read_csv(tmp_path / "out" / "backtest.csv")
    assert doubled["mean"].item() == pytest.approx(survival**2, abs=2e-3)


@pytest.mark.slow
def test_two_workers_give_the_same_numbers(finished, tmp_path):
    second = '[models.first]\nkind = "study_gompertz"\n[models.second]\ndrift_sd = 0.1'
    write_study(tmp_path, study=STUDY.replace("[model]", second))
    result = allowed(tmp_path, "--workers", 2)
    assert result.exit_code == 0, result.stderr
    found = pd.read_csv(tmp_path / "out" / "models" / "first" / "prices.csv")
    expected = pd.read_csv(finished / "out" / "prices.csv")
    pd.testing.assert_frame_equal(found.drop(columns="model"), expected.drop(columns="model"))


@pytest.mark.parametrize(
    ("old", "new", "origin"),
    [
        ("bounds=(0, 20))", "bounds=(0, 30))  # The model is as it was.", "reused"),
        ('"slope", 0.1, 0.03', '"slope", 0.2, 0.001', "fitted"),
    ],
)
def test_a_fit_is_reused_until_the_models_code_changes(finished, tmp_path, old, new, origin):
    shutil.copytree(finished / "out", tmp_path / "out")
    write_study(tmp_path, PLUGIN.replace(old, new))
    result = allowed(tmp_path)
    assert record(tmp_path)["fit"]["origin"] == origin
    assert ("StudyGompertz's code" in result.stderr) == (origin == "fitted")
    slope = bl.load_posterior(tmp_path / "out" / "posterior.nc").draws["slope"].mean()
    assert (slope > 0.14) == (origin == "fitted")


@pytest.mark.parametrize(
    ("plugin", "names", "message"),
    [
        (PLUGIN, '"absent"', "there is no file"),
        (PLUGIN, '"study_plugin.py"', "should be a module's name"),
        (PLUGIN.replace("SdLoading", "Wang"), '"study_plugin"', "'wang', which is taken"),
        ("x = (", '"study_plugin"', "study_plugin.py, line 1: SyntaxError"),
        ("\nimport absent", '"study_plugin"', "study_plugin.py, line 2: ModuleNotFoundError"),
    ],
    ids=["absent", "path", "taken", "syntax", "import"],
)
def test_a_mistake_is_named(tmp_path, plugin, names, message):
    write_study(tmp_path, plugin, STUDY.replace('"study_plugin"', names))
    result = allowed(tmp_path)
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr


def test_a_kind_that_no_plugin_was_listed_for_points_to_plugins(tmp_path):
    write_study(tmp_path, study=STUDY.replace('plugins = ["study_plugin"]', ""))
    assert "list its module in 'plugins'" in " ".join(allowed(tmp_path).stderr.split())
