"""Stand-ins for the cache folders of other libraries, where the usual ones cannot be written.

Numba, PyTensor and ArviZ stop if they cannot write their caches, and Matplotlib complains. Each is
given a temporary folder that has a random name, belongs to this user alone and is removed when the
process ends. The libraries learn of it from environment variables, so worker processes share it.
Where the usual folders can be written, nothing changes.
"""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

_PACKAGE = Path(__file__).parents[1]
_PYTENSOR_DEFAULTS = "bayeslong.pytensorrc"
# What moves the folder that platformdirs gives for a user's caches.
_USER_CACHE_VARIABLE = (
    "WIN_PD_OVERRIDE_LOCAL_APPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
)


def redirect_unwritable_caches() -> None:
    """Give Numba, PyTensor and Matplotlib writable caches. Call this before importing them."""
    for redirect in (_redirect_numba, _redirect_pytensor, _redirect_matplotlib):
        # With no temporary folder or no known home, the library itself says what it lacks.
        with suppress(OSError, RuntimeError):
            redirect()


@contextmanager
def writable_arviz_cache() -> Iterator[None]:
    """Let ArviZ 0.23 be imported in the block, even if the user's cache cannot be written.

    On import, ArviZ writes the date of its daily notice to that cache. It has no setting for the
    file, so an unwritable cache is replaced by a temporary folder, but only in this block.
    """
    if _is_writable(user_cache_path("arviz", "arviz")):
        yield
        return
    import matplotlib

    matplotlib.get_cachedir()  # It remembers its first answer, which must outlast this block.
    original = os.environ.get(_USER_CACHE_VARIABLE)
    with tempfile.TemporaryDirectory(prefix="bayeslong-") as folder:
        os.environ[_USER_CACHE_VARIABLE] = folder
        try:
            yield
        finally:
            if original is None:
                del os.environ[_USER_CACHE_VARIABLE]
            else:
                os.environ[_USER_CACHE_VARIABLE] = original


def _redirect_numba() -> None:
    """Give Numba a temporary cache, unless it can write to one of the three places that it tries.

    Those are `NUMBA_CACHE_DIR`, the user's cache, and each `__pycache__` of this package.
    """
    # If Numba is imported already, it has read its variable, and a program may have changed that.
    config = sys.modules.get("numba.core.config")
    configured = config.CACHE_DIR if config else os.environ.get("NUMBA_CACHE_DIR")
    if configured and _is_writable(Path(configured)):
        return
    if _is_writable(user_cache_path("numba", appauthor=False)):
        return
    if all(_is_writable(file.with_name("__pycache__")) for file in _PACKAGE.rglob("__init__.py")):
        return
    os.environ["NUMBA_CACHE_DIR"] = str(_temporary_folder() / "numba")
    if config:
        config.reload_config()


def _redirect_pytensor() -> None:
    """Give PyTensor a temporary compile folder, if its default folder cannot be written.

    The folder is set in a new settings file, which all of the user's own settings outrank.
    """
    if sys.platform == "win32" and "LOCALAPPDATA" in os.environ:
        default_folder = Path(os.environ["LOCALAPPDATA"], "PyTensor")
    else:
        default_folder = Path.home() / ".pytensor"
    if _is_writable(default_folder):
        return
    if "PYTENSORRC" in os.environ:
        files = os.environ["PYTENSORRC"].split(os.pathsep)
    elif sys.platform == "win32":
        files = ["~/.pytensorrc", "~/.pytensorrc.txt"]
    else:
        files = ["~/.pytensorrc"]
    first = Path(files[0])
    if first.name == _PYTENSOR_DEFAULTS and first.exists():  # A parent process has written it.
        return
    defaults = _temporary_folder() / _PYTENSOR_DEFAULTS
    defaults.write_text(f"[global]\nbase_compiledir = {_temporary_folder() / 'pytensor'}\n")
    os.environ["PYTENSORRC"] = os.pathsep.join([str(defaults), *files])


def _redirect_matplotlib() -> None:
    """Give Matplotlib a temporary folder, if its cache or settings folder cannot be written.

    The user's settings are copied there. Nothing changes if `MPLCONFIGDIR` is set, or if Matplotlib
    is already imported.
    """
    if os.environ.get("MPLCONFIGDIR") or "matplotlib" in sys.modules:
        return
    if sys.platform.startswith(("linux", "freebsd")):
        settings = Path(os.environ.get("XDG_CONFIG_HOME") or Path.home() / ".config", "matplotlib")
        fonts = user_cache_path("matplotlib")
    else:
        settings = fonts = Path.home() / ".matplotlib"
    if _is_writable(settings) and _is_writable(fonts):
        return
    folder = _temporary_folder() / "matplotlib"
    (folder / "stylelib").mkdir(parents=True)
    os.environ["MPLCONFIGDIR"] = str(folder)
    for file in [*settings.glob("matplotlibrc"), *settings.glob("stylelib/*.mplstyle")]:
        shutil.copyfile(file, folder / file.relative_to(settings))


def _is_writable(folder: Path) -> bool:
    """Tell whether a folder can be written or made, and leave nothing behind.

    Only an attempt shows it: `os.access` overlooks quotas and the access lists of Windows.
    """
    try:
        nearest = next(
            (ancestor for ancestor in (folder, *folder.parents) if ancestor.exists()), folder
        )
        probe = nearest / f".bayeslong-{os.urandom(8).hex()}"
        probe.mkdir()
        probe.rmdir()
    except OSError:
        return False
    return True


@cache
def _temporary_folder() -> Path:
    """Return this process's private folder, which is made on first use and removed at exit."""
    folder = tempfile.mkdtemp(prefix="bayeslong-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)
