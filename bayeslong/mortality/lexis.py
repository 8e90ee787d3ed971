"""An experience as a grid of rates, for the models that follow cohorts across it."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.data.experience import Experience
from bayeslong.mortality.exclusions import Exclusions, columns_of, usable_cells
from bayeslong.mortality.grid import AgeYearGrid


@dataclass(frozen=True, eq=False)
class Lexis:
    """The (age, year) grid of rates, with the cells that are `usable`."""

    ages: Ints
    years: Ints
    rate: Floats
    sampling: Floats
    usable: Bools
    notes: tuple[str, ...]

    @classmethod
    def of(cls, experience: Experience, exclusions: Exclusions) -> Self:
        """Keep the cells that can be used and were not excluded."""
        if experience.band > 1:
            raise InputError("a model that follows cohorts needs single ages, and no 'band'")

        def unusable(rate: Floats, deaths: Floats, _: Floats) -> dict[str, Bools]:
            return {
                "have a rate of zero and no exposure to weigh it by": (rate == 0) & np.isnan(deaths)
            }

        table, usable, notes = usable_cells(experience, exclusions, unusable)
        rate, _, exposure = columns_of(table)
        sampling = np.divide(1, exposure, out=np.zeros_like(rate), where=exposure > 0)
        ages, years = table["age"].to_numpy(), table["year"].to_numpy()
        return cls(ages, years, np.where(usable, rate, 0), sampling * usable, usable, notes)

    @property
    def grid(self) -> AgeYearGrid:
        """The last year, and the ages."""
        return AgeYearGrid(year=self.years[-1], ages=(self.ages[0], self.ages[-1]))

    def residuals(self, values: Floats) -> xr.DataArray:
        """Label (age, year) residuals."""
        return xr.DataArray(values, {"age": self.ages, "year": self.years}, name="residual")
