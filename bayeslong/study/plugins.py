"""A study's `plugins`: Python modules beside it, whose classes it can name by their `kind`."""

import importlib.util
import inspect
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from bayeslong.core.errors import InputError, error_context
from bayeslong.core.spec import Spec, UnknownKindError
from bayeslong.core.user_code import class_path, is_built_in, share_module
from bayeslong.instruments import INSTRUMENTS
from bayeslong.instruments.base import Instrument
from bayeslong.mortality.base import MortalityModel
from bayeslong.mortality.registry import built_in_models
from bayeslong.principles import PRINCIPLES
from bayeslong.principles.base import Principle


@dataclass(frozen=True, eq=False)
class Plugins:
    """The files of a study's plugins, and all the instruments and principles that it can name.

    A model needs no list, since defining its class enters it in the registry.
    """

    files: list[Path] = field(default_factory=list)
    instruments: Sequence[type[Instrument]] = INSTRUMENTS
    principles: Sequence[type[Principle]] = PRINCIPLES

    @classmethod
    def load(cls, names: Sequence[str], folder: Path, *, is_allowed: bool) -> Self:
        """Import the modules with some `names` from a study's `folder`, if that `is_allowed`."""
        with error_context("plugins"):
            files = [_module_file(name, folder) for name in names]
            if files and not is_allowed:
                raise InputError(
                    f"importing {' and '.join(map(str, files))} runs the code in it. If you trust "
                    "that code, add --allow-plugins"
                )
            members = [
                member
                for name, file in zip(names, files, strict=True)
                for member in _import(name, file)
            ]
            _with_own_classes(built_in_models(), MortalityModel, members)
            return cls(
                files,
                _with_own_classes(INSTRUMENTS, Instrument, members),
                _with_own_classes(PRINCIPLES, Principle, members),
            )


@contextmanager
def advice_on_plugins() -> Iterator[None]:
    """Add to an error about an unknown `kind` that a user's own class needs `plugins`."""
    try:
        yield
    except UnknownKindError as error:
        raise InputError(
            f"{error} (for a class of your own, list its module in 'plugins' at the top of the "
            "study)"
        ) from None


def _module_file(name: str, folder: Path) -> Path:
    """Return the file of a module in a folder, and refuse a name that is a path or has no file."""
    if not name.isidentifier():
        raise InputError(
            f"{name!r} should be a module's name, such as 'my_models' for my_models.py"
        )
    file = folder / f"{name}.py"
    if not file.is_file():
        raise InputError(f"there is no file {file} beside the study")
    return file


def _import(name: str, file: Path) -> list[Any]:
    """Import a module from its file, and return its members.

    Its folder goes on the end of the search path, where it can hide no library. Local workers
    inherit that path, and so find the module too.
    """
    folder = str(file.parent.resolve())
    if folder not in sys.path:
        sys.path.append(folder)
    importlib.invalidate_caches()
    spec = importlib.util.find_spec(name)
    if spec is None or Path(str(spec.origin)).resolve() != file.resolve():
        raise InputError(f"another Python module is named {name!r} already; rename {file}")
    module = _run_module(name, file)
    share_module(module)
    return list(vars(module).values())


def _run_module(name: str, file: Path) -> ModuleType:
    """Import a module, and report any error in it as bad input, at the line of its `file`."""
    try:
        return importlib.import_module(name)
    except Exception as error:
        places = [
            (step.filename, step.lineno) for step in traceback.extract_tb(error.__traceback__)
        ]
        if isinstance(error, SyntaxError):
            places.append((str(error.filename), error.lineno))
        lines = [line for source, line in places if Path(source).resolve() == file.resolve()]
        place = f"{file}, line {lines[-1]}" if lines else file
        raise InputError(f"{place}: {type(error).__name__}: {error}") from error


def _with_own_classes(
    built_in: Sequence[type[Spec]], base: type[Spec], members: Sequence[Any]
) -> list[Any]:
    """Add a user's subclasses of `base` to the built-in ones, and refuse two of one `kind`."""
    by_kind = {known.kind: known for known in built_in}
    for member in members:
        is_candidate = isinstance(member, type) and issubclass(member, base)
        if not is_candidate or is_built_in(member) or inspect.isabstract(member):
            continue
        if by_kind.setdefault(member.kind, member) is not member:
            raise InputError(
                f"{class_path(member)} has the kind {member.kind!r}, which is taken by "
                f"{class_path(by_kind[member.kind])}; rename it"
            )
    return list(by_kind.values())
