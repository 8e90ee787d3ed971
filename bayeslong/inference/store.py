"""Versioned netCDF files, laid out in groups as ArviZ expects."""

import hashlib
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from bayeslong.core import limits
from bayeslong.core.errors import InputError, located
from bayeslong.core.files import read_bytes, write_whole
from bayeslong.core.types import PathLike

FORMAT_VERSION = 1
# HDF5 reads damaged figures without a word, but it ignores what follows its own end. So a file
# closes with this mark and the hash of all before it. A program that edits the file drops both.
_SEAL = b"bayeslong sha256"
_SEAL_SIZE = len(_SEAL) + hashlib.sha256().digest_size


def write(
    path: PathLike, content: str, groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any]
) -> None:
    """Write groups of arrays and JSON metadata, whole or not at all."""
    tree = xr.DataTree.from_dict(dict(groups))
    tree.attrs = {
        "content": content,
        "format_version": FORMAT_VERSION,
        "bayeslong_version": version("bayeslong"),
        "metadata": json.dumps(metadata),
    }
    buffer = io.BytesIO()  # HDF5 does not recover from a full disk, so it never meets one.
    tree.to_netcdf(buffer, engine="h5netcdf")
    buffer.seek(0, io.SEEK_END)
    buffer.write(_SEAL + hashlib.sha256(buffer.getvalue()).digest())
    write_whole(path, buffer.getbuffer())


@contextmanager
def reading(path: PathLike, content: str) -> Iterator[tuple[dict[str, xr.Dataset], dict[str, Any]]]:
    """Yield what `write` stored. A part that the block finds missing is reported as damage."""
    with located(str(path)):
        attrs, groups = _opened(read_bytes(path, limits.STORED))
        if attrs.get("content") != content:
            raise InputError(f"this is not a bayeslong {content} file")
        try:
            if attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"it has format {attrs['format_version']}, and this version of bayeslong "
                    f"reads up to format {FORMAT_VERSION}; upgrade bayeslong"
                )
            yield groups, json.loads(attrs["metadata"])
        except InputError:
            raise
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise InputError(f"the file is damaged: cannot read {error}") from None


def is_stored(path: Path) -> bool:
    """Tell whether a file is one that `write` wrote."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SEAL_SIZE))
        return file.read().startswith(_SEAL)


def _opened(raw: bytes) -> tuple[dict[Any, Any], dict[str, xr.Dataset]]:
    body, seal = memoryview(raw)[:-_SEAL_SIZE], raw[-_SEAL_SIZE:]
    if seal.startswith(_SEAL) and seal != _SEAL + hashlib.sha256(body).digest():
        raise InputError("the file is damaged: its checksum does not match")
    try:
        with xr.open_datatree(io.BytesIO(raw), engine="h5netcdf") as tree:
            limits.STORED.check(tree.nbytes, "it unpacks to")
            return tree.attrs, {n: node.to_dataset().load() for n, node in tree.children.items()}
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError("the file is damaged, or is not netCDF") from None
