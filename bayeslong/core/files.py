"""Reading text in whatever encoding it was saved, and writing a file whole or not at all."""

import codecs
import errno
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from bayeslong.core.errors import InputError
from bayeslong.core.limits import Limit
from bayeslong.core.types import PathLike

_UTF_8 = "utf-8"
# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: _UTF_8,
}
_WESTERN = "cp1252"
# The Windows code pages of Europe, and of Japanese, Chinese and Korean.
_CODE_PAGES = [_WESTERN, *(f"cp{n}" for n in (1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950))]
# How much of a file is examined to guess its encoding.
_SAMPLE_BYTES = 20_000
_DISK_FULL = errno.ENOSPC, errno.EDQUOT


@contextmanager
def open_input(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file to read bytes. An `OSError`, on opening or in the block, becomes `InputError`."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"a file's name is needed, not {path!r}")
    try:
        with Path(path).open("rb") as file:
            yield file
    except FileNotFoundError:
        raise InputError("there is no such file") from None
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror or error}") from None


def read_bytes(path: PathLike, limit: Limit) -> bytes:
    """Return a file's content, or raise an `InputError` if it is unreadable or over the `limit`."""
    with open_input(path) as file:
        limit.check(os.fstat(file.fileno()).st_size, "the file has")
        return read_stream(file, limit)


def read_stream(stream: IO[bytes], limit: Limit) -> bytes:
    """Read a stream of unknown length, raising an `InputError` as soon as it exceeds `limit`."""
    chunks = []
    size = 0
    while chunk := stream.read(2**20):
        size += len(chunk)
        limit.check(size, "the file has")
        chunks.append(chunk)
    return b"".join(chunks)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Decode a text file's bytes, in the given `encoding` or else a detected one.

    Return the text, with every line ending as a newline, and the encoding that was used.

    Examples
    --------
    >>> decode("Décès".encode("cp1252"))
    ('Décès', 'cp1252')
    """
    used = encoding or _detect_unicode_encoding(raw)
    try:
        text = raw.decode(used)
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None
    except ValueError:
        if encoding or used != _UTF_8:
            raise InputError(f"the file is cut short, or its encoding is not {used}") from None
        used = _guess_code_page(raw)
        text = raw.decode(used, errors="replace")
    text = text.rstrip("\x00\x1a")  # These are padding, and the end-of-file mark of DOS.
    if "\x00" in text:
        raise InputError("this is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), used


def _detect_unicode_encoding(raw: bytes) -> str:
    """Return the encoding that a byte order mark or UTF-16's zero bytes show, or else UTF-8."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero byte in each Latin character.
    head = raw[:_SAMPLE_BYTES]
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[start::2].count(0) > 0.4 * len(head):
            return encoding
    return _UTF_8


def _guess_code_page(raw: bytes) -> str:
    """Guess the Windows code page of text that is not UTF-8, from its lines that are not ASCII.

    Isolated accents fit many code pages, so the Western one is assumed unless the text has four
    non-ASCII bytes in a row.
    """
    from charset_normalizer import from_bytes

    non_ascii_lines = [
        line for line in raw[: 50 * _SAMPLE_BYTES].splitlines() if not line.isascii()
    ]
    sample = b"\n".join(dict.fromkeys(non_ascii_lines))[:_SAMPLE_BYTES]
    if not re.search(rb"[\xa1-\xff\x81-\x9f]{4}", sample):
        return _WESTERN
    best = from_bytes(sample.replace(b"\xa0", b" "), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and best.encoding != "ascii" else _WESTERN


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield `path`, and make any `OSError` raised in the block name it as the file at fault.

    The error of a full disk would otherwise name no file.
    """
    try:
        yield path
    except OSError as error:
        raise with_file_name(error, path) from error


def with_file_name(error: OSError, path: Path) -> OSError:
    """Return a copy of an `OSError` that names `path` as its file."""
    return type(error)(error.errno, error.strerror or str(error), str(path))


def explain_os_error(error: OSError) -> str:
    """Say which file an error concerns, what went wrong, and what can be done about it.

    Examples
    --------
    >>> explain_os_error(OSError(errno.ENOSPC, "No space left on device", "prices.csv"))
    'prices.csv: No space left on device. Free some space on that disk, or write to another.'
    """
    sentences = [f"{error.filename}: {error.strerror}." if error.filename else f"{error}."]
    if error.errno in _DISK_FULL:
        sentences.append("Free some space on that disk, or write to another.")
    elif isinstance(error, PermissionError):
        sentences.append(
            "If it is open in another program, such as Excel, close it; otherwise check its "
            "permissions."
        )
    return " ".join([*sentences, *getattr(error, "__notes__", [])])


def sync_to_disk(path: Path) -> None:
    """Wait until a file is physically written. Some disks only then report that they are full."""
    with writing(path), path.open("ab") as file:
        os.fsync(file.fileno())


def write_atomically(path: PathLike, content: bytes | memoryview) -> None:
    """Write `content` to `path` whole or not at all, and make any missing parent folders.

    The content goes to a temporary file beside `path`, which is renamed once it is complete.
    """
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name}.{os.getpid()}.part")
    with writing(target):
        try:
            temporary.write_bytes(content)
            sync_to_disk(temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
