"""The rows of a book of lives, and a table of base rates to value them on."""

import hashlib
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.data.member_status import (
    FORMER,
    PENSIONER,
    check_start_of_pensions,
    current_members,
    parse_status,
)
from bayeslong.data.mortality.headings import MORTALITY
from bayeslong.data.mortality.labels import SEXES, parse_ages
from bayeslong.data.mortality.titles import SCALES, scale_in
from bayeslong.data.tables.header_detection import read_table
from bayeslong.data.tables.numbers import is_missing
from bayeslong.data.tables.options import Reading
from bayeslong.data.tables.schema import TableSchema, by_synonyms
from bayeslong.data.tables.sources import Rows, reading_of
from bayeslong.data.tables.table import Table

ANNUITY, _TERM_INSURANCE = "annuity", "term_insurance"

_COLUMNS = {
    "age": ("x", "attainedage", "agelast", "agelastbirthday", "currentage"),
    "sex": ("gender",),
    "lives": ("count", "members", "policies", "numberoflives", "nooflives"),
    "amount": ("pension", "annualpension", "annualamount", "sumassured", "suminsured"),
    "product": (),
    "status": ("memberstatus", "membershipstatus"),
    "term": (),
    "deferral": ("deferment",),
    "retirement_age": ("nra", "pensionage"),
    "escalation": ("indexation",),
    "frequency": (),
    "due": (),
    "benefit": (),
}
#: The columns that can be given once for all the rows that leave them out.
TERMS = [name for name in _COLUMNS if name not in ("age", "lives", "amount")]
_WORDS: dict[str, Mapping[str, Any]] = {
    "sex": {word: sex for word, sex in SEXES.items() if sex != "total"},
    "product": dict.fromkeys([ANNUITY, "pension", "annuitant"], ANNUITY)
    | dict.fromkeys([_TERM_INSURANCE, "term", "term_assurance"], _TERM_INSURANCE),
    "benefit": {"level": "level", "decreasing": "decreasing"},
    "due": dict.fromkeys(["true", "yes", "1"], True) | dict.fromkeys(["false", "no", "0"], False),
    "frequency": {word: n for n in (1, 2, 4, 12) for word in (f"{n}", f"{n}.0")}
    | {"yearly": 1, "annual": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12},
}
_CHOICES = {
    name: ", ".join(dict.fromkeys(str(x).lower() for x in words.values()))
    for name, words in _WORDS.items()
}
_DEFAULTS = {"sex": "", "product": ANNUITY, "benefit": "level", "due": False, "frequency": 1}
_DEFAULTS |= {"lives": 1.0, "escalation": 0.0}
_ON_DEATH = re.compile("(as|in)sured", re.IGNORECASE)
_STEEPEST = 0.2
_SUMS = "lives", "amount"
_WHOLE = f"should be a whole number of years up to {OLDEST_AGE}"
_BOOK_NAME = by_synonyms(_COLUMNS)
_RATES = [f"{name} {sex}".strip() for name in "mq" for sex in ("", "female", "male")]
BOOK = TableSchema(
    lambda header: _BOOK_NAME(SCALES.sub("", header)), ["age", "amount"], every_row=True
)


def _rate_name(header: str) -> str | None:
    return name if (name := MORTALITY.column(header)) in ("age", "sex", *_RATES) else None


BASE_TABLE = TableSchema(_rate_name, ["age", tuple(_RATES)])


@dataclass(frozen=True, eq=False)
class Policies:
    """A book's `groups` of lives with like terms, and the number of `rows` that they came from.

    Each group has its terms, the sums of `lives`, of `amount` and of its `squares`, and the `place`
    of its first row. A `term` of 0 is for life. `former_rows` counts the further rows of those
    who have died or left, which are in no group.
    """

    groups: pd.DataFrame
    rows: int
    former_rows: int = 0

    @cached_property
    def digest(self) -> str:
        """A SHA-256 hash of the groups."""
        hashes = pd.util.hash_pandas_object(self.groups.drop(columns="place"), index=False)
        return hashlib.sha256(hashes.to_numpy().tobytes()).hexdigest()

    @property
    def sexes(self) -> list[str]:
        """The sexes that occur. That of a book which gives none is empty."""
        return sorted(set(self.groups["sex"]))

    @property
    def lives(self) -> pd.Series:
        """The number of lives by sex and age."""
        return self.groups.groupby(["sex", "age"])["lives"].sum()

    @property
    def typical_amount(self) -> float:
        """The mean of the lives' amounts, weighted by themselves."""
        return self.groups["squares"].sum() / self.groups["amount"].sum()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policies) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        lives, amount, ages = (self.groups[name] for name in ("lives", "amount", "age"))
        who = f"{lives.sum():,.10g} lives aged {ages.min()}-{ages.max()}"
        rows = f"{self.rows:,} row" + "s" * (self.rows > 1)
        described = f"{who} in {rows}, with amounts of {amount.sum():,.10g} in all"
        if self.former_rows:
            return f"{described}, not counting {self.former_rows:,} dead or departed"
        return described


def read_policies(source: Rows, terms: Mapping[str, Any], reading: Reading) -> Policies:
    """Read every row of a book. The `terms` stand in for empty cells and absent columns."""
    terms = {name: x for name, x in terms.items() if not is_missing(str(x))}
    cells = {name: [str(x)] for name, x in terms.items()}
    given = Table(cells, {name: name for name in terms}, ["for the whole book"])
    defaults = _DEFAULTS | {name: _column(given, name)[0] for name in terms}
    if defaults.get("status") in FORMER:
        raise InputError(f"'status' for the whole book cannot be {defaults['status']!r}")
    with reading_of(source):
        everyone = read_table(source, BOOK, reading)
        table = current_members(everyone)
        if table.others:
            warn(f"These columns of the book were not read: {', '.join(table.others)}.")
        for name in ("age", "amount", "lives", "sex"):
            if name in table and name not in terms:
                table.refuse(name, _column(table, name).isna(), "is missing")
        if _ON_DEATH.search(table.headers["amount"]) and "product" not in [*table.columns, *terms]:
            raise InputError(
                f"{table.headers['amount']!r} would be paid every year as a pension; set 'product' "
                f"to {_TERM_INSURANCE!r}, or to {ANNUITY!r} if that is meant"
            )
        for name, column in table.columns.items():
            table.refuse(name, np.char.startswith(column, "#"), "is a spreadsheet's error")
            table.warn_of_placeholders(name)
        rows = _with_deferrals(_with_defaults(table, defaults))
        return Policies(_grouped(rows), len(rows), len(everyone.places) - len(rows))


def read_base_table(source: Rows, reading: Reading) -> dict[str, dict[int, float]]:
    """Read central death rates by sex and age. The sex is empty if the table has none."""
    with reading_of(source):
        table = read_table(source, BASE_TABLE, reading)
        keys = [key for key in ("sex", "age") if key in table]
        rows = pd.DataFrame({key: _column(table, key, open_age=True) for key in keys})
        for key in keys:
            table.refuse(key, rows[key].isna(), "is missing")
        table.refuse("age", rows.duplicated(), "appears a second time")
        held = [column for column in _RATES if column in table]
        found: dict[str, dict[int, float]] = {}
        for column in (each for each in held if each[0] == held[0][0]):
            rates = rows.assign(m=_central_rates(table, column)).dropna().sort_values("age")
            for row in rates.to_dict("records"):
                found.setdefault(column[2:] or row.get("sex", ""), {})[int(row["age"])] = row["m"]
        return found


def _central_rates(table: Table, column: str) -> Floats:
    scale = scale_in(f"{table.headers[column]}\n{table.title}", of_rates=True)
    rates, is_central = table.fractions(column, titled=True)[0] * scale, column[0] == "m"
    table.refuse(column, ~(rates > 0), "should be a number above 0")
    advice = "is too high; if it is per thousand, head the column 'q per 1000'"
    table.refuse(column, rates > (5 if is_central else 1), advice)
    # A life table closes with q = 1, which has no finite rate.
    return rates if is_central else -np.log1p(-np.where(rates < 1, rates, np.nan))


def _column(table: Table, name: str, *, open_age: bool = False) -> pd.Series:
    """Return a column's checked values, with NaN or None for an empty cell."""
    if name == "status":
        return pd.Series(table.parse(name, parse_status), dtype=object)
    if name in _WORDS:
        return pd.Series(table.parse(name, _word(name)), dtype=object)
    if name == "age":
        return pd.Series(table.parse(name, lambda cell: _age(cell, open_age)))
    values = table.fractions(name, small=name not in _SUMS)[0]
    if name == "escalation":
        table.refuse(name, np.abs(values) > _STEEPEST, "should be a fraction, such as 0.03 or 3%")
        return pd.Series(values)
    table.refuse(name, values < 0, "is negative")
    if name in _SUMS:
        table.refuse(name, values > 1e15, "is too large")
        scale = scale_in(table.headers[name], of_rates=False)
        if (
            name == "amount"
            and scale == 1
            and (scale := scale_in(table.title, of_rates=False)) != 1
        ):
            warn(f"The book's amounts are multiplied by {scale:,g}, as its title asks.")
        return pd.Series(values * scale)
    whole = np.isnan(values) | ((values % 1 == 0) & (values <= OLDEST_AGE))
    table.refuse(name, ~whole, _WHOLE)
    if name == "term":
        table.refuse(name, values == 0, "should be a year or more, or empty for life")
    return pd.Series(values)


def _age(cell: str, may_be_open: bool) -> float:
    if is_missing(cell):
        return np.nan
    with suppress(ValueError):
        first, width = parse_ages(cell)
        if first >= 0 and (width == 1 or (may_be_open and width == 0)):
            return first
    raise ValueError(_WHOLE)


def _word(name: str) -> Callable[[str], Any]:
    def convert(cell: str) -> Any:
        word = cell.lower().rstrip(".").replace(" ", "_").replace("-", "_")
        if word not in _WORDS[name] and not is_missing(cell):
            raise ValueError(f"should be one of: {_CHOICES[name]}")
        return _WORDS[name].get(word)

    return convert


def _with_defaults(table: Table, defaults: Mapping[str, Any]) -> pd.DataFrame:
    """Return each row's terms and `place`, with the whole book's terms where it has none."""
    own = pd.DataFrame({name: _column(table, name) for name in table.columns})
    rows = own.reindex(columns=list(_COLUMNS)).astype(object)
    starts = ["deferral", "retirement_age"]
    for name in defaults.keys() - starts:
        rows.loc[rows[name].isna(), name] = defaults[name]
    # A row's own deferral or retirement age takes the place of both of the general ones.
    is_paid_now = (rows["status"] == PENSIONER) & (rows["product"] == ANNUITY)
    needs_start = rows[starts].isna().all(axis=1) & ~is_paid_now
    for name in defaults.keys() & starts:
        rows.loc[needs_start, name] = defaults[name]
    return rows.infer_objects().assign(place=table.places)


def _with_deferrals(rows: pd.DataFrame) -> pd.DataFrame:
    """Check that each row's terms go together, and turn a retirement age into a deferral."""
    insured = rows["product"] == _TERM_INSURANCE
    problems = {
        "term insurance needs a 'term'": insured & rows["term"].isna(),
        "a decreasing benefit is for term insurance": ~insured & (rows["benefit"] != "level"),
        "give 'deferral' or 'retirement_age', not both": rows["deferral"].notna()
        & rows["retirement_age"].notna(),
    }
    for reason, marked in problems.items():
        if marked.any():
            raise InputError(f"{rows['place'][marked].iloc[0]}: {reason}")
    check_start_of_pensions(rows[~insured])
    waits = ~insured & (rows["status"] != PENSIONER)
    wait = (rows["retirement_age"] - rows["age"]).clip(lower=0).where(waits)
    years = {"deferral": rows["deferral"].fillna(wait), "term": rows["term"], "age": rows["age"]}
    whole = {name: values.fillna(0).astype(int) for name, values in years.items()}
    return rows.drop(columns=["retirement_age", "status"]).assign(**whole)


def _grouped(rows: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in rows if name not in (*_SUMS, "place")]
    total = rows["lives"] * rows["amount"]
    rows = rows.assign(amount=total, squares=total * rows["amount"])
    if not total.any():
        raise InputError("no row has both lives and an amount")
    sums = dict.fromkeys(["lives", "amount", "squares"], "sum") | {"place": "first"}
    return rows.groupby(keys).agg(sums).reset_index()
