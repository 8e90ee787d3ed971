"""The demo, run once as a user runs it."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest

import bayeslong as bl
from bayeslong.charts import fit as charts
from bayeslong.cli import TEMPLATES
from bayeslong.study import running
from tests.browser import opened
from tests.study.command import command, contents

RENDERS = True
QUICK = TEMPLATES["demo"].read_text().partition("[principles.wang]")[0]
QUICK += "\n[pricing]\ndraws = 8\npaths = 64\n"


class SamplingStartedError(Exception):
    pass


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    out = tmp_path_factory.mktemp("demo")
    return command("demo", "--out", out), out


@pytest.fixture
def rerun(demo, tmp_path, monkeypatch):
    """Run a changed study on a copy of the demo's folder, with sampling forbidden."""

    def forbid(*_, **__):
        raise SamplingStartedError

    def run(text, *options):
        (tmp_path / "study.toml").write_text(text)
        return command("run", tmp_path / "study.toml", "--out", tmp_path / "out", *options)

    shutil.copytree(demo[1], tmp_path / "out")
    monkeypatch.setattr(bl.CBD, "fitted", forbid)
    return run


def test_it_prints_the_price_table_and_the_reports_path(demo):
    result, out = demo
    assert (result.exit_code, result.stderr) == (0, "")
    for rate in pd.read_csv(out / "prices.csv").query("quantity == 'par_rate'")["predictive"]:
        assert f"{rate:.4f}" in result.stdout
    assert result.stdout.endswith(f"Report: {out / 'report.html'}\n")


@pytest.mark.parametrize("width", [1280, 390])
def test_the_report_shows_every_price_and_figure_in_a_browser(demo, width):
    rates = pd.read_csv(demo[1] / "prices.csv").query("quantity == 'par_rate'")
    with opened(demo[1] / "report.html", width) as page:
        first = page.locator("table.prices").first.locator("b").all_inner_texts()
        assert first == [
            f"{x:.4f}" for x in rates.sort_values("maturity", kind="stable")["predictive"]
        ]
        pictures = page.evaluate("[...document.images].map(x => [x.naturalWidth, x.alt])")
        assert len(pictures) == len([*demo[1].glob("figures/*.png")])
        assert all(pixels > 1000 and alt for pixels, alt in pictures)
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        targets = page.evaluate("[...document.querySelectorAll('nav a')].map(x => x.hash)")
        assert {page.locator(target).count() for target in targets} == {1}


def test_it_flags_nothing_and_reprices_the_bond_in_every_draw(demo):
    prices = bl.load_prices(demo[1] / "prices.nc")
    assert not prices.flags
    assert set(prices.summary()["draws_used"]) == {1000}
    spread = prices.draws["spread_bp"].sel(instrument="bond", maturity=25)
    np.testing.assert_allclose(
        spread.sel(principle=["risk_neutral", "wang", "canonical"]), 20, atol=1e-3
    )


def test_the_outputs_keep_their_columns(demo):
    headers = {
        "prices": "model,instrument,population,principle,maturity,strike,quantity,predictive,mean,"
        "sd,lower,upper,level,mc_error,draws_used,flag",
        "calibration": "model,principle,parameter,predictive,mean,sd,lower,upper,level,flag",
        "parameters": "model,parameter,mean,sd,lower,upper,level,ess,r_hat",
    }
    for name, header in headers.items():
        assert (demo[1] / f"{name}.csv").read_text().partition("\n")[0] == header
    record = json.loads((demo[1] / "run.json").read_text())
    assert {*record["outputs"], "run.json"} == {path.as_posix() for path in contents(demo[1])}
    statistics = bl.load_posterior(demo[1] / "posterior.nc").sample_stats
    assert record["fit"]["sampler"] == "tape"
    assert record["fit"]["largest_tree_depth"] == statistics["tree_depth"].max()
    assert record["study"]["model"]["likelihood"] == "negative_binomial"


def test_the_posterior_surrounds_the_classical_fit(demo, denmark):
    table = pd.read_csv(demo[1] / "parameters.csv", index_col="parameter")
    classical = bl.CBD(method="classical").fit(denmark).summary().set_index("parameter")["mean"]
    names = ["drift[0]", "drift[1]", "kappa[0]", "kappa[1]"]
    assert classical[names].between(table["lower"][names], table["upper"][names]).all()


def test_a_change_of_pricing_reuses_the_fit_and_its_undamaged_figures(
    rerun, demo, tmp_path, monkeypatch
):
    monkeypatch.setattr(charts, "traces", lambda *_, **__: 1 / 0)
    (tmp_path / "out/figures/factors.png").write_bytes(
        (demo[1] / "figures/factors.png").read_bytes()[:5000]
    )
    result = rerun(QUICK.replace("spread_bp = 20", "spread_bp = 15"))
    before, after = contents(demo[1] / "figures"), contents(tmp_path / "out/figures")
    same = {path.stem for path in before if before[path] == after.get(path)}
    assert same == {"factors", "residuals", "residual_patterns", "predictive_check", "traces"}
    assert "Reused the fit" in result.stderr
    assert (
        json.loads((tmp_path / "out/run.json").read_text())["study"]["quotes"][0]["spread_bp"] == 15
    )


@pytest.mark.slow
def test_a_fit_is_reused_when_it_becomes_one_of_several_models(rerun):
    other = '[models.point]\nkind = "apc"\nmethod = "classical"\n[models.first]'
    assert "Reused the fit of first in" in rerun(QUICK.replace("[model]", other)).stderr


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("seed = 1", "seed = 2"),
        ("[60, 89]", "[61, 89]"),
        ('kind = "cbd"', 'kind = "cbd"\nlink = "log"'),
        ("[curve]", "[sampling]\ntune = 600\n[curve]"),
    ],
)
def test_a_change_of_seed_data_model_or_sampling_does_not(rerun, old, new):
    assert SamplingStartedError.__name__ in rerun(QUICK.replace(old, new)).stderr


def test_a_saved_posterior_needs_neither_data_nor_model(rerun, demo, tmp_path):
    result = rerun(QUICK[QUICK.index("[curve]") :], "--posterior", demo[1] / "posterior.nc")
    assert result.exit_code == 0
    assert (tmp_path / "out/parameters.csv").read_text() == (demo[1] / "parameters.csv").read_text()


@pytest.mark.slow
def test_a_failure_after_sampling_keeps_both_the_old_results_and_the_new_fit(
    rerun, demo, tmp_path, monkeypatch
):
    def disk_full(*_):
        raise OSError("No space left on device")

    fit = bl.load_posterior(demo[1] / "posterior.nc")
    (tmp_path / "out/posterior.nc").unlink()
    before = contents(tmp_path / "out")
    with monkeypatch.context() as patch:
        patch.setattr(bl.CBD, "fitted", lambda *_, **__: fit)
        patch.setattr(running, "write_report", disk_full)
        assert rerun(QUICK).exit_code == 1
    assert before.items() <= contents(tmp_path / "out").items()
    assert "Reused the fit" in rerun(QUICK).stderr
