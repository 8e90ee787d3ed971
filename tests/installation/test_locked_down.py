"""New processes on a machine with no compiler, where the home and the package cannot be written.

Permissions do not bind root, so a file stands wherever a folder would have to be made.
"""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayeslong as bl

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="It uses Linux's folders")

FIND_CACHES = """
import json, os, sys
from bayeslong.inference import kalman, libraries
from bayeslong.mortality.affine import filtering
from bayeslong.mortality.gapc.trend import banded
import matplotlib, numba

json.dump({
    "numba": numba.config.CACHE_DIR,
    "pytensor": str(libraries.pytensor.config.compiledir),
    "matplotlib": matplotlib.get_cachedir(),
    "line_width": matplotlib.rcParams["lines.linewidth"],
    "traceback_limit": libraries.pytensor.config.traceback__limit,
    "environment": dict(os.environ),
}, sys.stdout)
"""
CHANGED_BY_IMPORT = """
import json, os, sys
before = dict(os.environ)
import bayeslong
json.dump({name: x for name, x in os.environ.items() if before.get(name) != x}, sys.stdout)
"""
STUDY = """
[data]
dataset = "denmark"
sex = "male"
ages = [60, 70]
years = [1990, 2010]
[models.cbd]
kind = "cbd"
[models.lee_carter]
kind = "lee_carter"
[curve]
kind = "flat"
rate = 0.03
[instruments.bond]
kind = "longevity_bond"
age = 60
maturity = 5
[sampling]
draws = 20
tune = 60
chains = 1
[pricing]
paths = 64
"""


class Machine:
    """A `home` and a `temporary` folder, and a copy of the package that cannot hold a cache."""

    def __init__(self, root):
        self.root, self.home, self.temporary = root, root / "home", root / "temporary"
        self.home.mkdir()
        self.temporary.mkdir()
        package = root / "site" / "bayeslong"
        shutil.copytree(
            Path(bl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
        )
        for file in package.rglob("__init__.py"):
            file.with_name("__pycache__").touch()

    def lock_home(self):
        for name in (".cache", ".pytensor"):
            (self.home / name).touch()

    def python(self, *arguments, **variables):
        environment = {
            "HOME": self.home,
            "TMPDIR": self.temporary,
            "PATH": self.root / "no_compiler",
            "PYTHONPATH": self.root / "site",
            "OMP_NUM_THREADS": 1,
        }
        kept = {x: y for x, y in os.environ.items() if x.startswith(("LD_", "OPENBLAS_"))}
        done = subprocess.run(
            [sys.executable, *arguments],
            env=kept | {name: str(x) for name, x in (environment | variables).items()},
            cwd=self.root,
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return done


@pytest.fixture
def machine(tmp_path):
    return Machine(tmp_path)


def test_caches_move_to_a_folder_that_goes_with_the_process_and_settings_still_hold(machine):
    machine.lock_home()
    (machine.home / ".pytensorrc").write_text("[traceback]\nlimit = 3\n")
    (machine.home / ".config" / "matplotlib").mkdir(parents=True)
    (machine.home / ".config" / "matplotlib" / "matplotlibrc").write_text("lines.linewidth: 7\n")
    done = machine.python("-c", FIND_CACHES)
    found = json.loads(done.stdout)
    for library in ("numba", "pytensor", "matplotlib"):
        assert Path(found[library]).is_relative_to(machine.temporary)
    assert list(machine.temporary.iterdir()) == []
    assert (found["line_width"], found["traceback_limit"]) == (7, 3)
    assert found["environment"]["HOME"] == str(machine.home)
    assert "XDG_CACHE_HOME" not in found["environment"]
    assert [x for x in done.stderr.splitlines() if "building the font cache" not in x] == []


def test_folders_that_the_user_chose_are_used(machine, tmp_path):
    machine.lock_home()
    chosen = tmp_path / "chosen"
    (machine.home / ".pytensorrc").write_text(f"[global]\nbase_compiledir = {chosen}\n")
    variables = {
        "NUMBA_CACHE_DIR": chosen,
        "MPLCONFIGDIR": chosen,
        "XDG_CACHE_HOME": machine.home / ".cache",
    }
    found = json.loads(machine.python("-c", FIND_CACHES, **variables).stdout)
    for library in ("numba", "pytensor", "matplotlib"):
        assert Path(found[library]).is_relative_to(chosen)
    assert found["environment"]["XDG_CACHE_HOME"] == str(machine.home / ".cache")


def test_numba_finds_a_cache_though_it_was_imported_first(machine):
    machine.lock_home()
    program = "import numba, bayeslong.inference.kalman; print(numba.config.CACHE_DIR)"
    assert machine.python("-c", program).stdout.startswith(str(machine.temporary))


def test_the_temporary_folder_is_private_and_its_name_is_new_each_time(machine):
    machine.lock_home()
    program = (
        "import os, bayeslong; folder = os.path.dirname(os.environ['NUMBA_CACHE_DIR']); "
        "print(oct(os.stat(folder).st_mode & 0o777), folder)"
    )
    first, second = (machine.python("-c", program).stdout for _ in range(2))
    assert first.startswith("0o700")
    assert first != second


def test_nothing_changes_where_the_home_can_be_written(machine):
    assert json.loads(machine.python("-c", CHANGED_BY_IMPORT).stdout) == {}
    assert list(machine.home.iterdir()) == []


def test_a_missing_compiler_is_not_mentioned(machine):
    program = "from bayeslong.inference.libraries import pytensor; print(repr(pytensor.config.cxx))"
    done = machine.python("-c", program)
    assert done.stdout.strip() == "''"
    assert "g++" not in done.stderr


@pytest.mark.slow
def test_a_study_runs_on_worker_processes_and_leaves_nothing_behind(machine):
    machine.lock_home()
    (machine.root / "study.toml").write_text(STUDY)
    done = machine.python("-m", "bayeslong", "run", "study.toml", "--out", "out", "--workers", "2")
    assert (machine.root / "out" / "report.html").stat().st_size > 0
    assert "g++" not in done.stderr
    assert list(machine.temporary.iterdir()) == []
