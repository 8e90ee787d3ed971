"""The `run` command: fit a study's models, price and hedge, and write every output."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import pandas as pd

from bayeslong.analysis.hedge_result import Hedge
from bayeslong.analysis.hedging import run_hedge
from bayeslong.core.errors import error_context, prefix_warnings, warn
from bayeslong.core.labels import label
from bayeslong.core.tasks import Runner
from bayeslong.mortality.projection_summary import ProjectionSummary, summarise_projection
from bayeslong.pricing.comparison import Comparison, run_comparison
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.run import run_job
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.csv_files import write_csv
from bayeslong.report.page import write_comparison, write_report
from bayeslong.study.fitting import StudyFit, fit_models, load_fit, read_data_of_all_ages
from bayeslong.study.folder import CURVE, POSTERIOR, OutputFolder
from bayeslong.study.reading import Study
from bayeslong.study.record import describe_run, write_record
from bayeslong.study.warning_log import WarningLog, omit_from_report

# The hedges under each model: by the model's name, and then by the hedge's.
Hedges = dict[str, dict[str, Hedge]]

# The methods of `Prices` whose tables are written, each under its own name, unless they are empty.
_OPTIONAL_TABLES = "quotes", "sources", "negotiation", "model_risk", "prior_sensitivity"


def run_study(
    study: Study,
    out: Path,
    runner: Runner,
    log: WarningLog,
    *,
    posterior: Path | None = None,
    hmd_dir: Path | None = None,
) -> tuple[list[StudyFit], Prices | Comparison, Hedges]:
    """Run a study, and write its outputs to a folder.

    If anything fails, the folder's earlier results are left as they were. Finished fits and tasks
    stay in its subfolder `.unfinished`, for the next run to reuse.

    Parameters
    ----------
    study, out
        The study, and the folder for its outputs.
    runner
        Where the fits and the blocks of draws run.
    log
        The log of warnings, which must have been collecting since before the study was read.
    posterior
        The file of a saved posterior, to price in place of the study's own models.
    hmd_dir
        The folder of downloads from the Human Mortality Database.

    Returns
    -------
    fits, prices, hedges
        Each model's posterior; the prices, which are a `Comparison` under `[models.NAME]`; and the
        hedges under each model.
    """
    folder = OutputFolder(out)
    folder.recover()
    runner = runner.replace(keep=folder.tasks)
    runner.check()
    seconds = {}

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[step] = round(time.perf_counter() - began, 3)

    with timed("fit"):
        if posterior:
            fits = [load_fit(study, posterior, hmd_dir)]
        else:
            fits = fit_models(study, folder, runner, hmd_dir)
    with timed("curve"), error_context(f"{study.path}: [curve]"), omit_from_report():
        curve = study.curve.fit_or_reuse(study.sampling, folder)
    study = replace(study, job=replace(study.job, curve=curve))
    with timed("pricing"), error_context(str(study.path)):
        prices = _price_or_compare(fits, study.job, runner)
    with timed("hedges"), error_context(str(study.path)):
        hedges = {fit.name: _run_hedges(fit, study) for fit in fits}
    with timed("projection"), error_context(str(study.path)):
        projections = _summarise_projections(study, fits, hmd_dir)
    with omit_from_report():  # It has each of these beside the figures that it concerns.
        _warn_of_notes_and_flags(prices, hedges)
        for name, projection in projections.items():
            for text in projection.warnings:
                warn(f"{name}: {text}" if name else text)
    folder.check_writable()
    with folder.staging() as stage:
        with timed("outputs"):
            _write_results(study, fits, prices, hedges, projections, log, stage, out)
        write_record(stage, describe_run(study, fits, prices) | {"seconds": seconds}, log)
    return fits, prices, hedges


def _price_or_compare(fits: list[StudyFit], job: PricingJob, runner: Runner) -> Prices | Comparison:
    """Price a job under a lone unnamed model, or return a `Comparison` of the named models."""
    if not fits[0].name:
        return run_job(fits[0].posterior, job, progress=True, runner=runner)
    posteriors = {fit.name: fit.posterior for fit in fits}
    return run_comparison(posteriors, job, progress=True, runner=runner)


def _run_hedges(fit: StudyFit, study: Study) -> dict[str, Hedge]:
    """Find each of the study's hedges under one model, with the curve that the study prices on."""
    under_model = f" under {fit.name}" if fit.name else ""
    hedges = {}
    for name, hedge_job in study.hedges.items():
        with error_context(f"[hedges.{name}]{under_model}"):
            hedge_job = replace(hedge_job, job=replace(hedge_job.job, curve=study.job.curve))
            hedges[name] = run_hedge(fit.posterior, hedge_job, name, progress=True, model=fit.name)
    return hedges


def _summarise_projections(
    study: Study, fits: list[StudyFit], hmd_dir: Path | None
) -> dict[str, ProjectionSummary]:
    """Return by model its life expectancies and improvements, beside the data and the tables.

    The data of a fit are read again at all their ages, since a projection goes beyond those fitted.
    """
    data = read_data_of_all_ages(study, hmd_dir)
    summaries = {}
    for fit in fits:
        tables = {
            name: table.tables_for(fit.posterior, hmd_dir) for name, table in study.tables.items()
        }
        own_data = data if fit.origin in ("fitted", "reused") else {}
        summaries[fit.name] = summarise_projection(
            fit.posterior, study.job.settings, tables, own_data
        )
    return summaries


def _warn_of_notes_and_flags(prices: Prices | Comparison, hedges: Hedges) -> None:
    """Warn once of each note of the prices and the hedges, and list the prices' flags."""
    notes = list(prices.notes)
    for model_hedges in hedges.values():
        for hedge in model_hedges.values():
            notes += hedge.notes
    for note in dict.fromkeys(notes):
        warn(note)
    if prices.flags:
        warn(f"Some prices are flagged, as the table explains: {', '.join(prices.flags)}.")


def _write_results(
    study: Study,
    fits: list[StudyFit],
    prices: Prices | Comparison,
    hedges: Hedges,
    projections: dict[str, ProjectionSummary],
    log: WarningLog,
    stage: Path,
    out: Path,
) -> None:
    """Write every output except `run.json` into the folder `stage`.

    `out` is the final folder, from which an earlier run's figures may be copied. With named models,
    each gets a subfolder with its own outputs, and the comparison goes in `stage` itself.
    """
    job = study.job
    notes = [*prices.notes, *(note for fit in fits for note in fit.posterior.notes)]
    if isinstance(job.curve, CurvePosterior):
        job.curve.save(stage / CURVE)
        notes += job.curve.notes
    list_warnings = partial(log.for_report, notes)
    if isinstance(prices, Prices):
        (fit,) = fits
        _write_model_files(fit, prices, hedges, job, stage)
        write_report(
            study.title,
            fit.posterior,
            prices,
            hedges[fit.name],
            job,
            stage,
            out,
            list_warnings,
            projections[fit.name],
        )
        return
    # A warning from drawing one model's figures does not belong on the next model's page.
    shared_warnings = list_warnings()
    for fit in fits:
        model_prices = prices[fit.name]
        model_job = job.without(job.instruments.keys() - model_prices.terms.keys())
        subfolder = stage / fit.folder
        subfolder.mkdir(parents=True)
        _write_model_files(fit, model_prices, hedges, model_job, subfolder)
        with prefix_warnings(fit.name):
            write_report(
                f"{study.title}: {label(fit.name)}",
                fit.posterior,
                model_prices,
                hedges[fit.name],
                model_job,
                subfolder,
                out / fit.folder,
                shared_warnings.copy,
                projections[fit.name],
            )
    _write_main_tables(fits, prices, hedges, job, stage)
    posteriors_and_folders = {fit.name: (fit.posterior, fit.folder) for fit in fits}
    write_comparison(
        study.title, posteriors_and_folders, prices, job, stage, list_warnings, projections
    )


def _write_model_files(
    fit: StudyFit, prices: Prices, hedges: Hedges, job: PricingJob, folder: Path
) -> None:
    """Write one model's CSV tables, and the netCDF files of its posterior and prices."""
    _write_main_tables([fit], prices, hedges, job, folder)
    for name in _OPTIONAL_TABLES:
        table = getattr(prices, name)()
        if len(table):
            write_csv(table, folder / f"{name}.csv")
    fit.posterior.save(folder / POSTERIOR)
    prices.save(folder / "prices.nc")


def _write_main_tables(
    fits: list[StudyFit], prices: Prices | Comparison, hedges: Hedges, job: PricingJob, folder: Path
) -> None:
    """Write the CSV tables of prices, calibration, parameters and any hedges, for some models."""
    if summaries := [hedge.summary() for fit in fits for hedge in hedges[fit.name].values()]:
        write_csv(pd.concat(summaries), folder / "hedges.csv")
    write_csv(prices.summary(), folder / "prices.csv")
    write_csv(prices.calibration(), folder / "calibration.csv")
    parameters = [
        fit.posterior.summary().assign(model=fit.name or fit.posterior.model.kind) for fit in fits
    ]
    if isinstance(job.curve, CurvePosterior):
        parameters.append(job.curve.summary())
    write_csv(pd.concat(parameters), folder / "parameters.csv")
