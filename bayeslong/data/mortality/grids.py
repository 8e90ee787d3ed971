"""From rows of ages and years to a grid: single ages or equal bands, and perhaps an open group."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, spans
from bayeslong.data.mortality.labels import KEYS, RATES, REST, UNKNOWN

_WIDEST = 25


@dataclass(frozen=True)
class Bands:
    """Bands of one `width`, of which one begins at the age `origin`."""

    width: int
    origin: int


@dataclass(frozen=True, eq=False)
class Grid:
    """A `table` by age and year, and the `conversions` that it took to make it."""

    table: xr.Dataset
    open_age: int | None
    conversions: tuple[str, ...]

    def closed_at(self, age: int) -> Self:
        """Make one open group of the ages from some age, if they can be summed."""
        older = self.table.sel(age=slice(age, None))
        if older.sizes["age"] < 2:
            return replace(self, open_age=age)
        last = older.sum("age", skipna=False).expand_dims(age=[age])
        summable = self.open_age is not None and not set(last) & set(RATES)
        younger = self.table.sel(age=slice(age - 1))
        table = xr.concat([younger, last if summable else last * np.nan], "age")
        note = f"The ages from {age} make one open group, as they do in the other table."
        return replace(self, table=table, open_age=age, conversions=(*self.conversions, note))


def widened(rows: pd.DataFrame, band: int | None) -> pd.DataFrame:
    """Make bands of ages such as 60, 65, 70, if the user's `band` says that they are bands."""
    ages = np.unique(rows.loc[rows["first"] >= 0, "first"])
    steps = np.diff(ages)
    if len(steps) < 2 or rows["width"].max() > 1 or steps[len(steps) > 3 :].min() == 1:
        return rows
    if (step := int(np.median(steps))) != steps[-1] or band == 1:
        return rows
    if band is None or band % step:
        raise InputError(
            f"the ages go up by {step}; set 'band' to {step} if each row is a band, or to 1 if "
            "they are single ages"
        )
    widths = rows["first"].map(dict(zip(ages, [*steps, step], strict=True)))
    return rows.assign(width=widths.where(rows["width"] == 1, rows["width"]).astype(int))


def on_side(rows: pd.DataFrame, side: str) -> pd.DataFrame:
    """Keep the counts before ("-") or after ("+") each change of territory."""
    own = rows[rows["side"].isin(["", side])].sort_values("side", kind="stable")
    return own.drop_duplicates(["first", "width", "year"], keep="last")


def bands_of(rows: pd.DataFrame) -> Bands:
    """Return the bands that most of the age groups are."""
    groups = rows.loc[rows["width"] > 0, ["first", "width"]].drop_duplicates()
    if groups.empty:
        return Bands(1, 0)
    if (width := int(groups["width"].mode().max())) > _WIDEST:
        raise InputError(f"the age bands are {width} years wide, and the widest read is {_WIDEST}")
    return Bands(width, int((groups.loc[groups["width"] == width, "first"] % width).mode().min()))


def grid_of(rows: pd.DataFrame, bands: Bands) -> Grid:
    """Pivot rows to ages by years, and say what could not be kept as it was."""
    quantities = [name for name in rows if name not in KEYS]
    notes = [*_of_unknown_age(rows, quantities)]
    rows = rows[rows["first"] != UNKNOWN.first]
    closed = rows[rows["width"] > 0]
    open_rows, open_notes = _open_group(rows[rows["width"] == 0], closed, quantities, bands)
    closed, band_notes = _in_bands(closed, quantities, bands)
    kept = pd.concat([each for each in (closed, open_rows) if len(each)] or [closed])
    if kept.empty:
        raise InputError("no row has a known age")
    table = kept.rename(columns={"first": "age"}).set_index(["age", "year"])[quantities].to_xarray()
    ages = np.arange(kept["first"].min(), kept["first"].max() + 1, bands.width)
    years = np.arange(rows["year"].min(), rows["year"].max() + 1)
    open_age = int(ages[-1]) if len(open_rows) else None
    return Grid(table.reindex(age=ages, year=years), open_age, (*notes, *band_notes, *open_notes))


def _of_unknown_age(rows: pd.DataFrame, quantities: list[str]) -> list[str]:
    unknown = rows[rows["first"] == UNKNOWN.first]
    sums = {name: unknown[name].sum() for name in quantities if name not in RATES}
    return [f"Left out, as of unknown age: {name} of {x:,.10g}." for name, x in sums.items() if x]


def _open_group(
    rows: pd.DataFrame, closed: pd.DataFrame, quantities: list[str], bands: Bands
) -> tuple[pd.DataFrame, list[str]]:
    """Keep the open group where it follows the last age. Elsewhere it is no cell of the grid."""
    ends = closed["first"] + closed["width"]
    filled = closed[quantities].notna().any(axis=1)
    end_of_year = rows["year"].map(ends[filled].groupby(closed["year"]).max())
    rows = rows.assign(first=rows["first"].where(rows["first"] != REST.first, end_of_year))
    top = max(rows["first"].max(), ends.max()) if len(closed) else rows["first"].max()
    kept = (rows["first"] == top) & (rows["first"] % bands.width == bands.origin)
    lost = rows[~kept].dropna(how="all", subset=quantities).dropna(subset="first")
    note = (
        f"Open groups that do not follow the last age are left out (from age "
        f"{spans(lost['first'].astype(int))}, in {spans(lost['year'])})."
    )
    return rows[kept].drop_duplicates("year").astype({"first": int}), [note] * bool(len(lost))


def _in_bands(
    rows: pd.DataFrame, quantities: list[str], bands: Bands
) -> tuple[pd.DataFrame, list[str]]:
    """Sum narrower groups that fill a band, and leave out those that cannot be made to fit."""
    start = rows["first"] - (rows["first"] - bands.origin) % bands.width
    inside = rows["first"] + rows["width"] <= start + bands.width
    whole = inside & (rows["width"] == bands.width)
    if whole.all():
        return rows, []
    cells = [start, rows["year"]]
    part = inside & ~whole.groupby(cells).transform("any")
    fills = (rows["width"] * part).groupby(cells).transform("sum") == bands.width
    part &= fills & set(quantities).isdisjoint(RATES)
    pieces = rows[part].assign(first=start).groupby(["first", "year"])[quantities]
    sums = pieces.sum().where(pieces.count().eq(pieces.size(), axis=0)).reset_index()
    size = "single ages" if bands.width == 1 else f"bands of {bands.width} years"
    notes = {
        f"Summed to make {size}: ages {_groups(rows[part])}.": part,
        f"Left out, as the other rows are {size}: ages {_groups(rows[~whole & ~part])}.": ~whole
        & ~part,
    }
    kept = pd.concat([each for each in (rows[whole], sums) if len(each)] or [sums])
    return kept, [note for note, marked in notes.items() if marked.any()]


def _groups(rows: pd.DataFrame) -> str:
    groups = rows[["first", "width"]].drop_duplicates().to_numpy()
    return spans(age for first, width in groups for age in range(first, first + width))
