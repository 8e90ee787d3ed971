"""Which figures a report has, and the saving of their files. `charts` draws them."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bayeslong.analysis.hedge_result import Hedge
from bayeslong.charts.fit import forward_rates
from bayeslong.core import provenance
from bayeslong.core.files import writing
from bayeslong.core.labels import file_stems
from bayeslong.core.progress import progress_bar
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.presentation.price_tables import group_instruments
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.trades import UnresolvedTrade
from bayeslong.principles.esscher import Esscher
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting
from bayeslong.rates.posterior import CurvePosterior

_MAX_CHARTED_INSTRUMENTS = 8
# The paths behind the fan chart of survival, in all draws together.
_FAN_PATHS = 20_000
# How many years ahead the forward rates are charted.
_SURFACE_YEARS = 30
# The last bytes of a complete file of each format.
_FILE_ENDINGS = {"png": b"IEND\xaeB`\x82", "pdf": b"%%EOF\n"}


@dataclass(frozen=True)
class FigureSpec:
    """A figure that a report is to have.

    Attributes
    ----------
    kind
        The name by which a template asks for it. The figures of several instruments share one.
    stem
        The name of its files, without a suffix.
    draw
        A function that draws it on the Matplotlib figure that is passed as `figure`.
    fingerprint
        A hash of everything that determines the figure, or "" if it must always be redrawn. The
        hash is stored in the files' metadata, so that a later run can recognise them.
    """

    kind: str
    stem: str
    draw: Callable[..., Any]
    fingerprint: str = ""


def model_report_figures(posterior: Posterior, prices: Prices, job: PricingJob) -> list[FigureSpec]:
    """List the figures of one model's report: of its prices, its fit and any fitted curve."""
    return [
        *_price_figures(prices, job),
        *_forward_rate_figures(posterior, prices, job),
        *_mortality_figures(posterior, job),
        *_curve_figures(job.curve),
    ]


def comparison_figures(comparison: Comparison) -> list[FigureSpec]:
    """List the figures that set several models side by side."""
    return [
        FigureSpec("models", f"models_{stem}", partial(comparison.plot, instrument=name))
        for name, stem in file_stems(charted_instruments(comparison)).items()
    ]


def hedge_figures(hedges: Mapping[str, Hedge]) -> list[FigureSpec]:
    """List a figure for each hedge."""
    return [
        FigureSpec(f"hedge {name}", f"hedge_{stem}", hedges[name].plot)
        for name, stem in file_stems(hedges).items()
    ]


def save_figures(specs: list[FigureSpec], folder: Path, earlier: Path | None) -> None:
    """Make a folder, and write each figure there as PDF and PNG.

    A figure is copied and not drawn if the `earlier` folder has it with the same fingerprint.
    """
    folder.mkdir()
    with progress_bar("Drawing figures", len(specs)) as advance:
        for spec in specs:
            is_copied = earlier and spec.fingerprint and _try_to_copy(spec, earlier, folder)
            if not is_copied:
                _draw(spec, folder)
            advance()


def on_figure(chart: Callable[[Figure], Any]) -> Callable[..., Any]:
    """Make a chart, which takes its target by position, take a `figure` as a `plot` does."""
    return lambda figure: chart(figure)


def _draw(spec: FigureSpec, folder: Path) -> None:
    """Draw a figure, and save it in a folder as PNG and PDF."""
    figure = Figure(dpi=160)
    spec.draw(figure=figure)
    if layout := figure.get_layout_engine():  # Saving would draw all of it once more.
        layout.execute(figure)
    figure.set_layout_engine(None)
    with writing(folder / f"{spec.stem}.png") as path:
        figure.savefig(path, metadata={"Source": spec.fingerprint or None})
    metadata = {"CreationDate": None, "Keywords": spec.fingerprint or None}
    with writing(folder / f"{spec.stem}.pdf") as path:
        figure.savefig(path, dpi=300, metadata=metadata)


def _try_to_copy(spec: FigureSpec, earlier: Path, folder: Path) -> bool:
    """Copy a figure's PNG and PDF from the `earlier` folder, and return whether both were copied.

    A file is copied only if it is complete and contains the figure's fingerprint.
    """
    try:
        files = {
            suffix: (earlier / f"{spec.stem}.{suffix}").read_bytes() for suffix in _FILE_ENDINGS
        }
    except OSError:
        return False
    for suffix, content in files.items():
        if spec.fingerprint.encode() not in content or not content.endswith(_FILE_ENDINGS[suffix]):
            return False
        with writing(folder / f"{spec.stem}.{suffix}") as path:
            path.write_bytes(content)
    return True


def charted_instruments(prices: Prices | Comparison) -> list[str]:
    """Return the names of the first few instruments, which are the ones that get figures.

    A series, as `group_instruments` defines it, is represented by its first instrument.
    """
    return [names[0] for names in group_instruments(prices.terms)][:_MAX_CHARTED_INSTRUMENTS]


def _price_figures(prices: Prices, job: PricingJob) -> Iterator[FigureSpec]:
    """Yield the figures of each charted instrument, then those that concern all the prices."""
    several_draws = count_draws(prices.draws) > 1
    maturity_counts = prices.uncertainty().groupby("instrument", sort=False).size()
    with_schedules = set(prices.schedules()["instrument"])
    with_scenarios = set(prices.scenarios()["instrument"])
    kind: Any
    for name, stem in file_stems(charted_instruments(prices)).items():
        # An instrument of one maturity beside others of many is usually just the quoted one.
        by_maturity = maturity_counts[name] > 1 or maturity_counts.max() == 1
        applies = {
            "densities": several_draws,
            "premium": maturity_counts[name] > 1 and len(job.principles) > 1,
            "uncertainty": several_draws and by_maturity,
            "schedules": name in with_schedules and by_maturity,
            "scenarios": name in with_scenarios,
        }
        for kind, is_applicable in applies.items():
            if is_applicable:
                draw = partial(prices.plot, kind, instrument=name)
                yield FigureSpec(kind, f"{kind}_{stem}", draw)
    calibration = prices.calibration()
    varies_between_draws = calibration["sd"] > 1e-9 * calibration["mean"].abs()
    if varies_between_draws.any():
        yield FigureSpec("calibration", "calibration", partial(prices.plot, "calibration"))
    for kind, table in [("misfit", prices.quotes()), ("sources", prices.sources())]:
        if len(table):
            yield FigureSpec(kind, kind, partial(prices.plot, kind))


def _forward_rate_figures(
    posterior: Posterior, prices: Prices, job: PricingJob
) -> Iterator[FigureSpec]:
    """Yield a figure of the forward death rates, if an Esscher principle has a price of risk.

    There is no figure if it would cover only one age.
    """
    calibrated = prices.calibration().query("predictive.notna()")["principle"].unique()
    names = [name for name in calibrated if isinstance(job.principles[name], Esscher)]
    if not names:
        return
    first, last = posterior.grid.ages or (50, 100)
    ages = first, min(last, job.settings.max_age - 1)
    year = prices.valuation_year
    population = next(iter(posterior.by_population))
    surfaces = {}
    with warnings.catch_warnings(action="ignore"):  # The prices' flags tell of any lost draws.
        for name in [RealWorld.kind, *names]:
            rates = prices.project(posterior, name, population=population).forward_rates(
                ages=ages, years=(year + 1, year + _SURFACE_YEARS)
            )
            surfaces[name] = rates.mean(["chain", "draw", "path"])
    if ages[1] > ages[0]:
        yield FigureSpec(
            "forward_rates", "forward_rates", on_figure(partial(forward_rates, surfaces))
        )


def _curve_figures(curve: Discounting) -> Iterator[FigureSpec]:
    """Yield the figures of a stochastic curve. A flat or a zero curve has none."""
    if isinstance(curve, CurvePosterior):
        for kind, draw in curve.charts.items():
            yield FigureSpec(
                f"curve_{kind}", f"curve_{kind}".replace("_curve", ""), on_figure(draw)
            )


def _mortality_figures(posterior: Posterior, job: PricingJob) -> Iterator[FigureSpec]:
    """Yield a fan chart of survival, and then the charts of the fit.

    The fan chart is for the first instrument that depends on a mortality index, if any does. The
    fit's charts do not depend on what is priced, so they have a fingerprint and can be reused.
    """
    settings = job.settings
    draws = min(settings.draws, posterior.size, _FAN_PATHS)
    dynamics, _ = posterior.dynamics(settings.replace(draws=1))
    trades = (
        UnresolvedTrade.at_each_maturity(name, instrument, dynamics)[0]
        for name, instrument in job.instruments.items()
    )
    if first := next((trade for trade in trades if trade.indices), None):
        index = min(first.indices, key=lambda index: (index.age, index.cohort, index))
        projection = posterior.project(
            paths=_FAN_PATHS // draws,
            **settings.model_dump(include={"max_age", "valuation_year", "seed"}),
            draws=draws,
            population=index.population,
        )
        # The age of a q-forward need not be that of a cohort which the model follows.
        age = index.cohort if dynamics.follows_cohorts else index.age
        yield FigureSpec("survival", "survival", partial(projection.plot, age))
    code = provenance.CURRENT, version("matplotlib")
    facts = code, posterior.model.to_table(), posterior.digest()
    fingerprint = hashlib.sha256(repr(facts).encode()).hexdigest()
    for kind, draw in posterior.charts.items():
        yield FigureSpec(kind, kind, on_figure(draw), fingerprint)
