"""Which figures a report has, and their files."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from bayeslong.core.progress import progress_bar
from bayeslong.dynamics.cohorts import CohortDynamics
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import Job
from bayeslong.pricing.lines import Draft
from bayeslong.pricing.prices import Prices
from bayeslong.rates.curves import Discounting
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.numbers import series

_MOST_INSTRUMENTS = 8
_FAN_PATHS = 20_000


@dataclass(frozen=True)
class Exhibit:
    """A figure of some `kind`, perhaps for one instrument, saved under the name `stem`."""

    kind: str
    stem: str
    draw: Callable[..., Any]


def save_figures(posterior: Posterior, prices: Prices, job: Job, folder: Path) -> list[Exhibit]:
    """Write every figure that applies as PDF and PNG."""
    exhibits = [*_of_prices(prices, job), *_of_model(posterior, job), *_of_curve(job.curve)]
    folder.mkdir()
    with progress_bar("Drawing figures", len(exhibits)) as advance:
        for exhibit in exhibits:
            figure = Figure()
            exhibit.draw(figure=figure)
            figure.savefig(folder / f"{exhibit.stem}.png", dpi=160)
            figure.set_layout_engine("none")  # The layout is settled, and is the slow part.
            figure.savefig(folder / f"{exhibit.stem}.pdf", dpi=300, metadata={"CreationDate": None})
            advance()
    return exhibits


def charted(prices: Prices) -> list[str]:
    """Return the instruments that get figures: the first few, and just one of a series."""
    return [names[0] for names in series(prices)][:_MOST_INSTRUMENTS]


def _of_prices(prices: Prices, job: Job) -> Iterator[Exhibit]:
    several_draws = prices.draws.sizes["chain"] * prices.draws.sizes["draw"] > 1
    counts = prices.uncertainty().groupby("instrument", sort=False).size()
    traded, varied = (set(t["instrument"]) for t in (prices.schedules(), prices.scenarios()))
    stems: list[str] = []
    kind: Any
    for name in charted(prices):
        stem = re.sub(r"[^a-z0-9]+", "_", name.lower())[:40]
        stems.append(f"{stem}_{len(stems) + 1}" if stem in stems else stem)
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
            yield Exhibit(kind, f"{kind}_{stems[-1]}", partial(prices.plot, kind, instrument=name))
    if several_draws and len(prices.calibration()):
        yield Exhibit("calibration", "calibration", partial(prices.plot, "calibration"))
    for kind, table in [("misfit", prices.quotes()), ("sources", prices.sources())]:
        if len(table):
            yield Exhibit(kind, kind, partial(prices.plot, kind))


def _of_curve(curve: Discounting) -> Iterator[Exhibit]:
    if isinstance(curve, CurvePosterior):
        for kind, draw in curve.charts.items():
            yield Exhibit(f"curve_{kind}", f"curve_{kind}".replace("_curve", ""), draw)


def _of_model(posterior: Posterior, job: Job) -> Iterator[Exhibit]:
    settings = job.settings
    draws = min(settings.draws, posterior.size, _FAN_PATHS)
    projection = posterior.project(
        paths=_FAN_PATHS // draws,
        **settings.model_dump(include={"max_age", "valuation_year", "seed"}),
        draws=draws,
    )
    dynamics, _ = posterior.dynamics(settings.replace(draws=1))
    # The age of a q-forward need not be that of a cohort which the model follows.
    drafts = (Draft.all_of(name, each, dynamics)[0] for name, each in job.instruments.items())
    if first := next((draft for draft in drafts if draft.indices), None):
        cohort = min(index.cohort for index in first.indices)
        age = cohort if isinstance(dynamics, CohortDynamics) else first.instrument.age
        yield Exhibit("survival", "survival", partial(projection.plot, age))
    for kind, draw in posterior.charts.items():
        yield Exhibit(kind, kind, draw)
