"""Decorators that report a bad keyword argument in the way that a bad study key is reported."""

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import ParamSpec, TypeVar

from bayeslong.core.errors import InputError, check_names

P = ParamSpec("P")
R = TypeVar("R")


def checks_keywords(function: Callable[P, R]) -> Callable[P, R]:
    """Make a function raise `InputError` for an unknown or a missing keyword argument.

    Python itself would raise `TypeError`, and before version 3.13 would suggest no other name.
    An argument counts as missing only if it is keyword-only and has no default. A function that
    takes `**keywords` is left to check the names that it does not list.

    Examples
    --------
    >>> @checks_keywords
    ... def simulate(*, years, paths=1024): ...
    >>> simulate(years=10, path=64)
    Traceback (most recent call last):
    bayeslong.core.errors.InputError: unknown key 'path'; did you mean 'paths'?
    """
    parameters = inspect.signature(function).parameters.values()
    takes_any_keyword = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)
    accepted = [
        parameter.name
        for parameter in parameters
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
        and parameter.name not in ("self", "cls")
    ]
    required = [
        parameter.name
        for parameter in parameters
        if parameter.kind is parameter.KEYWORD_ONLY and parameter.default is parameter.empty
    ]

    @wraps(function)
    def checked(*args: P.args, **kwargs: P.kwargs) -> R:
        if not takes_any_keyword:
            check_names(kwargs, accepted)
        for name in required:
            if name not in kwargs:
                raise InputError(f"{name!r} is required")
        return function(*args, **kwargs)

    return checked


def refuses_keywords(
    names: Iterable[str], reason: str
) -> Callable[[Callable[P, R]], Callable[P, R]]:
    """Make a function raise `InputError`, with a reason, for keywords that belong elsewhere.

    The message is the keyword followed by the `reason`. Put this decorator above
    `checks_keywords`, which would only say that the keyword is unknown.
    """
    refused = sorted(names)

    def decorate(function: Callable[P, R]) -> Callable[P, R]:
        @wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> R:
            for name in refused:
                if name in kwargs:
                    raise InputError(f"{name!r} {reason}")
            return function(*args, **kwargs)

        return checked

    return decorate
