"""From Lexis triangles to the squares of one age and one year that the models take.

Those who die aged x in the year t were born in t - x (the lower triangle) or in t - x - 1 (the
upper). Deaths and person-years add up over the two. Rates and counts of the living do not.
"""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, spans, warn
from bayeslong.core.types import Ints
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.labels import KEYS, RATES, parse_year, without_exponent
from bayeslong.data.tables.schema import plain
from bayeslong.data.tables.table import Table

#: The part of its square that a row is for. The first two are the year less the age and the cohort.
LOWER, UPPER, SQUARE = 0, 1, -1

_SHAPES = {
    **dict.fromkeys(["1", "1.0", "l", "tl", "lower"], LOWER),
    **dict.fromkeys(["2", "2.0", "u", "tu", "upper"], UPPER),
    **dict.fromkeys(["", ".", "rr", "square", "total", "both", "all"], SQUARE),
}
# How far a cohort's count may be from its earlier one less its deaths, as a share of those deaths.
_SURVIVORS_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Squares:
    """`rows` by `KEYS`, and the `conversions` that it took to make them."""

    rows: pd.DataFrame
    conversions: tuple[str, ...] = ()


def triangles_in(table: Table, labels: pd.DataFrame) -> Ints | None:
    """Return the triangle of each figure, or None if the table is not by triangle.

    `labels` has the `KEYS` of each figure, and its `row` in the table.
    """
    if "cohort" in table and "year" in table:
        born = np.array(table.parse("cohort", _year_of_birth))[labels["row"]]
        lag = (labels["year"] - labels["first"]).to_numpy() - born
        is_open, fits = (labels["width"] == 0).to_numpy(), np.isin(lag, [LOWER, UPPER])
        has_both = len(set(lag[fits])) == 2 and fits.mean() > 0.5
        if has_both or titles.is_by_triangle(table.title):
            table.refuse("cohort", ~fits & ~is_open, "is not the year less the age, or one before")
            return np.nan_to_num(lag, nan=SQUARE).astype(int)
    if "triangle" in table:
        shapes = np.array(table.parse("triangle", _shape))[labels["row"]]
        if (shapes != SQUARE).any():
            return shapes
    return None


def squares_of(
    rows: pd.DataFrame, exposure_type: str | None = None, missing_deaths: str | None = None
) -> Squares:
    """Make one row of each age and year from rows by `KEYS` and, if they have one, `triangle`.

    A population that had to be turned into person-years comes back as `exposure`.
    """
    if "triangle" not in rows:
        return Squares(rows)
    given = rows[rows["triangle"] == SQUARE].drop(columns="triangle").set_index(KEYS)
    parts = rows[rows["triangle"] != SQUARE].set_index(KEYS)
    notes = []
    if (covered := parts.index.isin(given.index)).any():
        notes.append("Where a row gives a whole age and year, its Lexis triangles are not read.")
        parts = parts[~covered]
    if parts.empty:
        return Squares(given.reset_index(), tuple(notes))
    if not set(RATES).isdisjoint(parts):
        squares = _rates(parts)
    else:
        squares, own_notes = _counts(parts, exposure_type, missing_deaths)
        notes += own_notes
    if "exposure" in squares:
        given = given.rename(columns={"population": "exposure"})
    return Squares(pd.concat([squares, given]).reset_index(), tuple(notes))


def _year_of_birth(cell: str) -> float:
    with suppress(ValueError):
        return parse_year(cell)[0]
    return np.nan


def _shape(cell: str) -> int:
    label = plain(without_exponent(cell)).removesuffix(" triangle").replace(",", ".")
    if (shape := _SHAPES.get(label)) is None:
        raise ValueError("is not a Lexis triangle: write 1, L or lower, and 2, U or upper")
    return shape


def _rates(parts: pd.DataFrame) -> pd.DataFrame:
    """Let the rates of one triangle stand for the squares', and refuse those of two."""
    if parts.index.has_duplicates:
        raise InputError(
            "its rates are by Lexis triangle, and rates cannot be summed; give deaths and "
            "exposures, or rates by age and year"
        )
    warn("The rates are of one Lexis triangle, and are taken for those of the whole age and year.")
    return parts.drop(columns="triangle")


def _counts(
    parts: pd.DataFrame, exposure_type: str | None, missing_deaths: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the deaths and the exposure or population of each square, and how they were found."""
    if not {LOWER, UPPER} <= set(parts["triangle"]):
        raise InputError(
            "it has only one of the two Lexis triangles of each age and year, and so about half "
            "of the deaths and exposure; give both, with no 'where' on them, and they are summed"
        )
    by_triangle = parts.set_index("triangle", append=True).unstack("triangle")
    squares, notes = pd.DataFrame(index=by_triangle.index), []
    for name in parts.columns.drop("triangle"):
        figures = by_triangle[name]
        if name == "deaths" and missing_deaths == "zero":
            # A triangle that has no figure in a whole year is unknown, and not free of deaths.
            blank = figures.isna() & figures.notna().groupby("year").transform("any")
            if count := int(blank[[LOWER, UPPER]].sum().sum()):
                notes.append(f"Missing deaths are taken to be 0 ({count:,} Lexis triangles).")
            figures = figures.mask(blank, 0)
        if name == "population" or (name == "exposure" and exposure_type == "january"):
            column, note = _from_head_counts(figures, by_triangle.get("deaths"), exposure_type)
            squares[column.name or name] = column
        else:
            squares[name] = _sum(figures, name)
            note = f"The two Lexis triangles of each age and year are summed for {name}."
        notes.append(note)
    return squares, notes


def _sum(figures: pd.DataFrame, name: str) -> pd.Series:
    """Add up the triangles of each square. One that lacks a triangle is missing."""
    total = figures.sum(axis=1, min_count=1)
    is_open = figures.index.get_level_values("width") == 0
    incomplete = figures[[LOWER, UPPER]].isna().any(axis=1)
    if incomplete[is_open].all():  # The open group is not divided.
        incomplete &= ~is_open
    if not (lost := total[incomplete & (total > 0)].reset_index()).empty:
        warn(
            f"Cells that have {name} for only one of their two Lexis triangles are taken as "
            f"missing ({len(lost):,}; ages {spans(lost['first'], most=4)}; years "
            f"{spans(lost['year'], most=4)})."
        )
    if name == "exposure" and _is_repeated(figures):
        warn(
            "The two Lexis triangles always have the same exposure, and it is summed. If each row "
            "repeats that of the whole age and year, name that column 'population' in 'columns'."
        )
    return total.mask(incomplete)


def _is_repeated(figures: pd.DataFrame) -> bool:
    both = figures[[LOWER, UPPER]].dropna()
    return not both.empty and both[LOWER].equals(both[UPPER])


def _from_head_counts(
    alive: pd.DataFrame, deaths: pd.DataFrame | None, exposure_type: str | None
) -> tuple[pd.Series, str]:
    """Return each square's population, or its person-years named "exposure", and how it was found.

    The Kannisto-Thatcher database counts those who enter each triangle: at their birthday for the
    lower, and on 1 January for the upper. Their sum would be twice the person-years.
    """
    if _is_repeated(alive):
        return alive.max(axis=1), "The population that both Lexis triangles repeat is counted once."
    if exposure_type == "january":
        note = "The population on 1 January is that of the upper Lexis triangle."
        return alive[UPPER].rename(None), note
    if deaths is None or exposure_type == "initial" or not _counts_entrants(alive, deaths):
        raise InputError(
            "its population differs by Lexis triangle, and counts of the living cannot be summed. "
            "If the upper triangle's is that on 1 January, set 'exposure_type' to 'january'; if "
            "they are person-years, name that column 'exposure' in 'columns'"
        )
    # For deaths spread evenly over each triangle: the mean of the populations
    # on 1 January and 31 December, plus a sixth of the lower triangle's deaths less the upper's.
    at_year_end = alive[LOWER] - deaths[LOWER]
    lived = (alive[UPPER] + at_year_end) / 2 + (deaths[LOWER] - deaths[UPPER]) / 6
    note = "Exposure is the time lived by those who enter each Lexis triangle."
    return lived.clip(lower=0).rename("exposure"), note


def _counts_entrants(alive: pd.DataFrame, deaths: pd.DataFrame) -> bool:
    """Tell whether the survivors of each upper triangle are the count of the next age's lower."""
    survivors = (alive[UPPER] - deaths[UPPER]).rename(lambda age: age + 1, level="first")
    gap = (alive[LOWER] - survivors).dropna()
    scale = deaths[UPPER].rename(lambda age: age + 1, level="first").reindex(gap.index)
    return not gap.empty and gap.abs().sum() <= _SURVIVORS_TOLERANCE * scale.sum()
