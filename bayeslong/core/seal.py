"""The *seal* that ends a stored file: a fixed mark, then the SHA-256 hash of the content.

HDF5 reads damaged numbers without complaint, so a checksum is needed. Readers of HDF5 and ZIP
ignore bytes after the end of the data, so a sealed file opens as usual. Another program that
rewrites the file drops the seal.
"""

import hashlib
import io
from pathlib import Path

from bayeslong.core.errors import InputError

_MARK = b"bayeslong sha256"
_SEAL_BYTES = len(_MARK) + hashlib.sha256().digest_size


def append_seal(buffer: io.BytesIO) -> None:
    """Add the seal to the end of a file's content."""
    digest = hashlib.sha256(buffer.getvalue()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(_MARK + digest)


def verify_seal(content: bytes) -> bool:
    """Tell whether a file's content ends in a complete and correct seal.

    A missing or truncated seal gives False. An `InputError` is raised if the seal's hash, or what
    remains of a truncated hash, does not match the content.
    """
    start = content.find(_MARK, max(0, len(content) - _SEAL_BYTES))
    if start < 0:
        return False
    expected = _MARK + hashlib.sha256(memoryview(content)[:start]).digest()
    if not expected.startswith(content[start:]):
        raise InputError("the file is damaged: its checksum does not match")
    return len(content) - start == _SEAL_BYTES


def has_seal_mark(path: Path) -> bool:
    """Tell whether the seal's mark is at the end of a file, which shows that bayeslong wrote it.

    The hash after the mark is not checked, and may be truncated. The mark itself must be whole.
    """
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SEAL_BYTES))
        return _MARK in file.read()
