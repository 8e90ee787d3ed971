"""A study's run: fit, price, and write every output."""

import json
import platform
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import pandas as pd

from bayeslong.core.errors import located, warn
from bayeslong.inference.store import FORMAT_VERSION
from bayeslong.pricing.engine import run_job
from bayeslong.pricing.prices import Prices
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.report.page import write_report
from bayeslong.study.fitting import Fit, hashes_of, own_fit, saved_fit
from bayeslong.study.folder import CURVE, POSTERIOR, RECORD, OutputFolder, listing
from bayeslong.study.reading import Study

_PACKAGES = [
    "bayeslong",
    "pymc",
    "pytensor",
    "nutpie",
    "numba",
    "arviz-stats",
    "numpy",
    "scipy",
    "pandas",
    "xarray",
]


def run_study(
    study: Study, out: Path, *, posterior: Path | None = None, hmd_dir: Path | None = None
) -> tuple[Fit, Prices]:
    """Run a study into a folder. If anything fails, what the folder held is left as it was."""
    folder, seconds = OutputFolder(out), {}

    @contextmanager
    def timed(step: str) -> Iterator[None]:
        began = time.perf_counter()
        yield
        seconds[step] = round(time.perf_counter() - began, 3)

    with timed("fit"):
        fit = saved_fit(study, posterior, hmd_dir) if posterior else own_fit(study, folder, hmd_dir)
    with timed("curve"), located(f"{study.path}: [curve]"):
        curve = study.rates.settled(study.sampling, folder)
    study = replace(study, job=replace(study.job, curve=curve))
    with timed("pricing"), located(str(study.path)):
        prices = run_job(fit.posterior, study.job, progress=True)
    for note in prices.notes:
        warn(note)
    if prices.flags:
        warn(f"Some prices are flagged, as the table explains: {', '.join(prices.flags)}.")
    folder.check_writable()
    with folder.staging() as stage:
        with timed("outputs"):
            _write_results(study, fit, prices, stage)
        record = _record(study, fit, prices) | {"seconds": seconds, "outputs": listing(stage)}
        (stage / RECORD).write_text(
            json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8"
        )
    return fit, prices


def _write_results(study: Study, fit: Fit, prices: Prices, stage: Path) -> None:
    prices.summary().to_csv(stage / "prices.csv", index=False)
    prices.calibration().to_csv(stage / "calibration.csv", index=False)
    parameters = [fit.posterior.summary()]
    if isinstance(curve := study.job.curve, CurvePosterior):
        parameters.append(curve.summary())
        curve.save(stage / CURVE)
    pd.concat(parameters).to_csv(stage / "parameters.csv", index=False)
    for name, table in [("quotes", prices.quotes()), ("sources", prices.sources())]:
        if len(table):
            table.to_csv(stage / f"{name}.csv", index=False)
    fit.posterior.save(stage / POSTERIOR)
    prices.save(stage / "prices.nc")
    write_report(study.title, fit.posterior, prices, study.job, stage)


def _record(study: Study, fit: Fit, prices: Prices) -> dict[str, Any]:
    posterior, data = fit.posterior, fit.posterior.experience
    resolved = {"title": study.title, "model": posterior.model.to_table(), **study.job.to_tables()}
    if prices.valuation_year:
        resolved["pricing"]["valuation_year"] = prices.valuation_year
    if fit.origin == "fixed" and study.outline.model:
        resolved["model"]["fixed"] = study.outline.model["fixed"]
    elif fit.origin != "loaded" and study.source and data:
        spans = {"ages": data.ages[[0, -1]].tolist(), "years": data.years[[0, -1]].tolist()}
        resolved["data"] = study.source.model_dump(exclude_none=True) | spans
        resolved["sampling"] = study.sampling.model_dump(exclude={"seed"})
    curve: dict[str, Any] = {}
    if isinstance(rates := study.job.curve, CurvePosterior) and rates.yields:
        resolved["curve"] = resolved["curve"] | study.outline.curve
        curve["curve"] = {
            "yields": str(rates.yields),
            "sha256": rates.yields.digest(),
            "files": hashes_of(study.rates.files),
            **rates.criteria,
            "rmse_bp": rates.errors()["rmse_bp"].tolist(),
            **asdict(rates.diagnostics),
            "notes": rates.notes,
        }
    source = (
        {"population": data.label, "credit": data.credit, "sha256": data.digest()} if data else {}
    )
    return {
        "format_version": FORMAT_VERSION,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "study": resolved,
        "seed": study.outline.seed,
        "data": source | {"files": fit.hashes},
        "fit": {
            "origin": fit.origin,
            **posterior.criteria,
            **asdict(posterior.diagnostics),
        },
        **curve,
        "flags": prices.flags,
        "notes": [*posterior.notes, *prices.notes],
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in _PACKAGES},
    }
