"""The seal that closes a stored file: a mark, and then the SHA-256 hash of all before the mark.

HDF5 reads damaged figures without a word, but like ZIP it ignores what follows its own end. A
program that edits or rewrites the file drops the seal.
"""

import hashlib
import io
from pathlib import Path

from bayeslong.core.errors import InputError

_MARK = b"bayeslong sha256"
_SIZE = len(_MARK) + hashlib.sha256().digest_size


def append_seal(buffer: io.BytesIO) -> None:
    """Add the seal to the end of a file's content."""
    digest = hashlib.sha256(buffer.getvalue()).digest()
    buffer.seek(0, io.SEEK_END)
    buffer.write(_MARK + digest)


def verify_seal(content: bytes) -> bool:
    """Tell whether a file's content ends in a whole seal.

    Raise an `InputError` if the content contradicts the seal, or what is left of one that is cut.
    """
    start = content.find(_MARK, max(0, len(content) - _SIZE))
    if start < 0:
        return False
    expected = _MARK + hashlib.sha256(memoryview(content)[:start]).digest()
    if not expected.startswith(content[start:]):
        raise InputError("the file is damaged: its checksum does not match")
    return len(content) - start == _SIZE


def has_seal_mark(path: Path) -> bool:
    """Tell whether a file ends in a seal, even a cut one, which shows that bayeslong wrote it."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - _SIZE))
        return _MARK in file.read()
