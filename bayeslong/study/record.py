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
from bayeslong.inference.store import FORMAT_VERSION
from bayeslong.pricing.comparison import Comparison
from bayeslong.pricing.prices import Prices
from bayeslong.rates.posterior import CurvePosterior
from bayeslong.study.fitting import StudyFit, hashes_of
from bayeslong.study.folder import RECORD, listing
from bayeslong.study.kept_fits import provenance_of
from bayeslong.study.reading import Study
from bayeslong.study.tables import Source, Table


def write_record(folder: Path, facts: Table) -> None:
    """Write some facts of a run, with those that every run has, beside all its other outputs."""
    versions = {"python": platform.python_version()}
    versions |= {name: provenance.CURRENT[name] for name in provenance.PACKAGES}
    finished = datetime.now(UTC).isoformat(timespec="seconds")
    whole = {"format_version": FORMAT_VERSION, "finished": finished, **facts}
    whole[provenance.SOURCE] = provenance.CURRENT[provenance.SOURCE]
    whole |= {"versions": versions, "outputs": listing(folder)}
    with writing(folder / RECORD) as path:
        path.write_text(json.dumps(whole, indent=2, default=str) + "\n", encoding="utf-8")


def described(data: Experience) -> Table:
    """Say which data were read."""
    return {
        "population": data.label,
        "credit": data.credit,
        "sha256": data.digest(),
        "conversions": data.conversions,
    }


def record(study: Study, fits: list[StudyFit], prices: Prices | Comparison) -> Table:
    """Describe a run. With several models, `models` and `fits` hold each by its name."""
    main = next((fit for fit in fits if fit.origin != "fixed"), fits[0])
    data, several = main.posterior.experiences, isinstance(prices, Comparison)
    models, found = ({fit.name: part(fit) for fit in fits} for part in (_model, _fit))
    resolved: Table = {"models": models} if several else {"model": models[""]}
    resolved = {"title": study.title, **resolved, **study.job.to_tables()}
    if prices.valuation_year:
        resolved["pricing"]["valuation_year"] = prices.valuation_year
    resolved |= study.outline.model_dump(include={"books", "hedges"}, exclude_defaults=True)
    if main.origin != "loaded" and data:
        tables = {name: _resolved(study.sources[name], each) for name, each in data.items()}
        resolved |= {"data": tables[""]} if "" in tables else {"populations": tables}
        resolved["sampling"] = study.sampling.model_dump(exclude={"seed"})
    curve: Table = {}
    if isinstance(rates := study.job.curve, CurvePosterior) and rates.yields:
        resolved["curve"] = resolved["curve"] | (study.outline.curve or {})
        curve["curve"] = {
            "yields": str(rates.yields),
            "sha256": rates.yields.digest(),
            "files": hashes_of(study.rates.files),
            **rates.criteria,
            "rmse_bp": rates.errors()["rmse_bp"].tolist(),
            **asdict(rates.diagnostics),
            "notes": rates.notes,
            "provenance": provenance_of(rates) or None,
        }
    read: Table = {name: described(each) for name, each in data.items()}
    source = read.get("", {"populations": read} if read else {})
    notes = [f"{fit.name}: " * several + note for fit in fits for note in fit.posterior.notes]
    return {
        "study": resolved,
        "seed": study.outline.seed,
        "data": source | {"files": main.hashes},
        **({"fits": found} if several else {"fit": found[""]}),
        **curve,
        "flags": prices.flags,
        "directions": _directions(prices),
        "notes": [*notes, *prices.notes],
    }


def _directions(prices: Prices | Comparison) -> Table:
    """Return the direction of each principle's price of risk, by model if there are several."""
    if isinstance(prices, Prices):
        return prices.directions
    return {name: own.directions for name, own in prices.items()}


def _resolved(source: Source, data: Experience) -> Table:
    spans = {"ages": list(data.age_span), "years": data.years[[0, -1]].tolist()}
    return source.model_dump(exclude_defaults=True) | spans


def _model(fit: StudyFit) -> Table:
    fixed = {"fixed": fit.of.fixed} if fit.of and fit.of.fixed else {}
    return fit.posterior.model.to_table() | fixed


def _fit(fit: StudyFit) -> dict[str, Any]:
    folder = {"folder": fit.folder} if fit.folder else {}
    posterior = fit.posterior
    return {
        "origin": fit.origin,
        **folder,
        **posterior.criteria,
        **asdict(posterior.diagnostics),
        "provenance": provenance_of(posterior) or None,
    }
