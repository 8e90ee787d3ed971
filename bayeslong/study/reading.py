"""A study file, read into the same values that the Python interface uses."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bayeslong.analysis.hedging import HedgeJob
from bayeslong.core import limits
from bayeslong.core.errors import InputError, check_names, error_context, look_up, warn
from bayeslong.core.files import decode, read_bytes
from bayeslong.core.labels import file_stems
from bayeslong.core.spec import from_table
from bayeslong.data.mortality.labels import standard_sex
from bayeslong.inference.sampling import Sampling
from bayeslong.instruments.base import Instrument
from bayeslong.instruments.quote import Quote
from bayeslong.instruments.quote_file import read_quotes
from bayeslong.mortality.base import MortalityModel
from bayeslong.mortality.posterior import Posterior
from bayeslong.mortality.prefixes import check_member_names
from bayeslong.mortality.registry import model_from_table
from bayeslong.mortality.scenarios.posterior import OutsideModel, Scenarios
from bayeslong.pricing.job import PricingJob
from bayeslong.pricing.settings import PricingSettings
from bayeslong.principles.esscher import Esscher
from bayeslong.rates.curves import Discounting
from bayeslong.study.best_estimates import StudyTable
from bayeslong.study.curves import StudyCurve
from bayeslong.study.folder import MODEL_FOLDERS
from bayeslong.study.hedges import read_books, read_hedges
from bayeslong.study.plugins import Plugins, advice_on_plugins
from bayeslong.study.tables import DataSource, StudyFile, TomlTable, as_file_table, resolve_path

_NO_BREAK_SPACES = "\u00a0", "\u2007", "\u202f"


@dataclass(frozen=True, eq=False)
class StudyModel:
    """A study's `[model]`, or one of its `[models.NAME]`.

    Attributes
    ----------
    name, folder
        The model's name, and the subfolder for its outputs. Both are empty for a lone `[model]`.
    model
        The mortality model.
    fixed
        The table of parameters that takes the place of a fit, if there is one.
    fixed_posterior
        The posterior that needs no fit: the one draw that those parameters make, or scenarios.
    scenario_file
        The file that the scenarios were read from, if the table's kind is "scenarios".
    centred_on
        The table of future rates that is to be the model's best estimate, if there is one.
    """

    name: str
    folder: str
    model: MortalityModel
    fixed: TomlTable | None
    fixed_posterior: Posterior | None
    scenario_file: Path | None = None
    centred_on: StudyTable | None = None

    @classmethod
    def read(cls, name: str, folder: str, table: TomlTable, study_folder: Path) -> Self:
        """Read a model's table, with any `fixed` parameters in it or scenarios that it names."""
        terms = dict(table)
        if terms.get("kind") == OutsideModel.kind:
            with error_context(f"[{_model_key(name)}]"):
                del terms["kind"]
                if "file" not in terms:
                    raise InputError("'file' is required")
                file = resolve_path(terms.pop("file"), study_folder)
                scenarios = Scenarios.read(file, **terms)
            return cls(name, folder, scenarios.model, None, scenarios, file)
        fixed = terms.pop("fixed", None)
        centred_on = None
        if "centred_on" in terms:
            key = f"{_model_key(name)}.centred_on"
            centred_on = StudyTable.read(key, terms.pop("centred_on"), study_folder)
        with error_context(f"[{_model_key(name)}]"), advice_on_plugins():
            model = model_from_table(terms)
        with error_context(f"[{_model_key(name)}.fixed]"):
            if not isinstance(fixed, dict | None):
                raise InputError("this should be a table of parameters")
            posterior = None if fixed is None else model.from_parameters(**fixed)
        return cls(name, folder, model, fixed, posterior, centred_on=centred_on)

    @property
    def header(self) -> str:
        """The header of the model's table in the study file, such as `[models.m7]`."""
        return f"[{_model_key(self.name)}]"


@dataclass(frozen=True, eq=False)
class Study:
    """Everything that a study file says, read and checked.

    Attributes
    ----------
    path, contents
        The file, and its tables as they were written.
    sources
        Where each population's data are, by its name, which is "" for a lone `[data]`.
    models
        The mortality models, in the file's order.
    sampling
        The settings of the sampler.
    curve
        The table `[curve]`, with any yields that are to be fitted.
    job
        The instruments, principles and quotes to price. If the curve is still to be fitted to
        yields, the job has a quick preview of that fit.
    hedges
        Each hedge to find, by its name.
    tables
        Each table of future rates that the report shows beside the projection, by its name.
    plugins
        The user's modules that were imported.
    """

    path: Path
    contents: StudyFile
    sources: dict[str, DataSource]
    models: list[StudyModel]
    sampling: Sampling
    curve: StudyCurve
    job: PricingJob
    hedges: dict[str, HedgeJob]
    tables: dict[str, StudyTable]
    plugins: Plugins

    @property
    def title(self) -> str:
        """The study's title, or else its file's name."""
        return self.contents.title or self.path.stem


def read_study(path: Path, *, allow_plugins: bool = False) -> Study:
    """Read and check a study file, and the files that it names other than mortality data.

    A study with `plugins` is refused unless `allow_plugins` is true, since they are code.
    """
    with error_context(str(path)):
        contents = read_study_file(path)
        if contents.curve is None:
            advice = "; a [backtest] is run by `bayeslong backtest`" if contents.backtest else ""
            raise InputError(f"'curve' is required{advice}")
        sources = _read_sources(contents)
        plugins = Plugins.load(contents.plugins, path.parent, is_allowed=allow_plugins)
        models = read_models(contents, path.parent)
        if sources and models and all(entry.fixed_posterior for entry in models):
            given = (
                "the scenarios take"
                if models[0].scenario_file
                else f"[{_model_key(models[0].name)}.fixed] takes"
            )
            unused = source_header(next(iter(sources)))
            raise InputError(f"{given} the place of a fit, so {unused} would not be used")
        sampling = read_sampling(contents)
        with error_context("[curve]"):
            curve = StudyCurve.read(contents.curve, path.parent)
        job = _read_job(contents, curve.curve, path.parent, plugins)
        hedges = read_hedges(contents.hedges, job)
        tables = {
            name: StudyTable.read(f"tables.{name}", terms, path.parent)
            for name, terms in contents.tables.items()
        }
        return Study(path, contents, sources, models, sampling, curve, job, hedges, tables, plugins)


def source_header(name: str) -> str:
    """Return the header of a population's table: `[populations.NAME]`, or `[data]` if unnamed."""
    return f"[populations.{name}]" if name else "[data]"


def read_sampling(contents: StudyFile) -> Sampling:
    """Read a study's `[sampling]`, with the seed at the top of its file."""
    with error_context("[sampling]"):
        return Sampling(**_with_seed(contents.sampling, contents.seed))


def read_study_file(path: Path) -> StudyFile:
    """Parse a study file, and check the keys of its top level."""
    return StudyFile(**_parse_toml(path))


def _parse_toml(path: Path) -> TomlTable:
    """Parse a TOML file, in whatever encoding it was saved."""
    text, encoding = decode(read_bytes(path, limits.STUDY))
    if not encoding.startswith("utf"):
        warn(f"{path} is not UTF-8, and was read as {encoding}.")
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"this is not valid TOML: {error}{_toml_advice(text, error)}") from None


def _toml_advice(text: str, error: Exception) -> str:
    """Return advice to append to a TOML syntax error, or "" if no common cause is found.

    The causes are Markdown fences, no-break spaces and the backslashes of Windows paths.
    """
    if re.search(r"^\s*(```|~~~)", text, re.MULTILINE):
        return "; delete the Markdown fences, such as ```toml, and any text outside them"
    if place := re.search(r"line (\d+), column (\d+)", str(error)):
        line = text.split("\n")[int(place[1]) - 1]
        if line[int(place[2]) - 1 :].startswith(_NO_BREAK_SPACES):
            return "; there is a no-break space there, so replace each with a plain space"
    if ":\\" in text:
        return "; write a path with / or in single quotes"
    return ""


def _read_sources(contents: StudyFile) -> dict[str, DataSource]:
    """Return each population's data source by its name, which is "" for a lone `[data]`.

    A `[data]` that lists several sexes stands for a population of each, named after its sex.
    """
    tables = {} if contents.data is None else {"": contents.data}
    if contents.data is not None and isinstance(sexes := contents.data.get("sex"), list):
        with error_context("[data]"):
            names = [standard_sex(str(sex)) for sex in sexes]
            if len(set(names)) < max(len(names), 2):
                raise InputError("'sex' should be one sex, or a list of different ones")
        tables = {name: contents.data | {"sex": name} for name in names}
    if contents.populations is not None:
        tables = contents.populations
        with error_context("[populations]"):
            check_member_names("population", tables)
    sources = {}
    for name, table in tables.items():
        with error_context(source_header(name if contents.populations else "")):
            sources[name] = DataSource(**table)
    return sources


def _model_key(name: str) -> str:
    """Return the dotted key of a model's table: `models.NAME`, or `model` for an empty name."""
    return f"models.{name}" if name else "model"


def read_models(contents: StudyFile, folder: Path) -> list[StudyModel]:
    """Read `[model]`, or each of the `[models.NAME]`. Paths are relative to the `folder`."""
    if contents.models is None:
        return [] if contents.model is None else [StudyModel.read("", "", contents.model, folder)]
    return [
        StudyModel.read(name, f"{MODEL_FOLDERS}/{stem}", contents.models[name], folder)
        for name, stem in file_stems(contents.models).items()
    ]


def _read_job(
    contents: StudyFile, curve: Discounting, folder: Path, plugins: Plugins
) -> PricingJob:
    """Read what a study prices: its instruments, books, quotes, principles and `[pricing]`.

    A file of quotes adds the instruments that it defines. Paths are relative to the `folder`.
    """
    instruments, principles, quotes = {}, {}, []
    for name, table in contents.instruments.items():
        with error_context(f"[instruments.{name}]"), advice_on_plugins():
            instruments[name] = from_table(table, plugins.instruments)
    if ambiguous := instruments.keys() & contents.books.keys():
        raise InputError(f"{min(ambiguous)!r} is the name of both an instrument and a book")
    instruments |= read_books(contents.books, folder)
    for number, table in enumerate(contents.quotes, 1):
        with error_context(f"[[quotes]] number {number}"):
            if "file" not in table:
                quotes.append(_read_quote(table, instruments))
                continue
            terms = {key: value for key, value in table.items() if key != "file"}
            listed = read_quotes(
                resolve_path(table["file"], folder), instruments=instruments, **terms
            )
            quotes += listed.values()
            instruments |= {name: quote.instrument for name, quote in listed.items()}
    for name, table in contents.principles.items():
        with error_context(f"[principles.{name}]"), advice_on_plugins():
            terms = _link_instrument(table, "liability", instruments)
            terms = _link_instrument(terms, "book", instruments)
            terms = _read_esscher_table(terms, contents, folder)
            principles[name] = from_table(terms, plugins.principles)
    with error_context("[pricing]"):
        settings = PricingSettings(**_with_seed(contents.pricing, contents.seed))
    return PricingJob.from_arguments(instruments, principles, curve, quotes, settings)


def _read_quote(table: TomlTable, instruments: Mapping[str, Instrument]) -> Quote:
    """Read one of the `[[quotes]]` that names its instrument, and not a file."""
    if "instrument" not in table:
        check_names(table, [*Quote.model_fields, "file"])
        raise InputError("'instrument' is required")
    return Quote(**_link_instrument(table, "instrument", instruments))


def _link_instrument(
    table: TomlTable, key: str, instruments: Mapping[str, Instrument]
) -> TomlTable:
    """Return a table in which the name under `key` is replaced by the instrument of that name.

    A table without the key is returned as it is. So is one with `book = false`, which is a setting
    and not a name.
    """
    if key not in table or (key == "book" and table[key] is False):
        return table
    noun = "book" if key == "book" else "instrument"
    return {**table, key: look_up(noun, table[key], instruments)}


def _read_esscher_table(terms: TomlTable, contents: StudyFile, folder: Path) -> TomlTable:
    """Return an Esscher principle's terms, with `table` replaced by the mortality data it names.

    The key `table` holds a file's name, or keys like those of `[data]`. Its sex defaults to the sex
    in `[data]`. The terms of other principles, or without that key, are returned as they are.
    """
    if "table" not in terms or terms.get("kind") != Esscher.kind:
        return terms
    with error_context("table"):
        sex = (contents.data or {}).get("sex")
        given = {"sex": sex if isinstance(sex, str) else None, **as_file_table(terms["table"])}
        return terms | {"table": DataSource(**given).read(folder, None)}


def _with_seed(table: TomlTable, seed: int) -> dict[str, Any]:
    """Return a copy of a table with the study's `seed` added. Refuse a table that has its own."""
    if "seed" in table:
        raise InputError("'seed' belongs at the top of the file, above every table")
    return {**table, "seed": seed}
