"""An experience read along its diagonals, one cohort at a time."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayeslong.core.errors import InputError, spans
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.mortality.lexis import Lexis

FEWEST_YEARS = 8
# By default: the latest cohorts seen for long enough, spaced so that they share few shocks.
_DEFAULT_COUNT, _DEFAULT_SPACING, _DEFAULT_YEARS = 10, 5, 15
_FIRST_YEARS = 3


class Series(NamedTuple):
    """Some cohorts side by side, each from its first usable year, as (step, cohort) arrays.

    Attributes
    ----------
    born : (cohort,)
    age, year
        Positions on the grid, which run off it after a cohort's last year.
    rate, sampling
        The observed rate, and its variance per unit of the true one: 1 / exposure, or 0.
    seen
        Whether the cell is used. Elsewhere `rate` and `sampling` are 0.
    guess : (cohort,)
        A rough starting intensity.
    """

    born: Ints
    age: Ints
    year: Ints
    rate: Floats
    sampling: Floats
    seen: Bools
    guess: Floats

    def survival(self, rates: Floats) -> Floats:
        """Turn (step, cohort) rates into survival through the cells that are used (eq. 82)."""
        return np.where(self.seen, np.exp(-(rates * self.seen).cumsum(axis=0)), np.nan)


class Diagonals(Lexis):
    """A grid whose cohorts can be picked and followed."""

    def years_seen(self) -> dict[int, int]:
        """Count the usable cells of each cohort, by its year of birth."""
        age, year = np.nonzero(self.usable)
        born, counts = np.unique(self.years[year] - self.ages[age], return_counts=True)
        return dict(zip(born.tolist(), counts.tolist(), strict=True))

    def pick(self, wanted: Sequence[int] | None) -> tuple[int, ...]:
        """Check the cohorts that the user picked, or pick the default ones."""
        seen = self.years_seen()
        enough = [born for born, count in seen.items() if count >= FEWEST_YEARS]
        if not enough:
            raise InputError(
                f"an affine fit needs a cohort seen for {FEWEST_YEARS} years or more, but the "
                f"longest is seen for {max(seen.values(), default=0)}; widen 'ages' or 'years'"
            )
        if not self.rate.any():
            raise InputError("there are no deaths in the cells to be fitted")
        for born in wanted or ():
            if born not in enough:
                raise InputError(
                    f"the cohort born in {born} is seen for {seen.get(born, 0)} years, and needs "
                    f"{FEWEST_YEARS}. 'cohorts' are years of birth, here {spans(enough)}; those "
                    f"aged {self.ages[0]} in {born} were born in {born - self.ages[0]}"
                )
        least = min(_DEFAULT_YEARS, max(seen.values()))
        long = [born for born in enough if seen[born] >= least]
        spaced = [born for born in long if (long[-1] - born) % _DEFAULT_SPACING == 0]
        return tuple(wanted or spaced[-_DEFAULT_COUNT:])

    def series(self, cohorts: Sequence[int]) -> Series:
        """Follow some cohorts, each of which has a usable cell, to the edge of the grid."""
        born = np.array(cohorts)
        birth = np.where(self.usable, self.years - self.ages[:, None], np.nan)
        first = (birth == born[:, None, None]).any(axis=2).argmax(axis=1)
        offset = born + self.ages[0] - self.years[0]
        length = (np.minimum(len(self.ages), len(self.years) - offset) - first).max()
        age = first + np.arange(length)[:, None]
        year = age + offset
        inside = (age < len(self.ages)) & (year < len(self.years))
        rate, sampling, seen = (
            grid[age * inside, year * inside] * inside
            for grid in (self.rate, self.sampling, self.usable)
        )
        early = slice(_FIRST_YEARS)
        # Half a death keeps the guess above zero in a small population.
        guess = (rate + sampling / 2)[early].sum(axis=0) / seen[early].sum(axis=0)
        return Series(born, age, year, rate, sampling, seen, guess)

    def on_grid(self, series: Series, values: Floats) -> Floats:
        """Spread (step, ..., cohort) values over (..., age, year), with NaN in the other cells."""
        values = np.moveaxis(values, 0, -2)
        grid = np.full((*values.shape[:-2], *self.rate.shape), np.nan)
        grid[..., series.age[series.seen], series.year[series.seen]] = values[..., series.seen]
        return grid
