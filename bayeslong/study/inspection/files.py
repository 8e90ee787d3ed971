"""Detecting which kind of table a file is, and describing what it holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, error_context, format_ranges, look_up
from bayeslong.core.spec import as_list
from bayeslong.data.base_table import BASE_TABLE_SCHEMA, read_base_table
from bayeslong.data.members import BOOK_SCHEMA, Policies, read_policies
from bayeslong.data.mortality.headings import MORTALITY_SCHEMA, is_matrix_column
from bayeslong.data.mortality.readers import ExperienceOptions
from bayeslong.data.scenario_files import SCENARIO_SCHEMA, is_netcdf
from bayeslong.data.tables.header_detection import Header, find_headers
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import list_sheets, source_error_context
from bayeslong.data.yields import YIELDS_SCHEMA, Yields, read_yields
from bayeslong.data.zero_rates import ZERO_RATES_SCHEMA, read_zero_rates
from bayeslong.instruments.book import Book
from bayeslong.instruments.quote_file import QUOTE_SCHEMA, quoted_values
from bayeslong.mortality.scenarios.posterior import Scenarios
from bayeslong.study.backtesting import BacktestStudy
from bayeslong.study.inspection import mortality
from bayeslong.study.inspection.sections import Section, describe_parsing
from bayeslong.study.reading import read_study, read_study_file, source_header
from bayeslong.study.tables import DataSource

# The lines of a `Section`, each a label and its text.
_Lines = list[tuple[str, str]]
_Options = Mapping[str, Any]


def plan_inspections(
    files: Sequence[Path],
    kind: str | None,
    options: _Options,
    hmd_dir: Path | None,
    *,
    allow_plugins: bool = False,
) -> list[Callable[[], Iterator[Section]]]:
    """Return a list of functions, each of which yields the sections that describe one file.

    The functions are separate so that one bad file need not hide the others. A pair of files of
    deaths and exposures shares one function, and so do the files of the option `hmd`, which takes
    the place of `files`. Without a `kind`, each file's kind is detected. The `options` are a study
    file's keys.
    """
    options = dict(options)
    if hmd := options.pop("hmd", None):
        if files:
            raise InputError("give files or --hmd, not both")
        return [
            partial(
                mortality.describe_files, ExperienceOptions(**options), hmd=hmd, hmd_dir=hmd_dir
            )
        ]
    if not files:
        raise InputError("give a file to read, or --hmd with a country's code")
    if kind is not None:
        look_up("kind", kind, _KINDS)
    are_mortality = len(files) == 2 and all(_is_mortality(file, kind, options) for file in files)
    if are_mortality and (
        pair := mortality.as_deaths_and_exposures(files, ExperienceOptions(**options))
    ):
        return [partial(mortality.describe_files, ExperienceOptions(**options), **pair)]
    return [partial(_describe_file, file, kind, options, hmd_dir, allow_plugins) for file in files]


def _is_study(file: Path) -> bool:
    """Tell whether a file is a study, by its suffix."""
    return file.suffix.lower() == ".toml"


def _is_mortality(file: Path, kind: str | None, options: _Options) -> bool:
    """Tell whether a file holds mortality data, by the given `kind` or else by its header."""
    return not _is_study(file) and (kind or _detect_kind(file, options)) == "mortality"


def _describe_file(
    file: Path, kind: str | None, options: _Options, hmd_dir: Path | None, allow_plugins: bool
) -> Iterator[Section]:
    """Describe a study, or a table of the given or detected `kind`."""
    if _is_study(file):
        if options or kind:
            raise InputError(f"{file}: a study file sets its own options")
        yield from _describe_study(file, hmd_dir, allow_plugins)
        return
    file_kind = _KINDS[kind or _detect_kind(file, options)]
    if file_kind.describe_content is None:
        yield from mortality.describe_files(ExperienceOptions(**options), source=file)
        return
    lines = file_kind.describe_content(file, dict(options))
    if is_netcdf(file):
        yield Section(str(file), [("read as", "netCDF"), *lines])
        return
    table = read_table(file, file_kind.schema, _reading_options(options))
    parsing = describe_parsing(str(file), table, file_kind.layout)
    yield Section(parsing.title, parsing.lines + lines)


def _describe_study(path: Path, hmd_dir: Path | None, allow_plugins: bool) -> Iterator[Section]:
    """Describe what a study or a backtest defines, and the data, yields and books that it reads."""
    with error_context(str(path)):
        contents = read_study_file(path)
    if contents.backtest is not None and contents.curve is None:
        plan = BacktestStudy.read(path, allow_plugins=allow_plugins)
        yield Section(f"{path}: {plan.title}", [("models", ", ".join(plan.models))])
        with error_context(str(path)):
            for _, source in plan.sources():
                yield from _describe_source(source, path.parent, hmd_dir)
        return
    study = read_study(path, allow_plugins=allow_plugins)
    job = study.job
    lines = [
        ("models", ", ".join(entry.name or entry.model.kind for entry in study.models)),
        ("instruments", ", ".join(job.instruments)),
        ("principles", ", ".join(job.principles)),
        ("quotes for", ", ".join(job.name_of(quote.instrument) for quote in job.quotes)),
        ("hedges", ", ".join(study.hedges)),
    ]
    yield Section(f"{path}: {study.title}", lines)
    for name, source in study.sources.items():
        with error_context(f"{path}: {source_header(name)}"):
            yield from _describe_source(source, path.parent, hmd_dir)
    for entry in study.models:
        if isinstance(entry.fixed_posterior, Scenarios):
            lines = [("scenarios", entry.fixed_posterior.description)]
            yield Section(f"{entry.header} {entry.scenario_file}", lines)
    if yields := study.curve.yields:
        yield Section(f"[curve] {yields.label}", _yield_panel_lines(yields))
    for name, book in job.instruments.items():
        if isinstance(book, Book):
            yield Section(f"[books.{name}]", _policy_lines(book.policies))


def _describe_source(source: DataSource, folder: Path, hmd_dir: Path | None) -> Iterator[Section]:
    """Describe the data of one population of a study. `folder` is the study file's folder."""
    if source.dataset:
        yield mortality.describe_experience(source.read(folder, hmd_dir), source)
    else:
        yield from mortality.describe_files(source, **source.location(folder, hmd_dir))


def _reading_options(options: _Options) -> TableOptions:
    """Pick out the options that say how a table is read, such as its sheet and encoding."""
    return TableOptions.split_from(options)[0]


def _detect_kind(file: Path, options: _Options) -> str:
    """Return the kind of table whose schema recognises the most columns of a file's header.

    If no schema recognises two columns, the kind is "mortality", whose reader then says what is
    wrong with the file. A netCDF file can only hold "scenarios".
    """
    if is_netcdf(file):
        return "scenarios"
    # A matrix of ages and years names hardly a column, but should beat a lone column of dates.
    scores = {"mortality": 1.5}
    with suppress(InputError):
        reading = _reading_options({key: value for key, value in options.items() if key != "sheet"})
        sheets = list_sheets(file, reading.replace(sheet=as_list(options.get("sheet"))[0]))
        for name, kind in _KINDS.items():
            with suppress(InputError):
                headers = find_headers(sheets, kind.schema, reading)
                scores[name] = max(scores.get(name, 0), *map(_count_known_columns, headers))
    return max(scores, key=scores.__getitem__)


def _count_known_columns(header: Header) -> int:
    """Count a header's distinct recognised columns, except those for a single age or year."""
    return sum(not is_matrix_column(name) for name in set(header.names) if name)


def _yield_file_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a file of yields, and describe them."""
    return _yield_panel_lines(read_yields(file, **options))


def _yield_panel_lines(yields: Yields) -> _Lines:
    """Describe a panel of yields: its months, maturities, range and gaps."""
    table = yields.table
    return [
        ("months", f"{table.index[0]} to {table.index[-1]}, the last on {yields.last_day}"),
        ("maturities", ", ".join(f"{term:.3g}" for term in table.columns) + " years"),
        ("yields", f"{table.min(axis=None):.2%} to {table.max(axis=None):.2%}"),
        ("missing", f"{table.isna().to_numpy().sum():,} of {table.size:,} month-end yields"),
    ]


def _curve_file_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a file of zero rates, and describe their maturities and range."""
    maturities, rates = read_zero_rates(file, **options)
    return [
        (
            "maturities",
            f"{len(maturities)}, from {maturities[0]:.3g} to {maturities[-1]:.3g} years",
        ),
        ("rates", f"{min(rates):.3%} to {max(rates):.3%}"),
    ]


def _book_file_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a book's file, and describe its policies."""
    terms = {"sex": options.pop("sex")} if "sex" in options else {}
    return _policy_lines(read_policies(file, terms, TableOptions(**options)))


def _policy_lines(policies: Policies) -> _Lines:
    """Describe the lives, ages and amounts of each product and sex in a book."""
    lines = []
    for (product, sex), rows in policies.groups.groupby(["product", "sex"]):
        noun = f"{sex} lives" if sex else "lives"
        text = (
            f"{rows['lives'].sum():,.10g} {noun} aged {rows['age'].min()}-{rows['age'].max()}, "
            f"with amounts of {rows['amount'].sum():,.2f} in all"
        )
        lines.append((product.replace("_", " "), text))
    return lines


def _base_table_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a base table, and describe the ages and the range of each sex's death rates."""
    lines = []
    for sex, rate_by_age in read_base_table(file, TableOptions(**options)).items():
        rates = rate_by_age.values()
        text = f"ages {format_ranges(rate_by_age)}; {min(rates):.4g} to {max(rates):.4g} a year"
        lines.append((sex or "rates", text))
    return lines


def _quote_file_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a file of quotes, and give the count and the range of each column of numbers."""
    with source_error_context(file):
        figures = quoted_values(read_table(file, QUOTE_SCHEMA, TableOptions(**options)))
    return [
        (name, f"{len(values)}, from {np.min(values):,.10g} to {np.max(values):,.10g}")
        for name, values in figures.items()
        if values
    ]


def _scenario_file_lines(file: Path, options: dict[str, Any]) -> _Lines:
    """Read a file of scenarios, and describe their size and the range of their rates."""
    scenarios = Scenarios.read(file, **options)
    lowest, highest = float(scenarios.rates.min()), float(scenarios.rates.max())
    return [("scenarios", scenarios.description), ("m", f"{lowest:.4g} to {highest:.4g} a year")]


@dataclass(frozen=True)
class _FileKind:
    """How one kind of table is recognised and described.

    Attributes
    ----------
    schema
        The columns that such a table may have.
    layout
        A phrase for what it holds.
    describe_content
        A function that reads a file with some options, and returns lines that describe its content.
        It is None for mortality data, which the module `mortality` describes.
    """

    schema: TableSchema
    layout: str = ""
    describe_content: Callable[[Path, dict[str, Any]], _Lines] | None = None


_KINDS = {
    "mortality": _FileKind(MORTALITY_SCHEMA),
    "yields": _FileKind(YIELDS_SCHEMA, "yields by date and maturity", _yield_file_lines),
    "curve": _FileKind(ZERO_RATES_SCHEMA, "a curve of zero rates", _curve_file_lines),
    "quotes": _FileKind(QUOTE_SCHEMA, "quotes", _quote_file_lines),
    "book": _FileKind(BOOK_SCHEMA, "a book of policies", _book_file_lines),
    "base_table": _FileKind(BASE_TABLE_SCHEMA, "a base table of death rates", _base_table_lines),
    "scenarios": _FileKind(SCENARIO_SCHEMA, "simulated death rates", _scenario_file_lines),
}
