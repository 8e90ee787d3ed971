"""Rows that share an age and a year: separate populations, or parts of one population's deaths.

`where` suits the first. Of the second, such as causes of death, it keeps a part of the deaths
against the whole of the exposure.
"""

import re

from bayeslong.data.mortality.headings import LABELS
from bayeslong.data.tables.table import Table

_TOTAL = re.compile(r"\btotals?\b|^all$|\ball[ -]causes?\b", re.IGNORECASE)


def advice_on_repeats(table: Table, first: int, second: int) -> str:
    """Say what to do about two rows that give other figures for one age and year."""
    for header, cells in table.others.items():
        if cells[first] == cells[second] or 2 * len(set(cells)) > len(cells):
            continue
        differ = f"they differ in {header!r}"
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


def doubt_of_selection(table: Table) -> str | None:
    """Say so if `where` has kept a part of the deaths, and the exposure that all parts share."""
    exposures = _exposure_columns(table)
    if not exposures or any(map(_TOTAL.search, table.selection.values())):
        return None
    names = [name for name in table.columns if name in LABELS or name in exposures]
    kept, dropped = (
        set(zip(*(columns.get(name, []) for name in names), strict=True))
        for columns in (table.columns, table.unselected)
    )
    if 2 * len(kept & dropped) <= len(kept):
        return None
    choice = ", ".join(f"{header} = {cell!r}" for header, cell in table.selection.items())
    return (
        f"'where' keeps {choice}, but rows that it leaves out have the same exposure. If they are "
        "other parts of the deaths, such as other causes, the rates understate mortality."
    )


def _exposure_columns(table: Table) -> list[str]:
    return [name for name in table.columns if name.startswith(("exposure", "population"))]
