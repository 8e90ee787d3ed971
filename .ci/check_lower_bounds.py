"""Check that the running Python has each direct dependency at exactly its lower bound.

Usage: python .ci/check_lower_bounds.py [EXTRA...]

A resolver passes over a bound that another package rules out, or that names no release. Such a
bound would never be tested, and must be raised to the version that was installed.
"""

import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

from packaging.requirements import Requirement
from packaging.version import Version

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"


def lower_bounds(extras: list[str]) -> dict[str, Version]:
    """Return the lower bound of each dependency on this platform, with those of some extras."""
    project = tomllib.loads(PYPROJECT.read_text(encoding="utf-8"))["project"]
    lines = list(project["dependencies"])
    for extra in extras:
        lines += project["optional-dependencies"][extra]
    return {
        requirement.name: Version(clause.version)
        for requirement in map(Requirement, lines)
        if requirement.marker is None or requirement.marker.evaluate()
        for clause in requirement.specifier
        if clause.operator == ">="
    }


def main(extras: list[str]) -> None:
    """Exit with a line for each package that is not at its lower bound."""
    bounds = lower_bounds(extras)
    mismatches = [
        f"{name} {version(name)} is installed, but its lower bound is {bound}"
        for name, bound in bounds.items()
        if Version(version(name)) != bound
    ]
    if mismatches:
        sys.exit("\n".join(mismatches))
    print(f"All {len(bounds)} direct dependencies are at their lower bounds.")


if __name__ == "__main__":
    main(sys.argv[1:])
