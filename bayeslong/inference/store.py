"""Versioned netCDF files, laid out in groups as ArviZ expects."""

import io
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import xarray as xr

from bayeslong.core import limits, provenance
from bayeslong.core.errors import InputError, error_context, warn
from bayeslong.core.files import read_bytes, write_atomically
from bayeslong.core.seal import append_seal, verify_seal
from bayeslong.core.types import PathLike

FORMAT_VERSION = 1


def write(
    path: PathLike, content: str, groups: Mapping[str, xr.Dataset], metadata: Mapping[str, Any]
) -> None:
    """Write groups of arrays and JSON metadata to a netCDF file, whole or not at all.

    `content` names the kind of result, such as "prices", and `reading` checks it.
    """
    tree = xr.DataTree.from_dict(dict(groups))
    tree.attrs = {
        "content": content,
        "format_version": FORMAT_VERSION,
        "bayeslong_version": version("bayeslong"),
        "metadata": json.dumps(metadata),
    }
    buffer = io.BytesIO()  # Written in memory first: HDF5 does not recover from a full disk.
    tree.to_netcdf(buffer, engine="h5netcdf")
    append_seal(buffer)
    write_atomically(path, buffer.getbuffer())


@contextmanager
def reading(path: PathLike, content: str) -> Iterator[tuple[dict[str, xr.Dataset], dict[str, Any]]]:
    """Open a stored result of the kind `content`, and yield its groups of arrays and its metadata.

    A lookup, type, value or attribute error in the `with` block becomes an `InputError` that calls
    the file damaged. A file whose checksum is missing or cut short opens with a warning, since
    other programs drop the checksum. The provenance of its `sample_stats` is then dropped.
    """
    with error_context(str(path)):
        raw = read_bytes(path, limits.STORED)
        is_sealed = verify_seal(raw)
        attrs, groups = _parse_netcdf(raw)
        del raw
        if not is_sealed and "sample_stats" in groups:
            # Draws that may have changed must not pass for the sampler's own once saved again.
            groups["sample_stats"].attrs.pop(provenance.ATTRIBUTE, None)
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
    if not is_sealed:
        warn(
            f"{path}: its checksum is missing or cut short, so its figures may be damaged. That is "
            "to be expected if another program, such as xarray or ArviZ, saved it. Otherwise take "
            "a fresh copy."
        )


def _parse_netcdf(raw: bytes) -> tuple[dict[Any, Any], dict[str, xr.Dataset]]:
    """Return the attributes of a netCDF file's root, and its groups by name."""
    try:
        with xr.open_datatree(io.BytesIO(raw), engine="h5netcdf") as tree:
            limits.STORED.check(tree.nbytes, "it unpacks to")
            groups = {name: node.to_dataset().load() for name, node in tree.children.items()}
            return tree.attrs, groups
    except InputError:
        raise
    except (OSError, ValueError, LookupError, TypeError, RuntimeError):
        raise InputError("the file is damaged, or is not netCDF") from None
