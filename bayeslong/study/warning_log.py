"""A log of the warnings that a run gives, for `run.json` and the report.

`run.json` has every `BayeslongWarning`. The report lists only the warnings that bear on the results
and appear nowhere else on its page. That list must not depend on whether an earlier fit was reused,
so it leaves out each `ExecutionWarning`, and each warning given inside `omit_from_report`.
"""

import os
import re
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from typing import Any

from bayeslong.core.errors import BayeslongWarning, ExecutionWarning

# Where a path may begin. Two separators begin a network's path, which is not looked up.
_WORD_START = re.compile(r"""(?<![^\s'"(\[])(?![\s'"(\[]|[/\\]{2})""")
_SEPARATOR = re.compile(r"[/\\](?=\S)")


class _OmittedWarning(BayeslongWarning):
    """The category of a warning that was given inside `omit_from_report`."""


class WarningLog:
    """The distinct messages of a run's warnings, in order, with each path cut to its file name."""

    def __init__(self) -> None:
        self._entries: list[tuple[str, type[Warning]]] = []

    def add(self, message: str, category: type[Warning]) -> None:
        """Log a warning, if it is a `BayeslongWarning`."""
        if issubclass(category, BayeslongWarning):
            self._entries.append((strip_folders(message), category))

    def messages(self) -> list[str]:
        """Return every message, once each."""
        return list(dict.fromkeys(message for message, _ in self._entries))

    def for_report(self, notes: Collection[str] = ()) -> list[str]:
        """Return the messages for a report to list, except the `notes` that it shows elsewhere."""
        messages = (
            message
            for message, category in self._entries
            if not issubclass(category, ExecutionWarning | _OmittedWarning) and message not in notes
        )
        return list(dict.fromkeys(messages))


@contextmanager
def log_warnings() -> Iterator[WarningLog]:
    """Yield a log of the warnings that the block shows. They are still shown as usual."""
    log = WarningLog()

    def add_to_log(message: str, category: type[Warning]) -> type[Warning]:
        log.add(message, category)
        return category

    with _intercept_warnings(add_to_log):
        yield log


@contextmanager
def omit_from_report() -> Iterator[None]:
    """Keep the block's warnings out of the report's list. They are still shown and logged.

    Use this for warnings that the report shows elsewhere, and around any step that is skipped when
    a fit is reused.
    """

    def mark(_: str, category: type[Warning]) -> type[Warning]:
        return _OmittedWarning if issubclass(category, BayeslongWarning) else category

    with _intercept_warnings(mark):
        yield


@contextmanager
def _intercept_warnings(hook: Callable[[str, type[Warning]], type[Warning]]) -> Iterator[None]:
    """Pass each warning's message and category to a `hook`, which returns the category to show."""
    show = warnings.showwarning

    def intercept(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        show(message, hook(str(message), category), *args, **kwargs)

    warnings.showwarning = intercept
    try:
        yield
    finally:
        warnings.showwarning = show


def strip_folders(message: str) -> str:
    """Cut each path in a message to its file name, so that outputs can be passed on to others.

    A path may hold spaces, and other text may hold slashes, so only a folder that exists is cut.
    """
    word_starts = [match.start() for match in _WORD_START.finditer(message)]
    pieces = []
    copied_to = 0
    for start in word_starts:
        if start < copied_to:
            continue
        ends = [match.end() for match in _SEPARATOR.finditer(message, start + 1)]
        # pathlib's `is_dir` raises on text that is too long for a path.
        folder_ends = [end for end in ends if os.path.isdir(message[start:end])]  # noqa: PTH112
        if folder_ends:
            pieces.append(message[copied_to:start])
            copied_to = folder_ends[-1]
    return "".join(pieces) + message[copied_to:]
