"""The same fit under other identifying constraints.

A model's time series are defined under the model's own constraints. A factor that is shifted or
scaled is still a random walk. But cohort effects to which a polynomial is added are no longer
AR(1), so the polynomial is recorded in `gamma_trend`, and moved back before projecting.
"""

from typing import Annotated, Any

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyvander
from pydantic import BeforeValidator, StrictBool

from bayeslong.core.errors import InputError, format_ranges
from bayeslong.core.spec import Spec, Whole, as_list
from bayeslong.core.types import Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.gapc.structure import Structure, free
from bayeslong.mortality.grid import AgeYearGrid

_DRIFTS = {"drift", "long_run_drift", "drift_history"}
# The variables that scale with each factor, and those that scale with the first factor alone.
_IN_FACTOR_UNITS = {"kappa", "kappa_history", "sigma", "drift_sigma", "transitory_sigma", *_DRIFTS}
_IN_FACTOR_UNITS |= {"transitory", "jump", "jump_state"}
_IN_FIRST_FACTOR_UNITS = {"shock", "jump_size"}


class Constraints(Spec):
    """A choice of identifying constraints: the arguments of `Posterior.reexpressed`.

    Attributes
    ----------
    kappa_zero_in
        The year in which each factor is 0. By default each sums to 0 over the years.
    unit_beta
        Whether the squares of `beta` sum to 1. By default `beta` itself does.
    gamma_zero_at
        Years of birth at which `gamma` is 0, one for each of its constraints.
    """

    kappa_zero_in: Whole | None = None
    unit_beta: StrictBool = False
    gamma_zero_at: Annotated[tuple[Whole, ...], BeforeValidator(as_list)] = ()

    def apply(
        self, structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, fitted_cohorts: Ints
    ) -> xr.Dataset:
        """Return a fit's draws under these constraints.

        `fitted_cohorts` holds the years of birth that have data in the fit.
        """
        for name, required in [("kappa_zero_in", "alpha"), ("unit_beta", "beta")]:
            if getattr(self, name) and required not in structure.age_parameters:
                raise InputError(f"{name!r} is for a model that has {required}")
        result = absorb_gamma_trend(structure, draws, grid)
        if self.gamma_zero_at:
            result = _move_trend_into_gamma(
                structure, result, grid, self._cancelling_trend(structure, result, grid)
            )
        elif "gamma_trend" in result:  # Renshaw-Haberman's free trend: only its level can move.
            level = result["gamma"].sel(cohort=fitted_cohorts).mean("cohort")
            result = _move_trend_into_gamma(structure, result, grid, -level.expand_dims(power=[0]))
        if "beta" in result:
            beta = result["beta"]
            norm = (beta**2).sum("age") ** 0.5 if self.unit_beta else beta.sum("age")
            result = _rescale_beta(structure, result, norm)
        if structure.age_effect:
            result = _shift_factors(
                structure, result, grid, self._factor_origin(result["kappa_history"])
            )
        return result.transpose(*SAMPLE, ..., "factor", "other_factor", missing_dims="ignore")

    def _factor_origin(self, history: xr.DataArray) -> xr.DataArray:
        """Return what to subtract from each factor: its mean, or its value in `kappa_zero_in`."""
        if self.kappa_zero_in is None:
            return history.mean("year")
        if self.kappa_zero_in not in history["year"]:
            raise InputError(
                f"'kappa_zero_in' should be in {format_ranges(history['year'].to_numpy())}"
            )
        return history.sel(year=self.kappa_zero_in, drop=True)

    def _cancelling_trend(
        self, structure: Structure, draws: xr.Dataset, grid: AgeYearGrid
    ) -> xr.DataArray:
        """Return, by `power`, the polynomial that cancels `gamma` at the `gamma_zero_at` years."""
        if not structure.cohort_effect:
            raise InputError("'gamma_zero_at' is for a model that has gamma")
        count = structure.absorbed_powers(grid.centred_ages)
        born = draws["cohort"].to_numpy()
        chosen = np.array(self.gamma_zero_at)
        if not len(chosen) == len(np.intersect1d(chosen, born)) == count:
            raise InputError(
                f"'gamma_zero_at' should name {count} of the cohorts {format_ranges(born)}"
            )
        inverse = _label_powers(np.linalg.inv(polyvander(chosen - born[-1], count - 1)).T, "cohort")
        return -xr.dot(inverse, draws["gamma"].sel(cohort=chosen), dim="cohort")


def absorb_gamma_trend(structure: Structure, draws: xr.Dataset, grid: AgeYearGrid) -> xr.Dataset:
    """Move any `gamma_trend` out of `gamma` and into `alpha` and the factors, changing no rate.

    This undoes `gamma_zero_at`. If those terms cannot reproduce the trend exactly, as with
    Renshaw-Haberman's free trend, the draws are returned unchanged.
    """
    powers = draws.sizes.get("power")
    if not powers or powers > structure.absorbed_powers(grid.centred_ages):
        return draws
    return _move_trend_into_gamma(structure, draws, grid, -draws["gamma_trend"]).drop_dims("power")


def _move_trend_into_gamma(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, trend: xr.DataArray
) -> xr.Dataset:
    """Add a polynomial to `gamma`, and subtract it from the other terms, so that no rate changes.

    `trend` holds the coefficients by `power`, and is also added to `gamma_trend`. The polynomial's
    variable is the year of birth minus the youngest cohort's year of birth.
    """
    draws = draws.copy()
    degree = trend.sizes["power"] - 1
    loadings = structure.known_loadings(grid.centred_ages)
    age_offsets = np.arange(len(loadings))
    alpha_monomials = polyvander(-age_offsets, degree)
    if not structure.age_effect:
        alpha_monomials = np.zeros_like(alpha_monomials)

    def factor_share(years_ahead: int) -> xr.DataArray:
        """Return the factors' share of the polynomial, `years_ahead` after the last fitted year."""
        remainder = polyvander(years_ahead - age_offsets, degree) - alpha_monomials
        change = xr.dot(
            _label_powers(np.linalg.lstsq(loadings, remainder)[0], "factor"), trend, dim="power"
        )
        return change if "factor" in draws.dims else change.squeeze("factor")

    def evaluate(monomials: Any, dim: str) -> xr.DataArray:
        """Evaluate the polynomial along a dimension, from its (dim, power) monomials."""
        return xr.dot(_label_powers(monomials, dim), trend, dim="power")

    born = draws["cohort"].to_numpy()
    draws["gamma"] = draws["gamma"] + evaluate(polyvander(born - born[-1], degree), "cohort")
    draws["gamma_trend"] = _add_polynomials(draws.get("gamma_trend", 0 * trend), trend)
    draws["kappa"] = draws["kappa"] - factor_share(0)
    for name in draws.keys() & _DRIFTS:
        draws[name] = draws[name] - (factor_share(1) - factor_share(0))
    if structure.age_effect:
        draws["alpha"] = draws["alpha"] - evaluate(alpha_monomials, "age")
    if "kappa_history" in draws:
        changes = [factor_share(year - grid.year) for year in draws["year"].to_numpy()]
        draws["kappa_history"] = draws["kappa_history"] - xr.concat(changes, "year")
    return draws


def _rescale_beta(structure: Structure, draws: xr.Dataset, norm: xr.DataArray) -> xr.Dataset:
    """Divide `beta` by each draw's `norm`, its sum or its length, so that no rate changes.

    Its period index is multiplied by the same, as are the parameters in that index's units, such as
    its drift and its sd.
    """
    scale = norm
    if "factor" in draws.dims:
        scale = xr.where(draws["factor"] == structure.age_functions.index(free), norm, 1.0)
        draws = draws.assign(cov=draws["cov"] * scale * scale.rename(factor="other_factor"))
    if structure.age_functions[0] is free:
        draws = draws.assign(
            {name: draws[name] * norm for name in draws.keys() & _IN_FIRST_FACTOR_UNITS}
        )
    scaled = {name: draws[name] * scale for name in draws.keys() & _IN_FACTOR_UNITS}
    return draws.assign(scaled | {"beta": draws["beta"] / norm})


def _shift_factors(
    structure: Structure, draws: xr.Dataset, grid: AgeYearGrid, origin: xr.DataArray
) -> xr.Dataset:
    """Subtract an origin from each factor, and add its effect on the predictor to `alpha`."""
    origins = [origin] if structure.factors == 1 else origin.transpose("factor", ...)
    alpha = draws["alpha"]
    loadings = structure.loadings(grid.centred_ages, draws.get("beta"))
    for loading, value in zip(loadings, origins, strict=True):
        by_age = loading if isinstance(loading, xr.DataArray) else xr.DataArray(loading, dims="age")
        alpha = alpha + by_age * value.drop_vars("factor", errors="ignore")
    kappa, history = draws["kappa"] - origin, draws["kappa_history"] - origin
    return draws.assign(alpha=alpha, kappa=kappa, kappa_history=history)


def _label_powers(values: Any, dim: str) -> xr.DataArray:
    """Label a (dim, power) matrix, whose columns belong to the powers 0, 1, 2 and so on."""
    return xr.DataArray(values, {"power": np.arange(values.shape[1])}, dims=(dim, "power"))


def _add_polynomials(one: xr.DataArray, other: xr.DataArray) -> xr.DataArray:
    """Add two polynomials of any degrees, whose coefficients run along `power`."""
    one, other = xr.align(one, other, join="outer", fill_value=0.0)
    return one + other
