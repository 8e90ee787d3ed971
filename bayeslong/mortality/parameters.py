"""The named parameters of an age-period model, as draws in one checked, standard layout."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, unknown
from bayeslong.core.spec import OLDEST_AGE, Age, Number, Span, Spec, Whole
from bayeslong.core.types import Floats, Ints
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.predictor import Structure

_DIMS = {
    "kappa": ("factor",),
    "drift": ("factor",),
    "sigma": ("factor",),
    "cov": ("factor", "other_factor"),
    "noise_sd": (),
    "overdispersion": (),
    "alpha": ("age",),
    "beta": ("age",),
    "kappa_history": ("year", "factor"),
}


class Anchors(Spec):
    """What places parameters in time and age: the year of `kappa`, and the ages covered."""

    year: Whole
    ages: Span | None = None
    mean_age: Number | None = None

    def checked_for(self, structure: Structure) -> "Anchors":
        """Insist on what a structure needs. The mean age defaults to the middle of the ages."""
        if self.ages and not 0 <= self.ages[0] < self.ages[1] <= OLDEST_AGE:
            raise InputError(f"'ages' should span two ages or more from 0 to {OLDEST_AGE}")
        if structure.age_parameters and self.ages is None:
            raise InputError(
                f"'ages' is required, to index {' and '.join(structure.age_parameters)}"
            )
        if not structure.uses_mean_age:
            return self.replace(mean_age=None)
        if self.mean_age is not None:
            return self
        if self.ages is None:
            raise InputError("'mean_age' is required")
        return self.replace(mean_age=sum(self.ages) / 2)


class Place(Spec):
    """The `age` of the youngest cohort whose state is given, at the end of a `year`."""

    age: Age
    year: Whole = 0

    @classmethod
    def taken_from(cls, values: dict[str, Any]) -> Self:
        """Remove the age and the year from some given parameters."""
        return cls(**{name: values.pop(name) for name in cls.model_fields if name in values})

    @classmethod
    def of(cls, draws: xr.Dataset, age: int | None, year: int) -> Self:
        """Let the age default to the first of the draws' own."""
        if "age" in draws.coords:
            ages = np.atleast_1d(draws["age"])
            if (np.diff(ages) != 1).any():
                raise InputError("the ages of the draws should be consecutive")
            age = int(ages[0]) if age is None else age
        place: dict[str, Any] = {"year": year} if age is None else {"age": age, "year": year}
        return cls(**place)


def cholesky_rows(sigma: Sequence[Any], partial: Any) -> list[list[Any]]:
    """Return the lower triangle of a covariance's Cholesky factor, row by row.

    `partial` holds each factor's partial correlations with those before it; for two factors
    that is their correlation. Entries may be arrays or PyTensor variables.
    """
    rows = []
    for k, remaining in enumerate(sigma):
        row = []
        for j in range(k):
            correlation = partial[k * (k - 1) // 2 + j]
            row.append(remaining * correlation)
            remaining = remaining * (1 - correlation**2) ** 0.5
        rows.append([*row, remaining])
    return rows


def covariance(sigma: Floats, partial: Floats | None) -> Floats:
    """Return covariance matrices from sds and partial correlations on the last axis."""
    root = np.zeros((*sigma.shape, sigma.shape[-1]))
    by_pair = None if partial is None else np.moveaxis(partial, -1, 0)
    for k, row in enumerate(cholesky_rows(list(np.moveaxis(sigma, -1, 0)), by_pair)):
        root[..., k, : k + 1] = np.stack(row, axis=-1)
    return root @ root.mT


def required_names(structure: Structure) -> list[str]:
    """List the parameters that determine future mortality."""
    return [
        *structure.age_parameters,
        "kappa",
        "drift",
        "cov" if structure.factors > 1 else "sigma",
    ]


def fitted_draws(
    structure: Structure, values: Mapping[str, Floats], anchors: Anchors, years: Ints
) -> xr.Dataset:
    """Lay out the (chain, draw, ...) arrays of a fit, which hold `cov` and `kappa_history`."""
    values = {**values, "kappa": values["kappa_history"][:, :, -1]}
    if structure.factors == 1:
        values["sigma"] = np.sqrt(values.pop("cov")[..., 0])
    return _dataset(structure, values, anchors).assign_coords(year=years)


def given_draws(structure: Structure, values: Mapping[str, Any], anchors: Anchors) -> xr.Dataset:
    """Check and lay out (chain, draw, ...) arrays that a user supplies."""
    names = required_names(structure)
    for name in values:
        if name not in names:
            raise InputError(unknown("key", name, [*names, *Anchors.model_fields]))
    first, last = anchors.ages or (0, 0)
    sizes = {
        "factor": structure.factors,
        "other_factor": structure.factors,
        "age": last - first + 1,
    }
    arrays = {}
    for name in names:
        if name not in values:
            raise InputError(f"{name!r} is required")
        try:
            array = np.array(values[name], dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} should hold numbers, in rows of equal length") from None
        shape = tuple(sizes[dim] for dim in _DIMS[name])
        if array.shape[2:] != shape and not (shape == (1,) and array.ndim == 2):
            wanted = " x ".join(f"{sizes[dim]} ({dim})" for dim in _DIMS[name])
            found = " x ".join(map(str, array.shape[2:])) or "1"
            raise InputError(f"{name!r} should hold {wanted} numbers, but holds {found}")
        if not (array.size and np.isfinite(array).all()):
            raise InputError(f"{name!r} should hold finite numbers")
        arrays[name] = array.reshape(*array.shape[:2], *shape)
    _check_spread(arrays)
    return _dataset(structure, arrays, anchors)


def by_factor(draws: xr.Dataset, name: str) -> Floats:
    """Return a parameter as (sample, ..., factor), also when the model has only one factor."""
    if name == "cov" and name not in draws:
        return by_factor(draws, "sigma")[..., None] ** 2
    values = draws[name].transpose(*SAMPLE, ...).to_numpy()
    values = values.reshape(-1, *values.shape[2:])
    return values[..., None] if "factor" in _DIMS[name] and "factor" not in draws.dims else values


def with_sample(draws: object) -> xr.Dataset:
    """Give every variable of a user's draws the leading dimensions `chain` and `draw`."""
    if not isinstance(draws, xr.Dataset) or "draw" not in draws.dims:
        raise InputError("the draws should be an xarray Dataset with a 'draw' dimension")
    like = xr.DataArray(np.zeros([draws.sizes.get(dim, 1) for dim in SAMPLE]), dims=SAMPLE)
    return draws.map(lambda variable: variable.broadcast_like(like).transpose(*SAMPLE, ...))


def _check_spread(arrays: Mapping[str, Floats]) -> None:
    if "sigma" in arrays and (arrays["sigma"] < 0).any():
        raise InputError("'sigma' should not be negative")
    if "cov" in arrays:
        cov = arrays["cov"]
        values = np.linalg.eigvalsh(cov)
        if (
            not np.allclose(cov, cov.mT, atol=0)
            or (values[..., 0] < -1e-14 * values[..., -1]).any()
        ):
            raise InputError("'cov' should be symmetric and positive semi-definite")


def _dataset(structure: Structure, values: Mapping[str, Floats], anchors: Anchors) -> xr.Dataset:
    draws = xr.Dataset(
        {n: ((*SAMPLE, *dims), values[n]) for n, dims in _DIMS.items() if n in values}
    )
    if structure.factors == 1:
        draws = draws.squeeze("factor")
    coords = {dim: np.arange(size) for dim, size in draws.sizes.items()}
    if "age" in coords and anchors.ages:
        coords["age"] += anchors.ages[0]
    return draws.assign_coords(coords)
