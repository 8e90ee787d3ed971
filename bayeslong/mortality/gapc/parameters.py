"""The named parameters of an age-period-cohort model, as draws in one checked, standard layout."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, check_names
from bayeslong.core.types import Floats, Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.given import given_arrays
from bayeslong.mortality.gapc.structure import Structure
from bayeslong.mortality.gapc.trend.options import SHARED_PARAMETERS, TrendOptions
from bayeslong.mortality.grid import AgeYearGrid

# Each parameter's dimensions after `chain` and `draw`. A model of one factor drops `factor`.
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
# The vectors whose length the grid does not fix.
_ANY_LENGTH = "gamma", "gamma_trend"


def cholesky_factor(sigma: Any, partial_correlations: Any, factors: int, xp: Any = np) -> Any:
    """Return the lower Cholesky factors of covariances, from sds and partial correlations.

    Parameters
    ----------
    sigma : (..., factor)
        The standard deviations.
    partial_correlations : (..., pair)
        Each factor's partial correlations with those before it, row by row. For two factors that is
        their correlation, and for one it is not used.
    factors
        The number of factors.
    xp
        NumPy, or `pytensor.tensor` for variables, which must not have leading axes.
    """
    if factors == 1:
        return sigma[..., None]
    placement = np.eye(factors**2)[np.flatnonzero(np.tri(factors, k=-1))]
    leading_shape = partial_correlations.shape[:-1] if xp is np else ()
    lower = (partial_correlations @ placement).reshape((*leading_shape, factors, factors))
    unexplained = xp.exp(xp.log1p(-(lower**2)) @ np.tri(factors, k=-1).T / 2)
    return sigma[..., None] * (lower + np.eye(factors)) * unexplained


def covariance(sigma: Floats, partial_correlations: Floats | None) -> Floats:
    """Return (..., factor, factor) covariances, from the arguments of `cholesky_factor`."""
    root = cholesky_factor(sigma, partial_correlations, sigma.shape[-1])
    return root @ root.mT


def partial_correlations(correlation: Floats) -> Floats:
    """Return the (..., pair) partial correlations from which `cholesky_factor` makes a matrix."""
    root = np.linalg.cholesky(correlation)
    unexplained = 1 - ((root**2).cumsum(axis=-1) - root**2)
    rows, columns = np.tril_indices(root.shape[-1], -1)
    return root[..., rows, columns] / np.sqrt(unexplained[..., rows, columns])


def pairs_of(correlations: Floats) -> Floats:
    """Return the (..., pair) entries above the diagonal of some matrices, row by row."""
    return correlations[..., *np.triu_indices(correlations.shape[-1], 1)]


def count_from_pairs(pair_count: int) -> int:
    """Return the number of variables that make so many pairs."""
    return (1 + math.isqrt(1 + 8 * pair_count)) // 2


def correlations_from_pairs(pairs: Floats) -> Floats:
    """Return the correlation matrices whose entries above the diagonal are (..., pair) `pairs`."""
    count = count_from_pairs(pairs.shape[-1])
    correlations = np.tile(np.eye(count), (*pairs.shape[:-1], 1, 1))
    rows, columns = np.triu_indices(count, 1)
    correlations[..., rows, columns] = correlations[..., columns, rows] = pairs
    return correlations


def required_names(structure: Structure, options: TrendOptions) -> list[str]:
    """List the parameters that determine future mortality."""
    names = [*structure.effects, "kappa", "drift", "cov" if structure.factors > 1 else "sigma"]
    if structure.cohort_effect:
        names += ["cohort_rho", "cohort_sigma"]
    return names + options.trend_projection_parameters


def accepted_names(structure: Structure, options: TrendOptions) -> list[str]:
    """List the parameters that a user may supply: the required ones, and then the optional."""
    names = required_names(structure, options)
    if structure.cohort_effect:
        names.append("gamma_trend")
    return [*names, "jump_off_gap", *options.trend_states]


def historical_names(structure: Structure, options: TrendOptions) -> list[str]:
    """List the variables of a fit that a projection does not read.

    They describe the fitted years, or restate a parameter among the `accepted_names`.
    """
    names = ["kappa_history", "kappa_start", "shock", "noise_sd", "overdispersion"]
    if structure.factors > 1:
        names += ["sigma", "correlation"]
    if options.trend_parameters:
        names += ["drift_history", "jump", *options.trend_parameters]
    return names


def kappa_is_of_year(draws: xr.Dataset, year: int) -> bool:
    """Tell whether `kappa` equals `kappa_history` in a `year`, in every draw.

    The result is False if the draws lack either variable, or that year.
    """
    if not {"kappa", "kappa_history"} <= draws.keys() or year not in draws.indexes.get("year", ()):
        return False
    return bool((draws["kappa_history"].sel(year=year) == draws["kappa"]).all())


def dataset_from_fit(
    structure: Structure, values: Mapping[str, Floats], grid: AgeYearGrid, years: Ints
) -> xr.Dataset:
    """Label the (chain, draw, ...) arrays of a fit, which include `cov` and `kappa_history`.

    `kappa` defaults to the history's last year. With one factor, `sigma` replaces `cov`.
    """
    values = {"kappa": values["kappa_history"][:, :, -1], **values}
    if structure.factors == 1:
        values["sigma"] = np.sqrt(values.pop("cov")[..., 0])
    return _label_arrays(structure, values, grid).assign_coords(year=years)


def dataset_from_user(
    structure: Structure, options: TrendOptions, values: Mapping[str, Any], grid: AgeYearGrid
) -> xr.Dataset:
    """Check and label the (chain, draw, ...) arrays that a user supplies."""
    check_names(values, [*accepted_names(structure, options), *AgeYearGrid.model_fields])
    arrays = given_arrays(values, required_names(structure, options))
    sizes = dict.fromkeys(["factor", "other_factor"], structure.factors)
    sizes["age"] = len(grid.midpoints)
    for name, array in arrays.items():
        arrays[name] = array.reshape(*array.shape[:2], *_checked_shape(name, array, sizes))
    if not structure.is_linear_in_age:
        structure.known_loadings(grid.centred_ages)  # Refuses a loading of the wrong length.
    _check_ranges(arrays)
    return _label_arrays(structure, arrays, grid)


def parameter_array(draws: xr.Dataset, name: str) -> Floats:
    """Return a parameter as a NumPy array by (draw, ...), with the chains end to end.

    A parameter of each factor keeps its last axis, `factor`, even if the model has only one. For
    such a model "cov" is made from `sigma`.
    """
    if name == "cov" and name not in draws:
        return parameter_array(draws, "sigma")[..., None] ** 2
    values = draws[name].transpose(*SAMPLE, ...).to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    return values[..., None] if "factor" in _DIMS[name] and "factor" not in draws.dims else values


def draws_by_prior_name(draws: xr.Dataset) -> dict[str, xr.DataArray]:
    """Return a fit's process and noise parameters under the names of their priors."""
    by_name = {
        str(name): variable
        for name, variable in draws.items()
        if not {"age", "cohort"} & {*variable.dims}
    }
    if "drift_history" in by_name:
        # The prior named "drift" applies to the long-run drift, or else to the first year's drift.
        by_name["drift"] = by_name.get("long_run_drift", by_name["drift_history"].isel(year=0))
    if "cov" in by_name:
        by_name["sigma"] = by_name["drift"].copy(data=np.diagonal(by_name["cov"], 0, -2, -1) ** 0.5)
    return by_name


def _checked_shape(name: str, array: Floats, sizes: Mapping[str, int]) -> tuple[int, ...]:
    """Return the shape that one draw of a parameter should have, or refuse the array.

    The array is by (chain, draw, ...). A number and a list of one number stand for each other.
    """
    given_shape = array.shape[2:] if array.ndim > 2 else (1,)
    if name in _ANY_LENGTH:
        if len(given_shape) > 1 or not array.size:
            raise InputError(f"{name!r} should be a list of numbers")
        return given_shape
    shape = tuple(sizes[dim] for dim in _DIMS[name])
    if given_shape == (shape if shape else (1,)):
        return shape
    if shape:
        expected = " x ".join(f"{sizes[dim]} ({dim})" for dim in _DIMS[name]) + " numbers"
    else:
        expected = "1 number"
    given = " x ".join(map(str, given_shape))
    raise InputError(f"{name!r} should hold {expected}, but holds {given}")


def _check_ranges(arrays: Mapping[str, Floats]) -> None:
    """Refuse a negative sd, a probability or a coefficient out of range, or an invalid `cov`."""
    for name, values in arrays.items():
        if (name.endswith("sigma") or name == "jump_size") and (values < 0).any():
            raise InputError(f"{name!r} should not be negative")
        if name in SHARED_PARAMETERS and ((values < 0) | (values > 1)).any():
            raise InputError(f"{name!r} should lie between 0 and 1")
    if "cohort_rho" in arrays and (np.abs(arrays["cohort_rho"]) > 1).any():
        raise InputError("'cohort_rho' should lie between -1 and 1")
    if "cov" in arrays:
        cov = arrays["cov"]
        eigenvalues = np.linalg.eigvalsh(cov)
        if (
            not np.allclose(cov, cov.mT, atol=0)
            or (eigenvalues[..., 0] < -1e-14 * eigenvalues[..., -1]).any()
        ):
            raise InputError("'cov' should be symmetric and positive semi-definite")


def _label_arrays(
    structure: Structure, values: Mapping[str, Floats], grid: AgeYearGrid
) -> xr.Dataset:
    """Make a dataset of (chain, draw, ...) arrays, with ages and years of birth as coordinates."""
    draws = xr.Dataset(
        {name: ((*SAMPLE, *dims), values[name]) for name, dims in _DIMS.items() if name in values}
    )
    if structure.factors == 1:
        draws = draws.squeeze("factor")
    coords = {dim: np.arange(size) for dim, size in draws.sizes.items()}
    if "age" in coords and grid.ages:
        coords["age"] = grid.ages[0] + grid.band * coords["age"]
    if "cohort" in coords and grid.ages:
        coords["cohort"] += grid.year - grid.ages[0] - coords["cohort"][-1]
    return draws.assign_coords(coords)
