"""What is kept is tied to the source and the libraries, and to nothing else of an installation."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayeslong as bl

KEY = "from bayeslong.core.tasks import Task; print(Task('', int, inputs=[1]).file_name)"


def run_in(folder, script):
    """Return what a script prints when it finds its packages in a folder first."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    line = [sys.executable, "-c", script]
    return subprocess.check_output(line, cwd=folder, env=environment, text=True).strip()


@pytest.fixture(scope="module")
def key():
    return run_in(Path(bl.__file__).parents[1], KEY)


@pytest.fixture
def package(tmp_path):
    unused = shutil.ignore_patterns("__pycache__", "bundle")
    return shutil.copytree(Path(bl.__file__).parent, tmp_path / "bayeslong", ignore=unused)


def test_a_key_is_the_same_in_any_place_with_any_line_endings_and_stray_files(key, package):
    for path in package.rglob("*.py"):
        path.write_bytes(path.read_bytes().replace(b"\r\n", b"\n").replace(b"\n", b"\r\n"))
    (package / ".ipynb_checkpoints").mkdir()
    for name in [".ipynb_checkpoints/cli.py", "._cli.py", "cli copy.py", "cli.py.orig"]:
        (package / name).write_text("stray")
    assert run_in(package.parent, KEY) == key


def test_a_key_changes_with_the_source(key, package):
    with (package / "principles" / "wang.py").open("a") as file:
        file.write("SCALE = 2\n")
    assert run_in(package.parent, KEY) != key


@pytest.mark.parametrize("library", ["scipy", "numba", "pytensor"])
def test_a_key_changes_with_a_numerical_library(key, package, library):
    (about := package.with_name(f"{library}-99.dist-info")).mkdir()
    (about / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {library}\nVersion: 99\n")
    assert run_in(package.parent, KEY) != key


def test_a_local_process_refuses_code_that_was_upgraded_under_its_parent(package):
    script = """
from bayeslong.core.tasks import Runner, Task
with open("bayeslong/principles/wang.py", "a") as file:
    file.write("SCALE = 2")
print(Runner(workers=2).run([Task("a", int), Task("b", int)])[0])"""
    found = run_in(package.parent, script)
    assert found.startswith("a: the installation has changed to bayeslong source ")


def test_help_imports_no_pymc_and_hashes_no_source():
    names = {"pymc", "bayeslong.core.provenance"}
    script = f"import sys, bayeslong.cli; print([*{names} & sys.modules.keys()])"
    assert run_in(Path(bl.__file__).parents[1], script) == "[]"
