"""`run.json`: what a run was asked, what it found, and what it ran on."""

import json
import platform
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from bayeslong.core import provenance
from bayeslong.core.files import writing
from bayeslong.data.experience import Experience
from bayeslong.inference.fitted import Fitted
from bayeslong.inference.store import FORMAT_VERSION
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.study.file_hashes import hash_files
from bayeslong.study.fitting import StudyFit
from bayeslong.study.folder import RECORD, list_files
from bayeslong.study.kept_fits import provenance_of
from bayeslong.study.reading import Study
from bayeslong.study.tables import DataSource
from bayeslong.study.warning_log import WarningLog

JsonObject = dict[str, Any]


def write_record(folder: Path, description: JsonObject, log: WarningLog) -> None:
    """Write `run.json`: a run's `description`, its warnings, the code's versions and the outputs.

    The outputs are the files that are in the `folder` now, so call this after writing all others.
    """
    versions = {name: provenance.CURRENT[name] for name in provenance.PACKAGES}
    record = {
        "format_version": FORMAT_VERSION,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        **description,
        "warnings": log.messages(),
        provenance.SOURCE: provenance.CURRENT[provenance.SOURCE],
        "versions": {"python": platform.python_version(), **versions},
        "outputs": list_files(folder),
    }
    with writing(folder / RECORD) as path:
        path.write_text(json.dumps(record, indent=2, default=str) + "\n", encoding="utf-8")


def describe_data(data: Experience) -> JsonObject:
    """Describe one population's data: their label, credit, hash and any conversions."""
    return {
        "population": data.label,
        "credit": data.credit,
        "sha256": data.digest(),
        "conversions": data.conversions,
    }


def describe_run(study: Study, fits: list[StudyFit], prices: Prices | Comparison) -> JsonObject:
    """Describe a pricing run for `run.json`.

    A lone model's fit is under the key "fit". A comparison has "fits" instead, by model name.
    """
    # All fits to data have the same data, so the first speaks for them.
    data_fit = next((fit for fit in fits if fit.origin != "fixed"), fits[0])
    description: JsonObject = {
        "study": _resolved_study(study, fits, data_fit, prices),
        "seed": study.contents.seed,
        "data": _describe_populations(data_fit) | {"files": data_fit.hashes},
    }
    if isinstance(prices, Comparison):
        description["fits"] = {fit.name: _describe_fit(fit) for fit in fits}
        directions: JsonObject = {name: priced.directions for name, priced in prices.items()}
        notes = [f"{fit.name}: {note}" for fit in fits for note in fit.posterior.notes]
    else:
        description["fit"] = _describe_fit(fits[0])
        directions = prices.directions
        notes = list(fits[0].posterior.notes)
    if study.plugins.files:
        description["study"]["plugins"] = list(study.contents.plugins)
        description["plugins"] = hash_files(study.plugins.files)
    if curve := _describe_fitted_curve(study):
        description["study"]["curve"] = description["study"]["curve"] | (study.contents.curve or {})
        description["curve"] = curve
    return description | {
        "flags": prices.flags,
        "directions": directions,
        "notes": [*notes, *prices.notes],
    }


def _resolved_study(
    study: Study, fits: list[StudyFit], data_fit: StudyFit, prices: Prices | Comparison
) -> JsonObject:
    """Return the study's tables with their defaults filled in.

    The tables of data and sampling are included only if `data_fit` was fitted to the study's own
    data, and not if it was loaded or has fixed parameters.
    """
    tables: JsonObject = {"title": study.title}
    if isinstance(prices, Comparison):
        tables["models"] = {fit.name: _resolved_model(study, fit) for fit in fits}
    else:
        tables["model"] = _resolved_model(study, fits[0])
    tables |= study.job.to_tables()
    if prices.valuation_year:
        tables["pricing"]["valuation_year"] = prices.valuation_year
    tables |= study.contents.model_dump(
        include={"books", "hedges", "tables"}, exclude_defaults=True
    )
    populations = data_fit.posterior.experiences
    if data_fit.origin != "loaded" and populations:
        sources = {
            name: _resolved_source(study.sources[name], data) for name, data in populations.items()
        }
        tables |= {"data": sources[""]} if "" in sources else {"populations": sources}
        tables["sampling"] = study.sampling.model_dump(exclude={"seed"})
    return tables


def _resolved_source(source: DataSource, data: Experience) -> JsonObject:
    """Return a population's section of the study file, with the ages and years that were read."""
    ranges = {"ages": list(data.age_span), "years": data.years[[0, -1]].tolist()}
    return source.model_dump(exclude_defaults=True) | ranges


def _resolved_model(study: Study, fit: StudyFit) -> JsonObject:
    """Return the study file's `[model]` section for a fit, with any fixed parameters."""
    if fit.entry and fit.entry.scenario_file:
        return (study.contents.models or {"": study.contents.model or {}})[fit.name]
    table = fit.posterior.model.to_table()
    if fit.entry and fit.entry.centred_on:
        table["centred_on"] = fit.entry.centred_on.terms
    if fit.entry and fit.entry.fixed:
        return table | {"fixed": fit.entry.fixed}
    return table


def _describe_populations(fit: StudyFit) -> JsonObject:
    """Describe the data behind a fit: one population's, several under `populations`, or none."""
    populations = {name: describe_data(data) for name, data in fit.posterior.experiences.items()}
    if "" in populations:
        return populations[""]
    return {"populations": populations} if populations else {}


def _describe_fit(fit: StudyFit) -> JsonObject:
    """Describe a mortality fit: its origin, criteria and diagnostics, and the code that made it."""
    folder = {"folder": fit.folder} if fit.folder else {}
    posterior = fit.posterior
    tables = [
        describe_data(part.best_estimate_table)
        for part in posterior.by_population.values()
        if part.best_estimate_table is not None
    ]
    return {
        "origin": fit.origin,
        **folder,
        **({"files": fit.hashes} if fit.origin == "fixed" and fit.hashes else {}),
        **({"centred_on": tables} if tables else {}),
        **posterior.criteria,
        **_describe_sampling(posterior),
        "provenance": provenance_of(posterior) or None,
    }


def _describe_sampling(fit: Fitted) -> JsonObject:
    """Return a fit's diagnostics, and how it was sampled if its statistics name the sampler."""
    description = asdict(fit.diagnostics)
    statistics = fit.sample_stats
    if statistics is not None and "sampler" in statistics.attrs:
        description["sampler"] = statistics.attrs["sampler"]
        description["target_accept"] = float(statistics.attrs["target_accept"])
        description["largest_tree_depth"] = int(statistics["tree_depth"].max())
    return description


def _describe_fitted_curve(study: Study) -> JsonObject | None:
    """Describe the fit of the study's curve, or return None if it was not fitted to yields."""
    curve = study.job.curve
    if not (isinstance(curve, CurvePosterior) and curve.yields):
        return None
    return {
        "yields": str(curve.yields),
        "sha256": curve.yields.digest(),
        "files": hash_files(study.curve.files),
        **curve.criteria,
        "rmse_bp": curve.errors()["rmse_bp"].tolist(),
        **_describe_sampling(curve),
        "notes": curve.notes,
        "provenance": provenance_of(curve) or None,
    }
