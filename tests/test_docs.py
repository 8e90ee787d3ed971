"""Every example in the README and the manual, on few draws and paths."""

import contextlib
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import typer

from bayeslong.cli import app
from bayeslong.inference.estimator import Estimator
from bayeslong.study import reading
from tests import gaussian
from tests.study.command import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r'^```(python|toml|sh)(?: title="(.+?)")?\n(.*?)^```', re.DOTALL | re.MULTILINE)
FEW = {"draws": 30, "tune": 60, "chains": 1}
QUICK = "\n[sampling]\ndraws = 10\ntune = 60\nchains = 1\n[pricing]\npaths = 64\n"
SWAP = {"kind": "longevity_swap", "age": 65, "maturity": 10}
# What the fragments of study files refer to.
AROUND = {
    "curve": {"kind": "flat", "rate": 0.03},
    "instruments": {"swap_women": SWAP, "swap_men": SWAP},
    "books": {"scheme": {"file": "members.csv"}},
    "model": {"kind": "lee_carter"},
}
PLUGIN = """
import bayeslong as bl
from tests.own_models import Gompertz

class SdLoading(bl.Principle):
    loading: float | None = bl.Calibrated(bounds=(0, 10))
    def value(self, payoff):
        return payoff.mean(axis=-1) + self.loading * payoff.std(axis=-1)
"""
pytestmark = pytest.mark.filterwarnings("ignore::bayeslong.BayeslongWarning")


@pytest.fixture(scope="module")
def own_files(tmp_path_factory, denmark):
    folder = tmp_path_factory.mktemp("files")
    table = denmark.table[["deaths", "exposure"]].to_dataframe().reset_index()
    table.to_excel(folder / "scheme.xlsx", index=False)
    gaussian.simulated_yields(months=130)[0].to_csv(folder / "yields.csv", index=False)
    shutil.copy(ROOT / "models" / "pension_members.csv", folder / "members.csv")
    pd.DataFrame({"age": [65, 66], "price": [14, 13.5]}).to_csv(folder / "quotes.csv", index=False)
    (folder / "my_models.py").write_text(PLUGIN)
    (folder / "paths.csv").write_text("age,year,path,rate\n65,2025,1,0.01\n65,2025,2,0.02\n")
    return folder


def check_fragment(text, monkeypatch):
    tables = tomllib.loads(text)
    whole = AROUND | tables | {"instruments": AROUND["instruments"] | tables.get("instruments", {})}
    whole["model"] = AROUND["model"] | tables.get("model", {})
    if "data" in tables:
        whole["data"] = {"dataset": "denmark"} | tables["data"]
    with monkeypatch.context() as patch:
        patch.setattr(reading, "_parse_toml", lambda _: whole)
        reading.read_study(Path("study.toml"), allow_plugins=True)


def check_command(line):
    """Run a command whose file is at hand. Of any other, check the flags."""
    name, *arguments = shlex.split(line, comments=True)[1:]
    if arguments and Path(arguments[0]).exists():
        result = command(name, *arguments)
        assert result.exit_code == 0, result.stderr
    else:
        typer.main.get_command(app).commands[name].make_context(name, arguments)


@pytest.mark.parametrize(
    "page", [p for p in PAGES if BLOCK.search(p.read_text())], ids=lambda p: p.name
)
def test_the_examples_run(page, own_files, tmp_path, monkeypatch):
    shutil.copytree(own_files, tmp_path, dirs_exist_ok=True)
    fit = Estimator.fit.__wrapped__
    monkeypatch.setattr(fit, "__kwdefaults__", fit.__kwdefaults__ | FEW)
    namespace = {"__name__": "example"}
    with contextlib.chdir(tmp_path):
        for language, title, text in BLOCK.findall(page.read_text()):
            if language == "python":
                exec(compile(text, page.name, "exec"), namespace)
            elif title:
                Path(title).write_text(text + QUICK)
            elif language == "toml":
                check_fragment(text, monkeypatch)
            for line in re.findall(r"^bayeslong .*", text * (language == "sh"), re.MULTILINE):
                check_command(line)
    plt.close("all")
