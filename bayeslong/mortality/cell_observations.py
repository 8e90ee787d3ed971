"""A fit's cells under a count or a Gaussian likelihood: their residuals and their replicates."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.factor.links import Link
from bayeslong.inference.observations import Observations, label_cells
from bayeslong.mortality.exclusions import rates_deaths_exposures
from bayeslong.mortality.likelihoods import Likelihood


class FittedCells(NamedTuple):
    """The cells of a table that a fit used.

    Attributes
    ----------
    likelihood
        Their observations, by age and then by year, and the distribution of those.
    is_used : (age, year)
        Which cells of the table they are, as labelled booleans.
    """

    likelihood: Likelihood
    is_used: xr.DataArray

    @classmethod
    def select(
        cls, table: xr.Dataset, is_used: xr.DataArray, family: type[Likelihood], link: Link
    ) -> Self:
        """Take the cells that a labelled mask marks from an experience's table."""
        mask: Bools = is_used.to_numpy()
        columns = rates_deaths_exposures(table.sel(age=is_used["age"], year=is_used["year"]))
        return cls(family(link, *(column[mask] for column in columns)), is_used)

    @property
    def labels(self) -> dict[str, np.ndarray]:
        """The "age" and the "year" of each cell."""
        positions = zip(("age", "year"), np.nonzero(self.is_used.to_numpy()), strict=True)
        return {dim: self.is_used[dim].to_numpy()[position] for dim, position in positions}

    def on_grid(self, values: Floats, name: str) -> xr.DataArray:
        """Place each cell's value by age and year, with NaN in the cells that were not used."""
        grid = np.full(self.is_used.shape, np.nan)
        grid[self.is_used.to_numpy()] = values
        return xr.DataArray(grid, self.is_used.coords, name=name)

    def noise(self, draws: xr.Dataset) -> Floats:
        """Return the likelihood's own parameter by (draw, 1), or a 0 if it has none."""
        name = self.likelihood.noise_name
        return np.zeros((1, 1)) if name is None else draws[name].to_numpy().reshape(-1, 1)

    def deviance_residuals(self, eta: Floats, draws: xr.Dataset) -> xr.DataArray:
        """Return the deviance residuals at the mean of a (draw, cell) predictor."""
        values = self.likelihood.deviance_residuals(eta.mean(axis=0), self.noise(draws).mean())
        return self.on_grid(values, "deviance_residual")

    def observations(
        self, eta: Floats, draws: xr.Dataset, rng: np.random.Generator
    ) -> Observations:
        """Describe the cells in some draws, given the (draw, cell) predictor."""
        likelihood, noise = self.likelihood, self.noise(draws)
        return Observations(
            label_cells(likelihood.reported_name, likelihood.reported, **self.labels),
            replicated=likelihood.replicate(rng, eta, noise),
            expected=likelihood.reported_mean(eta, noise),
            log_density=likelihood.reported_log_density(likelihood.reported, eta, noise),
            scale=likelihood.reported_name,
        )


def noise_of_observed_rates(draws: xr.Dataset) -> tuple[Floats, Bools]:
    """Read the result of `observation_noise` from a scalar `overdispersion` or `noise_sd`."""
    shape = draws.sizes["chain"], draws.sizes["draw"]
    sd = np.zeros(shape)
    for name in ("overdispersion", "noise_sd"):
        if name in draws and draws[name].shape == shape:
            sd = draws[name].to_numpy()
    return sd.ravel(), np.full(sd.size, "noise_sd" not in draws)
