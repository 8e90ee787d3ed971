"""Which figures a report has, and their files."""

import hashlib
import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bayeslong.analysis.hedge import Hedge
from bayeslong.charts.fit import forward_rates
from bayeslong.core import provenance
from bayeslong.core.files import writing
from bayeslong.core.labels import stems
from bayeslong.core.progress import progress_bar
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.job import Job
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.trades import UnresolvedTrade
from bayeslong.principles.esscher import Esscher
from bayeslong.principles.real_world import RealWorld
from bayeslong.rates.curves import Discounting
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.numbers import series

_MOST_INSTRUMENTS = 8
_FAN_PATHS = 20_000
_SURFACE_YEARS = 30
_LAST_BYTES = {"png": b"IEND\xaeB`\x82", "pdf": b"%%EOF\n"}


@dataclass(frozen=True)
class Exhibit:
    """A figure of some `kind`, perhaps for one instrument, saved under the name `stem`.

    Any `basis` is a hash of all that it shows, by which an earlier run's picture is known.
    """

    kind: str
    stem: str
    draw: Callable[..., Any]
    basis: str = ""


def of_study(posterior: Posterior, prices: Prices, job: Job) -> list[Exhibit]:
    """List the figures that apply to one model's prices."""
    return [
        *_of_prices(prices, job),
        *_of_measures(posterior, prices, job),
        *_of_model(posterior, job),
        *_of_curve(job.curve),
    ]


def of_comparison(comparison: Comparison) -> list[Exhibit]:
    """List the figures that set several models side by side."""
    return [
        Exhibit("models", f"models_{stem}", partial(comparison.plot, instrument=name))
        for name, stem in stems(charted(comparison)).items()
    ]


def of_hedges(hedges: Mapping[str, Hedge]) -> list[Exhibit]:
    """List a figure for each hedge."""
    return [
        Exhibit(f"hedge {n}", f"hedge_{stem}", hedges[n].plot) for n, stem in stems(hedges).items()
    ]


def save_figures(exhibits: list[Exhibit], folder: Path, earlier: Path | None) -> None:
    """Write each figure as PDF and PNG, or copy both from an `earlier` folder that has them."""
    folder.mkdir()
    with progress_bar("Drawing figures", len(exhibits)) as advance:
        for exhibit in exhibits:
            if not (earlier and exhibit.basis and _copied(exhibit, earlier, folder)):
                _draw(exhibit, folder)
            advance()


def _draw(exhibit: Exhibit, folder: Path) -> None:
    figure = Figure(dpi=160)
    exhibit.draw(figure=figure)
    if layout := figure.get_layout_engine():  # Saving would draw all of it once more.
        layout.execute(figure)
    figure.set_layout_engine(None)
    with writing(folder / f"{exhibit.stem}.png") as path:
        figure.savefig(path, metadata={"Source": exhibit.basis or None})
    about = {"CreationDate": None, "Keywords": exhibit.basis or None}
    with writing(folder / f"{exhibit.stem}.pdf") as path:
        figure.savefig(path, dpi=300, metadata=about)


def _copied(exhibit: Exhibit, earlier: Path, folder: Path) -> bool:
    """Copy a figure's files, if both are whole and carry its basis."""
    try:
        files = {end: (earlier / f"{exhibit.stem}.{end}").read_bytes() for end in _LAST_BYTES}
    except OSError:
        return False
    for end, content in files.items():
        if exhibit.basis.encode() not in content or not content.endswith(_LAST_BYTES[end]):
            return False
        with writing(folder / f"{exhibit.stem}.{end}") as path:
            path.write_bytes(content)
    return True


def charted(prices: Prices | Comparison) -> list[str]:
    """Return the instruments that get figures: the first few, and just one of a series."""
    return [names[0] for names in series(prices)][:_MOST_INSTRUMENTS]


def _of_prices(prices: Prices, job: Job) -> Iterator[Exhibit]:
    several_draws = count_draws(prices.draws) > 1
    counts = prices.uncertainty().groupby("instrument", sort=False).size()
    traded, varied = (set(t["instrument"]) for t in (prices.schedules(), prices.scenarios()))
    kind: Any
    for name, stem in stems(charted(prices)).items():
        # An instrument of one maturity beside others of many is usually just the quoted one.
        by_maturity = counts[name] > 1 or counts.max() == 1
        applies = {
            "densities": several_draws,
            "premium": counts[name] > 1 and len(job.principles) > 1,
            "uncertainty": several_draws and by_maturity,
            "schedules": name in traded and by_maturity,
            "scenarios": name in varied,
        }
        for kind in filter(applies.__getitem__, applies):
            yield Exhibit(kind, f"{kind}_{stem}", partial(prices.plot, kind, instrument=name))
    fitted = prices.calibration()
    if (fitted["sd"] > 1e-9 * fitted["mean"].abs()).any():
        yield Exhibit("calibration", "calibration", partial(prices.plot, "calibration"))
    for kind, table in [("misfit", prices.quotes()), ("sources", prices.sources())]:
        if len(table):
            yield Exhibit(kind, kind, partial(prices.plot, kind))


def _of_measures(posterior: Posterior, prices: Prices, job: Job) -> Iterator[Exhibit]:
    """Chart the forward rates, if an Esscher transform has a price of risk."""
    found = prices.calibration().query("predictive.notna()")["principle"].unique()
    names = [name for name in found if isinstance(job.principles[name], Esscher)]
    if not names:
        return
    first, last = posterior.grid.ages or (50, 100)
    year, ages = prices.valuation_year, (first, min(last, job.settings.max_age - 1))
    surfaces, population = {}, next(iter(posterior.parts))
    with warnings.catch_warnings(action="ignore"):  # The prices' flags tell of any lost draws.
        for name in [RealWorld.kind, *names]:
            rates = prices.project(posterior, name, population=population).forward_rates(
                ages=ages, years=(year + 1, year + _SURFACE_YEARS)
            )
            surfaces[name] = rates.mean(["chain", "draw", "path"])
    if ages[1] > ages[0]:
        yield Exhibit("forward_rates", "forward_rates", partial(forward_rates, surfaces))


def _of_curve(curve: Discounting) -> Iterator[Exhibit]:
    if isinstance(curve, CurvePosterior):
        for kind, draw in curve.charts.items():
            yield Exhibit(f"curve_{kind}", f"curve_{kind}".replace("_curve", ""), draw)


def _of_model(posterior: Posterior, job: Job) -> Iterator[Exhibit]:
    settings = job.settings
    draws = min(settings.draws, posterior.size, _FAN_PATHS)
    dynamics, _ = posterior.dynamics(settings.replace(draws=1))
    drafts = (
        UnresolvedTrade.all_of(name, each, dynamics)[0] for name, each in job.instruments.items()
    )
    if first := next((draft for draft in drafts if draft.indices), None):
        index = min(first.indices, key=lambda index: (index.age, index.cohort, index))
        projection = posterior.project(
            paths=_FAN_PATHS // draws,
            **settings.model_dump(include={"max_age", "valuation_year", "seed"}),
            draws=draws,
            population=index.population,
        )
        # The age of a q-forward need not be that of a cohort which the model follows.
        age = index.cohort if dynamics.follows_cohorts else index.age
        yield Exhibit("survival", "survival", partial(projection.plot, age))
    code = provenance.CURRENT, version("matplotlib")
    facts = code, posterior.model.to_table(), posterior.digest()
    basis = hashlib.sha256(repr(facts).encode()).hexdigest()
    for kind, draw in posterior.charts.items():
        yield Exhibit(kind, kind, draw, basis)
