"""The package's errors and warnings, and the wording that their messages share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """A file, key or argument cannot be used. The message names the cause, and where it lies.

    It is a `ValueError`. The `bayeslong` command prints the message alone, and exits with 2.

    Examples
    --------
    >>> import bayeslong as bl
    >>> try:
    ...     bl.SForward(age=65, maturty=10)
    ... except bl.InputError as error:
    ...     print(error)
    unknown key 'maturty'; did you mean 'maturity'?
    """


class TaskError(RuntimeError):
    """A task, such as a fit or a block of draws, failed for some other reason than bad input.

    The message has a line for each failed task. The `__cause__` is the first exception that is not
    due to bad input, or a `RemoteTracebackError` if that was raised in another process.

    Attributes
    ----------
    tracebacks
        The text of each distinct traceback, except for tasks that failed because of bad input.
    """

    def __init__(self, message: str, tracebacks: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.tracebacks = tuple(tracebacks)


class RemoteTracebackError(Exception):
    """A stand-in for an exception of another process. Its message is the original's traceback."""


class BayeslongWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention.

    Doubtful data, a poor fit and a flagged price each give one. The `warnings` module can silence
    them, or turn them into errors. The `bayeslong` command records them in `run.json`.

    Examples
    --------
    >>> import warnings
    >>> import bayeslong as bl
    >>> with warnings.catch_warnings(action="error", category=bl.BayeslongWarning):
    ...     data = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    """


class ExecutionWarning(BayeslongWarning):
    """A warning about how work is carried out, such as a full disk. The results are unaffected."""


def warn(message: str, category: type[BayeslongWarning] = BayeslongWarning) -> None:
    """Issue a `BayeslongWarning`, attributed to the caller of the function that calls `warn`."""
    warnings.warn(message, category, stacklevel=3)


def unknown_name_message(what: str, name: object, known: Iterable[str]) -> str:
    """Return a message that a `name` is not among the `known` ones, and suggest the nearest.

    `what` is the noun for such a name. If no known name is near, the message lists them all.

    Examples
    --------
    >>> unknown_name_message("key", "maturty", ["age", "maturity"])
    "unknown key 'maturty'; did you mean 'maturity'?"
    """
    known = list(known)
    message = f"unknown {what} {name!r}"
    if not known:
        return message
    if nearest := difflib.get_close_matches(str(name).lower(), known, n=1):
        return f"{message}; did you mean {nearest[0]!r}?"
    return f"{message}; choose from: {', '.join(known)}"


def check_names(names: Iterable[str], known: Iterable[str]) -> None:
    """Raise an "unknown key" `InputError` for the first of the `names` that is not in `known`."""
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(unknown_name_message("key", name, known))


def look_up(what: str, name: object, options: Mapping[str, T]) -> T:
    """Return `options[name]`, or raise an `InputError` that suggests the nearest name.

    `what` is the message's noun for such a name, as in "unknown instrument".
    """
    if not isinstance(name, str) or name not in options:
        raise InputError(unknown_name_message(what, name, options))
    return options[name]


@contextmanager
def error_context(place: str) -> Iterator[None]:
    """Prefix the message of an `InputError` raised in the block with `place`, such as a file name.

    The error keeps its traceback and its cause. An empty `place` adds nothing.
    """
    try:
        yield
    except InputError as error:
        if not place:
            raise
        prefixed = InputError(f"{place}: {error}")
        raise prefixed.with_traceback(error.__traceback__) from error.__cause__


@contextmanager
def prefix_warnings(name: str) -> Iterator[None]:
    """Hold back the block's warnings, and issue them when it ends, each prefixed with `name`.

    They are issued even if the block raises an exception. With an empty name the warnings are left
    alone.
    """
    if not name:
        yield
        return
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayeslongWarning)
            yield
    finally:
        for warning in caught:
            warnings.warn(f"{name}: {warning.message}", warning.category, stacklevel=3)


def merge_remarks(remarks: Mapping[str, list[str]]) -> list[str]:
    """Merge lists of remarks, which are keyed by name, into one list that has each remark once.

    A remark is prefixed with the names whose lists have it, unless every list has it.

    Examples
    --------
    >>> merge_remarks({"cbd": ["Few years.", "Poor fit."], "m7": ["Few years."]})
    ['Few years.', 'cbd: Poor fit.']
    """
    names_by_remark: dict[str, list[str]] = {}
    for name, remarks_of_name in remarks.items():
        for remark in remarks_of_name:
            names_by_remark.setdefault(remark, []).append(name)
    return [
        remark if len(names) == len(remarks) else f"{', '.join(names)}: {remark}"
        for remark, names in names_by_remark.items()
    ]


def format_ranges(numbers: Iterable[int], max_ranges: int | None = None) -> str:
    """Write integers as ranges of consecutive ones.

    If that would take more than `max_ranges` ranges, only the smallest and the largest are named.

    Examples
    --------
    >>> format_ranges([1914, 1915, 1916, 1940])
    '1914-1916, 1940'
    """
    ranges: list[list[int]] = []
    for number in sorted(set(numbers)):
        if ranges and number == ranges[-1][1] + 1:
            ranges[-1][1] = number
        else:
            ranges.append([number, number])
    if max_ranges and len(ranges) > max_ranges:
        return f"between {ranges[0][0]} and {ranges[-1][1]}"
    return ", ".join(f"{first}" if first == last else f"{first}-{last}" for first, last in ranges)
