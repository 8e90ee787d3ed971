"""Rows that share an age and a year: separate populations, or parts of one population's deaths.

The `where` option is the right way to select one of several populations. Applied to parts of the
deaths, such as causes, it sets some of the deaths against all of the exposure, and so understates
mortality.
"""

import re
from collections.abc import Mapping

from bayeslong.data.mortality.headings import LABEL_COLUMNS
from bayeslong.data.tables.table import Table

_TOTAL = re.compile(r"\btotals?\b|^all$|\ball[ -]causes?\b", re.IGNORECASE)


def advice_on_conflicting_rows(table: Table, first: int, second: int) -> str:
    """Return advice for the error about two rows with different figures for one age and year.

    `first` and `second` are the indices of those rows in the table.
    """
    for heading, cells in table.unrecognised_columns.items():
        is_categorical = 2 * len(set(cells)) <= len(cells)
        if cells[first] == cells[second] or not is_categorical:
            continue
        differ = f"they differ in {heading!r}"
        if total := next(filter(_TOTAL.search, cells), None):
            return f"{differ}; if {total!r} is the total of the others, keep it by 'where'"
        exposures = [table.columns[name] for name in _exposure_columns(table)]
        if exposures and all(column[first] == column[second] for column in exposures):
            return (
                f"{differ} but share one exposure, as parts of the deaths do; add the parts up "
                "first, since any one of them understates mortality"
            )
        return (
            f"{differ}. If those are parts of a whole, such as causes or a country's regions, add "
            f"them up first. If each is a population with its own exposure, keep one, such as "
            f"{cells[first]!r}, by 'where'"
        )
    return "a table of both sexes needs a sex column, and parts of a whole must be added up first"


def shared_exposure_warning(table: Table) -> str | None:
    """Return a warning if `where` seems to select only a part of the deaths, or else None.

    The sign is that most selected rows have the same labels and exposure as a row that was left
    out. There is no warning if `where` selects a total.
    """
    exposures = _exposure_columns(table)
    if not exposures or any(map(_TOTAL.search, table.selection.values())):
        return None
    names = [name for name in table.columns if name in LABEL_COLUMNS or name in exposures]
    kept = _distinct_rows(table.columns, names)
    dropped = _distinct_rows(table.unselected, names)
    if 2 * len(kept & dropped) <= len(kept):
        return None
    choice = ", ".join(f"{heading} = {cell!r}" for heading, cell in table.selection.items())
    return (
        f"'where' keeps {choice}, but rows that it leaves out have the same exposure. If they are "
        "other parts of the deaths, such as other causes, the rates understate mortality."
    )


def _distinct_rows(columns: Mapping[str, list[str]], names: list[str]) -> set[tuple[str, ...]]:
    """Return the distinct combinations of cells in the named columns."""
    return set(zip(*(columns.get(name, []) for name in names), strict=True))


def _exposure_columns(table: Table) -> list[str]:
    """Return the names of a table's columns of exposure or population, for any sex."""
    return [name for name in table.columns if name.startswith(("exposure", "population"))]
