"""The sheets in a file, whatever its name: text, gzip, a zip archive, or a workbook."""

import gzip
import io
import lzma
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from bayeslong.core import limits
from bayeslong.core.errors import InputError, error_context
from bayeslong.core.files import opened, read_bytes, read_stream
from bayeslong.core.types import PathLike
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.sheets import FrameSheet, Sheet, TextSheet
from bayeslong.data.tables.workbooks import Workbook

Rows: TypeAlias = PathLike | pd.DataFrame

_ZIP, _GZIP = b"PK\x03\x04", b"\x1f\x8b"
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or a password-protected workbook; save it as xlsx or CSV",
    b"\x89HDF": "netCDF, such as a saved posterior, and not a table",
    b"%PDF": "a PDF, and not a table",
}
_MOST_LISTED = 12


def reading_of(source: Rows) -> AbstractContextManager[None]:
    """Return a context in which errors name the source."""
    return error_context("the DataFrame" if isinstance(source, pd.DataFrame) else str(source))


def name_of(source: Rows) -> str:
    """Return a short name for a source."""
    return "DataFrame" if isinstance(source, pd.DataFrame) else Path(str(source)).stem


def sheets_of(source: Rows, reading: Reading) -> list[Sheet]:
    """List the sheets of a source, or just the one that `reading` names."""
    sheets: list[Sheet]
    sheets = [FrameSheet(source)] if isinstance(source, pd.DataFrame) else _all(source, reading)
    if (wanted := reading.sheet) is None:
        return sheets
    if not any(sheet.name for sheet in sheets):
        raise InputError("'sheet' is for a workbook or a zip archive, and this is neither")
    ending = "/" + wanted.strip().casefold()
    exact = [sheet for sheet in sheets if sheet.name == wanted]
    if found := exact or [s for s in sheets if f"/{s.name.strip().casefold()}".endswith(ending)]:
        return found
    raise InputError(f"there is no sheet {wanted!r}; there are {listed(s.name for s in sheets)}")


def listed(names: Iterable[str]) -> str:
    """Quote some names, and count the rest if there are many."""
    names = list(names)
    more = f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
    return ", ".join(map(repr, names[:_MOST_LISTED])) + more


def members_of(path: PathLike) -> list[str]:
    """List the files in a zip archive, without the hidden ones that archivers add."""
    with _unpacking(), opened(path) as file, zipfile.ZipFile(file) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in names if not PurePosixPath(name).name.startswith(".")]


def contents_of(path: PathLike, member: str | None) -> bytes:
    """Return the bytes of a text file, or of a `member` of a zip archive."""
    return _plain(path) if member is None else _member(path, member)


def _all(path: PathLike, reading: Reading) -> list[Sheet]:
    with opened(path) as file:
        is_zip = file.seekable() and file.read(len(_ZIP)) == _ZIP
    if not is_zip:
        return [TextSheet("", partial(_plain, path), reading.encoding)]
    names = members_of(path)
    if "[Content_Types].xml" in names:
        return Workbook(read_bytes(path, limits.FILE)).sheets()
    if "content.xml" in names:
        raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
    return [TextSheet(name, partial(_member, path, name), reading.encoding) for name in names]


def _plain(path: PathLike) -> bytes:
    raw = read_bytes(path, limits.FILE)
    if raw.startswith(_GZIP):
        with _unpacking(), gzip.open(io.BytesIO(raw)) as stream:
            raw = read_stream(stream, limits.FILE)  # type: ignore[arg-type]
    for start, what in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise InputError(f"this is {what}")
    return raw


def _member(path: PathLike, name: str) -> bytes:
    with _unpacking(), opened(path) as file, zipfile.ZipFile(file) as archive:
        limits.FILE.check(archive.getinfo(name).file_size, "it unpacks to")
        with archive.open(name) as stream:
            raw = read_stream(stream, limits.FILE)
    if raw.startswith((_ZIP, _GZIP)):
        raise InputError("this is a workbook or an archive inside another; unpack it first")
    return raw


@contextmanager
def _unpacking() -> Iterator[None]:
    damage = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError
    try:
        yield
    except InputError:
        raise
    except (*damage, RuntimeError) as error:  # The last is for a password or an unknown method.
        raise InputError(f"the archive is damaged, or cannot be unpacked: {error}") from None
