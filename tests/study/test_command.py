import shutil
from pathlib import Path

import pandas as pd
import pytest

import bayeslong as bl
from bayeslong.cli import TEMPLATES
from bayeslong.mortality.gapc import fitting
from bayeslong.study.backtesting import BacktestStudy
from bayeslong.study.reading import read_study
from tests import gaussian
from tests.study.command import command, contents

MODELS = Path(__file__).parents[2] / "models"
DEMO = TEMPLATES["demo"].read_text()


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """The outputs of the `fixed` template, made by `init` and `run`."""
    folder = tmp_path_factory.mktemp("fixed")
    assert command("init", "fixed", "--out", folder / "study.toml").exit_code == 0
    assert command("run", folder / "study.toml", "--out", folder / "out").exit_code == 0
    return folder / "out"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[data]", "[data", "not valid TOML"),
        ("[data]", "```toml\n[data]", "delete the Markdown fences"),
        ("rate = 0.03", "rate\u00a0= 0.03", "no-break space"),
        ("rate = 0.03", "rate =\u00a00.03", "no-break space"),
        ("rate = 0.03", "\u00a0 rate = 0.03", "no-break space"),
        ("[60, 89]", "[60,\u00a089]", "no-break space"),
        ("[curve]", "[curves]", "unknown key 'curves'; did you mean 'curve'?"),
        (
            "maturity = 25",
            "maturty = 25",
            "[instruments.bond]: unknown key 'maturty'; did you mean",
        ),
        ('kind = "cbd"', 'kind = "lee-carter"', "did you mean 'lee_carter'?"),
        ('dataset = "denmark"', 'file = "absent.csv"', "absent.csv: there is no such file"),
        ('dataset = "denmark"', 'file = "$NOT_SET/a.csv"', "variable NOT_SET, which is not set"),
        ('dataset = "denmark"', 'hmd = "AUS"', "give --hmd-dir"),
        ("[60, 89]", "[60, 105]", "ages 60-105 reach outside the data"),
        ("[60, 89]", "[70, 89]", "age 65 is below the model's youngest age, 70"),
        ("maturity = 25", "maturity = 60", "the rate at age 124 is needed"),
        ('instrument = "bond"', 'instrument = "bonds"', "did you mean 'bond'?"),
        ('instrument = "bond"', 'instrument = "s_forward"', "a quote is for one maturity"),
        ("spread_bp = 20", "price = 100", "no mortality could give price = 100"),
        ("spread_bp = 20", "spread_bp = 20\nprice = 13", "exactly one of"),
        ("rate = 0.03", "rate = 3", "0.03 for 3%"),
        ("[curve]", "[pricing]\nvaluation_year = 2000\n[curve]", "last data year, 2012"),
        (
            'kind = "risk_neutral"',
            'kind = "risk_neutral"\ndirection = 1',
            "the model has 2 factors",
        ),
        ("investor_risk_aversion = 0.5", "", "'investor_risk_aversion' is required"),
        (
            "investor_risk_aversion = 0.5",
            'investor_risk_aversion = 1\nliability = "s_forward"',
            "should have one maturity",
        ),
    ],
)
def test_bad_input_gets_one_message_before_sampling_and_harms_nothing(
    earlier, tmp_path, monkeypatch, old, new, message
):
    monkeypatch.delenv("BAYESLONG_HMD", raising=False)
    monkeypatch.setattr(fitting, "sample", None)
    (tmp_path / "study.toml").write_text(DEMO.replace(old, new), encoding="utf-8")
    before = contents(earlier)
    result = command("run", tmp_path / "study.toml", "--out", earlier)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (2, "", 1)
    assert message in result.stderr
    assert contents(earlier) == before


def test_a_study_gives_the_prices_that_python_does(tmp_path, monkeypatch, denmark):
    denmark.table.to_dataframe().to_csv(tmp_path / "men.csv")
    (tmp_path / "curve.csv").write_text("maturity,rate\n1,0.03\n")
    monkeypatch.setenv("STEM", "men")
    text = DEMO.replace('dataset = "denmark"', 'file = "$STEM.csv"')
    text = text.replace('"flat"\nrate = 0.03', '"zero"\nfile = "curve.csv"')
    (tmp_path / "study.toml").write_text(
        text.replace('"cbd"', '"lee_carter"\nmethod = "classical"')
    )
    assert command("run", tmp_path / "study.toml", "--out", tmp_path / "out").exit_code == 0
    job = read_study(TEMPLATES["demo"]).job
    posterior = bl.LeeCarter(method="classical").fit(denmark)
    prices = bl.price(
        posterior, job.instruments, job.principles, curve=job.curve, quotes=job.quotes, seed=1
    )
    written = pd.read_csv(tmp_path / "out/prices.csv")
    assert list(written["predictive"]) == pytest.approx(
        list(prices.summary()["predictive"]), abs=1e-7
    )


def test_a_rerun_removes_its_own_stale_figures_and_nobody_elses(earlier, tmp_path):
    out = shutil.copytree(earlier, tmp_path / "out")
    (out / "figures/mine.png").write_text("mine")
    (tmp_path / "study.toml").write_text(
        TEMPLATES["fixed"].read_text().replace(".caplet]", ".option]")
    )
    command("run", tmp_path / "study.toml", "--out", out)
    assert {path.stem for path in out.glob("figures/*")} == {
        "improvements",
        "mine",
        "premium_option",
        "survival",
    }


def test_an_output_folder_that_cannot_be_made_is_refused_before_sampling(tmp_path, monkeypatch):
    monkeypatch.setattr(fitting, "sample", None)
    (tmp_path / "file").touch()
    result = command("demo", "--out", tmp_path / "file")
    assert (result.exit_code, "cannot write to the folder" in result.stderr) == (2, True)


def test_init_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert [command("init").exit_code, command("init", "demo").exit_code] == [0, 2]
    assert Path("study.toml").read_text() == TEMPLATES["starter"].read_text()


@pytest.mark.parametrize(
    "path", [*TEMPLATES.values(), *sorted(MODELS.glob("*.toml"))], ids=lambda p: p.name
)
def test_every_shipped_study_is_valid(path, monkeypatch, tmp_path):
    gaussian.simulated_yields()[0].to_csv(tmp_path / "tips_real_yields_daily.csv", index=False)
    monkeypatch.setenv("BAYESLONG_YIELDS", str(tmp_path))
    if path.stem.startswith("backtest"):
        assert BacktestStudy.read(path).models
    else:
        assert len(read_study(path).job.principles) > 1


def test_init_offers_the_very_model_that_the_backtest_recommends():
    offered = read_study(TEMPLATES["recommended"])
    tested = BacktestStudy.read(MODELS / "backtest_recommended.toml")
    assert [entry.model for entry in offered.models] == list(tested.models.values())
    assert offered.contents.data["ages"] == tested.contents.data["ages"]


def test_the_demo_in_models_is_the_bundled_one():
    assert (MODELS / "demo.toml").read_text() == DEMO


def test_a_saved_posterior_of_another_population_is_named(tmp_path):
    women = bl.load_dataset("denmark", sex="female", ages=(60, 89))
    bl.CBD(method="classical").fit(women).save(tmp_path / "women.nc")
    (tmp_path / "men.toml").write_text(DEMO.partition("[[quotes]]")[0])
    options = "--out", tmp_path / "out", "--posterior", tmp_path / "women.nc"
    result = command("run", tmp_path / "men.toml", *options)
    assert f"rests on {women}" in result.stderr
    assert f"fitted to {women}" in result.stdout


@pytest.mark.slow
def test_the_affine_template_runs_and_its_classical_fit_compares_the_presets(tmp_path):
    study = TEMPLATES["affine"].read_text().replace('method = "bayesian"', 'method = "classical"')
    (tmp_path / "study.toml").write_text(study)
    assert command("run", tmp_path / "study.toml", "--out", tmp_path).exit_code == 0
    presets = pd.read_csv(tmp_path / "presets.csv", index_col="preset")
    fit = bl.load_posterior(tmp_path / "posterior.nc")
    assert presets.at["feller_jumps", "mse"] == pytest.approx(fit.criteria["mse"])
    page = (tmp_path / "report.html").read_text()
    assert f"{presets.at['vasicek', 'aic']:.1f}" in page
    prices = pd.read_csv(tmp_path / "prices.csv").query("quantity == 'd_mu0'")
    assert f"<b>{prices['predictive'].iloc[-1]:.4g}</b>" in page
