"""An experience's death rates, arranged by cohort: along the diagonals of the age-year table."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.inference.observations import label_cells
from bayeslong.mortality.rate_table import RateTable

# A cohort can be fitted only if it has this many usable years.
_FEWEST_YEARS = 8
# By default a fit takes the latest cohorts seen for long enough, spaced so as to share few shocks.
_DEFAULT_COUNT = 10
_DEFAULT_SPACING = 5
_DEFAULT_YEARS = 15
# A cohort's rough starting intensity is its mean rate over this many years.
_FIRST_YEARS = 3


class CohortSeries(NamedTuple):
    """The death rates of some cohorts, side by side.

    A step is one year of a cohort's life, and step 0 is that cohort's first usable year.

    Attributes
    ----------
    born : (cohort,)
        The years of birth.
    age_index, year_index : (step, cohort)
        Each cell's position in the `CohortTable`. After a cohort's last year in the table, one
        or both indices are out of range.
    rate : (step, cohort)
        The observed death rate.
    inverse_exposure : (step, cohort)
        The rate's Poisson variance per unit of the true rate, or 0 if the exposure is unknown.
    usable : (step, cohort)
        Whether the cell is used. Elsewhere `rate` and `inverse_exposure` are 0.
    initial_rate : (cohort,)
        A rough starting intensity, which is the mean of the first few usable rates. Half a death
        is added to each cell whose exposure is known.
    """

    born: Ints
    age_index: Ints
    year_index: Ints
    rate: Floats
    inverse_exposure: Floats
    usable: Bools
    initial_rate: Floats

    def survival(self, rates: Floats) -> Floats:
        """Turn (step, cohort) death rates into survival probabilities to the end of each step.

        Cells that are not usable add no hazard, and are NaN in the result. This is eq. 82 of Bravo
        and Nunes (2021).
        """
        return np.where(self.usable, np.exp(-(rates * self.usable).cumsum(axis=0)), np.nan)


class CohortTable(RateTable):
    """A table of death rates whose cohorts can be selected, and followed along their diagonals."""

    def usable_years(self) -> dict[int, int]:
        """Count the usable cells of each cohort, by its year of birth."""
        age, year = np.nonzero(self.usable)
        born, counts = np.unique(self.years[year] - self.ages[age], return_counts=True)
        return dict(zip(born.tolist(), counts.tolist(), strict=True))

    def select_cohorts(self, requested: Sequence[int] | None) -> tuple[int, ...]:
        """Return the years of birth of the cohorts to fit.

        Each `requested` cohort must have `_FEWEST_YEARS` usable years. If none is requested, the
        default is the latest cohorts with long histories, evenly spaced.
        """
        years_seen = self.usable_years()
        eligible = [born for born, count in years_seen.items() if count >= _FEWEST_YEARS]
        longest = max(years_seen.values(), default=0)
        if not eligible:
            raise InputError(
                f"an affine fit needs a cohort seen for {_FEWEST_YEARS} years or more, but "
                f"the longest is seen for {longest}; widen 'ages' or 'years'"
            )
        if not self.rate.any():
            raise InputError("there are no deaths in the cells to be fitted")
        if not requested:
            years_needed = min(_DEFAULT_YEARS, longest)
            long_seen = [born for born in eligible if years_seen[born] >= years_needed]
            spaced = [born for born in long_seen if (long_seen[-1] - born) % _DEFAULT_SPACING == 0]
            return tuple(spaced[-_DEFAULT_COUNT:])
        for born in requested:
            if born not in eligible:
                raise InputError(
                    f"the cohort born in {born} is seen for {years_seen.get(born, 0)} years, and "
                    f"needs {_FEWEST_YEARS}. 'cohorts' are years of birth, here "
                    f"{format_ranges(eligible)}; "
                    f"those aged {self.ages[0]} in {born} were born in {born - self.ages[0]}"
                )
        return tuple(requested)

    def cohort_series(self, cohorts: Sequence[int]) -> CohortSeries:
        """Follow cohorts, by year of birth, from their first usable cell to the table's edge.

        Each cohort must have a usable cell.
        """
        born = np.array(cohorts)
        birth_year = np.where(self.usable, self.years - self.ages[:, None], np.nan)
        first_age_index = (birth_year == born[:, None, None]).any(axis=2).argmax(axis=1)
        # Along a cohort's diagonal, the year's index exceeds the age's by a fixed offset.
        offset = born + self.ages[0] - self.years[0]
        steps = (np.minimum(len(self.ages), len(self.years) - offset) - first_age_index).max()
        age_index = first_age_index + np.arange(steps)[:, None]
        year_index = age_index + offset
        # A step that has run off the table reads the first cell instead, and is then masked to 0.
        inside = (age_index < len(self.ages)) & (year_index < len(self.years))
        rate, inverse_exposure, usable = (
            column[age_index * inside, year_index * inside] * inside
            for column in (self.rate, self.inverse_exposure, self.usable)
        )
        early = slice(_FIRST_YEARS)
        # Half a death keeps the starting rate above zero in a small population.
        initial_rate = (rate + inverse_exposure / 2)[early].sum(axis=0) / usable[early].sum(axis=0)
        return CohortSeries(
            born, age_index, year_index, rate, inverse_exposure, usable, initial_rate
        )

    def labelled_rates(self, series: CohortSeries) -> xr.DataArray:
        """Return the usable rates of some cohorts as a vector, by step and then by cohort."""
        ages = self.ages[series.age_index[series.usable]]
        years = self.years[series.year_index[series.usable]]
        return label_cells("rates", series.rate[series.usable], age=ages, year=years)

    def to_age_year(self, series: CohortSeries, values: Floats) -> Floats:
        """Spread (step, ..., cohort) values over (..., age, year), with NaN in the other cells."""
        values = np.moveaxis(values, 0, -2)
        usable = series.usable
        cells = np.full((*values.shape[:-2], *self.rate.shape), np.nan)
        cells[..., series.age_index[usable], series.year_index[usable]] = values[..., usable]
        return cells
