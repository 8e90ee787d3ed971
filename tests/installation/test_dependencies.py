"""What pyproject.toml promises an installer. CI tests the lower bounds by installing them."""

import ast
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
REQUIRED = [Requirement(line) for line in PROJECT["dependencies"]]
DASK = [Requirement(line) for line in PROJECT["optional-dependencies"]["dask"]]


def imported_modules():
    """Return the other libraries that the source imports, at the top of a file or not."""
    names = set()
    for file in (ROOT / "bayeslong").rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                names.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                names.add(node.module)
    return {name.partition(".")[0] for name in names} - sys.stdlib_module_names - {"bayeslong"}


def allows(name, version, **platform):
    applying = [x for x in REQUIRED if x.marker is None or x.marker.evaluate(platform)]
    return all(version in x.specifier for x in applying if x.name == name)


def test_every_imported_package_is_declared():
    declared = {canonicalize_name(x.name) for x in REQUIRED + DASK}
    providers = packages_distributions()
    undeclared = {
        module
        for module in imported_modules()
        if declared.isdisjoint(map(canonicalize_name, providers.get(module, [module])))
    }
    assert undeclared == set()


def test_every_dependency_has_a_lower_bound():
    bounded = {x.name for x in REQUIRED + DASK if any(y.operator == ">=" for y in x.specifier)}
    assert bounded == {x.name for x in REQUIRED + DASK}


def test_an_xarray_that_cannot_save_a_fit_is_ruled_out():
    assert not allows("xarray", "2025.7.1")


@pytest.mark.parametrize(
    ("system", "machine", "has_wheel"),
    [
        ("darwin", "x86_64", False),
        ("darwin", "arm64", True),
        ("linux", "x86_64", True),
        ("win32", "AMD64", True),
    ],
)
def test_later_numba_is_allowed_only_where_it_has_a_wheel(system, machine, has_wheel):
    platform = {"sys_platform": system, "platform_machine": machine}
    assert allows("numba", "0.62.1", **platform)
    assert allows("numba", "0.63.0", **platform) == has_wheel
