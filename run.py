"""Run the demo or the tests, in a virtual environment that is set up on first use.

    python run.py demo
    python run.py test [PYTEST ARGUMENTS]
    python run.py install [EXTRA]

This needs nothing but Python. The Makefile calls it too.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
OLDEST_PYTHON = (3, 11)


def interpreter(venv: Path) -> Path:
    """Return the path of a virtual environment's Python."""
    if sys.platform == "win32":
        return venv / "Scripts" / "python.exe"
    return venv / "bin" / "python"


def run_module(python: Path, *arguments: str, **variables: str) -> None:
    """Run `python -m` in the checkout, with more environment variables. Exit if that fails."""
    command = [str(python), "-m", *arguments]
    status = subprocess.run(command, cwd=ROOT, env={**os.environ, **variables}).returncode
    if status != 0:
        sys.exit(status)


def install(venv: Path, extra: str | None = None) -> None:
    """Install the checkout and perhaps an extra, unless pyproject.toml is unchanged since then."""
    plain_stamp = venv / ".installed"
    stamp = venv / f".installed-{extra}" if extra else plain_stamp
    if stamp.exists() and stamp.stat().st_mtime >= (ROOT / "pyproject.toml").stat().st_mtime:
        return
    python = interpreter(venv)
    if not python.exists():
        if sys.version_info < OLDEST_PYTHON:
            needed = ".".join(map(str, OLDEST_PYTHON))
            sys.exit(f"bayeslong needs Python {needed} or later, not {sys.version.split()[0]}")
        run_module(Path(sys.executable), "venv", str(venv))
    elif not any(python.parent.glob("pip*")):  # Its creation failed or was interrupted.
        run_module(python, "ensurepip")
    target = f".[{extra}]" if extra else "."
    print(f"Installing {target} into {venv}, which may take a few minutes", file=sys.stderr)
    run_module(python, "pip", "install", "--quiet", "--editable", target)
    stamp.touch()
    plain_stamp.touch()


def main(command_line: list[str]) -> None:
    """Carry out one command."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument(
        "--venv", type=Path, default=ROOT / ".venv", help="the environment; by default .venv"
    )
    parser.add_argument("command", choices=["demo", "test", "install"])
    parser.add_argument("arguments", nargs=argparse.REMAINDER, help="passed on to the command")
    options = parser.parse_args(command_line)
    venv = options.venv.resolve()
    python = interpreter(venv)
    if options.command == "demo":
        install(venv)
        run_module(python, "bayeslong", "demo", "--out", "results/demo", *options.arguments)
    elif options.command == "test":
        install(venv, "dev")
        # Of two values for one option, pytest takes the later: `-m slow` replaces this one.
        defaults = ["-n", "2", "--dist", "loadfile", "-m", "not slow"]
        run_module(python, "pytest", *defaults, *options.arguments, OMP_NUM_THREADS="1")
    else:
        for extra in options.arguments or [None]:
            install(venv, extra)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except KeyboardInterrupt:
        sys.exit(130)
