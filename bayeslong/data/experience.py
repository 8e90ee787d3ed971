"""One population's mortality on a grid of ages and years."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
import xarray as xr
from pydantic import Field

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Span, Spec, Whole
from bayeslong.core.types import Ints

Band = Annotated[Whole, Field(ge=1, le=25)]


class _Ranges(Spec):
    ages: Span | None = None
    years: Span | None = None
    band: Band | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Experience:
    """Observed mortality, as `read_experience` and `load_dataset` return it.

    Attributes
    ----------
    table
        The central death rate `m` by `age` and `year`, and `deaths` and central `exposure` (in
        person-years) where the source has them. Missing cells are NaN.
    label
        The population's name in tables and reports.
    credit
        The source to acknowledge.
    open_age
        The last age, if it stands for everyone that old or older.
    band
        The years of age in each row of the table, which is labelled by the first of them.
    sex
        "female", "male" or "total", if it is known.
    conversions
        What was done to the source's figures to make the table. Every fit repeats it in its notes.
    """

    table: xr.Dataset
    label: str = ""
    credit: str = ""
    open_age: int | None = None
    band: int = 1
    sex: str = ""
    conversions: Sequence[str] = ()

    @property
    def ages(self) -> Ints:
        """The consecutive ages of the grid, or the first age of each band."""
        return self.table["age"].to_numpy()

    @property
    def years(self) -> Ints:
        """The consecutive calendar years of the grid."""
        return self.table["year"].to_numpy()

    @property
    def has_counts(self) -> bool:
        """Whether deaths and exposures are known, and not just their ratio."""
        return "deaths" in self.table

    @property
    def age_span(self) -> tuple[int, int]:
        """The first and the last age that the grid covers."""
        return int(self.ages[0]), int(self.ages[-1]) + self.band - 1

    @property
    def labels(self) -> dict[str, Any]:
        """Everything but the table."""
        return {name: value for name, value in vars(self).items() if name != "table"}

    def select(
        self,
        *,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
        band: int | None = None,
    ) -> Self:
        """Narrow to inclusive ranges of ages and years, which must lie inside the data.

        With a `band`, deaths and exposures are then summed over so many ages at a time.
        """
        ranges, table = _Ranges(ages=ages, years=years, band=band), self.table
        if ranges.ages and ranges.ages[1] == self.open_age:
            ranges = ranges.replace(ages=(ranges.ages[0], self.age_span[1]))
        covered = {"age": self.age_span, "year": (self.years[0], self.years[-1])}
        for name, wanted in [("age", ranges.ages), ("year", ranges.years)]:
            if wanted is not None:
                first, last = covered[name]
                if wanted[0] < first or wanted[1] > last:
                    raise InputError(
                        f"{name}s {wanted[0]}-{wanted[1]} reach outside the data, "
                        f"which cover {name}s {first}-{last}"
                    )
                table = table.sel({name: slice(*wanted)})
        if ranges.ages and ((ranges.ages - self.ages[0] + [0, 1]) % self.band).any():
            raise InputError(f"'ages' should hold whole bands of {self.band} from {self.ages[0]}")
        still_open = self.open_age == table["age"].to_numpy()[-1]
        narrowed = replace(self, table=table, open_age=self.open_age if still_open else None)
        return narrowed if ranges.band in (None, self.band) else narrowed._banded(ranges.band or 1)

    def _banded(self, band: int) -> Self:
        first, last = self.age_span
        if self.band > 1:
            raise InputError(f"the data are in bands of {self.band} years already")
        if not self.has_counts:
            raise InputError("'band' sums deaths and exposures, and these data have only rates")
        if left := len(self.ages) % band:
            raise InputError(
                f"ages {first}-{last} do not make whole bands of {band}; end 'ages' at "
                f"{last - left if last - left > first else first + band - 1}"
            )
        bands = self.table[["deaths", "exposure"]].coarsen(age=band, coord_func="min")
        sums = bands.reduce(np.sum)  # A band with a missing age is missing.
        open_age = None if self.open_age is None else last + 1 - band
        return replace(self, table=with_rates(sums), band=band, open_age=open_age)

    def digest(self) -> str:
        """Return a SHA-256 hash of the numbers, which is the same whatever file they came from."""
        digest = hashlib.sha256(str(self.open_age).encode())
        for name in sorted(map(str, self.table.variables)):
            values = np.nan_to_num(self.table[name].to_numpy().astype("<f8"), nan=-1.0)
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()

    def __str__(self) -> str:
        (first, last), bands = self.age_span, f" in bands of {self.band}" * (self.band > 1)
        end = last if self.open_age is None else f"{self.open_age}+"
        return f"{self.label}, ages {first}-{end}{bands}, {self.years[0]}-{self.years[-1]}"

    def __repr__(self) -> str:
        content = "deaths and exposures" if self.has_counts else "rates only"
        return "\n".join([f"<Experience: {self}; {content}>", *self.conversions])


def with_rates(table: xr.Dataset) -> xr.Dataset:
    """Add the central death rate to a table of deaths and exposures."""
    if "deaths" not in table:
        return table
    return table.assign(m=table["deaths"] / table["exposure"].where(table["exposure"] > 0))
