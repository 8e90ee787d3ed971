"""From a table of mortality in any layout to one row for each age and year."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.core.types import Floats, Ints
from bayeslong.data.mortality import lexis_triangles, titles
from bayeslong.data.mortality.headings import LABELS, VALUE, is_across
from bayeslong.data.mortality.labels import KEYS, RATES, SEXES, parse_ages, parse_year
from bayeslong.data.mortality.subgroups import advice_on_repeats
from bayeslong.data.tables.table import Table


@dataclass(frozen=True, eq=False)
class MortalityLayout:
    """A `table` of mortality, and the quantity that its `unnamed` figures are, if that is known."""

    table: Table
    unnamed: str | None

    @cached_property
    def _across(self) -> dict[str, str]:
        """The heading of each column of a matrix, by the column's name."""
        return {name: self.table.headers[name] for name in self.table.columns if is_across(name)}

    @cached_property
    def figures(self) -> dict[str, dict[str, list[str]]]:
        """The columns of each quantity, by sex. That is empty unless a header names it."""
        found = {VALUE: {"": [*self._across]}} if self._across else {}
        for name in self.table.columns.keys() - self._across - {*LABELS}:
            quantity, _, sex = name.partition(" ")
            found.setdefault(quantity, {})[sex] = [name]
        # "Total deaths" are for both sexes only in contrast to another column.
        found = {q: {"": c["total"]} if [*c] == ["total"] else c for q, c in found.items()}
        if (values := found.pop(VALUE, None)) and self.unnamed and not found:
            found[self.unnamed] = values
        return found

    @property
    def is_by_cohort(self) -> bool:
        """Whether its years are years of birth."""
        if "cohort" in self.table:
            return "year" not in self.table
        return titles.is_by_birth(self.table.title)

    @property
    def sexes(self) -> list[str]:
        """The sexes that it holds, as far as it says."""
        named = {sex for columns in self.figures.values() for sex in columns}
        if "sex" in self.table and not any(named):
            named = set(self._sex_of_rows.tolist())
        if not any(named):
            named = {titles.sex_in(self.table.sheet, self.table.title) or ""}
        return sorted(named - {""})

    @cached_property
    def triangles(self) -> Ints | None:
        """The Lexis triangle of each figure, or None if the table is not by triangle."""
        if "cohort" in self.table or "triangle" in self.table:
            return lexis_triangles.triangles_in(self.table, self._labels)
        return None

    def __str__(self) -> str:
        if self.triangles is None:
            return self._arrangement
        return f"{self._arrangement}, by Lexis triangle"

    @property
    def _arrangement(self) -> str:
        if self._across:
            down, across = ("ages", "years") if "age" in self.table else ("years", "ages")
            return f"a matrix with {down} down and {across} across"
        return "long" + ", with a column for each sex" * self._by_sex

    def scale_of(self, quantity: str) -> float:
        """Return the factor that a header such as "per 1,000" or "in thousands" calls for."""
        headers = [self.table.headers[c[0]] for c in self.figures[quantity].values()]
        texts = [*headers, *self.table.headers.values(), self.table.title]
        text = "\n".join(headers if len(self.figures) > 1 else texts)
        return titles.scale_in(text, of_rates=quantity in RATES)

    def rows(self, quantities: Sequence[str], sex: str | None) -> pd.DataFrame:
        """Return some quantities by `KEYS`, with any Lexis triangles summed."""
        return lexis_triangles.squares_of(self.written_rows(quantities, sex)).rows

    def written_rows(self, quantities: Sequence[str], sex: str | None) -> pd.DataFrame:
        """Return some quantities by `KEYS`, and by `triangle` if the table has them so."""
        held = self.sexes
        if len(held) < 2 and (sex is None or not set(held) & set(SEXES) - {sex}):
            return self._rows(quantities, "".join(held))
        if sex in held:
            if odd := [name for name in held if name not in SEXES]:
                warn(f"Rows whose sex is {odd[0]!r} were not read as {sex}.")
            return self._rows(quantities, sex)
        if sex == "total" and held == ["female", "male"] and not set(quantities) & set(RATES):
            female, male = (self._rows(quantities, each).set_index(self._keys) for each in held)
            return (female + male).reset_index()
        wanted = "set 'sex' to one of them" if sex is None else f"there is no {sex!r}"
        wanted = wanted if set(held) & set(SEXES) else "keep one of them with 'where'"
        raise InputError(f"it holds {', '.join(held[:10])}; {wanted}")

    @property
    def _keys(self) -> list[str]:
        return KEYS if self.triangles is None else [*KEYS, "triangle"]

    @property
    def _by_sex(self) -> bool:
        return any(map(any, self.figures.values()))

    @cached_property
    def _sex_of_rows(self) -> np.ndarray:
        table = self.table.filled_down("sex")
        sexes = np.array(
            table.parse("sex", lambda cell: SEXES.get(cell.lower().rstrip("."), cell.lower()))
        )
        table.refuse("sex", sexes == "", "is missing")
        return sexes

    def _rows(self, quantities: Sequence[str], sex: str) -> pd.DataFrame:
        frame = self._labels.copy()
        if self.triangles is not None:
            frame["triangle"] = self.triangles
        for quantity in quantities:
            by_sex = self.figures[quantity]
            if not (columns := by_sex.get(sex, by_sex.get(""))):
                raise InputError(f"it has no column of {quantity} for {sex or 'both sexes'}")
            if sex not in (*by_sex, "", "total") and "sex" not in self.table and self._by_sex:
                raise InputError(f"its {quantity} column is not by sex, as the others are")
            scale = self.scale_of(quantity)
            frame[quantity] = np.hstack([self._figures(c, quantity, scale) for c in columns])
        if "sex" in self.table:
            frame = frame[self._sex_of_rows[frame["row"]] == sex]
        return self._without_repeats(frame)

    def _figures(self, column: str, quantity: str, scale: float) -> Floats:
        table = self.table
        values = (
            table.fractions(column, titled=True)[0] if quantity in RATES else table.numbers(column)
        )
        table.refuse(column, values < 0, "is negative")
        table.refuse(column, values > 1e15, "is too large")
        return values * scale

    @cached_property
    def _labels(self) -> pd.DataFrame:
        """Return the `KEYS` of every figure, column by column, and the `row` that it is in."""
        count, labels = len(self.table.places), {}
        year = "cohort" if "year" not in self.table and "cohort" in self.table else "year"
        for key, parse, names in [("age", parse_ages, KEYS[:2]), (year, parse_year, KEYS[2:])]:
            if key in self.table:
                pairs = self.table.filled_down(key).parse(key, parse)
                order = np.tile(np.arange(count), len(self._across) or 1)
            else:
                heads = [*self._across.values()]
                pairs = Table({key: heads}, {}, ["the header"] * len(heads)).parse(key, parse)
                order = np.repeat(np.arange(len(heads)), count)
            for name, values in zip(names, zip(*pairs, strict=True), strict=True):
                labels[name] = np.array(values)[order]
        return pd.DataFrame(labels).assign(row=np.arange(len(order)) % count)

    def _without_repeats(self, frame: pd.DataFrame) -> pd.DataFrame:
        places, rows = self.table.places, frame.pop("row")
        repeats, keys = frame.duplicated(), self._keys
        if (clashes := frame[~repeats].duplicated(keys)).any():
            second = clashes.idxmax()
            first = (frame[keys] == frame.loc[second, keys]).all(axis=1).idxmax()
            raise InputError(
                f"{places[rows[second]]}: age {frame.at[second, 'first']} in "
                f"{frame.at[second, 'year']} appears a second time, with other values than in "
                f"{places[rows[first]]}; {advice_on_repeats(self.table, rows[first], rows[second])}"
            )
        if repeats.any():
            again = rows[repeats].unique()
            warn(f"Duplicated rows were counted once ({len(again):,}, from {places[again[0]]}).")
        return frame[~repeats]
