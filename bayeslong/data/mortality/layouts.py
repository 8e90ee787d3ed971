"""From a table of mortality in any layout to long rows, one for each age group and year."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, warn
from bayeslong.core.types import Floats, Ints
from bayeslong.data.mortality import lexis_triangles, titles
from bayeslong.data.mortality.headings import LABEL_COLUMNS, VALUE_COLUMN, is_matrix_column
from bayeslong.data.mortality.labels import RATES, ROW_KEYS, SEXES, parse_age_group, parse_year
from bayeslong.data.mortality.subgroups import advice_on_conflicting_rows
from bayeslong.data.tables.table import Table

_LARGEST_FIGURE = 1e15


@dataclass(frozen=True, eq=False)
class MortalityLayout:
    """A table of mortality, with methods that find its sexes and quantities and read its rows.

    Attributes
    ----------
    table
        A table that was read with the schema of mortality.
    default_quantity
        The quantity of figures whose headings do not name one, as in a matrix, if that is known.
    """

    table: Table
    default_quantity: str | None

    @cached_property
    def quantity_columns(self) -> dict[str, dict[str, list[str]]]:
        """The names of the columns of figures, by quantity and then by sex.

        The sex is empty unless a heading names it. Only a matrix has several columns in a list.
        """
        columns: dict[str, dict[str, list[str]]] = {}
        if self._matrix_headings:
            columns[VALUE_COLUMN] = {"": list(self._matrix_headings)}
        for name in self.table.columns:
            if name not in self._matrix_headings and name not in LABEL_COLUMNS:
                quantity, _, sex = name.partition(" ")
                columns.setdefault(quantity, {})[sex] = [name]
        for by_sex in columns.values():
            # "Total deaths" are for both sexes only in contrast to another column.
            if list(by_sex) == ["total"]:
                by_sex[""] = by_sex.pop("total")
        unnamed = columns.pop(VALUE_COLUMN, None)
        if unnamed and self.default_quantity and not columns:
            columns[self.default_quantity] = unnamed
        return columns

    @property
    def is_by_cohort(self) -> bool:
        """Whether the table's years are years of birth."""
        if "cohort" in self.table:
            return "year" not in self.table
        return titles.announces_years_of_birth(self.table.title)

    @property
    def sexes(self) -> list[str]:
        """The sexes that the table names in its headings, or else in its column of sexes.

        Failing both, the sheet's name or the title may give one sex.
        """
        if self._has_columns_by_sex:
            return sorted(
                {sex for by_sex in self.quantity_columns.values() for sex in by_sex if sex}
            )
        if "sex" in self.table:
            return sorted(set(self._sex_by_row.tolist()))
        sex = titles.sex_in(self.table.sheet, self.table.title)
        return [sex] if sex else []

    @cached_property
    def triangles(self) -> Ints | None:
        """The Lexis triangle of each figure, or None if the table is not by triangle."""
        if "cohort" in self.table or "triangle" in self.table:
            return lexis_triangles.identify_triangles(self.table, self._figure_labels)
        return None

    def __str__(self) -> str:
        if self._matrix_headings:
            down, across = ("ages", "years") if "age" in self.table else ("years", "ages")
            text = f"a matrix with {down} down and {across} across"
        elif self._has_columns_by_sex:
            text = "long, with a column for each sex"
        else:
            text = "long"
        return text if self.triangles is None else f"{text}, by Lexis triangle"

    def headings_of(self, quantity: str) -> list[str]:
        """Return the heading of a quantity's column for each sex, or of a matrix's first column."""
        return [self.table.headers[names[0]] for names in self.quantity_columns[quantity].values()]

    def scale_of(self, quantity: str) -> float:
        """Return the factor that words such as "per 1,000" or "in thousands" put on a quantity.

        If the table has only one quantity, the words may be in any heading or in the title.
        """
        texts = self.headings_of(quantity)
        if len(self.quantity_columns) == 1:
            texts += [*self.table.headers.values(), self.table.title]
        return titles.scale_in("\n".join(texts), of_rates=quantity in RATES)

    def rows(self, quantities: Sequence[str], sex: str | None) -> pd.DataFrame:
        """Return some quantities of one sex as long rows, with any Lexis triangles combined."""
        return lexis_triangles.combine_triangles(self.rows_as_written(quantities, sex)).rows

    def rows_as_written(self, quantities: Sequence[str], sex: str | None) -> pd.DataFrame:
        """Return some quantities of one sex as long rows, with a `triangle` if the table has them.

        A table that names no sex is taken to be of the wanted `sex`. If "total" is wanted and the
        table has only female and male counts, they are summed. If `sex` selects none of the table's
        sexes, the table is refused.
        """
        available = self.sexes
        standard = [name for name in available if name in SEXES]
        if len(available) < 2 and (sex is None or not standard):
            return self._rows_of_sex(quantities, available[0] if available else "")
        if sex in available:
            if nonstandard := [name for name in available if name not in SEXES]:
                warn(f"Rows whose sex is {nonstandard[0]!r} were not read as {sex}.")
            return self._rows_of_sex(quantities, sex)
        if sex == "total" and available == ["female", "male"] and set(quantities).isdisjoint(RATES):
            female = self._rows_of_sex(quantities, "female").set_index(self._row_keys)
            male = self._rows_of_sex(quantities, "male").set_index(self._row_keys)
            return (female + male).reset_index()
        if not standard:
            advice = "keep one of them with 'where'"
        elif sex is None:
            advice = "set 'sex' to one of them"
        else:
            advice = f"there is no {sex!r}"
        raise InputError(f"it holds {', '.join(available[:10])}; {advice}")

    @cached_property
    def _matrix_headings(self) -> dict[str, str]:
        """The heading of each column of a matrix, by the column's name. A long table has none."""
        return {name: text for name, text in self.table.headers.items() if is_matrix_column(name)}

    @property
    def _row_keys(self) -> list[str]:
        """The columns that identify one of this table's long rows."""
        return ROW_KEYS if self.triangles is None else [*ROW_KEYS, "triangle"]

    @property
    def _has_columns_by_sex(self) -> bool:
        """Whether the heading of any column of figures names a sex."""
        return any(sex for by_sex in self.quantity_columns.values() for sex in by_sex)

    @cached_property
    def _sex_by_row(self) -> np.ndarray:
        """The sex of each row: its standard name if it has one, or else the cell in lower case."""
        table = self.table.with_labels_filled("sex")
        sexes = np.array(
            table.parse("sex", lambda cell: SEXES.get(cell.lower().rstrip("."), cell.lower()))
        )
        table.refuse("sex", sexes == "", "is missing")
        return sexes

    def _rows_of_sex(self, quantities: Sequence[str], sex: str) -> pd.DataFrame:
        """Return the long rows of one of the table's `sexes`, or of "" if it names none."""
        rows = self._figure_labels.copy()
        if self.triangles is not None:
            rows["triangle"] = self.triangles
        for quantity in quantities:
            columns = self._columns_for(quantity, sex)
            figures = np.hstack([self._read_figures(column, quantity) for column in columns])
            rows[quantity] = figures * self.scale_of(quantity)
        if "sex" in self.table:
            rows = rows[self._sex_by_row[rows["row"]] == sex]
        return self._without_duplicates(rows)

    def _columns_for(self, quantity: str, sex: str) -> list[str]:
        """Return the names of the columns that give a quantity for a sex, or refuse."""
        by_sex = self.quantity_columns[quantity]
        if sex in by_sex:
            return by_sex[sex]
        if "" not in by_sex:
            raise InputError(f"it has no column of {quantity} for {sex if sex else 'both sexes'}")
        if sex != "total" and "sex" not in self.table and self._has_columns_by_sex:
            raise InputError(f"its {quantity} column is not by sex, as the others are")
        return by_sex[""]

    def _read_figures(self, column: str, quantity: str) -> Floats:
        """Read one column of a quantity, and refuse a figure that is negative or absurdly large."""
        if quantity in RATES:
            values, _ = self.table.fractions(column, unit_in_title=True)
        else:
            values = self.table.numbers(column)
        self.table.refuse(column, values < 0, "is negative")
        self.table.refuse(column, values > _LARGEST_FIGURE, "is too large")
        return values

    @cached_property
    def _figure_labels(self) -> pd.DataFrame:
        """A frame with one row for each figure of a quantity: its `ROW_KEYS` and its `row`.

        `row` is the figure's row index in the table. A matrix's figures are listed column by
        column.
        """
        has_only_cohorts = "cohort" in self.table and "year" not in self.table
        labels = {
            **self._axis_labels("age", parse_age_group),
            **self._axis_labels("cohort" if has_only_cohorts else "year", parse_year),
        }
        frame = pd.DataFrame(labels)
        return frame.assign(row=np.arange(len(frame)) % len(self.table.places))

    def _axis_labels(self, axis: str, parse: Callable[[str], Any]) -> dict[str, np.ndarray]:
        """Return the age group or the year of every figure, as an array for each of its fields.

        The labels are in the column named `axis` or, failing that, in the header of a matrix.
        """
        row_count = len(self.table.places)
        headings = list(self._matrix_headings.values())
        if axis in self.table:
            labels = self.table.with_labels_filled(axis).parse(axis, parse)
            label_of_figure = np.tile(np.arange(row_count), max(len(headings), 1))
        else:
            labels = Table({axis: headings}, {}, ["the header"] * len(headings)).parse(axis, parse)
            label_of_figure = np.repeat(np.arange(len(headings)), row_count)
        fields = zip(labels[0]._fields, zip(*labels, strict=True), strict=True)
        return {field: np.array(values)[label_of_figure] for field, values in fields}

    def _without_duplicates(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Drop repeats of a long row with a warning, and refuse rows that conflict.

        The column `row` is removed from `rows` in place.
        """
        places, keys = self.table.places, self._row_keys
        table_row = rows.pop("row")
        is_duplicate = rows.duplicated()
        conflicts = rows[~is_duplicate].duplicated(keys)
        if conflicts.any():
            second = conflicts.idxmax()
            first = (rows[keys] == rows.loc[second, keys]).all(axis=1).idxmax()
            advice = advice_on_conflicting_rows(self.table, table_row[first], table_row[second])
            raise InputError(
                f"{places[table_row[second]]}: age {rows.at[second, 'first_age']} in "
                f"{rows.at[second, 'year']} appears a second time, with other values than in "
                f"{places[table_row[first]]}; {advice}"
            )
        if is_duplicate.any():
            repeated = table_row[is_duplicate].unique()
            first_place = places[repeated[0]]
            warn(f"Duplicated rows were counted once ({len(repeated):,}, from {first_place}).")
        return rows[~is_duplicate]
