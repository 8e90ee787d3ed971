"""`run.py`, with the commands that it starts recorded and not carried out."""

import importlib.util
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest


@pytest.fixture
def script(tmp_path):
    spec = importlib.util.spec_from_file_location("run", Path(__file__).parents[2] / "run.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    module.ROOT = tmp_path
    (tmp_path / "pyproject.toml").touch()
    module.started, module.failing = [], None

    def record(command, **options):
        module.started.append(command)
        if command[2] == "venv":
            python = module.interpreter(Path(command[3]))
            python.parent.mkdir(parents=True)
            python.touch()
            python.with_name("pip").touch()
        return subprocess.CompletedProcess(command, 3 if command[2] == module.failing else 0)

    module.subprocess = SimpleNamespace(run=record)
    return module


def modules_started_by(script, *command_line):
    script.started.clear()
    script.main(list(command_line))
    return [command[2] for command in script.started]


def test_it_installs_only_what_is_missing_or_out_of_date(script, tmp_path):
    assert modules_started_by(script, "demo") == ["venv", "pip", "bayeslong"]
    assert modules_started_by(script, "demo") == ["bayeslong"]
    assert modules_started_by(script, "test") == ["pip", "pytest"]
    assert script.started[0][-1] == ".[dev]"
    os.utime(tmp_path / ".venv" / ".installed-dev", (0, 0))
    assert modules_started_by(script, "test") == ["pip", "pytest"]


def test_a_failed_install_stops_the_command_and_is_tried_again(script):
    script.failing = "pip"
    with pytest.raises(SystemExit, match="3"):
        script.main(["demo"])
    script.failing = None
    assert modules_started_by(script, "demo") == ["pip", "bayeslong"]


def test_failing_tests_fail_the_command_and_arguments_reach_pytest(script):
    script.failing = "pytest"
    with pytest.raises(SystemExit, match="3"):
        script.main(["test", "-m", "slow", "tests/core"])
    assert script.started[-1][-3:] == ["-m", "slow", "tests/core"]


def test_on_windows_it_uses_the_scripts_folder(script, tmp_path):
    script.sys = SimpleNamespace(**vars(sys) | {"platform": "win32"})
    script.main(["demo"])
    assert Path(script.started[-1][0]) == tmp_path.resolve() / ".venv" / "Scripts" / "python.exe"


def test_an_old_python_is_refused_before_anything_is_made(script):
    script.sys = SimpleNamespace(**vars(sys) | {"version_info": (3, 10, 13)})
    with pytest.raises(SystemExit, match=r"needs Python 3\.11 or later"):
        script.main(["demo"])
    assert script.started == []
