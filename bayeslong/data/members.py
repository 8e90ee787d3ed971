"""The rows of a book of lives, read and grouped by their terms.

A row's *terms* are all its values but `lives` and `amount`. The column `term` is just one of them.
"""

import hashlib
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.data.member_columns import (
    ANNUITY,
    BOOK_COLUMNS,
    SIZE_COLUMNS,
    TERM_INSURANCE,
    name_book_column,
    read_book_column,
)
from bayeslong.data.member_status import (
    FORMER_STATUSES,
    PENSIONER,
    check_start_of_pensions,
    drop_former_members,
)
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import TableOptions
from bayeslong.data.tables.reader import read_table
from bayeslong.data.tables.schema import TableSchema
from bayeslong.data.tables.sources import TableSource, source_error_context
from bayeslong.data.tables.table import Table

BOOK_SCHEMA = TableSchema(name_book_column, ["age", "amount"], every_row=True, group_column="sex")

_DEFAULTS = {
    "sex": "",
    "product": ANNUITY,
    "benefit": "level",
    "due": False,
    "frequency": 1,
    "lives": 1.0,
    "escalation": 0.0,
}
# The two ways of saying when a pension starts.
_START_COLUMNS = ["deferral", "retirement_age"]
_SUM_INSURED = re.compile("(as|in)sured", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Policies:
    """A book's model points: its lives, grouped by their terms to be valued together.

    Attributes
    ----------
    groups
        A row for each group. Its terms are `age`, `sex`, `product`, `term` (0 for life),
        `deferral`, `escalation`, `frequency`, `due` (whether payments are in advance) and `benefit`
        (level or decreasing). `lives` counts its lives, `amount` and `squares` sum their amounts
        and the squares of those, and `place` is where its first row is in the source.
    rows
        The number of rows that the groups came from.
    former_rows
        The number of further rows, of those who have died or left, which are in no group.
    """

    groups: pd.DataFrame
    rows: int
    former_rows: int = 0

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of the groups, whatever their places in the source."""
        hashes = pd.util.hash_pandas_object(self.groups.drop(columns="place"), index=False)
        return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()

    @property
    def sexes(self) -> list[str]:
        """The sexes that occur. A book that gives none has the one sex ""."""
        return sorted(set(self.groups["sex"]))

    @property
    def lives(self) -> pd.Series:
        """The number of lives by sex and age."""
        return self.groups.groupby(["sex", "age"])["lives"].sum()

    @property
    def typical_amount(self) -> float:
        """The amount-weighted mean amount per life: the sum of squared amounts over their sum."""
        return self.groups["squares"].sum() / self.groups["amount"].sum()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policies) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        ages = self.groups["age"]
        lives = f"{self.groups['lives'].sum():,.10g} lives aged {ages.min()}-{ages.max()}"
        rows = f"{self.rows:,} rows" if self.rows > 1 else f"{self.rows} row"
        text = f"{lives} in {rows}, with amounts of {self.groups['amount'].sum():,.10g} in all"
        if self.former_rows:
            return f"{text}, not counting {self.former_rows:,} dead or departed"
        return text


def read_policies(source: TableSource, terms: Mapping[str, Any], options: TableOptions) -> Policies:
    """Read a book, leave out those who have died or left, and group the other rows.

    `terms` holds values for the whole book, which stand in for empty cells and absent columns.
    """
    book_terms = _parse_book_terms(terms)
    with source_error_context(source):
        everyone = read_table(source, BOOK_SCHEMA, options)
        table = drop_former_members(everyone)
        _check_table(table, book_terms)
        rows = _rows_with_defaults(table, _DEFAULTS | book_terms)
        _check_terms_agree(rows)
        groups = _group_by_terms(_with_deferrals(rows))
        return Policies(groups, len(rows), len(everyone.places) - len(rows))


def _parse_book_terms(terms: Mapping[str, Any]) -> dict[str, Any]:
    """Check and convert the terms that are given for the whole book, as if they were one row."""
    cells = {name: [str(value)] for name, value in terms.items() if not is_missing(str(value))}
    row = Table(cells, {name: name for name in cells}, ["for the whole book"])
    parsed = {name: read_book_column(row, name)[0] for name in cells}
    if parsed.get("status") in FORMER_STATUSES:
        raise InputError(f"'status' for the whole book cannot be {parsed['status']!r}")
    return parsed


def _check_table(table: Table, book_terms: Mapping[str, Any]) -> None:
    """Refuse a book that lacks required cells or has spreadsheet errors such as #REF!.

    Also refuse a column of sums insured with no `product`, since they would be valued as pensions.
    Warn of columns that were not read, and of placeholders that are read as empty cells.
    """
    if table.unrecognised_columns:
        warn(f"These columns of the book were not read: {', '.join(table.unrecognised_columns)}.")
    for name in ("age", "amount", "lives", "sex"):
        if name in table and name not in book_terms:
            table.refuse(name, read_book_column(table, name).isna(), "is missing")
    has_product = "product" in table or "product" in book_terms
    if _SUM_INSURED.search(table.headers["amount"]) and not has_product:
        raise InputError(
            f"{table.headers['amount']!r} would be paid every year as a pension; set 'product' "
            f"to {TERM_INSURANCE!r}, or to {ANNUITY!r} if that is meant"
        )
    for name, cells in table.columns.items():
        table.refuse(name, np.char.startswith(cells, "#"), "is a spreadsheet's error")
        table.warn_of_placeholders(name)


def _rows_with_defaults(table: Table, defaults: Mapping[str, Any]) -> pd.DataFrame:
    """Return each row's `BOOK_COLUMNS` and `place`, with the defaults where it has no value."""
    given = pd.DataFrame({name: read_book_column(table, name) for name in table.columns})
    rows = given.reindex(columns=list(BOOK_COLUMNS)).astype(object)
    for name in defaults.keys() - _START_COLUMNS:
        rows.loc[rows[name].isna(), name] = defaults[name]
    # A row's own deferral or retirement age overrides both book-wide values.
    is_paid_now = (rows["status"] == PENSIONER) & (rows["product"] == ANNUITY)
    needs_start = rows[_START_COLUMNS].isna().all(axis=1) & ~is_paid_now
    for name in defaults.keys() & _START_COLUMNS:
        rows.loc[needs_start, name] = defaults[name]
    return rows.infer_objects().assign(place=table.places)


def _check_terms_agree(rows: pd.DataFrame) -> None:
    """Refuse term insurance with no term, a decreasing annuity, or a pension with two starts.

    The annuities then go through `check_start_of_pensions`.
    """
    is_insurance = rows["product"] == TERM_INSURANCE
    has_two_starts = rows[_START_COLUMNS].notna().all(axis=1)
    problems = {
        "term insurance needs a 'term'": is_insurance & rows["term"].isna(),
        "a decreasing benefit is for term insurance": ~is_insurance & (rows["benefit"] != "level"),
        "give 'deferral' or 'retirement_age', not both": has_two_starts,
    }
    for reason, is_invalid in problems.items():
        if is_invalid.any():
            raise InputError(f"{rows['place'][is_invalid].iloc[0]}: {reason}")
    check_start_of_pensions(rows[~is_insurance])


def _with_deferrals(rows: pd.DataFrame) -> pd.DataFrame:
    """Replace the columns `status` and `retirement_age` by the deferral that they imply.

    A row's own `deferral` takes precedence. `deferral`, `term` and `age` become integers, with 0
    for no deferral and for a term of life.
    """
    is_waiting = (rows["product"] != TERM_INSURANCE) & (rows["status"] != PENSIONER)
    years_to_retirement = (rows["retirement_age"] - rows["age"]).clip(lower=0).where(is_waiting)
    return rows.drop(columns=["retirement_age", "status"]).assign(
        deferral=rows["deferral"].fillna(years_to_retirement).fillna(0).astype(int),
        term=rows["term"].fillna(0).astype(int),
        age=rows["age"].astype(int),
    )


def _group_by_terms(rows: pd.DataFrame) -> pd.DataFrame:
    """Sum the rows that have the same terms, to make the `groups` of `Policies`."""
    terms = [name for name in rows if name not in (*SIZE_COLUMNS, "place")]
    total_amount = rows["lives"] * rows["amount"]
    if not total_amount.any():
        raise InputError("no row has both lives and an amount")
    rows = rows.assign(amount=total_amount, squares=total_amount * rows["amount"])
    aggregations = {"lives": "sum", "amount": "sum", "squares": "sum", "place": "first"}
    return rows.groupby(terms).agg(aggregations).reset_index()
