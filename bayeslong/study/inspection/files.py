"""Which kind of table a file is, and what it holds."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, choose, error_context, spans
from bayeslong.core.spec import as_list
from bayeslong.data.members import BASE_TABLE, BOOK, Policies, read_base_table, read_policies
from bayeslong.data.mortality.headings import MORTALITY, is_across
from bayeslong.data.mortality.readers import Request
from bayeslong.data.tables.header_detection import Header, find_headers, read_table
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import reading_of, sheets_of
from bayeslong.data.yields import YIELDS, Yields, read_yields
from bayeslong.data.zero_rates import ZERO_RATES, read_zero_rates
from bayeslong.instruments.book import Book
from bayeslong.instruments.quote_file import QUOTES, figures_in
from bayeslong.study.backtesting import BacktestStudy
from bayeslong.study.inspection import mortality
from bayeslong.study.inspection.sections import Section, how_read
from bayeslong.study.reading import outline_of, read_study, source_header
from bayeslong.study.tables import Source

_Lines = list[tuple[str, str]]
_Options = Mapping[str, Any]


def inspections(
    files: Sequence[Path], kind: str | None, options: _Options, hmd_dir: Path | None
) -> list[Callable[[], Iterator[Section]]]:
    """Return a task for each file, or one for a pair of deaths and exposures.

    The `options` are a study file's keys. With `hmd` among them there need be no files.
    """
    options = dict(options)
    if hmd := options.pop("hmd", None):
        if files:
            raise InputError("give files or --hmd, not both")
        return [partial(mortality.of_files, Request(**options), hmd=hmd, hmd_dir=hmd_dir)]
    if not files:
        raise InputError("give a file to read, or --hmd with a country's code")
    if kind is not None:
        choose("kind", kind, _KINDS)
    are_mortality = len(files) == 2 and all(_is_mortality(f, kind, options) for f in files)
    if are_mortality and (pair := mortality.as_pair(files, Request(**options))):
        return [partial(mortality.of_files, Request(**options), **pair)]
    return [partial(_of_file, file, kind, options, hmd_dir) for file in files]


def _is_study(file: Path) -> bool:
    return file.suffix.lower() == ".toml"


def _is_mortality(file: Path, kind: str | None, options: _Options) -> bool:
    return not _is_study(file) and (kind or _kind_of(file, options)) == "mortality"


def _of_file(
    file: Path, kind: str | None, options: _Options, hmd_dir: Path | None
) -> Iterator[Section]:
    if _is_study(file):
        if options or kind:
            raise InputError(f"{file}: a study file sets its own options")
        yield from _of_study(file, hmd_dir)
    elif (own := _KINDS[kind or _kind_of(file, options)]).lines is None:
        yield from mortality.of_files(Request(**options), source=file)
    else:
        lines = own.lines(file, dict(options))
        section = how_read(str(file), read_table(file, own.schema, _reading(options)), own.layout)
        yield Section(section.title, section.lines + lines)


def _of_study(path: Path, hmd_dir: Path | None) -> Iterator[Section]:
    with error_context(str(path)):
        outline = outline_of(path)
    if outline.backtest is not None and outline.curve is None:
        plan = BacktestStudy.read(path)
        yield Section(f"{path}: {plan.title}", [("models", ", ".join(plan.models))])
        with error_context(str(path)):
            for _, source in plan.sources():
                yield from _of_source(source, path.parent, hmd_dir)
        return
    study = read_study(path)
    job, yields = study.job, study.rates.yields
    lines = [
        ("models", ", ".join(each.name or each.model.kind for each in study.candidates)),
        ("instruments", ", ".join(job.instruments)),
        ("principles", ", ".join(job.principles)),
        ("quotes for", ", ".join(job.name_of(quote.instrument) for quote in job.quotes)),
        ("hedges", ", ".join(study.hedges)),
    ]
    yield Section(f"{path}: {study.title}", lines)
    for name, source in study.sources.items():
        with error_context(f"{path}: {source_header(name)}"):
            yield from _of_source(source, path.parent, hmd_dir)
    if yields:
        yield Section(f"[curve] {yields.label}", _panel(yields))
    for name, book in job.instruments.items():
        if isinstance(book, Book):
            yield Section(f"[books.{name}]", _lives(book.policies))


def _of_source(source: Source, folder: Path, hmd_dir: Path | None) -> Iterator[Section]:
    if source.dataset:
        yield mortality.of_experience(source.read(folder, hmd_dir), source)
    else:
        yield from mortality.of_files(source, **source.places(folder, hmd_dir))


def _reading(options: _Options) -> Reading:
    return Reading.taken_from(options)[0]


def _kind_of(file: Path, options: _Options) -> str:
    """Choose the kind that knows most of the header. What is none is refused as mortality."""
    fits = {"mortality": 1.5}  # That is for a matrix, and is more than a date with no maturities.
    with suppress(InputError):
        reading = _reading({key: x for key, x in options.items() if key != "sheet"})
        sheets = sheets_of(file, reading.replace(sheet=as_list(options.get("sheet"))[0]))
        for name, kind in _KINDS.items():
            with suppress(InputError):
                headers = find_headers(sheets, kind.schema, reading)
                fits[name] = max(fits.get(name, 0), *map(_known, headers))
    return max(fits, key=fits.__getitem__)


def _known(header: Header) -> int:
    return sum(not is_across(name) for name in set(header.names) if name)


def _yields(file: Path, options: dict[str, Any]) -> _Lines:
    return _panel(read_yields(file, **options))


def _panel(yields: Yields) -> _Lines:
    table = yields.table
    return [
        ("months", f"{table.index[0]} to {table.index[-1]}, the last on {yields.last_day}"),
        ("maturities", ", ".join(f"{term:.3g}" for term in table.columns) + " years"),
        ("yields", f"{table.min(axis=None):.2%} to {table.max(axis=None):.2%}"),
        ("missing", f"{table.isna().to_numpy().sum():,} of {table.size:,} month-end yields"),
    ]


def _curve(file: Path, options: dict[str, Any]) -> _Lines:
    maturities, rates = read_zero_rates(file, **options)
    return [
        (
            "maturities",
            f"{len(maturities)}, from {maturities[0]:.3g} to {maturities[-1]:.3g} years",
        ),
        ("rates", f"{min(rates):.3%} to {max(rates):.3%}"),
    ]


def _book(file: Path, options: dict[str, Any]) -> _Lines:
    terms = {"sex": options.pop("sex")} if "sex" in options else {}
    return _lives(read_policies(file, terms, Reading(**options)))


def _lives(policies: Policies) -> _Lines:
    return [
        (
            product.replace("_", " "),
            f"{own['lives'].sum():,.10g} {sex + ' ' * bool(sex)}lives aged {own['age'].min()}-"
            f"{own['age'].max()}, with amounts of {own['amount'].sum():,.2f} in all",
        )
        for (product, sex), own in policies.groups.groupby(["product", "sex"])
    ]


def _base_table(file: Path, options: dict[str, Any]) -> _Lines:
    return [
        (sex or "rates", f"ages {spans(m)}; {min(m.values()):.4g} to {max(m.values()):.4g} a year")
        for sex, m in read_base_table(file, Reading(**options)).items()
    ]


def _quotes(file: Path, options: dict[str, Any]) -> _Lines:
    with reading_of(file):
        figures = figures_in(read_table(file, QUOTES, Reading(**options)))
    return [
        (name, f"{len(own)}, from {np.min(own):,.10g} to {np.max(own):,.10g}")
        for name, own in figures.items()
        if own
    ]


@dataclass(frozen=True)
class _Kind:
    schema: TableSchema
    layout: str = ""
    lines: Callable[[Path, dict[str, Any]], _Lines] | None = None


_KINDS = {
    "mortality": _Kind(MORTALITY),
    "yields": _Kind(YIELDS, "yields by date and maturity", _yields),
    "curve": _Kind(ZERO_RATES, "a curve of zero rates", _curve),
    "quotes": _Kind(QUOTES, "quotes", _quotes),
    "book": _Kind(BOOK, "a book of policies", _book),
    "base_table": _Kind(BASE_TABLE, "a base table of death rates", _base_table),
}
