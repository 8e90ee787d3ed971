"""What files of mortality hold, sex by sex."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.data.experience import Experience
from bayeslong.data.mortality import plausibility
from bayeslong.data.mortality.grids import bands_of, grid_of, on_side, widened
from bayeslong.data.mortality.labels import SEXES, standard_sex
from bayeslong.data.mortality.readers import Request
from bayeslong.data.mortality.source_selection import EXPOSURES, FIGURES, Part
from bayeslong.study.inspection.sections import Section, how_read

_NAMES = {"m": "death rates", "q": "death probabilities"}


def as_pair(files: Sequence[Path], request: Request) -> dict[str, Path] | None:
    """Tell which of two files has the deaths, unless each is whole. By default it is the first."""
    sheets = request.sheet or (None,)
    first, second = (
        _half(file, request.replace(sheet=sheets[i]))
        for file, i in zip(files, (0, -1), strict=True)
    )
    if first and second and first.is_whole and second.is_whole:
        return None
    is_reversed = first and first.quantities[0] in EXPOSURES and len(set(sheets)) == 1
    return dict(zip(["deaths", "exposures"], files[:: -1 if is_reversed else 1], strict=True))


def of_files(request: Request, **places: Any) -> Iterator[Section]:
    """Describe the tables, and then each sex that is wanted. `places` are `Request.parts`'s."""
    parts = request.parts(**places, partial=True)
    for part in parts:
        held = " and ".join(_NAMES.get(name, name) for name in part.quantities)
        yield how_read(str(part.source), part.layout.table, f"{part.layout}; holds {held}")
    sexes = [sex for sex in max((part.sexes for part in parts), key=len) if sex in SEXES]
    sexes = [sex for sex in sexes if all(sex in (p.sexes or [sex]) for p in parts)]
    wanted: Sequence[str | None] = [standard_sex(request.sex)] if request.sex else sexes
    for sex in wanted or [None]:
        if len(parts) > 1 or parts[0].is_whole:
            experience = request.replace(sex=sex).experience(parts)
            yield of_experience(experience, request)
        else:
            with parts[0].error_context():
                yield _of_half(parts[0], sex, request.band)
    if len(parts) == 1 and not parts[0].is_whole:
        rates = " If it holds rates, set 'quantity'." * (parts[0].quantities == [FIGURES])
        warn(f"{parts[0].name} cannot be fitted alone: give deaths and exposures together.{rates}")


def of_experience(experience: Experience, request: Request) -> Section:
    """Describe an experience, and warn of all that is implausible or would not be fitted."""
    if reason := plausibility.impossible(experience):
        warn(f"{experience.label}: a run would be refused, as {reason}")
    else:
        for doubt in [*request.doubts(experience), *plausibility.left_out(experience)]:
            warn(f"{experience.label}: {doubt}")
    table = experience.table
    lines = [
        _ages(table, experience.band, experience.open_age),
        ("years", f"{experience.years[0]}-{experience.years[-1]}"),
        *_totals(table.drop_vars("m")),
        ("rates", f"{float(table['m'].min()):.4g} to {float(table['m'].max()):.4g} a year"),
        _missing(table["m"]),
        *(("converted", conversion) for conversion in experience.conversions),
    ]
    return Section(experience.label, lines)


def _half(file: Path, request: Request) -> Part | None:
    try:
        first, *others = request.parts(file, partial=True)
    except InputError:  # Options that are meant for the other file may be the cause.
        return None
    return None if others else first


def _of_half(part: Part, sex: str | None, band: int | None) -> Section:
    rows = widened(on_side(part.layout.rows(part.quantities, sex), "+"), band)
    grid = grid_of(rows, bands := bands_of(rows))
    years = grid.table["year"].to_numpy()
    lines = [
        _ages(grid.table, bands.width, grid.open_age),
        ("born" if part.layout.is_by_cohort else "years", f"{years[0]}-{years[-1]}"),
        *_totals(grid.table),
        _missing(grid.table[part.quantities[0]]),
        *(("converted", conversion) for conversion in grid.conversions),
    ]
    return Section(part.name + f", {sex}" * bool(sex), lines)


def _ages(table: xr.Dataset, band: int, open_age: int | None) -> tuple[str, str]:
    ages = table["age"].to_numpy()
    last = ages[-1] + band - 1 if open_age is None else f"{open_age}+"
    return "ages", f"{ages[0]}-{last}" + f", in bands of {band}" * (band > 1)


def _totals(table: xr.Dataset) -> Iterator[tuple[str, str]]:
    for name, figures in table.items():
        total, zeros = f"{float(figures.sum()):,.2f}".removesuffix(".00"), int((figures == 0).sum())
        yield str(name), f"{total} in all" + f"; 0 in {zeros:,} cells" * bool(zeros)


def _missing(figures: xr.DataArray) -> tuple[str, str]:
    missing = figures.isnull()
    return "missing", plausibility.where(missing) if missing.any() else "no cell"
