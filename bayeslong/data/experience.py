"""One population's mortality on a grid of ages and years."""

import hashlib
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Span, Spec
from bayeslong.core.types import Ints


class _Ranges(Spec):
    ages: Span | None = None
    years: Span | None = None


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
    """

    table: xr.Dataset
    label: str = ""
    credit: str = ""
    open_age: int | None = None

    @property
    def ages(self) -> Ints:
        """The consecutive ages of the grid."""
        return self.table["age"].to_numpy()

    @property
    def years(self) -> Ints:
        """The consecutive calendar years of the grid."""
        return self.table["year"].to_numpy()

    @property
    def has_counts(self) -> bool:
        """Whether deaths and exposures are known, and not just their ratio."""
        return "deaths" in self.table

    def select(
        self, *, ages: tuple[int, int] | None = None, years: tuple[int, int] | None = None
    ) -> Self:
        """Narrow to inclusive ranges of ages and years, which must lie inside the data."""
        ranges = _Ranges(ages=ages, years=years)
        table = self.table
        for name, wanted in [("age", ranges.ages), ("year", ranges.years)]:
            if wanted is not None:
                first, last = table[name].to_numpy()[[0, -1]]
                if wanted[0] < first or wanted[1] > last:
                    raise InputError(
                        f"{name}s {wanted[0]}-{wanted[1]} reach outside the data, "
                        f"which cover {name}s {first}-{last}"
                    )
                table = table.sel({name: slice(*wanted)})
        still_open = self.open_age == table["age"].to_numpy()[-1]
        return replace(self, table=table, open_age=self.open_age if still_open else None)

    def digest(self) -> str:
        """Return a SHA-256 hash of the numbers, which is the same whatever file they came from."""
        digest = hashlib.sha256(str(self.open_age).encode())
        for name in sorted(map(str, self.table.variables)):
            values = np.nan_to_num(self.table[name].to_numpy().astype("<f8"), nan=-1.0)
            digest.update(name.encode() + values.tobytes())
        return digest.hexdigest()

    def __str__(self) -> str:
        plus = "" if self.open_age is None else "+"
        ages, years = self.ages, self.years
        return f"{self.label}, ages {ages[0]}-{ages[-1]}{plus}, {years[0]}-{years[-1]}"

    def __repr__(self) -> str:
        content = "deaths and exposures" if self.has_counts else "rates only"
        return f"<Experience: {self}; {content}>"
