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

#: The most years of age that one row of an experience may cover.
WIDEST_BAND = 25
Band = Annotated[Whole, Field(ge=1, le=WIDEST_BAND)]


class _SelectArguments(Spec):
    """The validated arguments of `Experience.select`."""

    ages: Span | None = None
    years: Span | None = None
    band: Band | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Experience:
    """One population's observed mortality, as `read_experience` and `load_dataset` return it.

    The central death rate at age x in year t is m(x, t) = D(x, t) / E(x, t), where D is the number
    of deaths and E is the central exposure in person-years.

    Attributes
    ----------
    table
        A Dataset with the dimensions `age` and `year`. It has `m`, and also `deaths` and `exposure`
        where the source has them. Missing cells are NaN.
    label
        The population's name in tables and reports.
    credit
        The source to acknowledge.
    open_age
        The last age, if it stands for everyone that old or older.
    band
        The years of age in each row of the table, which is labelled by the first of them.
    sex
        "female", "male" or "total", or empty if it is not known.
    conversions
        What was done to the source's figures to make the table. Every fit repeats it in its notes.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> dict(experience.table["deaths"].sizes)
    {'age': 30, 'year': 39}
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
        """The attributes other than `table`, by name, for storing beside the table."""
        return {name: value for name, value in vars(self).items() if name != "table"}

    def select(
        self,
        *,
        ages: tuple[int, int] | None = None,
        years: tuple[int, int] | None = None,
        band: int | None = None,
    ) -> Self:
        """Narrow the experience to ranges of ages and years, and perhaps group the ages in bands.

        Parameters
        ----------
        ages, years
            The first and the last to keep, which must lie inside the data. By default all are kept.
        band
            Sums deaths and exposures over so many years of age at a time. The ages that are kept
            must make whole bands. By default the age groups stay as they are.

        Returns
        -------
        Experience
            A new experience with the same label and credit.

        Examples
        --------
        >>> import bayeslong as bl
        >>> experience = bl.load_dataset("denmark", sex="male")
        >>> experience.select(ages=(60, 74), years=(2000, 2012), band=5).ages.tolist()
        [60, 65, 70]
        """
        wanted = _SelectArguments(ages=ages, years=years, band=band)
        ages, table = wanted.ages, self.table
        if ages is not None:
            if ages[1] == self.open_age:
                ages = ages[0], self.age_span[1]
            _check_inside("ages", ages, self.age_span)
            table = table.sel(age=slice(*ages))
        if wanted.years is not None:
            _check_inside("years", wanted.years, (self.years[0], self.years[-1]))
            table = table.sel(year=slice(*wanted.years))
        if ages is not None:
            edges = ages[0], ages[1] + 1
            if any((edge - self.ages[0]) % self.band for edge in edges):
                raise InputError(
                    f"'ages' should hold whole bands of {self.band} from {self.ages[0]}"
                )
        still_open = self.open_age == table["age"].to_numpy()[-1]
        narrowed = replace(self, table=table, open_age=self.open_age if still_open else None)
        if wanted.band is None or wanted.band == self.band:
            return narrowed
        return narrowed._summed_in_bands(wanted.band)

    def _summed_in_bands(self, band: int) -> Self:
        """Sum the deaths and exposures of single ages over `band` years of age at a time."""
        first, last = self.age_span
        if self.band > 1:
            raise InputError(f"the data are in bands of {self.band} years already")
        if not self.has_counts:
            raise InputError("'band' sums deaths and exposures, and these data have only rates")
        if surplus := len(self.ages) % band:
            suggestion = last - surplus if last - surplus > first else first + band - 1
            raise InputError(
                f"ages {first}-{last} do not make whole bands of {band}; end 'ages' at {suggestion}"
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
        first, last = self.age_span
        ages = f"{first}-{last}" if self.open_age is None else f"{first}-{self.open_age}+"
        if self.band > 1:
            ages += f" in bands of {self.band}"
        return f"{self.label}, ages {ages}, {self.years[0]}-{self.years[-1]}"

    def __repr__(self) -> str:
        content = "deaths and exposures" if self.has_counts else "rates only"
        return "\n".join([f"<Experience: {self}; {content}>", *self.conversions])


def with_rates(table: xr.Dataset) -> xr.Dataset:
    """Return a table with the central death rate `m` computed from its deaths and exposures.

    `m` is missing where the exposure is not positive. A table without deaths is returned unchanged.
    """
    if "deaths" not in table:
        return table
    return table.assign(m=table["deaths"] / table["exposure"].where(table["exposure"] > 0))


def _check_inside(axis: str, wanted: tuple[int, int], covered: tuple[int, int]) -> None:
    """Refuse a range of "ages" or "years" that reaches outside the range that the data cover."""
    if wanted[0] < covered[0] or wanted[1] > covered[1]:
        raise InputError(
            f"{axis} {wanted[0]}-{wanted[1]} reach outside the data, "
            f"which cover {axis} {covered[0]}-{covered[1]}"
        )
