"""The `bayeslong` command: parse, call, print."""

import io
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Annotated, Any

import typer

from bayeslong import __version__
from bayeslong.core.errors import BayeslongWarning, InputError, choose

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
_FOLDER = Path(str(resources.files("bayeslong.study") / "templates"))
TEMPLATES = {path.stem: path for path in sorted(_FOLDER.glob("*.toml"))}
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the outputs.")]


def _show_version(asked: bool) -> None:
    if asked:
        print(f"bayeslong {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Price longevity risk, with a posterior distribution for every price."""


@app.command()
def demo(out: Out = Path("results/demo")) -> None:
    """Run the bundled study: S-forwards on Danish men under four principles."""
    run(TEMPLATES["demo"], out)


@app.command()
def run(
    study: Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.")],
    out: Out,
    posterior: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Price this saved posterior; skip the fit.")
    ] = None,
    hmd_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder of HMD downloads; by default $BAYESLONG_HMD."),
    ] = None,
) -> None:
    """Fit, calibrate, price and report.

    A fit already in the output folder is reused if data, model, sampling and seed are unchanged.
    """
    # These bring in matplotlib and more, which --help and init can do without.
    from bayeslong.report.terminal import print_hedges, print_prices
    from bayeslong.study.reading import read_study
    from bayeslong.study.running import run_study

    with _plain_messages():
        plan = read_study(study)
        fits, prices, hedges = run_study(plan, out, posterior=posterior, hmd_dir=hmd_dir)
        if reused := [fit.name for fit in fits if fit.origin == "reused"]:
            which = f" of {', '.join(reused)}" * any(reused)
            _tell(f"Reused the fit{which} in {out}: data, model, sampling and seed are unchanged.")
        print_prices(plan.title, [fit.posterior for fit in fits], prices)
        for model, own in hedges.items():
            print_hedges(model, own)
        print(f"\nReport: {out / 'report.html'}")


@app.command()
def init(
    template: Annotated[str, typer.Argument(help=f"One of: {', '.join(TEMPLATES)}.")] = "starter",
    out: Annotated[Path, typer.Option(metavar="FILE", help="The file to write.")] = Path(
        "study.toml"
    ),
) -> None:
    """Write a commented study file to start from."""
    with _plain_messages():
        text = choose("template", template, TEMPLATES).read_text(encoding="utf-8")
        if out.exists():
            raise InputError(f"{out} exists already; choose another name with --out")
        out.parent.mkdir(parents=True, exist_ok=True)
        out.write_text(text, encoding="utf-8")
        print(f"Wrote {out}. Edit it, then: bayeslong run {out} --out results/{out.stem}")


def main() -> None:
    """Run the command. It exits with 0 on success, 2 for bad input and 1 otherwise."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A title must not fail a finished run.
    app(prog_name="bayeslong")


@contextmanager
def _plain_messages() -> Iterator[None]:
    """Show warnings and expected failures as single lines on standard error."""

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        _tell(f"Warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", BayeslongWarning)
        warnings.showwarning = show
        try:
            yield
        except InputError as error:
            _tell(f"Error: {error}")
            raise typer.Exit(2) from None
        except BrokenPipeError:
            raise
        except OSError as error:
            _tell(f"Error: {error}")
            raise typer.Exit(1) from None
        except KeyboardInterrupt:
            _tell("Interrupted. Earlier results are as they were.")
            raise typer.Exit(1) from None


def _tell(message: str) -> None:
    print(message, file=sys.stderr)
