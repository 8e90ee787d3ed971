"""The same fit under other identifying constraints.

A model's time series are defined under its own constraints. Shifting or scaling a factor carries
over to its walk. A polynomial that is moved into the cohort effects does not, so it is recorded in
`gamma_trend`, and moved back before projecting.
"""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyvander
from pydantic import BeforeValidator, StrictBool

from bayeslong.core.errors import InputError, spans
from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc.structure import Structure, free
from bayeslong.mortality.grid import AgeYearGrid

_DRIFTS = {"drift", "long_run_drift", "drift_history"}
# In the units of each factor, and of the first one.
_BY_FACTOR = {"kappa", "kappa_history", "sigma", "drift_sigma", "transitory_sigma", *_DRIFTS}
_BY_FACTOR |= {"transitory", "jump", "jump_state"}
_OF_THE_FIRST = {"shock", "jump_size"}


class Constraints(Spec):
    """The arguments of `Posterior.reexpressed`."""

    kappa_zero_in: Whole | None = None
    unit_beta: StrictBool = False
    gamma_zero_at: Annotated[tuple[Whole, ...], BeforeValidator(as_list)] = ()

    def applied(
        self, structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, seen: Ints
    ) -> xr.Dataset:
        """Return a fit's draws under these constraints. The cohorts `seen` are in its data."""
        for name, needs in [("kappa_zero_in", "alpha"), ("unit_beta", "beta")]:
            if getattr(self, name) and needs not in structure.age_parameters:
                raise InputError(f"{name!r} is for a model that has {needs}")
        result = identified(structure, draws, grid)
        if self.gamma_zero_at:
            result = _moved(structure, result, grid, self._trend(structure, result, grid))
        elif "gamma_trend" in result:  # Renshaw-Haberman's own, of which only the level can move.
            level = result["gamma"].sel(cohort=seen).mean("cohort")
            result = _moved(structure, result, grid, -level.expand_dims(power=[0]))
        if "beta" in result:
            beta = result["beta"]
            size = (beta**2).sum("age") ** 0.5 if self.unit_beta else beta.sum("age")
            result = _scaled(structure, result, size)
        if structure.age_effect:
            result = _shifted(structure, result, grid, self._origin(result["kappa_history"]))
        return result.transpose(*SAMPLE, ..., "factor", "other_factor", missing_dims="ignore")

    def _origin(self, history: xr.DataArray) -> xr.DataArray:
        if self.kappa_zero_in is None:
            return history.mean("year")
        if self.kappa_zero_in not in history["year"]:
            raise InputError(f"'kappa_zero_in' should be in {spans(history['year'].to_numpy())}")
        return history.sel(year=self.kappa_zero_in, drop=True)

    def _trend(self, structure: Structure, draws: xr.Dataset, grid: AgeYearGrid) -> xr.DataArray:
        """Return the polynomial that cancels `gamma` in the chosen cohorts."""
        if not structure.cohort_effect:
            raise InputError("'gamma_zero_at' is for a model that has gamma")
        count, born = structure.absorbed_powers(grid.centred_ages), draws["cohort"].to_numpy()
        chosen = np.array(self.gamma_zero_at)
        if not len(chosen) == len(np.intersect1d(chosen, born)) == count:
            raise InputError(f"'gamma_zero_at' should name {count} of the cohorts {spans(born)}")
        inverse = _by_power(np.linalg.inv(polyvander(chosen - born[-1], count - 1)).T, "cohort")
        return -xr.dot(inverse, draws["gamma"].sel(cohort=chosen), dim="cohort")


def identified(structure: Structure, draws: xr.Dataset, grid: AgeYearGrid) -> xr.Dataset:
    """Give `gamma_trend` back to the other terms, if they can carry it."""
    powers = draws.sizes.get("power")
    if not powers or powers > structure.absorbed_powers(grid.centred_ages):
        return draws
    return _moved(structure, draws, grid, -draws["gamma_trend"]).drop_dims("power")


def _moved(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, trend: xr.DataArray
) -> xr.Dataset:
    """Add a polynomial in the year of birth to `gamma`, and take it from the other terms."""
    degree, draws = trend.sizes["power"] - 1, draws.copy()
    loadings = structure.known_loadings(grid.centred_ages)
    older = np.arange(len(loadings))
    absorbed = polyvander(-older, degree) * structure.age_effect

    def factors(years_on: int) -> xr.DataArray:
        left = polyvander(years_on - older, degree) - absorbed
        change = xr.dot(_by_power(np.linalg.lstsq(loadings, left)[0], "factor"), trend, dim="power")
        return change if "factor" in draws.dims else change.squeeze("factor")

    def along(powers: Any, dim: str) -> xr.DataArray:
        return xr.dot(_by_power(powers, dim), trend, dim="power")

    born = draws["cohort"].to_numpy()
    draws["gamma"] = draws["gamma"] + along(polyvander(born - born[-1], degree), "cohort")
    draws["gamma_trend"] = _sum(draws.get("gamma_trend", 0 * trend), trend)
    draws["kappa"] = draws["kappa"] - factors(0)
    for name in draws.keys() & _DRIFTS:
        draws[name] = draws[name] - (factors(1) - factors(0))
    if structure.age_effect:
        draws["alpha"] = draws["alpha"] - along(absorbed, "age")
    if "kappa_history" in draws:
        changes = [factors(year - grid.year) for year in draws["year"].to_numpy()]
        draws["kappa_history"] = draws["kappa_history"] - xr.concat(changes, "year")
    return draws


def _scaled(structure: Structure, draws: xr.Dataset, size: xr.DataArray) -> xr.Dataset:
    """Divide `beta` by a size, and multiply its factor by it."""
    scale = size
    if "factor" in draws.dims:
        scale = xr.where(draws["factor"] == structure.age_functions.index(free), size, 1.0)
        draws = draws.assign(cov=draws["cov"] * scale * scale.rename(factor="other_factor"))
    if structure.age_functions[0] is free:
        draws = draws.assign({name: draws[name] * size for name in draws.keys() & _OF_THE_FIRST})
    scaled = {name: draws[name] * scale for name in draws.keys() & _BY_FACTOR}
    return draws.assign(scaled | {"beta": draws["beta"] / size})


def _shifted(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, origin: xr.DataArray
) -> xr.Dataset:
    """Measure the factors from an origin, which `alpha` takes up."""
    origins = [origin] if structure.factors == 1 else origin.transpose("factor", ...)
    alpha = draws["alpha"]
    loadings = structure.loadings(grid.centred_ages, draws.get("beta"))
    for loading, value in zip(loadings, origins, strict=True):
        by_age = loading if isinstance(loading, xr.DataArray) else xr.DataArray(loading, dims="age")
        alpha = alpha + by_age * value.drop_vars("factor", errors="ignore")
    kappa, history = draws["kappa"] - origin, draws["kappa_history"] - origin
    return draws.assign(alpha=alpha, kappa=kappa, kappa_history=history)


def _by_power(values: Any, dim: str) -> xr.DataArray:
    return xr.DataArray(values, {"power": np.arange(values.shape[1])}, dims=(dim, "power"))


def _sum(one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Add polynomials of any degrees."""
    one, other = xr.align(one, other, join="outer", fill_value=0.0)
    return one + other
