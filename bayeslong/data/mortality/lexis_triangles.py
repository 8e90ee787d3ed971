"""From Lexis triangles to the squares of one age and one year that the models take.

Those who die aged x in the year t were born in t - x (the lower triangle) or in t - x - 1 (the
upper). Deaths and person-years add up over the two. Rates and counts of the living do not.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError, format_ranges, warn
from bayeslong.core.types import Ints
from bayeslong.data.mortality.labels import RATES, ROW_KEYS, parse_year, without_exponent
from bayeslong.data.publishers.hmd_titles import announces_lexis_triangles
from bayeslong.data.tables.schema import normalise_text
from bayeslong.data.tables.table import Table

#: The part of its square that a row is for. `LOWER` and `UPPER` equal year - age - year of birth.
LOWER, UPPER, SQUARE = 0, 1, -1

_TRIANGLE_LABELS = {
    **dict.fromkeys(["1", "1.0", "l", "tl", "lower"], LOWER),
    **dict.fromkeys(["2", "2.0", "u", "tu", "upper"], UPPER),
    **dict.fromkeys(["", ".", "rr", "square", "total", "both", "all"], SQUARE),
}
# How far a cohort's count may be from its earlier count minus its deaths, as a share of the deaths.
_SURVIVORS_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class LexisSquares:
    """Long `rows` for whole ages and years, and notes on the `conversions` that made them."""

    rows: pd.DataFrame
    conversions: tuple[str, ...] = ()


def identify_triangles(table: Table, labels: pd.DataFrame) -> Ints | None:
    """Return `LOWER`, `UPPER` or `SQUARE` for each figure, or None if the table has no triangles.

    `labels` has the `ROW_KEYS` of each figure, and its `row` in the table. The triangles come from
    the columns `cohort` and `year`, or else from `triangle`. A year of birth that fits neither
    triangle is refused, except in an open age group, which gets year - age - year of birth.
    """
    if "cohort" in table and "year" in table:
        birth_years = np.array(table.parse("cohort", _parse_birth_year))[labels["row"]]
        lag = (labels["year"] - labels["first_age"]).to_numpy() - birth_years
        is_triangle = np.isin(lag, [LOWER, UPPER])
        has_both = len(set(lag[is_triangle])) == 2 and is_triangle.mean() > 0.5
        if has_both or announces_lexis_triangles(table.title):
            is_open = (labels["width"] == 0).to_numpy()
            reason = "is not the year less the age, or one before"
            table.refuse("cohort", ~is_triangle & ~is_open, reason)
            return np.nan_to_num(lag, nan=SQUARE).astype(int)
    if "triangle" in table:
        triangles = np.array(table.parse("triangle", _parse_triangle))[labels["row"]]
        if (triangles != SQUARE).any():
            return triangles
    return None


def combine_triangles(
    rows: pd.DataFrame, exposure_type: str | None = None, missing_deaths: str | None = None
) -> LexisSquares:
    """Make one long row for each age and year, from rows that may have a column `triangle`.

    `exposure_type` and `missing_deaths` are the options of `read_experience`. A population that had
    to be turned into person-years comes back as `exposure`.
    """
    if "triangle" not in rows:
        return LexisSquares(rows)
    given_squares = rows[rows["triangle"] == SQUARE].drop(columns="triangle").set_index(ROW_KEYS)
    triangles = rows[rows["triangle"] != SQUARE].set_index(ROW_KEYS)
    notes = []
    is_redundant = triangles.index.isin(given_squares.index)
    if is_redundant.any():
        notes.append("Where a row gives a whole age and year, its Lexis triangles are not read.")
        triangles = triangles[~is_redundant]
    if triangles.empty:
        return LexisSquares(given_squares.reset_index(), tuple(notes))
    if set(RATES).isdisjoint(triangles.columns):
        squares, count_notes = _combine_counts(triangles, exposure_type, missing_deaths)
        notes += count_notes
    else:
        squares = _use_rates_of_one_triangle(triangles)
    if "exposure" in squares:
        given_squares = given_squares.rename(columns={"population": "exposure"})
    return LexisSquares(pd.concat([squares, given_squares]).reset_index(), tuple(notes))


def _parse_birth_year(cell: str) -> float:
    """Read a year of birth, or return NaN if the cell is not a year, as in an open age group."""
    try:
        return parse_year(cell).year
    except ValueError:
        return np.nan


def _parse_triangle(cell: str) -> int:
    """Read a label as `LOWER`, `UPPER` or `SQUARE`, or raise `ValueError`."""
    label = normalise_text(without_exponent(cell)).removesuffix(" triangle").replace(",", ".")
    if label not in _TRIANGLE_LABELS:
        raise ValueError("is not a Lexis triangle: write 1, L or lower, and 2, U or upper")
    return _TRIANGLE_LABELS[label]


def _use_rates_of_one_triangle(triangles: pd.DataFrame) -> pd.DataFrame:
    """Use each triangle's rate for its whole square, with a warning.

    Refuse the rates if any square has them for both triangles.
    """
    if triangles.index.has_duplicates:
        raise InputError(
            "its rates are by Lexis triangle, and rates cannot be summed; give deaths and "
            "exposures, or rates by age and year"
        )
    warn("The rates are of one Lexis triangle, and are taken for those of the whole age and year.")
    return triangles.drop(columns="triangle")


def _combine_counts(
    triangles: pd.DataFrame, exposure_type: str | None, missing_deaths: str | None
) -> tuple[pd.DataFrame, list[str]]:
    """Return the deaths and the exposure or population of each square, and notes on the method."""
    if not {LOWER, UPPER} <= set(triangles["triangle"]):
        raise InputError(
            "it has only one of the two Lexis triangles of each age and year, and so about half "
            "of the deaths and exposure; give both, with no 'where' on them, and they are summed"
        )
    by_triangle = triangles.set_index("triangle", append=True).unstack("triangle")
    squares = pd.DataFrame(index=by_triangle.index)
    notes = []
    for quantity in triangles.columns.drop("triangle"):
        figures = by_triangle[quantity]
        if quantity == "deaths" and missing_deaths == "zero":
            # A triangle that has no figure in a whole year is unknown, and not free of deaths.
            is_blank = figures.isna() & figures.notna().groupby("year").transform("any")
            if count := int(is_blank[[LOWER, UPPER]].sum().sum()):
                notes.append(f"Missing deaths are taken to be 0 ({count:,} Lexis triangles).")
            figures = figures.mask(is_blank, 0)
        if quantity == "population" or (quantity == "exposure" and exposure_type == "january"):
            deaths = by_triangle.get("deaths")
            combined, note = _combine_head_counts(figures, quantity, deaths, exposure_type)
            squares[combined.name] = combined
        else:
            squares[quantity] = _sum_triangles(figures, quantity)
            note = f"The two Lexis triangles of each age and year are summed for {quantity}."
        notes.append(note)
    return squares, notes


def _sum_triangles(figures: pd.DataFrame, quantity: str) -> pd.Series:
    """Sum each square's two triangles, which are the columns of `figures`.

    A square that lacks one triangle is missing, unless it is an open age group that the table never
    divides. Warn if a positive count is dropped for want of the other triangle, or if the two
    exposures are always equal.
    """
    total = figures.sum(axis=1, min_count=1)
    is_open = figures.index.get_level_values("width") == 0
    incomplete = figures[[LOWER, UPPER]].isna().any(axis=1)
    if incomplete[is_open].all():  # The open group is not divided.
        incomplete &= ~is_open
    lost = total[incomplete & (total > 0)].reset_index()
    if not lost.empty:
        warn(
            f"Cells that have {quantity} for only one of their two Lexis triangles are taken as "
            f"missing ({len(lost):,}; ages {format_ranges(lost['first_age'], max_ranges=4)}; years "
            f"{format_ranges(lost['year'], max_ranges=4)})."
        )
    if quantity == "exposure" and _triangles_are_equal(figures):
        warn(
            "The two Lexis triangles always have the same exposure, and it is summed. If each row "
            "repeats that of the whole age and year, name that column 'population' in 'columns'."
        )
    return total.mask(incomplete)


def _triangles_are_equal(figures: pd.DataFrame) -> bool:
    """Tell whether the two triangles have the same figure in every square that has both."""
    both = figures[[LOWER, UPPER]].dropna()
    return not both.empty and both[LOWER].equals(both[UPPER])


def _combine_head_counts(
    alive: pd.DataFrame, quantity: str, deaths: pd.DataFrame | None, exposure_type: str | None
) -> tuple[pd.Series, str]:
    """Return one figure for each square from counts of the living, and a note on the method.

    The series is named `quantity` if it is still a count, and "exposure" if it is person-years.
    The Kannisto-Thatcher database counts those who enter each triangle: at their birthday for the
    lower, and on 1 January for the upper. Their sum would be twice the person-years.
    """
    if _triangles_are_equal(alive):
        note = "The population that both Lexis triangles repeat is counted once."
        return alive.max(axis=1).rename(quantity), note
    if exposure_type == "january":
        note = "The population on 1 January is that of the upper Lexis triangle."
        return alive[UPPER].rename(quantity), note
    if deaths is None or exposure_type == "initial" or not _are_entrants(alive, deaths):
        raise InputError(
            "its population differs by Lexis triangle, and counts of the living cannot be summed. "
            "If the upper triangle's is that on 1 January, set 'exposure_type' to 'january'; if "
            "they are person-years, name that column 'exposure' in 'columns'"
        )
    # For deaths spread evenly over each triangle: the mean of the populations
    # on 1 January and 31 December, plus a sixth of the lower triangle's deaths minus the upper's.
    at_year_end = alive[LOWER] - deaths[LOWER]
    person_years = (alive[UPPER] + at_year_end) / 2 + (deaths[LOWER] - deaths[UPPER]) / 6
    note = "Exposure is the time lived by those who enter each Lexis triangle."
    return person_years.clip(lower=0).rename("exposure"), note


def _are_entrants(alive: pd.DataFrame, deaths: pd.DataFrame) -> bool:
    """Tell whether the counts in `alive` are of the lives that enter each triangle.

    If so, the survivors of each upper triangle are the next age's lower triangle's count.
    """
    survivors = (alive[UPPER] - deaths[UPPER]).rename(lambda age: age + 1, level="first_age")
    gap = (alive[LOWER] - survivors).dropna()
    scale = deaths[UPPER].rename(lambda age: age + 1, level="first_age").reindex(gap.index)
    return not gap.empty and gap.abs().sum() <= _SURVIVORS_TOLERANCE * scale.sum()
