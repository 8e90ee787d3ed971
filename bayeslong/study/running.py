"""A study's run: fit, price, and write every output."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bayeslong.analysis.hedge import Hedge
from bayeslong.analysis.hedging import run_hedge
from bayeslong.core.errors import error_context, warn
from bayeslong.core.labels import label
from bayeslong.core.tasks import Runner
from bayeslong.pricing.comparison import Comparison, run_comparison
from bayeslong.pricing.job import Job
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.run import run_job
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.csv_files import write_csv
from bayeslong.report.page import write_comparison, write_report
from bayeslong.study.fitting import StudyFit, own_fits, saved_fit
from bayeslong.study.folder import CURVE, POSTERIOR, OutputFolder
from bayeslong.study.reading import Study
from bayeslong.study.record import record, write_record

# By each model's name, its hedges by theirs.
Hedges = dict[str, dict[str, Hedge]]


def run_study(
    study: Study,
    out: Path,
    runner: Runner,
    *,
    posterior: Path | None = None,
    hmd_dir: Path | None = None,
) -> tuple[list[StudyFit], Prices | Comparison, Hedges]:
    """Run a study into a folder. If anything fails, what the folder held is left as it was."""
    folder, seconds = OutputFolder(out), {}
    folder.recover()
    runner = runner.replace(keep=folder.tasks)
    runner.check()

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[step] = round(time.perf_counter() - began, 3)

    with timed("fit"):
        fits = (
            [saved_fit(study, posterior, hmd_dir)]
            if posterior
            else own_fits(study, folder, runner, hmd_dir)
        )
    with timed("curve"), error_context(f"{study.path}: [curve]"):
        curve = study.rates.settled(study.sampling, folder)
    study = replace(study, job=replace(study.job, curve=curve))
    with timed("pricing"), error_context(str(study.path)):
        prices = _priced(fits, study.job, runner)
    with timed("hedges"), error_context(str(study.path)):
        hedges = {fit.name: _hedged(fit, study) for fit in fits}
    remarks = (note for own in hedges.values() for hedge in own.values() for note in hedge.notes)
    for note in dict.fromkeys([*prices.notes, *remarks]):
        warn(note)
    if prices.flags:
        warn(f"Some prices are flagged, as the table explains: {', '.join(prices.flags)}.")
    folder.check_writable()
    with folder.staging() as stage:
        with timed("outputs"):
            _write_results(study, fits, prices, hedges, stage, out)
        write_record(stage, record(study, fits, prices) | {"seconds": seconds})
    return fits, prices, hedges


def _priced(fits: list[StudyFit], job: Job, runner: Runner) -> Prices | Comparison:
    if not fits[0].name:
        return run_job(fits[0].posterior, job, progress=True, runner=runner)
    return run_comparison(
        {fit.name: fit.posterior for fit in fits}, job, progress=True, runner=runner
    )


def _hedged(fit: StudyFit, study: Study) -> dict[str, Hedge]:
    found = {}
    for name, task in study.hedges.items():
        with error_context(f"[hedges.{name}]" + f" under {fit.name}" * bool(fit.name)):
            task = replace(task, job=replace(task.job, curve=study.job.curve))
            found[name] = run_hedge(fit.posterior, task, name, progress=True, model=fit.name)
    return found


def _write_results(
    study: Study,
    fits: list[StudyFit],
    prices: Prices | Comparison,
    hedges: Hedges,
    stage: Path,
    out: Path,
) -> None:
    job = study.job
    if isinstance(job.curve, CurvePosterior):
        job.curve.save(stage / CURVE)
    if isinstance(prices, Prices):
        _write_model(study.title, fits[0], prices, hedges, job, stage, out)
        return
    for fit in fits:
        own, place = prices[fit.name], stage / fit.folder
        place.mkdir(parents=True)
        its_job = job.without(job.instruments.keys() - own.terms.keys())
        _write_model(
            f"{study.title}: {label(fit.name)}", fit, own, hedges, its_job, place, out / fit.folder
        )
    _write_tables(fits, prices, hedges, job, stage)
    placed = {fit.name: (fit.posterior, fit.folder) for fit in fits}
    write_comparison(study.title, placed, prices, job, stage)


def _write_model(
    title: str, fit: StudyFit, prices: Prices, hedges: Hedges, job: Job, folder: Path, earlier: Path
) -> None:
    _write_tables([fit], prices, hedges, job, folder)
    for name in ("quotes", "sources", "negotiation", "model_risk", "prior_sensitivity"):
        if len(table := getattr(prices, name)()):
            write_csv(table, folder / f"{name}.csv")
    fit.posterior.save(folder / POSTERIOR)
    prices.save(folder / "prices.nc")
    write_report(title, fit.posterior, prices, hedges[fit.name], job, folder, earlier)


def _write_tables(
    fits: list[StudyFit], prices: Prices | Comparison, hedges: Hedges, job: Job, folder: Path
) -> None:
    if found := [hedge.summary() for fit in fits for hedge in hedges[fit.name].values()]:
        write_csv(pd.concat(found), folder / "hedges.csv")
    write_csv(prices.summary(), folder / "prices.csv")
    write_csv(prices.calibration(), folder / "calibration.csv")
    parameters = [
        fit.posterior.summary().assign(model=fit.name or fit.posterior.model.kind) for fit in fits
    ]
    if isinstance(job.curve, CurvePosterior):
        parameters.append(job.curve.summary())
    write_csv(pd.concat(parameters), folder / "parameters.csv")
