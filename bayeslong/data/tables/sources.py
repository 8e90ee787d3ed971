"""Listing the sheets in a source: a DataFrame, text, gzip, a zip archive or a workbook.

A file's format is detected from its contents, and not from its extension.
"""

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
from bayeslong.core.files import open_input, read_bytes, read_stream
from bayeslong.core.types import PathLike
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.sheets import FrameSheet, Sheet, TextSheet
from bayeslong.data.tables.workbooks import Workbook

TableSource: TypeAlias = PathLike | pd.DataFrame

# A file's format is told by its first bytes.
_ZIP_SIGNATURE = b"PK\x03\x04"
_GZIP_SIGNATURE = b"\x1f\x8b"
_UNREADABLE_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an xls or a password-protected workbook; save it as xlsx or CSV",
    b"\x89HDF": "netCDF, such as a saved posterior, and not a table",
    b"%PDF": "a PDF, and not a table",
}
_MAX_NAMES_QUOTED = 12


def source_error_context(source: TableSource) -> AbstractContextManager[None]:
    """Return a context in which an `InputError` names the source."""
    return error_context("the DataFrame" if isinstance(source, pd.DataFrame) else str(source))


def source_name(source: TableSource) -> str:
    """Return a file's name without its folder and extension, or else "DataFrame"."""
    return "DataFrame" if isinstance(source, pd.DataFrame) else Path(str(source)).stem


def list_sheets(source: TableSource, options: TableOptions) -> list[Sheet]:
    """List the sheets of a source, or just those that the `sheet` option names.

    Failing an exact match, the option may differ in case, and leave out an archive's folders.
    """
    sheets: list[Sheet]
    if isinstance(source, pd.DataFrame):
        sheets = [FrameSheet(source)]
    else:
        sheets = _sheets_in_file(source, options.encoding)
    wanted = options.sheet
    if wanted is None:
        return sheets
    if not any(sheet.name for sheet in sheets):
        raise InputError("'sheet' is for a workbook or a zip archive, and this is neither")
    matches = [sheet for sheet in sheets if sheet.name == wanted]
    if not matches:
        ending = "/" + wanted.strip().casefold()
        matches = [
            sheet for sheet in sheets if f"/{sheet.name.strip().casefold()}".endswith(ending)
        ]
    if not matches:
        names = quote_names(sheet.name for sheet in sheets)
        raise InputError(f"there is no sheet {wanted!r}; there are {names}")
    return matches


def quote_names(names: Iterable[str]) -> str:
    """Quote the first few of some names for a message, and count the rest."""
    names = list(names)
    text = ", ".join(map(repr, names[:_MAX_NAMES_QUOTED]))
    if len(names) > _MAX_NAMES_QUOTED:
        text += f" and {len(names) - _MAX_NAMES_QUOTED} more"
    return text


def list_zip_members(path: PathLike) -> list[str]:
    """List the files in a zip archive, without the hidden ones that archivers add."""
    with _reporting_damaged_archive(), open_input(path) as file, zipfile.ZipFile(file) as archive:
        names = [member.filename for member in archive.infolist() if not member.is_dir()]
    return [name for name in names if not PurePosixPath(name).name.startswith(".")]


def read_contents(path: PathLike, member: str | None) -> bytes:
    """Return the bytes of a text file, or of a `member` of a zip archive."""
    return _read_text_file(path) if member is None else _read_zip_member(path, member)


def _sheets_in_file(path: PathLike, encoding: str | None) -> list[Sheet]:
    """List a workbook's sheets, a zip archive's files, or a text file's one unnamed sheet."""
    with open_input(path) as file:
        is_zip = file.seekable() and file.read(len(_ZIP_SIGNATURE)) == _ZIP_SIGNATURE
    if not is_zip:
        return [TextSheet("", partial(_read_text_file, path), encoding)]
    names = list_zip_members(path)
    if "[Content_Types].xml" in names:
        return Workbook(read_bytes(path, limits.FILE)).sheets()
    if "content.xml" in names:
        raise InputError("this is an OpenDocument file; save it as xlsx or CSV")
    return [TextSheet(name, partial(_read_zip_member, path, name), encoding) for name in names]


def _read_text_file(path: PathLike) -> bytes:
    """Return a file's bytes, unpacked if it is gzipped, and refuse known binary formats."""
    raw = read_bytes(path, limits.FILE)
    if raw.startswith(_GZIP_SIGNATURE):
        with _reporting_damaged_archive(), gzip.open(io.BytesIO(raw)) as stream:
            raw = read_stream(stream, limits.FILE)  # type: ignore[arg-type]
    for signature, description in _UNREADABLE_FORMATS.items():
        if raw.startswith(signature):
            raise InputError(f"this is {description}")
    return raw


def _read_zip_member(path: PathLike, name: str) -> bytes:
    """Return the bytes of one file in a zip archive, and refuse a nested archive."""
    with _reporting_damaged_archive(), open_input(path) as file, zipfile.ZipFile(file) as archive:
        limits.FILE.check(archive.getinfo(name).file_size, "it unpacks to")
        with archive.open(name) as stream:
            raw = read_stream(stream, limits.FILE)
    if raw.startswith((_ZIP_SIGNATURE, _GZIP_SIGNATURE)):
        raise InputError("this is a workbook or an archive inside another; unpack it first")
    return raw


@contextmanager
def _reporting_damaged_archive() -> Iterator[None]:
    """Turn the many kinds of error that unpacking can raise into one `InputError`."""
    damage = zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError
    try:
        yield
    except InputError:
        raise
    except (*damage, RuntimeError) as error:  # The last is for a password or an unknown method.
        raise InputError(f"the archive is damaged, or cannot be unpacked: {error}") from None
