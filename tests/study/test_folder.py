"""Whatever stops a run, a folder holds whole results, and other people's files."""

import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayeslong as bl
from bayeslong.cli import TEMPLATES
from bayeslong.study import running
from bayeslong.study.folder import OutputFolder
from tests.study.command import command, contents, hold_open

STUDY = TEMPLATES["fixed"].read_text()
# The process dies, with no clean-up, in the given call of a method of Path.
KILLED = """
import os, pathlib, sys
from bayeslong.cli import main
name, left = sys.argv.pop(1), int(sys.argv.pop(1))
method = getattr(pathlib.Path, name)
def dying(self, *arguments, **options):
    global left
    if "complete" in str(self) + str(arguments) and not (left := left - 1):
        os._exit(9)
    return method(self, *arguments, **options)
setattr(pathlib.Path, name, dying)
main()
"""


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("first")
    (folder / "study.toml").write_text(STUDY)
    assert command("run", folder / "study.toml", "--out", folder / "out").exit_code == 0
    return folder / "out"


@pytest.fixture
def out(first, tmp_path):
    return shutil.copytree(first, tmp_path / "out")


@pytest.fixture
def rerun(out, tmp_path):
    """The arguments of a run into `out`, in which the instrument has another name."""
    (tmp_path / "study.toml").write_text(STUDY.replace(".caplet]", ".option]"))
    return "run", tmp_path / "study.toml", "--out", out


def instruments_in(folder):
    """Return the names that the three main outputs give, which must be of one run."""
    record = json.loads((folder / "run.json").read_text())
    assert set(record["outputs"]) <= {path.as_posix() for path in contents(folder)}
    tables = pd.read_csv(folder / "prices.csv"), bl.load_prices(folder / "prices.nc").summary()
    return {*record["study"]["instruments"]}.union(*(table["instrument"] for table in tables))


@pytest.mark.parametrize(
    ("failure", "message"),
    [(KeyboardInterrupt(), "Interrupted"), (OSError(errno.ENOSPC, "No space left"), "No space")],
)
def test_ctrl_c_or_a_full_disk_leaves_the_earlier_results(
    out, rerun, monkeypatch, failure, message
):
    def fail(*_):
        raise failure

    before = contents(out)
    monkeypatch.setattr(running, "write_report", fail)
    result = command(*rerun)
    assert (result.exit_code, message in result.stderr) == (1, True)
    assert contents(out) == before


def test_ctrl_c_while_results_move_into_place_comes_too_late(out, rerun, monkeypatch):
    def interrupted(source, target):
        if Path(target) == out / "prices.nc":
            monkeypatch.undo()
            raise KeyboardInterrupt
        os.rename(source, target)  # noqa: PTH104

    monkeypatch.setattr(Path, "replace", interrupted)
    assert command(*rerun).exit_code == 0
    assert instruments_in(out) == {"option"}


@pytest.mark.parametrize("name", ["prices.csv", "run.json", "figures/old.png"])
def test_a_file_that_is_open_elsewhere_leaves_the_earlier_results(out, rerun, monkeypatch, name):
    record = json.loads((out / "run.json").read_text())
    for obsolete in ("figures/old.pdf", "figures/old.png"):
        (out / obsolete).write_text("old")
        record["outputs"].append(obsolete)
    (out / "run.json").write_text(json.dumps(record))
    (out / "calibration.csv").unlink()  # A file that only the new results have must go too.
    before = contents(out)
    with monkeypatch.context() as patch:
        hold_open(patch, out / name)
        result = command(*rerun)
    assert result.exit_code == 1
    assert f"Error: {out / name}: Access is denied. If it is open in" in result.stderr
    assert "Earlier results are as they were" in result.stderr
    assert contents(out) == before
    assert command(*rerun).exit_code == 0
    assert instruments_in(out) == {"option"}
    assert not list(out.glob("figures/old.*"))


def test_a_move_that_cannot_be_undone_says_so_and_the_next_run_completes_it(
    out, rerun, monkeypatch
):
    with monkeypatch.context() as patch:
        hold_open(patch, out / "prices.csv")
        hold_open(patch, out / ".unfinished/earlier/parameters.csv")
        result = command(*rerun)
    assert (result.exit_code, "files of two runs" in result.stderr) == (1, True)
    OutputFolder(out).recover()
    assert instruments_in(out) == {"option"}


@pytest.mark.parametrize(
    ("writer", "method", "name"),
    [
        (pd.DataFrame, "to_csv", "prices.csv"),
        (Path, "write_bytes", "posterior.nc"),
        (Path, "write_bytes", "prices.nc"),
        (Figure, "savefig", "figures/survival.png"),
        (Figure, "savefig", "figures/survival.pdf"),
        (Path, "write_text", "report.html"),
        (Path, "write_text", "prices.tex"),
        (Path, "write_text", "run.json"),
    ],
)
def test_a_full_disk_s_message_names_the_file(out, rerun, monkeypatch, writer, method, name):
    write = getattr(writer, method)

    def full(*arguments, **options):
        if any(isinstance(each, Path) and Path(name).name in each.name for each in arguments):
            raise OSError(errno.ENOSPC, "No space left")
        return write(*arguments, **options)

    before = contents(out)
    monkeypatch.setattr(writer, method, full)
    result = command(*rerun)
    assert result.exit_code == 1
    assert f"Error: {out / name}: No space left. Free some space" in result.stderr
    assert contents(out) == before


@pytest.mark.slow
def test_a_move_that_a_kill_cut_short_is_undone_if_a_file_is_open(out, rerun, monkeypatch):
    before = contents(out)
    killed = subprocess.run([sys.executable, "-c", KILLED, "replace", "3", *rerun], check=False)
    assert killed.returncode == 9
    hold_open(monkeypatch, out / "prices.csv")
    assert command(*rerun).exit_code == 1
    assert contents(out) == before


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "call", "left"), [("rename", 1, "caplet"), ("replace", 8, "option")]
)
def test_a_kill_leaves_one_runs_results(out, rerun, method, call, left):
    killed = subprocess.run([sys.executable, "-c", KILLED, method, str(call), *rerun], check=False)
    assert killed.returncode == 9
    bl.load_prices(out / "prices.nc")
    OutputFolder(out).recover()
    assert instruments_in(out) == {left}
    assert command(*rerun).exit_code == 0
    assert not (out / ".unfinished").exists()


@pytest.mark.parametrize("name", ["prices.csv", "run.json", "figures", "figures/survival.png"])
def test_a_file_that_no_run_wrote_is_never_replaced(out, rerun, name):
    shutil.rmtree(out)
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text('{"outputs": []}')
    result = command(*rerun)
    assert (result.exit_code, f"would replace {out / name}," in result.stderr) == (2, True)
    assert contents(out) == {Path(name): b'{"outputs": []}'}


def test_a_record_cannot_make_a_run_remove_other_files(out, rerun):
    record = json.loads((out / "run.json").read_text())
    record["outputs"] += ["notes.txt", "../study.toml"]
    (out / "run.json").write_text(json.dumps(record))
    (out / "notes.txt").write_text("mine")
    assert command(*rerun).exit_code == 0
    assert (out / "notes.txt").exists()
    assert (out / "../study.toml").exists()


def test_names_stay_text_in_a_spreadsheet_a_terminal_latex_and_a_file_name(tmp_path):
    text = STUDY.replace(".caplet]", '."=1+1\\u001b[2J"]').replace(".wang]", '."[*x"]')
    text = text.replace("[model]", "[models.NUL]").replace("[model.", "[models.NUL.")
    (tmp_path / "study.toml").write_text(text)
    result = command("run", tmp_path / "study.toml", "--out", tmp_path)
    assert "=1+1 [2J" in result.stdout
    assert set(pd.read_csv(tmp_path / "prices.csv")["instrument"]) == {"'=1+1 [2J"}
    assert "{[}{*}x" in (tmp_path / "models/nul_/prices.tex").read_text()
