"""Reading text however it was saved, and writing a file whole or not at all."""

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
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: _UTF_8,
}
_WESTERN = "cp1252"
_CODE_PAGES = [_WESTERN, *(f"cp{n}" for n in (1250, 1251, 1253, 1254, 1257, 932, 936, 949, 950))]
_SAMPLE = 20_000
_NO_ROOM = errno.ENOSPC, errno.EDQUOT


@contextmanager
def opened(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a file to read. A failure to do so, in the block too, is an `InputError`."""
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
    """Read a file, unless it is too large."""
    with opened(path) as file:
        limit.check(os.fstat(file.fileno()).st_size, "the file has")
        return read_stream(file, limit)


def read_stream(stream: IO[bytes], limit: Limit) -> bytes:
    """Read a stream of unknown length, and stop as soon as it proves too long."""
    blocks, size = [], 0
    while block := stream.read(2**20):
        limit.check(size := size + len(block), "the file has")
        blocks.append(block)
    return b"".join(blocks)


def decode(raw: bytes, encoding: str | None = None) -> tuple[str, str]:
    """Return the text, with every line ending as a newline, and its given or detected encoding.

    Examples
    --------
    >>> decode("Décès".encode("cp1252"))
    ('Décès', 'cp1252')
    """
    try:
        text = raw.decode(used := encoding or _unicode_form(raw))
    except LookupError:
        raise InputError(f"there is no encoding {encoding!r}; try 'utf-8' or 'cp1252'") from None
    except ValueError:
        if encoding or used != _UTF_8:
            raise InputError(f"the file is cut short, or its encoding is not {used}") from None
        text = raw.decode(used := _code_page(raw), errors="replace")
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("this is not a text file")
    return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n"), used


def _unicode_form(raw: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if raw.startswith(mark):
            return encoding
    # Unmarked UTF-16 gives itself away by the zero byte in each Latin character.
    head = raw[:_SAMPLE]
    for start, encoding in enumerate(["utf-16-be", "utf-16-le"]):
        if head[start::2].count(0) > 0.4 * len(head):
            return encoding
    return _UTF_8


def _code_page(raw: bytes) -> str:
    """Guess from the lines that tell. Lone accents fit many pages, and then the Western wins."""
    from charset_normalizer import from_bytes

    telling = [line for line in raw[: 50 * _SAMPLE].splitlines() if not line.isascii()]
    sample = b"\n".join(dict.fromkeys(telling))[:_SAMPLE]
    if not re.search(rb"[\xa1-\xff\x81-\x9f]{4}", sample):
        return _WESTERN
    best = from_bytes(sample.replace(b"\xa0", b" "), cp_isolation=_CODE_PAGES).best()
    return best.encoding if best and best.encoding != "ascii" else _WESTERN


@contextmanager
def writing(path: Path) -> Iterator[Path]:
    """Yield a path, and name it in any `OSError` of the block. A full disk's names no file."""
    try:
        yield path
    except OSError as error:
        raise naming_file(error, path) from error


def naming_file(error: OSError, path: Path) -> OSError:
    """Return an error of the same kind and cause, with `path` as its file."""
    return type(error)(error.errno, error.strerror or str(error), str(path))


def explain_os_error(error: OSError) -> str:
    """Say which file an error concerns, what went wrong, and what can be done about it.

    Examples
    --------
    >>> explain_os_error(OSError(errno.ENOSPC, "No space left on device", "prices.csv"))
    'prices.csv: No space left on device. Free some space on that disk, or write to another.'
    """
    sentences = [f"{error.filename}: {error.strerror}." if error.filename else f"{error}."]
    if error.errno in _NO_ROOM:
        sentences.append("Free some space on that disk, or write to another.")
    elif isinstance(error, PermissionError):
        sentences.append(
            "If it is open in another program, such as Excel, close it; otherwise check its "
            "permissions."
        )
    return " ".join([*sentences, *getattr(error, "__notes__", [])])


def flush(path: Path) -> None:
    """Wait until a file is on the disk, which is when some disks first say that they are full."""
    with writing(path), path.open("ab") as file:
        os.fsync(file.fileno())


def write_whole(path: PathLike, content: bytes | memoryview) -> None:
    """Write a file aside, and put it in the place of `path` only once it is complete."""
    target = Path(path)
    target.parent.mkdir(parents=True, exist_ok=True)
    temporary = target.with_name(f".{target.name}.{os.getpid()}.part")
    with writing(target):
        try:
            temporary.write_bytes(content)
            flush(temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)
