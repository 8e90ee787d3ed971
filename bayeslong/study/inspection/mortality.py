"""Descriptions of what files of mortality data hold, sex by sex."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.data.experience import Experience
from bayeslong.data.mortality import plausibility
from bayeslong.data.mortality.grids import (
    infer_band_widths,
    pivot_to_grid,
    prevailing_bands,
    select_territory,
)
from bayeslong.data.mortality.labels import SEXES, standard_sex
from bayeslong.data.mortality.readers import ExperienceOptions
from bayeslong.data.mortality.source_selection import EXPOSURES, UNNAMED_QUANTITY, SelectedTable
from bayeslong.study.inspection.sections import Section, describe_parsing

_QUANTITY_NAMES = {"m": "death rates", "q": "death probabilities"}


def as_deaths_and_exposures(
    files: Sequence[Path], request: ExperienceOptions
) -> dict[str, Path] | None:
    """Return two files under the keys "deaths" and "exposures", or None if each gives rates alone.

    The first file is taken for the deaths. They are swapped if the first holds exposures, unless
    the request names a different sheet for each.
    """
    first_file, second_file = files
    sheets = request.sheet or (None,)
    first = _read_single_part(first_file, request.replace(sheet=sheets[0]))
    second = _read_single_part(second_file, request.replace(sheet=sheets[-1]))
    if first and second and first.gives_rates_alone and second.gives_rates_alone:
        return None
    if first and first.quantities[0] in EXPOSURES and len(set(sheets)) == 1:
        return {"deaths": second_file, "exposures": first_file}
    return {"deaths": first_file, "exposures": second_file}


def describe_files(request: ExperienceOptions, **location: Any) -> Iterator[Section]:
    """Describe how each table was read, and then the data of the requested sex or of every sex.

    The `location` is the keyword arguments that tell `read_experience` where the files are. A lone
    table that cannot give death rates, such as deaths without exposures, also gives a warning.
    """
    parts = request.select_tables(**location, partial=True)
    for part in parts:
        quantities = " and ".join(_QUANTITY_NAMES.get(name, name) for name in part.quantities)
        yield describe_parsing(
            str(part.source), part.layout.table, f"{part.layout}; holds {quantities}"
        )
    sexes = [sex for sex in max((part.sexes for part in parts), key=len) if sex in SEXES]
    sexes = [sex for sex in sexes if all(sex in part.sexes for part in parts if part.sexes)]
    wanted: Sequence[str | None] = [standard_sex(request.sex)] if request.sex else sexes
    for sex in wanted or [None]:
        if len(parts) > 1 or parts[0].gives_rates_alone:
            experience = request.replace(sex=sex).to_experience(parts)
            yield describe_experience(experience, request)
        else:
            with parts[0].error_context():
                yield _describe_incomplete_part(parts[0], sex, request.band)
    if len(parts) == 1 and not parts[0].gives_rates_alone:
        message = f"{parts[0].name} cannot be fitted alone: give deaths and exposures together."
        if parts[0].quantities == [UNNAMED_QUANTITY]:
            message += " If it holds rates, set 'quantity'."
        warn(message)


def describe_experience(experience: Experience, request: ExperienceOptions) -> Section:
    """Describe an experience, and warn if a run would refuse it, doubt it or exclude some cells."""
    if reason := plausibility.reason_to_refuse(experience):
        warn(f"{experience.label}: a run would be refused, as {reason}")
    else:
        for doubt in [
            *request.plausibility_warnings(experience),
            *plausibility.exclusion_warnings(experience),
        ]:
            warn(f"{experience.label}: {doubt}")
    table = experience.table
    lines = [
        _ages_line(table, experience.band, experience.open_age),
        ("years", f"{experience.years[0]}-{experience.years[-1]}"),
        *_total_lines(table.drop_vars("m")),
        ("rates", f"{float(table['m'].min()):.4g} to {float(table['m'].max()):.4g} a year"),
        _missing_line(table["m"]),
        *(("converted", conversion) for conversion in experience.conversions),
    ]
    return Section(experience.label, lines)


def _read_single_part(file: Path, request: ExperienceOptions) -> SelectedTable | None:
    """Return the one table of mortality in a file, or None if it has several or is unreadable."""
    try:
        first, *others = request.select_tables(file, partial=True)
    except InputError:  # Options that are meant for the other file may be the cause.
        return None
    return None if others else first


def _describe_incomplete_part(part: SelectedTable, sex: str | None, band: int | None) -> Section:
    """Describe one sex of a table that cannot be fitted alone, such as deaths with no exposures."""
    rows = infer_band_widths(select_territory(part.layout.rows(part.quantities, sex), "+"), band)
    bands = prevailing_bands(rows)
    grid = pivot_to_grid(rows, bands)
    years = grid.table["year"].to_numpy()
    lines = [
        _ages_line(grid.table, bands.width, grid.open_age),
        ("born" if part.layout.is_by_cohort else "years", f"{years[0]}-{years[-1]}"),
        *_total_lines(grid.table),
        _missing_line(grid.table[part.quantities[0]]),
        *(("converted", conversion) for conversion in grid.conversions),
    ]
    return Section(f"{part.name}, {sex}" if sex else part.name, lines)


def _ages_line(table: xr.Dataset, band: int, open_age: int | None) -> tuple[str, str]:
    """Return the label and the text of the line that gives a table's ages, bands and open age."""
    ages = table["age"].to_numpy()
    last = ages[-1] + band - 1 if open_age is None else f"{open_age}+"
    banding = f", in bands of {band}" if band > 1 else ""
    return "ages", f"{ages[0]}-{last}{banding}"


def _total_lines(table: xr.Dataset) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for each variable of a table: its total, and its zero cells."""
    for name, values in table.items():
        total = f"{float(values.sum()):,.2f}".removesuffix(".00")
        text = f"{total} in all"
        if zeros := int((values == 0).sum()):
            text += f"; 0 in {zeros:,} cells"
        yield str(name), text


def _missing_line(values: xr.DataArray) -> tuple[str, str]:
    """Return the label and the text of the line that lists the ages and years with no value."""
    missing = values.isnull()
    return "missing", plausibility.describe_cells(missing) if missing.any() else "no cell"
