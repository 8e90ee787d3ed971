"""The rows of a book of lives, and a table of base rates to value them on."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, located, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Bools, PathLike
from bayeslong.data.layouts import SEXES
from bayeslong.data.table import Synonyms, Table, frame_table, read_table

ANNUITY, TERM_INSURANCE = "annuity", "term_insurance"
Rows: TypeAlias = PathLike | pd.DataFrame

_COLUMNS = {
    "age": (),
    "sex": ("gender",),
    "lives": ("count", "members", "policies"),
    "amount": ("pension", "annualpension", "annualamount", "sumassured", "suminsured"),
    "product": (),
    "term": (),
    "deferral": ("deferment",),
    "retirement_age": ("retirementage",),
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
    | dict.fromkeys([TERM_INSURANCE, "term", "term_assurance"], TERM_INSURANCE),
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
_EMPTY = "", "nan", "none", "<na>"
_STEEPEST = 0.2


@dataclass(frozen=True, eq=False)
class Policies:
    """A book's `groups` of lives with like terms, and the number of `rows` that they came from.

    Each group has its terms, the sums of `lives`, of `amount` and of its `squares`, and the `place`
    of its first row. A `term` of 0 is for life.
    """

    groups: pd.DataFrame
    rows: int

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
    def effective_lives(self) -> float:
        """The number of lives of equal amounts that would have the same sampling risk."""
        return self.groups["amount"].sum() ** 2 / self.groups["squares"].sum()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Policies) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __repr__(self) -> str:
        lives, amount, ages = (self.groups[name] for name in ("lives", "amount", "age"))
        who = f"{lives.sum():,.10g} lives aged {ages.min()}-{ages.max()}"
        return f"{who} in {self.rows:,} rows, with amounts of {amount.sum():,.10g} in all"


def read_policies(source: Rows, terms: Mapping[str, Any]) -> Policies:
    """Read every row of a book. The `terms` stand in for empty cells and absent columns."""
    given = Table({name: [str(x)] for name, x in terms.items()}, {n: n for n in terms}, ["terms"])
    defaults = _DEFAULTS | {name: _column(given, name)[0] for name in terms}
    with _reading(source):
        table = _table(source, _COLUMNS, ["age", "amount"])
        if table.unread:
            warn(f"These columns of the book were not read: {', '.join(table.unread)}.")
        for name in ("age", "amount", "lives", "sex"):
            if name in table and name not in terms:
                _refuse(table, name, _column(table, name).isna(), "is missing")
        own = pd.DataFrame({name: _column(table, name) for name in table.columns})
        rows = own.reindex(columns=list(_COLUMNS)).astype(object)
        # A row's own deferral or retirement age takes the place of both of the general ones.
        starts = ["deferral", "retirement_age"]
        general = rows[starts].isna().all(axis=1)
        for name, value in defaults.items():
            rows.loc[rows[name].isna() & (general | (name not in starts)), name] = value
        return _grouped(_settled(table, rows.infer_objects()), table)


def read_base_table(source: Rows) -> dict[str, dict[int, float]]:
    """Read central death rates by sex and age. The sex is empty if the table has none."""
    columns = {"age": ("x",), "sex": ("gender",), "m": ("mx",), "q": ("qx",)}
    with _reading(source):
        table = _table(source, columns, ["age"])
        if not (name := next((name for name in "mq" if name in table), None)):
            raise InputError("a base table needs the columns age and q, or age and m")
        rates, keys = table.fractions(name)[0], [key for key in ("sex", "age") if key in table]
        _refuse(table, name, ~(rates > 0), "should be a number above 0")
        _refuse(table, name, rates > (1 if name == "q" else 5), "is too high; is it per thousand?")
        rows = pd.DataFrame({key: _column(table, key) for key in keys})
        for key in keys:
            _refuse(table, key, rows[key].isna(), "is missing")
        _refuse(table, "age", rows.duplicated(), "appears a second time")
        # A life table closes with q = 1, which has no finite rate.
        rows = rows.assign(m=rates)[rates < (1 if name == "q" else np.inf)]
        rows["m"] = -np.log1p(-rows["m"]) if name == "q" else rows["m"]
        found: dict[str, dict[int, float]] = {}
        for row in rows.sort_values("age").to_dict("records"):
            found.setdefault(row.get("sex", ""), {})[int(row["age"])] = row["m"]
        return found


def _reading(source: Rows) -> Any:
    return located("the DataFrame" if isinstance(source, pd.DataFrame) else str(source))


def _table(source: Rows, columns: Synonyms, required: list[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return frame_table(source, columns, required)
    return read_table(source, columns, required, every_line=True)


def _column(table: Table, name: str) -> pd.Series:
    """Return a column's checked values, with NaN or None for an empty cell."""
    if name in _WORDS:
        return pd.Series(table.parse(name, _word(name)), dtype=object)
    values = table.fractions(name)[0]
    if name == "escalation":
        _refuse(table, name, np.abs(values) > _STEEPEST, "should be a fraction, such as 0.03 or 3%")
        return pd.Series(values)
    _refuse(table, name, values < 0, "is negative")
    if name not in ("lives", "amount"):
        whole = np.isnan(values) | ((values % 1 == 0) & (values <= OLDEST_AGE))
        _refuse(table, name, ~whole, f"should be a whole number of years up to {OLDEST_AGE}")
    if name == "term":
        _refuse(table, name, values == 0, "should be a year or more, or empty for life")
    return pd.Series(values)


def _word(name: str) -> Callable[[str], Any]:
    def convert(cell: str) -> Any:
        word = cell.lower().replace(" ", "_").replace("-", "_")
        if word not in _WORDS[name] and word not in _EMPTY:
            raise ValueError(f"should be one of: {_CHOICES[name]}")
        return _WORDS[name].get(word)

    return convert


def _settled(table: Table, rows: pd.DataFrame) -> pd.DataFrame:
    """Check that each row's terms go together, and turn a retirement age into a deferral."""
    insured = rows["product"] == TERM_INSURANCE
    problems = {
        "term insurance needs a 'term'": insured & rows["term"].isna(),
        "a decreasing benefit is for term insurance": ~insured & (rows["benefit"] != "level"),
        "give 'deferral' or 'retirement_age', not both": rows["deferral"].notna()
        & rows["retirement_age"].notna(),
    }
    for reason, marked in problems.items():
        if marked.any():
            raise InputError(f"{table.places[marked.argmax()]}: {reason}")
    wait = (rows["retirement_age"] - rows["age"]).clip(lower=0).where(~insured)
    years = {"deferral": rows["deferral"].fillna(wait), "term": rows["term"], "age": rows["age"]}
    whole = {name: values.fillna(0).astype(int) for name, values in years.items()}
    return rows.drop(columns="retirement_age").assign(**whole)


def _grouped(rows: pd.DataFrame, table: Table) -> Policies:
    keys = [name for name in rows if name not in ("lives", "amount")]
    total = rows["lives"] * rows["amount"]
    rows = rows.assign(amount=total, squares=total * rows["amount"], place=table.places)
    if not total.any():
        raise InputError("no row has both lives and an amount")
    sums = dict.fromkeys(["lives", "amount", "squares"], "sum") | {"place": "first"}
    return Policies(rows.groupby(keys).agg(sums).reset_index(), len(rows))


def _refuse(table: Table, column: str, marked: Bools, reason: str) -> None:
    if marked.any():
        raise table.error(int(marked.argmax()), column, reason)
