"""Telling a user's classes from the package's own, and noticing when their code changes."""

import ast
import hashlib
import inspect
import sys
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

_CONSTANT_TYPES = int, float, str, tuple
_SHARED_MODULES: list[ModuleType] = []


def is_built_in(cls: type) -> bool:
    """Tell whether a class is one of this package's own."""
    return cls.__module__.partition(".")[0] == "bayeslong"


def class_path(cls: type) -> str:
    """Return a class's module and name, such as "my_models.Plat3"."""
    return f"{cls.__module__}.{cls.__qualname__}"


def share_module(module: ModuleType) -> None:
    """Record a user's module whose code must be sent to a cluster's workers with their tasks."""
    _SHARED_MODULES.append(module)


def shared_modules() -> list[ModuleType]:
    """List the modules that `share_module` has recorded, and that are still imported."""
    return [module for module in _SHARED_MODULES if sys.modules.get(module.__name__) is module]


def code_digest(cls: type) -> str:
    """Return a hash of the code of a user's class, or "" for a built-in class.

    It covers the class's methods and constants, and the functions, constants and modules of the
    user's that those refer to by name. Comments and docstrings of functions do not count. Nor do
    libraries, files that the code reads, or values that can change in place, other than arrays.
    """
    if is_built_in(cls):
        return ""
    text = "\n".join(_describe(cls, home=cls.__module__, seen=set()))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def _describe(value: object, home: str, seen: set[int]) -> Iterator[str]:
    """Yield text that determines a value, and the user's code that the value refers to.

    `home` names the module of the user's class, and `seen` holds the ids of the code so far.
    """
    if isinstance(value, np.ndarray):
        yield repr(value.tolist())
    elif isinstance(value, _CONSTANT_TYPES):
        if " at 0x" not in repr(value):  # An address differs from run to run.
            yield repr(value)
    elif isinstance(value, property):
        yield from _describe(value.fget, home, seen)
    elif isinstance(value, staticmethod | classmethod):
        yield from _describe(value.__func__, home, seen)
    elif isinstance(value, type | FunctionType | ModuleType):
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__
        if id(value) in seen or not _is_users_module(module, home):
            return
        seen.add(id(value))
        if isinstance(value, FunctionType):
            yield _normalised_source(value)
        for part in _parts(value):
            yield from _describe(part, home, seen)


def _parts(code: type | FunctionType | ModuleType) -> list[object]:
    """List the members and bases of a class or a module, or the values that a function uses."""
    if isinstance(code, FunctionType):
        names = sorted(_global_names(code.__code__) & code.__globals__.keys())
        enclosed = inspect.getclosurevars(code).nonlocals
        return [*(code.__globals__[name] for name in names), *enclosed.values()]
    members = [member for name, member in sorted(vars(code).items()) if not name.startswith("__")]
    return [*members, *getattr(code, "__bases__", ())]


def _global_names(code: CodeType) -> set[str]:
    """Return the names that compiled code looks up, with those of the functions nested in it."""
    nested = (_global_names(part) for part in code.co_consts if isinstance(part, CodeType))
    return set(code.co_names).union(*nested)


def _is_users_module(name: str, home: str) -> bool:
    """Tell whether a module is the one named `home`, or a file in the same folder as that one."""
    if name == home:
        return True
    file, home_file = (getattr(sys.modules.get(key), "__file__", None) for key in (name, home))
    return bool(file and home_file and Path(file).parent == Path(home_file).parent)


def _normalised_source(function: FunctionType) -> str:
    """Return a function's source without comments or docstrings, or else its compiled form."""
    if function.__code__.co_filename == "<string>":
        # From Python 3.13, `getsource` would give the text of `python -c` for code that `exec` ran.
        return _compiled_form(function.__code__)
    try:
        tree = ast.parse(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):
        return _compiled_form(function.__code__)
    for node in ast.walk(tree):
        if isinstance(node, ast.FunctionDef) and ast.get_docstring(node) is not None:
            del node.body[0]
    return ast.unparse(tree)


def _compiled_form(code: CodeType) -> str:
    """Return the instructions, names and constants of compiled code, as text."""
    constants = [_compiled_form(x) if isinstance(x, CodeType) else x for x in code.co_consts]
    return repr([code.co_code, code.co_names, constants])
