"""The named parameters of an age-period-cohort model, as draws in one checked, standard layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, check_names
from bayeslong.core.types import Floats, Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.given import given_arrays
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.options import SHARED, TrendOptions
from bayeslong.mortality.grid import AgeYearGrid

_DIMS = {
    "kappa": ("factor",),
    "drift": ("factor",),
    "sigma": ("factor",),
    "cov": ("factor", "other_factor"),
    "long_run_drift": ("factor",),
    "drift_sigma": ("factor",),
    "drift_rho": (),
    "transitory_sigma": ("factor",),
    "transitory": ("factor",),
    "jump_probability": (),
    "jump_size": (),
    "jump_fade": (),
    "jump_state": ("factor",),
    "jump": ("jump_year", "factor"),
    "shock": ("event",),
    "rho": (),
    "kappa_mean": (),
    "cohort_rho": (),
    "cohort_sigma": (),
    "gamma_trend": ("power",),
    "noise_sd": (),
    "overdispersion": (),
    "alpha": ("age",),
    "beta": ("age",),
    "jump_off_gap": ("age",),
    "gamma": ("cohort",),
    "kappa_history": ("year", "factor"),
    "drift_history": ("year", "factor"),
}
_ANY_LENGTH = "gamma", "gamma_trend"


def cholesky_factor(sigma: Any, partial: Any, factors: int, xp: Any = np) -> Any:
    """Return the lower Cholesky factors of covariances, from sds and partial correlations.

    `partial` holds each factor's partial correlations with those before it, on the last axis; for
    two factors that is their correlation. Both may be arrays or PyTensor variables.
    """
    if factors == 1:
        return sigma[..., None]
    places = np.eye(factors**2)[np.flatnonzero(np.tri(factors, k=-1))]
    lower = (partial @ places).reshape(
        (*(partial.shape[:-1] if xp is np else ()), factors, factors)
    )
    unexplained = xp.exp(xp.log1p(-(lower**2)) @ np.tri(factors, k=-1).T / 2)
    return sigma[..., None] * (lower + np.eye(factors)) * unexplained


def covariance(sigma: Floats, partial: Floats | None) -> Floats:
    """Return the covariance matrices."""
    root = cholesky_factor(sigma, partial, sigma.shape[-1])
    return root @ root.mT


def required_names(structure: Structure, options: TrendOptions) -> list[str]:
    """List the parameters that determine future mortality."""
    return [
        *structure.effects,
        "kappa",
        "drift",
        "cov" if structure.factors > 1 else "sigma",
        *["cohort_rho", "cohort_sigma"] * structure.cohort_effect,
        *options.trend_inputs,
    ]


def accepted_names(structure: Structure, options: TrendOptions) -> list[str]:
    """List those, and the ones that may be left out."""
    optional = [*["gamma_trend"] * structure.cohort_effect, "jump_off_gap", *options.trend_states]
    return required_names(structure, options) + optional


def names_of_the_past(structure: Structure, options: TrendOptions) -> list[str]:
    """List the other variables of a fit: they describe its data, or restate what is accepted."""
    names = ["kappa_history", "kappa_start", "shock", "noise_sd", "overdispersion"]
    if structure.factors > 1:
        names += ["sigma", "correlation"]
    if options.trend_parameters:
        names += ["drift_history", "jump", *options.trend_parameters]
    return names


def is_state_of(draws: xr.Dataset, year: int) -> bool:
    """Tell whether some draws' `kappa_history` shows their `kappa` to be that of a year."""
    if not {"kappa", "kappa_history"} <= draws.keys() or year not in draws.indexes.get("year", ()):
        return False
    return bool((draws["kappa_history"].sel(year=year) == draws["kappa"]).all())


def fitted_draws(
    structure: Structure, values: Mapping[str, Floats], grid: AgeYearGrid, years: Ints
) -> xr.Dataset:
    """Lay out the (chain, draw, ...) arrays of a fit, which hold `cov` and `kappa_history`."""
    values = {"kappa": values["kappa_history"][:, :, -1], **values}
    if structure.factors == 1:
        values["sigma"] = np.sqrt(values.pop("cov")[..., 0])
    return _dataset(structure, values, grid).assign_coords(year=years)


def given_draws(
    structure: Structure, options: TrendOptions, values: Mapping[str, Any], grid: AgeYearGrid
) -> xr.Dataset:
    """Check and lay out (chain, draw, ...) arrays that a user supplies."""
    check_names(values, [*accepted_names(structure, options), *AgeYearGrid.model_fields])
    arrays, ages = given_arrays(values, required_names(structure, options)), len(grid.midpoints)
    sizes = dict.fromkeys(["factor", "other_factor"], structure.factors) | {"age": ages}
    for name, array in arrays.items():
        found = array.shape[2:] or (1,)
        if name in _ANY_LENGTH and (len(found) > 1 or not array.size):
            raise InputError(f"{name!r} should be a list of numbers")
        shape = found if name in _ANY_LENGTH else tuple(sizes[dim] for dim in _DIMS[name])
        if found != (shape or (1,)):
            wanted = " x ".join(f"{sizes[dim]} ({dim})" for dim in _DIMS[name]) or "1"
            raise InputError(
                f"{name!r} should hold {wanted} number{'s' * bool(shape)}, but holds "
                + " x ".join(map(str, found))
            )
        arrays[name] = array.reshape(*array.shape[:2], *shape)
    if not structure.is_straight:
        structure.known_loadings(grid.centred_ages)  # A list must have one number an age.
    _check_spread(arrays)
    return _dataset(structure, arrays, grid)


def by_factor(draws: xr.Dataset, name: str) -> Floats:
    """Return a parameter as (sample, ..., factor), also when the model has only one factor."""
    if name == "cov" and name not in draws:
        return by_factor(draws, "sigma")[..., None] ** 2
    values = draws[name].transpose(*SAMPLE, ...).to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    return values[..., None] if "factor" in _DIMS[name] and "factor" not in draws.dims else values


def as_sampled(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return a fit's process and noise parameters under the names of their priors."""
    found = {str(name): x for name, x in draws.items() if not {"age", "cohort"} & {*x.dims}}
    if "drift_history" in found:
        found["drift"] = found.get("long_run_drift", found["drift_history"].isel(year=0))
    if "cov" in found:
        found["sigma"] = found["drift"].copy(data=np.diagonal(found["cov"], 0, -2, -1) ** 0.5)
    return found


def _check_spread(arrays: Mapping[str, Floats]) -> None:
    for name, values in arrays.items():
        if (name.endswith("sigma") or name == "jump_size") and (values < 0).any():
            raise InputError(f"{name!r} should not be negative")
        if name in SHARED and ((values < 0) | (values > 1)).any():
            raise InputError(f"{name!r} should lie between 0 and 1")
    if "cohort_rho" in arrays and (np.abs(arrays["cohort_rho"]) > 1).any():
        raise InputError("'cohort_rho' should lie between -1 and 1")
    if "cov" in arrays:
        cov = arrays["cov"]
        sizes = np.linalg.eigvalsh(cov)
        if not np.allclose(cov, cov.mT, atol=0) or (sizes[..., 0] < -1e-14 * sizes[..., -1]).any():
            raise InputError("'cov' should be symmetric and positive semi-definite")


def _dataset(structure: Structure, values: Mapping[str, Floats], grid: AgeYearGrid) -> xr.Dataset:
    draws = xr.Dataset(
        {n: ((*SAMPLE, *dims), values[n]) for n, dims in _DIMS.items() if n in values}
    )
    if structure.factors == 1:
        draws = draws.squeeze("factor")
    coords = {dim: np.arange(size) for dim, size in draws.sizes.items()}
    if "age" in coords and grid.ages:
        coords["age"] = grid.ages[0] + grid.band * coords["age"]
    if "cohort" in coords and grid.ages:
        coords["cohort"] += grid.year - grid.ages[0] - coords["cohort"][-1]
    return draws.assign_coords(coords)
