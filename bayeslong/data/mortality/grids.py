"""From long rows to a grid by age and year, with equal bands of age and any open group."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.data.experience import WIDEST_BAND
from bayeslong.data.mortality.labels import RATES, REMAINING_AGES, ROW_KEYS, UNKNOWN_AGE


@dataclass(frozen=True)
class AgeBands:
    """Bands of `width` years of age, of which one begins at the age `origin`."""

    width: int
    origin: int


@dataclass(frozen=True, eq=False)
class QuantityGrid:
    """Quantities on a regular grid of ages and years, as a source gave them.

    Attributes
    ----------
    table
        A variable for each quantity, by `age` (the first of each band) and `year`.
    open_age
        The last age, if it stands for everyone that old or older.
    conversions
        Notes on what was summed or left out to make the grid.
    """

    table: xr.Dataset
    open_age: int | None
    conversions: tuple[str, ...]

    def with_open_group_from(self, age: int) -> Self:
        """Return the grid with `age` and all older ages summed into one open group.

        If several ages are summed, the group's figures are missing when they are rates, or when the
        grid had no open group and so lacks the oldest lives.

        Its figures are missing if they are rates, or if the grid does not reach the end of life.
        """
        older = self.table.sel(age=slice(age, None))
        if older.sizes["age"] < 2:
            return replace(self, open_age=age)
        open_group = older.sum("age", skipna=False).expand_dims(age=[age])
        if self.open_age is None or not set(open_group).isdisjoint(RATES):
            open_group = open_group * np.nan
        table = xr.concat([self.table.sel(age=slice(age - 1)), open_group], "age")
        note = f"The ages from {age} make one open group, as they do in the other table."
        return replace(self, table=table, open_age=age, conversions=(*self.conversions, note))


def infer_band_widths(rows: pd.DataFrame, band: int | None) -> pd.DataFrame:
    """Widen long rows at ages such as 60, 65, 70 into bands, if the option `band` says so.

    Such ages could as well be a sample of single ages, which `band=1` declares. They are refused
    unless `band` is 1 or a multiple of their step. Rows at other ages are returned unchanged.

    Such ages could as well be a sample of single ones, so they are refused if `band` does not say.
    """
    ages = np.unique(rows.loc[rows["first_age"] >= 0, "first_age"])
    steps = np.diff(ages)
    if len(steps) < 2 or rows["width"].max() > 1:
        return rows
    # An abridged life table goes 0, 1, 5, 10, so the first step of a long one says nothing.
    telling_steps = steps[1:] if len(steps) > 3 else steps
    step = int(np.median(steps))
    if telling_steps.min() == 1 or step != steps[-1] or band == 1:
        return rows
    if band is None or band % step:
        raise InputError(
            f"the ages go up by {step}; set 'band' to {step} if each row is a band, or to 1 if "
            "they are single ages"
        )
    widths = rows["first_age"].map(dict(zip(ages, [*steps, step], strict=True)))
    return rows.assign(width=widths.where(rows["width"] == 1, rows["width"]).astype(int))


def select_territory(rows: pd.DataFrame, territory: str) -> pd.DataFrame:
    """Select the counts from before ("-") or after ("+") each change of territory.

    The long rows of years without such a change are returned too.
    """
    kept = rows[rows["territory"].isin(["", territory])].sort_values("territory", kind="stable")
    return kept.drop_duplicates(["first_age", "width", "year"], keep="last")


def prevailing_bands(rows: pd.DataFrame) -> AgeBands:
    """Return the width and the alignment that most age groups of some long rows have."""
    groups = rows.loc[rows["width"] > 0, ["first_age", "width"]].drop_duplicates()
    if groups.empty:
        return AgeBands(1, 0)
    width = int(groups["width"].mode().max())
    if width > WIDEST_BAND:
        raise InputError(
            f"the age bands are {width} years wide, and the widest read is {WIDEST_BAND}"
        )
    offsets = groups.loc[groups["width"] == width, "first_age"] % width
    return AgeBands(width, int(offsets.mode().min()))


def pivot_to_grid(rows: pd.DataFrame, bands: AgeBands) -> QuantityGrid:
    """Pivot long rows to age bands by years, with notes on rows that were summed or left out."""
    quantities = [name for name in rows if name not in ROW_KEYS]
    has_unknown_age = rows["first_age"] == UNKNOWN_AGE.first_age
    notes = _unknown_age_notes(rows[has_unknown_age], quantities)
    rows = rows[~has_unknown_age]
    closed = rows[rows["width"] > 0]
    open_rows, open_notes = _select_final_open_group(
        rows[rows["width"] == 0], closed, quantities, bands
    )
    closed, band_notes = _fit_into_bands(closed, quantities, bands)
    kept = _concat_nonempty(closed, open_rows)
    if kept.empty:
        raise InputError("no row has a known age")
    indexed = kept.rename(columns={"first_age": "age"}).set_index(["age", "year"])
    ages = np.arange(kept["first_age"].min(), kept["first_age"].max() + 1, bands.width)
    years = np.arange(rows["year"].min(), rows["year"].max() + 1)
    table = indexed[quantities].to_xarray().reindex(age=ages, year=years)
    open_age = int(ages[-1]) if len(open_rows) else None
    return QuantityGrid(table, open_age, (*notes, *band_notes, *open_notes))


def _unknown_age_notes(unknown: pd.DataFrame, quantities: list[str]) -> list[str]:
    """Return a note on each nonzero total of counts in the rows of unknown age.

    Those rows are left out of the grid.
    """
    totals = {name: unknown[name].sum() for name in quantities if name not in RATES}
    return [
        f"Left out, as of unknown age: {name} of {total:,.10g}."
        for name, total in totals.items()
        if total
    ]


def _select_final_open_group(
    open_rows: pd.DataFrame, closed: pd.DataFrame, quantities: list[str], bands: AgeBands
) -> tuple[pd.DataFrame, list[str]]:
    """Return the rows of the open group that follows the last age, and a note on any others.

    An open group that starts at a lower age in some years fits no cell, and is left out.
    """
    ends = closed["first_age"] + closed["width"]
    has_figures = closed[quantities].notna().any(axis=1)
    end_in_same_year = open_rows["year"].map(ends[has_figures].groupby(closed["year"]).max())
    stated_starts = open_rows["first_age"]
    starts = stated_starts.where(stated_starts != REMAINING_AGES.first_age, end_in_same_year)
    open_rows = open_rows.assign(first_age=starts)
    top_age = max(starts.max(), ends.max()) if len(closed) else starts.max()
    is_final = (starts == top_age) & (starts % bands.width == bands.origin)
    lost = open_rows[~is_final].dropna(how="all", subset=quantities).dropna(subset="first_age")
    notes = []
    if len(lost):
        notes.append(
            f"Open groups that do not follow the last age are left out (from age "
            f"{format_ranges(lost['first_age'].astype(int))}, in {format_ranges(lost['year'])})."
        )
    return open_rows[is_final].drop_duplicates("year").astype({"first_age": int}), notes


def _fit_into_bands(
    rows: pd.DataFrame, quantities: list[str], bands: AgeBands
) -> tuple[pd.DataFrame, list[str]]:
    """Return closed age groups as rows of whole bands, and notes on any that did not fit.

    Narrower groups of counts that together fill a band are summed. Any other group that is not
    exactly one band is left out.

    Narrower groups of counts that fill a band are summed, and any other misfit is left out.
    """
    band_start = rows["first_age"] - (rows["first_age"] - bands.origin) % bands.width
    is_inside_band = rows["first_age"] + rows["width"] <= band_start + bands.width
    is_whole_band = is_inside_band & (rows["width"] == bands.width)
    if is_whole_band.all():
        return rows, []
    grid_cell = [band_start, rows["year"]]
    is_fragment = is_inside_band & ~is_whole_band.groupby(grid_cell).transform("any")
    covered_width = rows["width"].where(is_fragment, 0).groupby(grid_cell).transform("sum")
    are_counts = set(quantities).isdisjoint(RATES)
    is_summed = is_fragment & (covered_width == bands.width) & are_counts
    fragments = (
        rows[is_summed].assign(first_age=band_start).groupby(["first_age", "year"])[quantities]
    )
    is_complete = fragments.count().eq(fragments.size(), axis=0)
    sums = fragments.sum().where(is_complete).reset_index()

    size = "single ages" if bands.width == 1 else f"bands of {bands.width} years"
    is_dropped = ~is_whole_band & ~is_summed
    notes = []
    if is_summed.any():
        notes.append(f"Summed to make {size}: ages {_describe_ages(rows[is_summed])}.")
    if is_dropped.any():
        notes.append(
            f"Left out, as the other rows are {size}: ages {_describe_ages(rows[is_dropped])}."
        )
    return _concat_nonempty(rows[is_whole_band], sums), notes


def _concat_nonempty(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """Concatenate two frames, without letting an empty one affect the types of the columns."""
    if first.empty:
        return second
    return first if second.empty else pd.concat([first, second])


def _describe_ages(rows: pd.DataFrame) -> str:
    """Write the ages that some long rows cover as runs, such as "0-4, 85-99"."""
    groups = rows[["first_age", "width"]].drop_duplicates().to_numpy()
    return format_ranges(age for first, width in groups for age in range(first, first + width))
