"""Observed death rates by age and year, for the models that follow cohorts across them."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.mortality.exclusions import Exclusions, rates_deaths_exposures, usable_cells
from bayeslong.mortality.grid import AgeYearGrid


@dataclass(frozen=True, eq=False)
class RateTable:
    """The observed central death rates of single ages and years, ready to be fitted.

    Attributes
    ----------
    ages : (age,)
    years : (year,)
    rate : (age, year)
        The death rate, or 0 in a cell that is not usable.
    inverse_exposure : (age, year)
        1 / exposure, which is the observed rate's Poisson variance per unit of the true rate. It
        is 0 in a cell that is not usable, or whose exposure is unknown.
    usable : (age, year)
        Whether the cell enters the fit.
    notes
        Sentences on the data's conversions and on the cells that had to be left out.
    """

    ages: Ints
    years: Ints
    rate: Floats
    inverse_exposure: Floats
    usable: Bools
    notes: tuple[str, ...]

    @classmethod
    def from_experience(cls, experience: Experience, exclusions: Exclusions) -> Self:
        """Tabulate an experience, and mark the cells that can be used and were not excluded."""
        if experience.band > 1:
            raise InputError("a model that follows cohorts needs single ages, and no 'band'")

        def unusable(rate: Floats, deaths: Floats, _: Floats) -> dict[str, Bools]:
            return {
                "have a rate of zero and no exposure to weigh it by": (rate == 0) & np.isnan(deaths)
            }

        table, usable, notes = usable_cells(experience, exclusions, unusable)
        rate, _, exposure = rates_deaths_exposures(table)
        inverse_exposure = np.divide(1, exposure, out=np.zeros_like(rate), where=exposure > 0)
        return cls(
            ages=table["age"].to_numpy(),
            years=table["year"].to_numpy(),
            rate=np.where(usable, rate, 0),
            inverse_exposure=inverse_exposure * usable,
            usable=usable,
            notes=notes,
        )

    @property
    def grid(self) -> AgeYearGrid:
        """The table's range of ages and its last year, as a posterior records them."""
        return AgeYearGrid(year=self.years[-1], ages=(self.ages[0], self.ages[-1]))

    def label_residuals(self, residuals: Floats) -> xr.DataArray:
        """Label (age, year) residuals with the table's ages and years."""
        return xr.DataArray(residuals, {"age": self.ages, "year": self.years}, name="residual")
