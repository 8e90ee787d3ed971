"""A study's tables of future death rates: a model's `centred_on`, and the `[tables.NAME]`."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from bayeslong.core.errors import InputError, check_names, error_context
from bayeslong.data.experience import Experience
from bayeslong.data.mortality.labels import standard_sex
from bayeslong.data.projected_table import TableFile, is_flat_scale, projected_table
from bayeslong.data.tables.options import TableOptions
from bayeslong.mortality.centring import check_sexes, sex_of
from bayeslong.mortality.posterior import Posterior
from bayeslong.study.tables import DataSource, TomlTable, as_file_table, resolve_path

_OWN_KEYS = "base_table", "base_year", "scale"


@dataclass(frozen=True, eq=False)
class _TableSource:
    """Where one table of future rates is.

    Attributes
    ----------
    rates
        A whole projection or a base table with the keys of `[data]`, or else a base table's file.
    scale
        The improvements of a base table: one rate, or their file. None for a whole projection.
    base_year, sex
        As the study gives them, if it does.
    """

    rates: DataSource | TableFile
    scale: Any
    base_year: Any
    sex: str | None

    @classmethod
    def read(cls, terms: TomlTable, folder: Path) -> Self:
        """Check a table's keys, without opening its files."""
        check_names(terms, [*_OWN_KEYS, *DataSource.model_fields])
        scale = terms.get("scale")
        if isinstance(scale, str | dict) and not is_flat_scale(scale):
            with error_context("scale"):
                scale = _table_file(scale, folder)
        data_terms = {key: value for key, value in terms.items() if key not in _OWN_KEYS}
        if "base_table" not in terms:
            source = DataSource(**data_terms)
            return cls(source, scale, terms.get("base_year"), source.sex)
        if unused := data_terms.keys() - {"sex"}:
            raise InputError(
                f"{min(unused)!r} would not be used beside 'base_table'; a file's options go in a "
                "table, as in base_table = { file = ..., sheet = ... }"
            )
        if scale is None:
            raise InputError("'base_table' needs a 'scale', which may be 0")
        with error_context("base_table"):
            file = _table_file(terms["base_table"], folder)
        return cls(file, scale, terms.get("base_year"), data_terms.get("sex"))

    def table(self, data_sex: str, folder: Path, hmd_dir: Path | None) -> Experience:
        """Read the table, for the sex that it names or else for that of the population's data."""
        sex = data_sex if self.sex is None else standard_sex(self.sex)
        rates: Any = self.rates
        if isinstance(rates, DataSource):
            rates = rates.replace(sex=sex or None).read(folder, hmd_dir)
        return projected_table(rates, self.scale, self.base_year, sex)


@dataclass(frozen=True, eq=False)
class StudyTable:
    """A table of future death rates for each population, as a study file describes it.

    Attributes
    ----------
    header, terms
        The header of its section of the study file, and the section as it was written.
    sources
        Each population's source by name, or under "" the one source of all populations.
    folder
        The study file's folder.
    """

    header: str
    terms: Any
    sources: Mapping[str, _TableSource]
    folder: Path

    @classmethod
    def read(cls, key: str, terms: Any, folder: Path) -> Self:
        """Read the section of a dotted `key`: a file's name, a table, or one by population."""
        header = f"[{key}]"
        table = as_file_table(terms)
        known_keys = {*_OWN_KEYS, *DataSource.model_fields}
        is_by_population = bool(table) and all(
            name not in known_keys and isinstance(value, dict) for name, value in table.items()
        )
        sources = {}
        for name, own_terms in table.items() if is_by_population else [("", table)]:
            with error_context(header), error_context(name):
                sources[name] = _TableSource.read(own_terms, folder)
        return cls(header, terms, sources, folder)

    def tables_for(self, posterior: Posterior, hmd_dir: Path | None) -> dict[str, Experience]:
        """Read the table of each of a posterior's populations, by the population's name."""
        tables = {}
        with error_context(self.header):
            if "" not in self.sources and self.sources.keys() != posterior.populations.keys():
                names = ", ".join(posterior.populations) or "one without a name"
                raise InputError(
                    f"it has tables for {', '.join(self.sources)}, but the populations are {names}"
                )
            for name, part in posterior.by_population.items():
                source = self.sources.get(name) or self.sources[""]
                with error_context(name):
                    tables[name] = source.table(sex_of(part), self.folder, hmd_dir)
            check_sexes(posterior, tables, is_one_source="" in self.sources)
        return tables

    def centre(self, posterior: Posterior, hmd_dir: Path | None) -> Posterior:
        """Return a posterior centred on the table."""
        tables = self.tables_for(posterior, hmd_dir)
        with error_context(self.header):
            return posterior.centred_on(tables.get("", tables))


def _table_file(terms: Any, folder: Path) -> TableFile:
    """Read a file's name, or a table with `file` and the options for reading it."""
    options = dict(as_file_table(terms))
    if "file" not in options:
        raise InputError("'file' is required")
    path = resolve_path(options.pop("file"), folder)
    return TableFile(path, TableOptions(**options))
