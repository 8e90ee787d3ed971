"""From what tables give to what models take: deaths and central exposures, or central rates."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd
import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import Positive, Spec
from bayeslong.data.experience import Band, Experience, with_rates
from bayeslong.data.mortality import titles
from bayeslong.data.mortality.grids import Bands, Grid, bands_of, grid_of, on_side, widened
from bayeslong.data.mortality.labels import RATES
from bayeslong.data.mortality.lexis_triangles import Squares, squares_of
from bayeslong.data.mortality.plausibility import blank_deaths
from bayeslong.data.mortality.source_selection import EXPOSURES, Part

_BY_COHORT = (
    "The years are years of birth. Each figure is put in the year of birth plus the age, though "
    "half of it falls in the next year."
)
_CENTRAL_FROM = {
    "january": "Exposure is the mean of the population on 1 January of each year and of the next.",
    "initial": "Central exposure is the initial exposure less half of the deaths.",
}


class Meaning(Spec):
    """What the figures in a table of mortality stand for. `read_experience` describes each."""

    quantity: Literal["m", "q"] | None = None
    exposure_type: Literal["central", "initial", "january"] | None = None
    per: Positive = 1.0
    missing_deaths: Literal["unknown", "zero"] | None = None
    band: Band | None = None


@dataclass(frozen=True, eq=False)
class Conversion:
    """The way from the `parts` that were read, one or two, to the experience of one `sex`."""

    parts: list[Part]
    sex: str | None
    meaning: Meaning

    def experience(self) -> Experience:
        """Convert, and list each conversion in the result."""
        held = [(part, name) for part in self.parts for name in part.quantities]
        part, name = held[0 if held[0][1] in RATES else -1]
        if self.meaning.per != 1 and part.layout.scale_of(name) != 1:
            raise InputError(f"{part.name} states the scale of its {name}, so leave out 'per'")
        known_kind = self._exposure_type()
        squares = [self._squares(part, known_kind) for part in self.parts]
        if known_kind is None and "population" in squares[-1].rows:
            warn(
                f"The population in {self.parts[-1].name} is taken to be at mid-year. Set "
                "'exposure_type' to 'central' if so, or to 'january' if it is counted on 1 January."
            )
        kind = known_kind or "central"
        grid, bands = self._merged(squares, kind)
        table, notes = grid.table, [*grid.conversions]
        if "q" in table:
            table, notes = _from_probabilities(table, bands, self.meaning.per, notes)
        elif "m" in table:
            table = table.assign(m=table["m"] / self.meaning.per)
        elif self.meaning.per != 1:
            table = table.assign(exposure=table["exposure"] * self.meaning.per)
        if "exposure" in table:
            table, own = _counts(table, kind, self.meaning)
            notes += own
        known = table.to_dataarray().notnull().all("variable").any("age").to_numpy()
        if not known.any():
            empty = [str(name) for name in table if table[name].isnull().all()]
            cause = f"no figure for {' or '.join(empty)}" if empty else "none with both figures"
            raise InputError(f"every cell is missing: there is {cause}")
        table = table.isel(year=slice(known.argmax(), len(known) - known[::-1].argmax()))
        if bands.width > 1:
            notes.append(f"The ages are in bands of {bands.width} years, each with one rate.")
        return Experience(
            with_rates(table.transpose("age", "year")),
            open_age=grid.open_age,
            band=bands.width,
            conversions=tuple(dict.fromkeys(notes)),
        )

    def _exposure_type(self) -> str | None:
        """Return the kind of exposure, if the user or the table says."""
        last, given = self.parts[-1], self.meaning.exposure_type
        if not (quantity := next((q for q in last.quantities if q in EXPOSURES), None)):
            if given:
                raise InputError("'exposure_type' is set, but there are no exposures")
            return None
        stated = _stated_type(last, quantity)
        if given and stated not in (None, given):
            warn(f"'exposure_type' is {given!r}, though {last.name} says {stated!r}.")
        return given or stated

    def _squares(self, part: Part, kind: str | None) -> Squares:
        with part.error_context():
            rows = part.layout.written_rows(part.quantities, self.sex)
            return squares_of(rows, kind, self.meaning.missing_deaths)

    def _merged(self, squares: list[Squares], kind: str) -> tuple[Grid, Bands]:
        rows = []
        for part, each in zip(self.parts, squares, strict=True):
            with part.error_context():
                own = each.rows.rename(columns={"population": "exposure"})
                rows.append(widened(own, self.meaning.band))
        bands = max(map(bands_of, rows), key=lambda each: each.width)
        grids = []
        for part, own in zip(self.parts, rows, strict=True):
            with part.error_context():
                grids.append(_grid(part, own, bands, kind))
        last = min(grid.table["age"].max() for grid in grids)
        ends = [g.open_age for g in grids if g.open_age is not None and g.open_age <= last]
        grids = [grid.closed_at(min(ends)) for grid in grids] if ends else grids
        table = xr.merge([grid.table for grid in grids], join="inner")
        if 0 in table.sizes.values():
            raise InputError("the deaths and the exposures have no age and year in common")
        notes = [note for each in squares for note in each.conversions]
        notes += [note for grid in grids for note in grid.conversions]
        if any(grid.table.sizes != table.sizes for grid in grids):
            notes.append("Only the ages and years that both tables have are kept.")
        return Grid(table, min(ends, default=None), tuple(notes)), bands


def _stated_type(part: Part, quantity: str) -> str | None:
    table, layout = part.layout.table, part.layout
    own = " ".join(table.headers[columns[0]] for columns in layout.figures[quantity].values())
    around = " ".join(table.headers.values()), table.sheet, table.title, part.name
    # A footer may tell of other populations too, so it counts only where it asks for no averaging.
    in_footer = titles.exposure_type_in(quantity, "", table.footer)
    return titles.exposure_type_in(quantity, own, *around) or (
        None if in_footer == "january" else in_footer
    )


def _grid(part: Part, rows: pd.DataFrame, bands: Bands, kind: str) -> Grid:
    layout = part.layout
    scales = {quantity: layout.scale_of(quantity) for quantity in part.quantities}
    notes = [
        f"The figures of {quantity} are multiplied by {scale:g}, as their heading asks."
        for quantity, scale in scales.items()
        if scale != 1
    ]
    if "next" in (age := layout.table.headers.get("age", "").lower()):
        rows = rows[rows["first"] != 0]
        rows = rows.assign(first=rows["first"] - (rows["first"] > 0))
        notes.append("Each age next birthday is made the age last birthday, which is one less.")
    elif "nearest" in age:
        warn("Ages nearest birthday are taken for ages last birthday, which are half a year older.")
    if layout.is_by_cohort:
        if bands.width > 1 or (rows["first"] < 0).any():
            raise InputError("a table by year of birth needs single years of age")
        rows = rows.assign(year=rows["year"] + rows["first"])
        notes.append(_BY_COHORT)
    if (rows["side"] != "").any() and not (kind == "january" and "exposure" in rows):
        raise InputError("years such as 1925- and 1925+ are for a population on 1 January")
    grid = grid_of(on_side(rows, "+"), bands)
    if kind == "january" and "exposure" in rows:
        closing = grid_of(on_side(rows, "-"), bands).table["exposure"].reindex_like(grid.table)
        exposure = (grid.table["exposure"] + closing.shift(year=-1)) / 2
        grid = replace(grid, table=grid.table.assign(exposure=exposure))
    return replace(grid, conversions=(*notes, *grid.conversions))


def _from_probabilities(
    table: xr.Dataset, bands: Bands, per: float, notes: list[str]
) -> tuple[xr.Dataset, list[str]]:
    q = table["q"] / per
    if (q > 1).any():
        raise InputError(
            f"q reaches {float(q.max()):.4g}, and a probability is at most 1. If it is per "
            "thousand or in percent, set 'per' to 1000 or 100"
        )
    if bands.width > 1:
        notes = [*notes, f"Each q is taken to be for the whole {bands.width} years of its band."]
    # A life table closes with q = 1, which has no finite rate.
    return table.drop_vars("q").assign(m=-np.log1p(-q.where(q < 1)) / bands.width), notes


def _counts(table: xr.Dataset, kind: str, meaning: Meaning) -> tuple[xr.Dataset, list[str]]:
    exposure, notes = table["exposure"], [_CENTRAL_FROM[kind]] if kind in _CENTRAL_FROM else []
    if "deaths" in table:
        deaths = table["deaths"]
    else:
        deaths = table["m"] * exposure / (1 + table["m"] / 2 * (kind == "initial"))
        notes.append("Deaths are the rates times the exposures.")
    if meaning.missing_deaths == "zero" and (blank := blank_deaths(deaths, exposure)).any():
        deaths = deaths.where(~blank, 0)
        notes.append(f"Missing deaths are taken to be 0 ({int(blank.sum()):,} cells).")
    if kind == "initial":
        if (deaths > 2 * exposure).any():
            raise InputError("some deaths are over twice the exposure, so it cannot be initial")
        exposure = exposure - deaths / 2
    return xr.Dataset({"deaths": deaths, "exposure": exposure}), notes
