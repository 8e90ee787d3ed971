"""Which code is running: a hash of the package's source, and the numerical libraries' versions.

Together they are a *provenance*, and `CURRENT` is that of this process. A result is reused, or
taken from another process, only if its provenance is the same.
"""

import hashlib
import json
import sys
from collections.abc import Mapping
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

# The key of the source's hash in a provenance.
SOURCE = "source_sha256"
# The attribute of a fit's sampler statistics that holds its provenance, as JSON.
ATTRIBUTE = "provenance"
PACKAGES = (
    "bayeslong",
    "pymc",
    "pytensor",
    "nutpie",
    "numba",
    "llvmlite",
    "arviz-stats",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
)
_ABSENT = "none"


def source_digest(package: Path) -> str:
    """Return a SHA-256 hash of the Python source in the folder `package`.

    The hash does not depend on the folder's location or on line endings. Files that cannot be
    imported, such as an editor's backups, do not count.
    """
    modules = {}
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        if all(part.isidentifier() for part in parts):
            source = b"\n".join(path.read_bytes().splitlines())
            modules[".".join(parts)] = hashlib.sha256(source).hexdigest()
    return hashlib.sha256(json.dumps(modules, sort_keys=True).encode()).hexdigest()


def _installed_version(package: str) -> str:
    """Return the version of an installed distribution, or "none"."""
    try:
        return version(package)
    except PackageNotFoundError:
        return _ABSENT


# This is computed on import, since a process goes on running its old code after an upgrade on disk.
CURRENT = {
    SOURCE: source_digest(Path(__file__).parents[1]),
    "python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{package: _installed_version(package) for package in PACKAGES},
}


def describe_mismatch(other: Mapping[str, str], expected: Mapping[str, str]) -> str:
    """Describe how a provenance differs from the `expected` one, or return "" if they agree.

    Examples
    --------
    >>> describe_mismatch({"numpy": "2.1", "scipy": "1.15"}, {"numpy": "2.1", "scipy": "1.16"})
    'scipy 1.15 instead of 1.16'
    """
    if not other:
        return "code of an unrecorded version"
    phrases = []
    for name, wanted in expected.items():
        actual = str(other.get(name, _ABSENT))
        if actual == wanted:
            continue
        if name == SOURCE:
            phrases.append(f"bayeslong source {actual[:8]} instead of {wanted[:8]}")
        else:
            phrases.append(f"{name} {actual} instead of {wanted}")
    return ", ".join(phrases)


def from_json(text: str | bytes) -> dict[str, str]:
    """Parse a recorded provenance. Unreadable text gives an empty one, which matches no code."""
    try:
        return dict(json.loads(text))
    except (TypeError, ValueError):
        return {}
