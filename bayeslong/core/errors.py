"""The package's error and warning, and the wording that their messages share."""

import difflib
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import TypeVar

T = TypeVar("T")


class InputError(ValueError):
    """A file, key or argument cannot be used. The message names the cause."""


class TaskError(RuntimeError):
    """A fit or a block of draws failed, for some other reason than bad input."""


class BayeslongWarning(UserWarning):
    """A result was produced, but something about it needs the user's attention."""


def warn(message: str) -> None:
    """Issue a `BayeslongWarning`."""
    warnings.warn(message, BayeslongWarning, stacklevel=3)


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is not known, and suggest the nearest one.

    Examples
    --------
    >>> unknown("key", "maturty", ["age", "maturity"])
    "unknown key 'maturty'; did you mean 'maturity'?"
    """
    known = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), known, n=1)
    advice = f"did you mean {nearest[0]!r}?" if nearest else f"choose from: {', '.join(known)}"
    return f"unknown {what} {name!r}; {advice}" if known else f"unknown {what} {name!r}"


def check_names(names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name that is not among the `known` ones."""
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(unknown("key", name, known))


def choose(what: str, name: object, options: Mapping[str, T]) -> T:
    """Look a name up, or raise an error that suggests the nearest one."""
    if not isinstance(name, str) or name not in options:
        raise InputError(unknown(what, name, options))
    return options[name]


@contextmanager
def error_context(place: str) -> Iterator[None]:
    """Prefix the message of any `InputError` with the place that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


@contextmanager
def attributed(name: str) -> Iterator[None]:
    """Prefix any `BayeslongWarning` with a name, if there is one. They are issued at the end."""
    if not name:
        yield
        return
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", BayeslongWarning)
        yield
    for each in caught:
        warnings.warn(f"{name}: {each.message}", each.category, stacklevel=3)


def with_names(remarks: Mapping[str, list[str]]) -> list[str]:
    """Give each remark once, after the names that it is true of, unless that is all of them."""
    holders: dict[str, list[str]] = {}
    for name, own in remarks.items():
        for remark in own:
            holders.setdefault(remark, []).append(name)
    return [
        remark if len(names) == len(remarks) else f"{', '.join(names)}: {remark}"
        for remark, names in holders.items()
    ]


def spans(numbers: Iterable[int], most: int | None = None) -> str:
    """Write whole numbers as runs, or as just their range if there are over `most` runs.

    Examples
    --------
    >>> spans([1914, 1915, 1916, 1940])
    '1914-1916, 1940'
    """
    runs: list[list[int]] = []
    for number in sorted(set(numbers)):
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        else:
            runs.append([number, number])
    if most and len(runs) > most:
        return f"between {runs[0][0]} and {runs[-1][1]}"
    return ", ".join(f"{a}" if a == b else f"{a}-{b}" for a, b in runs)
