"""The hashes of a study's input files, for its record."""

import hashlib
import os
from collections.abc import Iterable
from pathlib import Path


def hash_files(paths: Iterable[Path], population: str = "") -> dict[str, str]:
    """Return each file's SHA-256 hash, keyed by "name", or "population: name" if one is given.

    Files that share a name are keyed by their paths from the folder that holds them all.
    """
    paths = list(dict.fromkeys(path.absolute() for path in paths))
    prefix = f"{population}: " if population else ""
    hashes = {}
    for path in paths:
        namesakes = [other for other in paths if other.name == path.name]
        name = path.relative_to(os.path.commonpath([other.parent for other in namesakes]))
        with path.open("rb") as file:
            hashes[prefix + name.as_posix()] = hashlib.file_digest(file, "sha256").hexdigest()
    return hashes
