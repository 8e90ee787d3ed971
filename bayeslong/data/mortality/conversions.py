"""From what tables give to what models take: deaths and central exposures, or central rates."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import Positive, Spec
from bayeslong.data.experience import Band, Experience, with_rates
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.grids import (
    AgeBands,
    QuantityGrid,
    infer_band_widths,
    pivot_to_grid,
    prevailing_bands,
    select_territory,
)
from bayeslong.data.mortality.labels import RATES
from bayeslong.data.mortality.layouts import MortalityLayout
from bayeslong.data.mortality.lexis_triangles import LexisSquares, combine_triangles
from bayeslong.data.mortality.plausibility import blank_deaths_mask
from bayeslong.data.mortality.source_selection import EXPOSURES, SelectedTable

_COHORT_NOTE = (
    "The years are years of birth. Each figure is put in the year of birth plus the age, though "
    "half of it falls in the next year."
)
_EXPOSURE_NOTES = {
    "january": "Exposure is the mean of the population on 1 January of each year and of the next.",
    "initial": "Central exposure is the initial exposure less half of the deaths.",
}


class ConversionOptions(Spec):
    """The options that say what a table's figures stand for. See `read_experience` for each."""

    quantity: Literal["m", "q"] | None = None
    exposure_type: Literal["central", "initial", "january"] | None = None
    per: Positive = 1.0
    missing_deaths: Literal["unknown", "zero"] | None = None
    band: Band | None = None


def convert_to_experience(
    tables: list[SelectedTable], sex: str | None, options: ConversionOptions
) -> Experience:
    """Make one sex's experience from a table, or from a pair of deaths and exposures.

    The result covers every age and year with data, lists each conversion, and has no label yet.
    """
    if options.per != 1:
        _check_scale_not_stated(tables)
    exposure_type = _known_exposure_type(tables[-1], options.exposure_type)
    squares = []
    for table in tables:
        with table.error_context():
            rows = table.layout.rows_as_written(table.quantities, sex)
            squares.append(combine_triangles(rows, exposure_type, options.missing_deaths))
    if exposure_type is None:
        exposure_type = "central"
        if "population" in squares[-1].rows:
            warn(
                f"The population in {tables[-1].name} is taken to be at mid-year. Set "
                "'exposure_type' to 'central' if so, or to 'january' if it is counted on 1 January."
            )
    grids, bands = _pivot_to_common_bands(tables, squares, exposure_type, options.band)
    grid = _merge_grids(grids)
    notes = [note for square in squares for note in square.conversions]
    notes += grid.conversions

    data = _apply_per(grid.table, options.per)
    if "q" in data:
        data, rate_notes = _to_central_rates(data, bands.width)
        notes += rate_notes
    if "exposure" in data:
        data, count_notes = _to_central_counts(data, exposure_type, options.missing_deaths)
        notes += count_notes
    if bands.width > 1:
        notes.append(f"The ages are in bands of {bands.width} years, each with one rate.")
    return Experience(
        with_rates(_trim_empty_years(data).transpose("age", "year")),
        open_age=grid.open_age,
        band=bands.width,
        conversions=tuple(dict.fromkeys(notes)),
    )


def _check_scale_not_stated(tables: list[SelectedTable]) -> None:
    """Refuse `per` if the rates, or else the exposures, already state their own scale."""
    if tables[0].quantities[0] in RATES:
        table, quantity = tables[0], tables[0].quantities[0]
    else:
        table, quantity = tables[-1], tables[-1].quantities[-1]
    if table.layout.scale_of(quantity) != 1:
        raise InputError(f"{table.name} states the scale of its {quantity}, so leave out 'per'")


def _known_exposure_type(table: SelectedTable, given: str | None) -> str | None:
    """Return the `given` type of exposure, or else the type that the table states, or None.

    Warn if the two types differ, and refuse a `given` type if the table has no exposures.
    """
    quantity = next((name for name in table.quantities if name in EXPOSURES), None)
    if quantity is None:
        if given:
            raise InputError("'exposure_type' is set, but there are no exposures")
        return None
    stated = _stated_exposure_type(table, quantity)
    if given is None:
        return stated
    if stated not in (None, given):
        warn(f"'exposure_type' is {given!r}, though {table.name} says {stated!r}.")
    return given


def _stated_exposure_type(selected: SelectedTable, quantity: str) -> str | None:
    """Return the type of exposure that a table's headings, title, name or footer state."""
    table = selected.layout.table
    heading = " ".join(selected.layout.headings_of(quantity))
    surroundings = " ".join(table.headers.values()), table.sheet, table.title, selected.name
    if stated := titles.exposure_type_in(quantity, heading, *surroundings):
        return stated
    # A footer may describe other populations too, so its "january" must not cause any averaging.
    in_footer = titles.exposure_type_in(quantity, "", table.footer)
    return None if in_footer == "january" else in_footer


def _pivot_to_common_bands(
    tables: list[SelectedTable], squares: list[LexisSquares], exposure_type: str, band: int | None
) -> tuple[list[QuantityGrid], AgeBands]:
    """Put each table's rows on a grid, and return the grids and the age bands that they share.

    The shared bands are those of the table whose age groups are widest.
    """
    rows_by_table = []
    for table, square in zip(tables, squares, strict=True):
        with table.error_context():
            rows = square.rows.rename(columns={"population": "exposure"})
            rows_by_table.append(infer_band_widths(rows, band))
    bands = max(map(prevailing_bands, rows_by_table), key=lambda candidate: candidate.width)
    grids = []
    for table, rows in zip(tables, rows_by_table, strict=True):
        with table.error_context():
            grids.append(_to_period_grid(table, rows, bands, exposure_type))
    return grids, bands


def _to_period_grid(
    table: SelectedTable, rows: pd.DataFrame, bands: AgeBands, exposure_type: str
) -> QuantityGrid:
    """Put a table's long rows on a grid by age last birthday and calendar year.

    A population on 1 January becomes the mean of each year's count and the next year's.
    """
    notes = []
    for quantity in table.quantities:
        scale = table.layout.scale_of(quantity)
        if scale != 1:
            notes.append(
                f"The figures of {quantity} are multiplied by {scale:g}, as their heading asks."
            )
    rows, label_notes = _to_standard_labels(rows, table.layout, bands)
    is_january_population = exposure_type == "january" and "exposure" in rows
    if (rows["territory"] != "").any() and not is_january_population:
        raise InputError("years such as 1925- and 1925+ are for a population on 1 January")
    grid = pivot_to_grid(select_territory(rows, "+"), bands)
    data = grid.table
    if is_january_population:
        # A year opens with the count after any change of territory. It closes with the next
        # year's count before any change.
        closing = pivot_to_grid(select_territory(rows, "-"), bands).table["exposure"]
        at_year_end = closing.reindex_like(data).shift(year=-1)
        data = data.assign(exposure=(data["exposure"] + at_year_end) / 2)
    return replace(grid, table=data, conversions=(*notes, *label_notes, *grid.conversions))


def _to_standard_labels(
    rows: pd.DataFrame, layout: MortalityLayout, bands: AgeBands
) -> tuple[pd.DataFrame, list[str]]:
    """Return long rows labelled by age last birthday and calendar year, and notes on any change."""
    notes = []
    age_heading = layout.table.headers.get("age", "").lower()
    if "next" in age_heading:
        rows = rows[rows["first_age"] != 0]
        ages = rows["first_age"]
        rows = rows.assign(first_age=ages.where(ages < 0, ages - 1))  # Negative ages are codes.
        notes.append("Each age next birthday is made the age last birthday, which is one less.")
    elif "nearest" in age_heading:
        warn("Ages nearest birthday are taken for ages last birthday, which are half a year older.")
    if layout.is_by_cohort:
        if bands.width > 1 or (rows["first_age"] < 0).any():
            raise InputError("a table by year of birth needs single years of age")
        rows = rows.assign(year=rows["year"] + rows["first_age"])
        notes.append(_COHORT_NOTE)
    return rows, notes


def _merge_grids(grids: list[QuantityGrid]) -> QuantityGrid:
    """Join grids on the ages and years that they all have.

    The result's open age group starts at the lowest `open_age` among those ages, if there is one.
    """
    last_common_age = min(grid.table["age"].max() for grid in grids)
    open_ages = [grid.open_age for grid in grids if grid.open_age is not None]
    open_age = min((age for age in open_ages if age <= last_common_age), default=None)
    if open_age is not None:
        grids = [grid.with_open_group_from(open_age) for grid in grids]
    data = xr.merge([grid.table for grid in grids], join="inner")
    if 0 in data.sizes.values():
        raise InputError("the deaths and the exposures have no age and year in common")
    notes = [note for grid in grids for note in grid.conversions]
    if any(grid.table.sizes != data.sizes for grid in grids):
        notes.append("Only the ages and years that both tables have are kept.")
    return QuantityGrid(data, open_age, tuple(notes))


def _apply_per(data: xr.Dataset, per: float) -> xr.Dataset:
    """Divide the rates by the option `per` or, if there are none, multiply the exposures by it."""
    if per == 1:
        return data
    for rate in RATES:
        if rate in data:
            return data.assign({rate: data[rate] / per})
    return data.assign(exposure=data["exposure"] * per)


def _to_central_rates(data: xr.Dataset, band_width: int) -> tuple[xr.Dataset, list[str]]:
    """Return the data with q replaced by m = -log(1 - q) / `band_width`, and notes on that."""
    q = data["q"]
    if (q > 1).any():
        raise InputError(
            f"q reaches {float(q.max()):.4g}, and a probability is at most 1. If it is per "
            "thousand or in percent, set 'per' to 1000 or 100"
        )
    notes = []
    if band_width > 1:
        notes.append(f"Each q is taken to be for the whole {band_width} years of its band.")
    # A life table closes with q = 1, which has no finite rate.
    return data.drop_vars("q").assign(m=-np.log1p(-q.where(q < 1)) / band_width), notes


def _to_central_counts(
    data: xr.Dataset, exposure_type: str, missing_deaths: str | None
) -> tuple[xr.Dataset, list[str]]:
    """Convert the data to deaths and central exposures, and return notes on the conversion.

    `data` has `exposure`, and either `deaths` or `m`. If `missing_deaths` is "zero", blank cells of
    deaths become 0.
    """
    exposure = data["exposure"]
    notes = [_EXPOSURE_NOTES[exposure_type]] if exposure_type in _EXPOSURE_NOTES else []
    if "deaths" in data:
        deaths = data["deaths"]
    else:
        deaths = data["m"] * exposure
        if exposure_type == "initial":
            deaths = deaths / (1 + data["m"] / 2)  # This solves D = m (E - D / 2).
        notes.append("Deaths are the rates times the exposures.")
    if missing_deaths == "zero":
        is_blank = blank_deaths_mask(deaths, exposure)
        if is_blank.any():
            deaths = deaths.where(~is_blank, 0)
            notes.append(f"Missing deaths are taken to be 0 ({int(is_blank.sum()):,} cells).")
    if exposure_type == "initial":
        if (deaths > 2 * exposure).any():
            raise InputError("some deaths are over twice the exposure, so it cannot be initial")
        exposure = exposure - deaths / 2
    return xr.Dataset({"deaths": deaths, "exposure": exposure}), notes


def _trim_empty_years(data: xr.Dataset) -> xr.Dataset:
    """Drop the leading and trailing years in which no age has all of its figures.

    Refuse the data if no year is left.
    """
    has_data = data.to_dataarray().notnull().all("variable").any("age").to_numpy()
    if not has_data.any():
        empty = [str(name) for name in data if data[name].isnull().all()]
        cause = f"no figure for {' or '.join(empty)}" if empty else "none with both figures"
        raise InputError(f"every cell is missing: there is {cause}")
    indices = np.flatnonzero(has_data)
    return data.isel(year=slice(indices[0], indices[-1] + 1))
