"""The *seal* that ends a stored file: a fixed mark, then the SHA-256 hash of all before it.

HDF5 reads damaged numbers without complaint, so a checksum is needed. Like ZIP, it ignores what
follows its own end, so a sealed file opens as usual. A program that rewrites it drops the seal.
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
    """Tell whether a file's content ends in a complete seal that matches it.

    A missing or truncated seal gives False. If the content contradicts the seal, or as much of it
    as is left, an `InputError` is raised.
    """
    start = content.find(_MARK, max(0, len(content) - _SEAL_BYTES))
    if start < 0:
        return False
    expected = _MARK + hashlib.sha256(memoryview(content)[:start]).digest()
    if not expected.startswith(content[start:]):
        raise InputError("the file is damaged: its checksum does not match")
    return len(content) - start == _SEAL_BYTES


def has_seal_mark(path: Path) -> bool:
    """Tell whether a file ends in a seal, even a cut one, which shows that bayeslong wrote it."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SEAL_BYTES))
        return _MARK in file.read()
