"""A base table: death rates by age, and perhaps by sex, on which a book of lives is valued."""

from collections.abc import Mapping
from typing import TypeVar

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.data.member_columns import read_book_column
from bayeslong.data.mortality.headings import MORTALITY_SCHEMA
from bayeslong.data.mortality.titles import scale_in
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.data.tables.table import Table

T = TypeVar("T")

_CENTRAL_RATE_COLUMNS = "m", "m female", "m male"
_PROBABILITY_COLUMNS = "q", "q female", "q male"
_RATE_COLUMNS = *_CENTRAL_RATE_COLUMNS, *_PROBABILITY_COLUMNS
# A central rate may pass 1 at the oldest ages, but one above this must be per thousand.
_HIGHEST_CENTRAL_RATE = 5


def _name_column(heading: str) -> str | None:
    """Name a column of ages, sexes or rates as a table of mortality does, or else return None."""
    name = MORTALITY_SCHEMA.name_column(heading)
    return name if name in ("age", "sex", *_RATE_COLUMNS) else None


BASE_TABLE_SCHEMA = TableSchema(_name_column, ["age", _RATE_COLUMNS], group_column="sex")


def read_base_table(source: TableSource, options: TableOptions) -> dict[str, dict[int, float]]:
    """Read central death rates by sex and then by age. The sex is empty if the table has none.

    Probabilities of death are read only if the table has no central rates.
    """
    with source_error_context(source):
        table = read_table(source, BASE_TABLE_SCHEMA, options)
        keys = [key for key in ("sex", "age") if key in table]
        labels = pd.DataFrame(
            {key: read_book_column(table, key, allow_open_age=True) for key in keys}
        )
        for key in keys:
            table.refuse(key, labels[key].isna(), "is missing")
        table.refuse("age", labels.duplicated(), "appears a second time")
        columns = [name for name in _CENTRAL_RATE_COLUMNS if name in table]
        if not columns:
            columns = [name for name in _PROBABILITY_COLUMNS if name in table]
        rates: dict[str, dict[int, float]] = {}
        for column in columns:
            _, _, sex_in_heading = column.partition(" ")
            rows = labels.assign(m=_central_rates(table, column)).dropna().sort_values("age")
            for row in rows.to_dict("records"):
                sex = sex_in_heading if sex_in_heading else row.get("sex", "")
                rates.setdefault(sex, {})[int(row["age"])] = row["m"]
        return rates


def choose_sex(by_sex: Mapping[str, T], sex: str) -> T:
    """Return one sex's part of a table. A table without sexes, under the key "", serves any."""
    if "" in by_sex:
        return by_sex[""]
    if not sex and len(by_sex) == 1:
        return next(iter(by_sex.values()))
    if not sex:
        raise InputError(f"set 'sex' to {' or '.join(by_sex)}")
    if sex not in by_sex:
        raise InputError(f"it has rates for {' and '.join(by_sex)}, and none for {sex}")
    return by_sex[sex]


def _central_rates(table: Table, column: str) -> Floats:
    """Read a column of m, or of q as m = -log(1 - q), at the scale that the table states."""
    values, _ = table.fractions(column, unit_in_title=True)
    rates = values * scale_in(f"{table.headers[column]}\n{table.title}", of_rates=True)
    is_central = column in _CENTRAL_RATE_COLUMNS
    highest = _HIGHEST_CENTRAL_RATE if is_central else 1
    table.refuse(column, ~(rates > 0), "should be a number above 0")
    advice = "is too high; if it is per thousand, head the column 'q per 1000'"
    table.refuse(column, rates > highest, advice)
    if is_central:
        return rates
    # A life table closes with q = 1, which has no finite rate.
    return -np.log1p(-np.where(rates < 1, rates, np.nan))
