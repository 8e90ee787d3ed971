"""Versioned netCDF files, laid out in groups as ArviZ expects."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from bayeslong.core.errors import InputError, located
from bayeslong.core.files import replacing
from bayeslong.core.types import PathLike

FORMAT_VERSION = 1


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
    with replacing(path) as temporary:
        tree.to_netcdf(temporary, engine="h5netcdf")


@contextmanager
def reading(path: PathLike, content: str) -> Iterator[tuple[dict[str, xr.Dataset], dict[str, Any]]]:
    """Yield what `write` stored. A part that the block finds missing is reported as damage."""
    with located(str(path)):
        if not Path(path).is_file():
            raise InputError("there is no such file")
        try:
            with xr.open_datatree(path, engine="h5netcdf") as tree:
                tree.load()
        except (OSError, ValueError, KeyError, RuntimeError):
            raise InputError("the file is damaged, or is not netCDF") from None
        if tree.attrs.get("content") != content:
            raise InputError(f"this is not a bayeslong {content} file")
        try:
            if tree.attrs["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"it has format {tree.attrs['format_version']}, and this version of bayeslong "
                    f"reads up to format {FORMAT_VERSION}; upgrade bayeslong"
                )
            groups = {name: node.to_dataset() for name, node in tree.children.items()}
            yield groups, json.loads(tree.attrs["metadata"])
        except (KeyError, json.JSONDecodeError) as error:
            raise InputError(f"the file is damaged: cannot read {error}") from None
