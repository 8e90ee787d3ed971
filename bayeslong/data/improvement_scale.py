"""An improvement scale: the yearly falls in death probabilities, by age and perhaps by year."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.data.base_table import choose_sex
from bayeslong.data.member_columns import read_book_column
from bayeslong.data.mortality.labels import SEXES, parse_year
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import (
    ColumnNames,
    HeaderMatch,
    TableSchema,
    UserHeadings,
    namer_from_synonyms,
)
from bayeslong.data.tables.sources import TableSource, list_sheets, source_error_context
from bayeslong.data.tables.table import Table

#: The label of the one column of a scale that is the same in every year.
EVERY_YEAR = 0
_RATE = "improvement"
_SEXES = "female", "male"
_name_by_synonym = namer_from_synonyms(
    {
        "age": ("x",),
        "sex": ("gender",),
        "year": ("calendaryear",),
        _RATE: ("rate", "scale", "improvementrate", "mortalityimprovement"),
        "female": ("females", "women"),
        "male": ("males", "men"),
    }
)
# The label of a first age that stands for the younger ones too.
_UP_TO = re.compile(r"^(<=|\u2264)\s*")
# A larger yearly change must be a percentage that was given without its unit.
_LARGEST_RATE = 0.25


def _name_column(heading: str) -> str | None:
    """Name a column of a scale. In a matrix each column of rates is named by its year."""
    with suppress(ValueError):
        return str(parse_year(heading.partition("(")[0].strip()).year)
    return _name_by_synonym(heading)


class _ScaleSchema(TableSchema):
    """A table with a column of ages, and rates in one column or in one for each sex or year."""

    @property
    def header_requirement(self) -> str:
        return "a column age and a column improvement, or a column for each sex or each year"

    def column_names(self, headings: Sequence[str], user_headings: UserHeadings) -> ColumnNames:
        """Name each column. In a matrix, an empty corner is over the ages."""
        names = super().column_names(headings, user_headings)
        is_matrix = len(names) > 2 and all(name and name.isdigit() for name in names[1:3])
        if is_matrix and not headings[0] and "age" not in names:
            names[0] = "age"
        return names

    def is_key_value(self, cell: str) -> bool:
        return super().is_key_value(_UP_TO.sub("", cell))

    def match_header(self, cells: list[str], user_headings: UserHeadings) -> HeaderMatch | None:
        match = super().match_header(cells, user_headings)
        return match if match is not None and _rate_columns(match.names) else None


_SCHEMA = _ScaleSchema(_name_column, ["age"], group_column="sex")


def read_improvement_scale(source: TableSource, options: TableOptions, sex: str) -> pd.DataFrame:
    """Read one sex's rates of improvement, with a row for each age and a column for each year.

    The ages and the years are consecutive. A scale that has no years gets the column `EVERY_YEAR`.
    `sex` is needed only if the source has several.
    """
    with source_error_context(source):
        table = read_table(source, _SCHEMA, _with_sheet_of_sex(source, options, sex))
        ages = [_UP_TO.sub("", cell) for cell in table.columns["age"]]
        table = replace(table, columns=table.columns | {"age": ages})
        rows = pd.concat(_rows_of_column(table, name) for name in _rate_columns(table.columns))
        by_sex: Mapping[str, pd.DataFrame] = dict(list(rows.groupby("sex")))
        scale = choose_sex(by_sex, sex).pivot(index="age", columns="year", values=_RATE)
        years = range(scale.columns.min(), scale.columns.max() + 1)
        scale = scale.reindex(index=range(scale.index.min(), scale.index.max() + 1), columns=years)
        if (is_missing := scale.isna()).any(axis=None):
            message = (
                f"there is no rate at ages {format_ranges(scale.index[is_missing.any(axis=1)])}"
            )
            if EVERY_YEAR not in years:
                message += f" in some of {format_ranges(scale.columns[is_missing.any()])}"
            raise InputError(message)
        return scale


def _sex_of_sheet(name: str) -> str:
    """Return the sex after which a sheet is named, or "" if it has another name."""
    sex = SEXES.get(name.strip().lower(), "")
    return sex if sex in _SEXES else ""


def _with_sheet_of_sex(source: TableSource, options: TableOptions, sex: str) -> TableOptions:
    """Choose the sheet that is named after a sex, if there is one and the user has chosen none."""
    if options.sheet is None and sex:
        for sheet in list_sheets(source, options):
            if _sex_of_sheet(sheet.name) == sex:
                return options.replace(sheet=sheet.name)
    return options


def _rate_columns(names: ColumnNames | Mapping[str, object]) -> list[str]:
    """Select the names of the columns that hold rates."""
    return [name for name in names if name and (name in (_RATE, *_SEXES) or name.isdigit())]


def _rows_of_column(table: Table, column: str) -> pd.DataFrame:
    """Return the `sex`, `age`, `year` and `improvement` of each cell in one column of rates."""
    others = [name for name in _rate_columns(table.columns) if name != column]
    has_own_label = "year" in table if column.isdigit() else "sex" in table and column in _SEXES
    if has_own_label or any(_kind_of(name) != _kind_of(column) for name in others):
        raise InputError(
            "the rates should be in one column, or in one for each sex, or in one for each year"
        )
    rates, has_unit = table.fractions(column, unit_in_title=True)
    table.refuse(column, np.isnan(rates), "is missing")
    advice = "is too large for a fraction; if it is a percentage, put (%) in the heading or title"
    table.refuse(column, (np.abs(rates) > _LARGEST_RATE) & ~has_unit, advice)
    table.refuse(column, np.abs(rates) > _LARGEST_RATE, "is too large for one year")
    rows = pd.DataFrame({"age": read_book_column(table, "age", allow_open_age=True)})
    rows["sex"] = column if column in _SEXES else _sex_of_sheet(table.sheet)
    rows["year"] = int(column) if column.isdigit() else EVERY_YEAR
    if "sex" in table:
        rows["sex"] = read_book_column(table, "sex")
    if "year" in table:
        rows["year"] = table.parse("year", lambda cell: parse_year(cell).year)
    for key in rows.columns.intersection(list(table.columns)):
        table.refuse(key, rows[key].isna().to_numpy(), "is missing")
    table.refuse("age", rows.duplicated().to_numpy(), "appears a second time")
    return rows.astype({"age": int}).assign(**{_RATE: rates})


def _kind_of(column: str) -> str:
    """Say whether a column of rates is that of a "year", that of a "sex", or the only one."""
    if column.isdigit():
        return "year"
    return "sex" if column in _SEXES else column
