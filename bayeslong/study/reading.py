"""A study file, read into the same values that the Python interface uses."""

import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bayeslong.core.errors import InputError, choose, located, unknown
from bayeslong.core.files import read_text
from bayeslong.core.spec import from_table
from bayeslong.inference.sampling import Sampling
from bayeslong.instruments import INSTRUMENTS
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.mortality import MODELS
from bayeslong.mortality.base import Model
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.job import Job
from bayeslong.pricing.settings import Settings
from bayeslong.principles import PRINCIPLES
from bayeslong.rates import CURVES
from bayeslong.rates.curves import Curve, ZeroCurve
from bayeslong.study.tables import Outline, Source, Table, resolve


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that a study file says. With `[model.fixed]` the posterior is already `given`."""

    path: Path
    outline: Outline
    source: Source | None
    model: Model | None
    given: Posterior | None
    sampling: Sampling
    job: Job

    @property
    def title(self) -> str:
        """The title, or else the file's name."""
        return self.outline.title or self.path.stem


def read_study(path: Path) -> Study:
    """Read and check a study file, short of opening its data."""
    with located(str(path)):
        try:
            outline = Outline(**tomllib.loads(read_text(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"this is not valid TOML: {error}") from None
        with located("[data]"):
            source = None if outline.data is None else Source(**outline.data)
        model, given = _model(outline.model) if outline.model is not None else (None, None)
        if given and source:
            raise InputError("[model.fixed] takes the place of a fit, so [data] would not be used")
        with located("[sampling]"):
            sampling = Sampling(**_seeded(outline.sampling, outline.seed))
        return Study(path, outline, source, model, given, sampling, _job(outline, path.parent))


def _model(table: Table) -> tuple[Model, Posterior | None]:
    terms = dict(table)
    fixed = terms.pop("fixed", None)
    with located("[model]"):
        model = from_table(terms, MODELS)
    with located("[model.fixed]"):
        if not isinstance(fixed, dict | None):
            raise InputError("this should be a table of parameters")
        return model, None if fixed is None else model.from_parameters(**fixed)


def _job(outline: Outline, folder: Path) -> Job:
    instruments, principles, quotes = {}, {}, []
    for name, table in outline.instruments.items():
        with located(f"[instruments.{name}]"):
            instruments[name] = from_table(table, INSTRUMENTS)
    for name, table in outline.principles.items():
        with located(f"[principles.{name}]"):
            principles[name] = from_table(_linked(table, "liability", instruments), PRINCIPLES)
    for number, table in enumerate(outline.quotes, 1):
        with located(f"[[quotes]] number {number}"):
            if "instrument" not in table:
                stray = [key for key in table if key not in Quote.model_fields]
                reason = unknown("key", stray[0], Quote.model_fields) if stray else None
                raise InputError(reason or "'instrument' is required")
            quotes.append(Quote(**_linked(table, "instrument", instruments)))
    with located("[curve]"):
        curve = _curve(outline.curve, folder)
    with located("[pricing]"):
        settings = Settings(**_seeded(outline.pricing, outline.seed))
    return Job.of(instruments, principles, curve, quotes, settings)


def _curve(table: Table, folder: Path) -> Curve:
    if table.get("kind") != ZeroCurve.kind or "file" not in table:
        return from_table(table, CURVES)
    terms = {key: value for key, value in table.items() if key not in ("kind", "file")}
    if set(terms) - {"compounding"}:
        raise InputError("beside 'file', only 'compounding' can be given")
    return ZeroCurve.read(resolve(table["file"], folder), **terms)


def _linked(table: Table, key: str, instruments: Mapping[str, Instrument]) -> Table:
    """Put the instrument that a key names in place of its name."""
    return {**table, key: choose("instrument", table[key], instruments)} if key in table else table


def _seeded(table: Table, seed: int) -> dict[str, Any]:
    if "seed" in table:
        raise InputError("'seed' belongs at the top of the file, above every table")
    return {**table, "seed": seed}
