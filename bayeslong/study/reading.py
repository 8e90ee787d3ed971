"""A study file, read into the same values that the Python interface uses."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bayeslong.analysis.hedging import HedgeJob
from bayeslong.core import limits
from bayeslong.core.errors import InputError, check_names, choose, error_context, warn
from bayeslong.core.files import decode, read_bytes
from bayeslong.core.labels import stems
from bayeslong.core.spec import from_table
from bayeslong.inference.sampling import Sampling
from bayeslong.instruments import INSTRUMENTS
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.instruments.quote_file import read_quotes
from bayeslong.mortality.base import Model
from bayeslong.mortality.names import check_names_of
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.registry import model_from_table
from bayeslong.pricing.job import Job
from bayeslong.pricing.settings import Settings
from bayeslong.principles import PRINCIPLES
from bayeslong.principles.esscher import Esscher
from bayeslong.rates.curves import Discounting
from bayeslong.study.curves import CurvePlan
from bayeslong.study.folder import MODEL_FOLDERS
from bayeslong.study.hedges import books_of, hedges_of
from bayeslong.study.tables import Outline, Source, Table, file_table, resolve

_NO_BREAK_SPACES = "\u00a0", "\u2007", "\u202f"


@dataclass(frozen=True, eq=False)
class Candidate:
    """A study's `[model]`, whose `name` and `folder` are empty, or one of its `[models.NAME]`.

    With `fixed` parameters its posterior is already `given`.
    """

    name: str
    folder: str
    model: Model
    fixed: Table | None
    given: Posterior | None

    @classmethod
    def read(cls, name: str, folder: str, table: Table) -> Self:
        """Read a model's table."""
        terms = dict(table)
        fixed = terms.pop("fixed", None)
        with error_context(f"[{_header(name)}]"):
            model = model_from_table(terms)
        with error_context(f"[{_header(name)}.fixed]"):
            if not isinstance(fixed, dict | None):
                raise InputError("this should be a table of parameters")
            given = None if fixed is None else model.from_parameters(**fixed)
        return cls(name, folder, model, fixed, given)

    @property
    def header(self) -> str:
        """Its table's header in the file."""
        return f"[{_header(self.name)}]"


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that a study file says. `[data]` is the one of the `sources` that has no name."""

    path: Path
    outline: Outline
    sources: dict[str, Source]
    candidates: list[Candidate]
    sampling: Sampling
    rates: CurvePlan
    job: Job
    hedges: dict[str, HedgeJob]

    @property
    def title(self) -> str:
        """The title, or else the file's name."""
        return self.outline.title or self.path.stem


def read_study(path: Path) -> Study:
    """Read and check a study file, short of opening its mortality data."""
    with error_context(str(path)):
        outline = outline_of(path)
        if outline.curve is None:
            advice = "; a [backtest] is run by `bayeslong backtest`" * bool(outline.backtest)
            raise InputError(f"'curve' is required{advice}")
        sources, candidates = _sources(outline), candidates_of(outline)
        if sources and candidates and all(candidate.given for candidate in candidates):
            fixed, unused = _header(candidates[0].name), source_header(next(iter(sources)))
            raise InputError(
                f"[{fixed}.fixed] takes the place of a fit, so {unused} would not be used"
            )
        sampling = sampling_of(outline)
        with error_context("[curve]"):
            rates = CurvePlan.read(outline.curve, path.parent)
        job = _job(outline, rates.curve, path.parent)
        hedges = hedges_of(outline.hedges, job)
        return Study(path, outline, sources, candidates, sampling, rates, job, hedges)


def source_header(name: str) -> str:
    """Return the header of a population's table in the file."""
    return f"[populations.{name}]" if name else "[data]"


def sampling_of(outline: Outline) -> Sampling:
    """Read `[sampling]`."""
    with error_context("[sampling]"):
        return Sampling(**_seeded(outline.sampling, outline.seed))


def outline_of(path: Path) -> Outline:
    """Read a study file's top level."""
    return Outline(**_tables(path))


def _tables(path: Path) -> Table:
    text, encoding = decode(read_bytes(path, limits.STUDY))
    if not encoding.startswith("utf"):
        warn(f"{path} is not UTF-8, and was read as {encoding}.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}{_advice(text, error)}") from None


def _advice(text: str, error: Exception) -> str:
    """Say how to mend the faults that come of pasting a study from elsewhere."""
    if re.search(r"^\s*(```|~~~)", text, re.MULTILINE):
        return "; delete the Markdown fences, such as ```toml, and any text outside them"
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line = text.split("\n")[int(place[1]) - 1]
        if line[int(place[2]) - 1 :].startswith(_NO_BREAK_SPACES):
            return "; there is a no-break space there, so replace each with a plain space"
    return "; write a path with / or in single quotes" * (":\\" in text)


def _sources(outline: Outline) -> dict[str, Source]:
    tables = {} if outline.data is None else {"": outline.data}
    if outline.populations is not None:
        with error_context("[populations]"):
            check_names_of("population", tables := outline.populations)
    sources = {}
    for name, table in tables.items():
        with error_context(source_header(name)):
            sources[name] = Source(**table)
    return sources


def _header(name: str) -> str:
    return f"models.{name}" if name else "model"


def candidates_of(outline: Outline) -> list[Candidate]:
    """Read `[model]`, or each of the `[models.NAME]`."""
    if outline.models is None:
        return [] if outline.model is None else [Candidate.read("", "", outline.model)]
    return [
        Candidate.read(name, f"{MODEL_FOLDERS}/{stem}", outline.models[name])
        for name, stem in stems(outline.models).items()
    ]


def _job(outline: Outline, curve: Discounting, folder: Path) -> Job:
    instruments, principles, quotes = {}, {}, []
    for name, table in outline.instruments.items():
        with error_context(f"[instruments.{name}]"):
            instruments[name] = from_table(table, INSTRUMENTS)
    if twice := instruments.keys() & outline.books.keys():
        raise InputError(f"{min(twice)!r} is the name of both an instrument and a book")
    instruments |= books_of(outline.books, folder)
    for number, table in enumerate(outline.quotes, 1):
        with error_context(f"[[quotes]] number {number}"):
            if "file" not in table:
                quotes.append(_quote(table, instruments))
                continue
            terms = {key: value for key, value in table.items() if key != "file"}
            listed = read_quotes(resolve(table["file"], folder), instruments=instruments, **terms)
            quotes += listed.values()
            instruments |= {name: quote.instrument for name, quote in listed.items()}
    for name, table in outline.principles.items():
        with error_context(f"[principles.{name}]"):
            terms = _linked(_linked(table, "liability", instruments), "book", instruments)
            terms = _with_rates(terms, outline, folder)
            principles[name] = from_table(terms, PRINCIPLES)
    with error_context("[pricing]"):
        settings = Settings(**_seeded(outline.pricing, outline.seed))
    return Job.of(instruments, principles, curve, quotes, settings)


def _quote(table: Table, instruments: Mapping[str, Instrument]) -> Quote:
    if "instrument" not in table:
        check_names(table, [*Quote.model_fields, "file"])
        raise InputError("'instrument' is required")
    return Quote(**_linked(table, "instrument", instruments))


def _linked(table: Table, key: str, instruments: Mapping[str, Instrument]) -> Table:
    """Put the instrument that a key names in place of its name."""
    what = "book" if key == "book" else "instrument"
    if table.get(key) is False and key == "book":
        return table
    return {**table, key: choose(what, table[key], instruments)} if key in table else table


def _with_rates(terms: Table, outline: Outline, folder: Path) -> Table:
    """Put the rates that a principle's `table` names in its place: a file, or as in `[data]`."""
    if "table" not in terms or terms.get("kind") != Esscher.kind:
        return terms
    with error_context("table"):
        given: Table = {"sex": (outline.data or {}).get("sex"), **file_table(terms["table"])}
        return terms | {"table": Source(**given).read(folder, None)}


def _seeded(table: Table, seed: int) -> dict[str, Any]:
    if "seed" in table:
        raise InputError("'seed' belongs at the top of the file, above every table")
    return {**table, "seed": seed}
