"""The `bayeslong` command. Each subcommand parses its options, calls `study`, and prints.

The docstring of each subcommand is its `--help`.
"""

import gc
import io
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeslong import __version__
from bayeslong.core.errors import BayeslongWarning, InputError, TaskError, look_up
from bayeslong.core.files import explain_os_error, write_atomically
from bayeslong.core.labels import printable
from bayeslong.study.warning_log import log_warnings

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_TEMPLATE_FOLDER = Path(str(resources.files("bayeslong.study") / "templates"))
TEMPLATES = {path.stem: path for path in sorted(_TEMPLATE_FOLDER.glob("*.toml"))}
_Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the outputs.")]
_HmdDir = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="The folder of HMD downloads; by default $BAYESLONG_HMD."),
]


_Study = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")]
_Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run the tasks on this Dask scheduler.")
]
_Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Local processes; by default one for each core.")
]
_AllowPlugins = Annotated[
    bool, typer.Option("--allow-plugins", help="Import the study's plugins, which runs their code.")
]


def _option(metavar: str, text: str, *names: str) -> Any:
    """Declare a command-line option with its help `text`. The help does not show the default."""
    return typer.Option(*names, metavar=metavar, help=text, show_default=False)


def _show_version(is_requested: bool) -> None:
    """Print the version and exit, if `--version` was given."""
    if is_requested:
        print(f"bayeslong {__version__}")
        raise typer.Exit


@app.callback()
def _global_options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Price longevity risk, with a posterior distribution for every price."""


@app.command()
def demo(out: _Out = Path("results/demo")) -> None:
    """Run the bundled study: S-forwards on Danish men under four principles."""
    run(TEMPLATES["demo"], out)


@app.command()
def run(
    study: _Study,
    out: _Out,
    posterior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Price this saved posterior; skip the fit.")
    ] = None,
    hmd_dir: _HmdDir = None,
    scheduler: _Scheduler = None,
    workers: _Workers = None,
    allow_plugins: _AllowPlugins = False,
) -> None:
    """Fit, calibrate, price and report.

    A fit already in the output folder is reused if data, model, sampling, seed, and the installed
    code are unchanged.
    """
    with _print_warnings_and_errors(), log_warnings() as log:
        # These bring in NumPy, matplotlib and more, which --help and init can do without.
        from bayeslong.core.tasks import Runner
        from bayeslong.report.terminal import print_hedges, print_prices
        from bayeslong.study.reading import read_study
        from bayeslong.study.running import run_study

        plan = read_study(study, allow_plugins=allow_plugins)
        runner = Runner(scheduler=scheduler, workers=workers)
        fits, prices, hedges = run_study(
            plan, out, runner, log, posterior=posterior, hmd_dir=hmd_dir
        )
        if reused := [fit.name for fit in fits if fit.origin == "reused"]:
            which = f" of {', '.join(reused)}" if any(reused) else ""
            _print_to_stderr(
                f"Reused the fit{which} in {out}: data, model, sampling and seed are unchanged."
            )
        print_prices(plan.title, [fit.posterior for fit in fits], prices)
        for model, model_hedges in hedges.items():
            print_hedges(model, model_hedges)
        print(f"\nReport: {out / 'report.html'}")


@app.command()
def backtest(
    study: _Study,
    out: _Out,
    hmd_dir: _HmdDir = None,
    scheduler: _Scheduler = None,
    workers: _Workers = None,
    allow_plugins: _AllowPlugins = False,
) -> None:
    """Refit at past origins, and score the forecasts against what happened.

    Finished fits are kept in the output folder, so a second run does only what is left. If a fit
    fails, the others are still scored, and the exit code is 1.
    """
    with _print_warnings_and_errors(), log_warnings() as log:
        from bayeslong.core.tasks import Runner
        from bayeslong.report.terminal import print_backtest
        from bayeslong.study.backtesting import BacktestStudy, run_backtest_study

        plan = BacktestStudy.read(study, allow_plugins=allow_plugins)
        runner = Runner(scheduler=scheduler, workers=workers)
        result, description, reused = run_backtest_study(plan, out, runner, log, hmd_dir)
        if reused:
            _print_to_stderr(
                f"Reused {reused} of the {len(result.fits())} fits, which {out} had kept."
            )
        print_backtest(plan.title, description, result)
        print(f"\nReport: {out / 'report.html'}")
        raise typer.Exit(1 if result.failures else 0)


@app.command()
def data(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE", help="The files to read.")
    ] = None,
    kind: Annotated[
        str | None,
        _option("NAME", "mortality, yields, curve, quotes, book, base_table or scenarios."),
    ] = None,
    sheet: Annotated[
        list[str] | None, _option("NAME", "A sheet; twice for deaths and exposures.")
    ] = None,
    columns: Annotated[
        list[str] | None, _option("NAME=HEADER", "A column's header, as in age=Alter.")
    ] = None,
    where: Annotated[list[str] | None, _option("HEADER=CELL", "Keep only such rows.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Such as cp1250.")] = None,
    decimal: Annotated[str | None, _option("MARK", "The decimal mark: . or ,")] = None,
    hmd: Annotated[str | None, _option("CODE", "An HMD country, in place of files.")] = None,
    hmd_dir: _HmdDir = None,
    sex: Annotated[str | None, _option("NAME", "female, male or total; by default each.")] = None,
    ages: Annotated[str | None, _option("FIRST-LAST", "The ages to keep.")] = None,
    years: Annotated[str | None, _option("FIRST-LAST", "The years to keep.")] = None,
    band: Annotated[int | None, _option("N", "The years of age in each band.")] = None,
    exposure_type: Annotated[str | None, _option("NAME", "central, initial or january.")] = None,
    quantity: Annotated[str | None, _option("NAME", "m or q, for rates with no name.")] = None,
    variable: Annotated[str | None, _option("NAME", "The scenarios in a netCDF file.")] = None,
    per: Annotated[float | None, _option("N", "1000 for rates per thousand.")] = None,
    missing_deaths: Annotated[str | None, _option("NAME", "zero or unknown.")] = None,
    units: Annotated[str | None, _option("NAME", "percent or decimal, for yields.")] = None,
    day_first: Annotated[
        bool | None, _option("", "Whether 01/02 is in February.", "--day-first/--month-first")
    ] = None,
    allow_plugins: _AllowPlugins = False,
) -> None:
    """Show what is read from files, and how it is understood.

    A file is a table of any kind, or a study. Two files may be deaths and exposures. Each option
    is the study file's key of the same name.
    """
    with _print_warnings_and_errors():
        from bayeslong.study.inspection.files import plan_inspections

        options = {
            "sheet": sheet[0] if sheet and len(sheet) == 1 else (sheet or None),
            "columns": _parse_pairs("columns", columns),
            "where": _parse_pairs("where", where),
            "encoding": encoding,
            "decimal": decimal,
            "hmd": hmd,
            "sex": sex,
            "ages": _parse_range("ages", ages),
            "years": _parse_range("years", years),
            "band": band,
            "exposure_type": exposure_type,
            "quantity": quantity,
            "variable": variable,
            "per": per,
            "missing_deaths": missing_deaths,
            "units": units,
            "day_first": day_first,
        }
        given = {key: value for key, value in options.items() if value is not None}
        failures = 0
        inspections = plan_inspections(
            files or [], kind, given, hmd_dir, allow_plugins=allow_plugins
        )
        for inspection in inspections:
            try:
                for section in inspection():
                    print(section, end="\n\n", flush=True)
            except InputError as error:  # One bad file among many does not hide the others.
                _print_to_stderr(f"Error: {error}")
                failures += 1
        raise typer.Exit(2 if failures else 0)


@app.command()
def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")] = "starter",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented study file to start from."""
    with _print_warnings_and_errors():
        text = look_up("template", template, TEMPLATES).read_bytes()
        if out.exists():
            raise InputError(f"{out} exists already; choose another name with --out")
        write_atomically(out, text)
        command = "backtest" if template == "backtest" else "run"
        print(f"Wrote {out}. Edit it, then: bayeslong {command} {out} --out results/{out.stem}")


def main() -> None:
    """Run the command. It exits with 0 on success, 2 for bad input and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A title must not fail a finished run.
    gc.set_threshold(20_000)  # At the default, a tenth of a short run goes on finding no garbage.
    app(prog_name="bayeslong")


def _parse_pairs(option: str, texts: list[str] | None) -> dict[str, str] | None:
    """Parse the `KEY=VALUE` texts of a repeated option, or return None if there are none."""
    if not texts:
        return None
    pairs = {}
    for text in texts:
        key, equals_sign, value = text.partition("=")
        if not equals_sign:
            raise InputError(f"--{option} needs two names with = between them, not {text!r}")
        pairs[key] = value
    return pairs


def _parse_range(option: str, text: str | None) -> tuple[int, int] | None:
    """Parse an option's range, such as `60-89`, into its first and last value."""
    if text is None:
        return None
    match = re.fullmatch(r"(\d{1,4})[-:,](\d{1,4})\+?", text.replace(" ", ""))
    if not match:
        raise InputError(f"--{option} should be a range such as 60-89, not {text!r}")
    return int(match[1]), int(match[2])


@contextmanager
def _print_warnings_and_errors() -> Iterator[None]:
    """Print each distinct warning, and any expected failure, as one line on standard error.

    A failure also ends the command, with exit code 2 for an `InputError`, and 1 for a `TaskError`,
    an `OSError` or Ctrl-C. The tracebacks of a `TaskError` are printed before its message.
    """
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            _print_to_stderr(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", BayeslongWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            _print_to_stderr(f"Error: {error}")
            raise typer.Exit(2) from None
        except BrokenPipeError:
            raise
        except TaskError as error:
            for line in "\n".join(error.tracebacks).splitlines():
                _print_to_stderr(line)
            _print_to_stderr(f"Error: {error}")
            _print_to_stderr("Any fit that did finish is kept for the next run.")
            raise typer.Exit(1) from None
        except OSError as error:
            _print_to_stderr(f"Error: {explain_os_error(error)}")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            _print_to_stderr(
                "Interrupted. Earlier results are as they were, and finished fits are kept."
            )
            raise typer.Exit(1) from None


def _print_to_stderr(message: str) -> None:
    """Print a message on one line of standard error, without any control character."""
    print(printable(message), file=sys.stderr)
