"""The named parameters of the multi-cohort model, as draws in one checked layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.dynamics.multi_cohort import COMMON_FACTORS
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.given import given_arrays
from bayeslong.inference.linear import Values
from bayeslong.mortality.multi_cohort.state_space import age_slopes

#: The variables that every posterior has.
REQUIRED_NAMES = ["state", "phi", "sigma"]
#: The variables that a projection uses, which a user may supply.
GIVEN_NAMES = [*REQUIRED_NAMES, "slope"]
_SCALARS = "improvement", "entry_sd", "noise_sd", "noise_growth"
#: The variables of a fit that describe its data, and have no part in a projection.
FIT_ONLY_NAMES = [*_SCALARS, "common_history"]
# The dimensions of each variable after `chain` and `draw`.
_DIMS = {
    "phi": ("factor",),
    "sigma": ("factor",),
    "slope": ("common",),
    "state": ("age", "factor"),
    "common_history": ("year", "common"),
}


def to_reported(values: Values) -> dict[str, Floats]:
    """Convert the parameters that a fit estimates into the paper's, which a posterior holds."""
    slope = age_slopes(values)
    common_phi = values["improvement"][..., None] - slope
    phi = np.concatenate([common_phi, values["group_phi"][..., None]], -1)
    reported = {"phi": phi, "sigma": values["sigma"], "slope": slope}
    return reported | {name: values[name] for name in _SCALARS}


def to_estimated(draws: xr.Dataset) -> dict[str, Floats]:
    """Recover the (chain, draw, ...) parameters that a fit estimated from a posterior's draws."""
    steep, gentle = np.moveaxis(draws["slope"].to_numpy(), -1, 0)
    values = {"gentle_slope": gentle, "slope_gap": steep - gentle}
    values["group_phi"] = draws["phi"].to_numpy()[..., COMMON_FACTORS]
    return values | {name: draws[name].to_numpy() for name in ("sigma", *_SCALARS)}


def label_draws(values: Values, *, age: int, year: int = 0) -> xr.Dataset:
    """Label (chain, draw, ...) values, whose first age is `age` and whose first year is `year`."""
    draws = xr.Dataset(
        {name: ((*SAMPLE, *_DIMS.get(name, ())), value) for name, value in values.items()}
    )
    starts: dict[Any, int] = {"age": age, "year": year}
    coords = {dim: starts.get(dim, 0) + np.arange(size) for dim, size in draws.sizes.items()}
    return draws.assign_coords(coords)


def check_given(values: Mapping[str, Any], age: int) -> xr.Dataset:
    """Check the (chain, draw, ...) values that a user supplies, and label them from `age` up."""
    arrays = given_arrays(values, REQUIRED_NAMES)
    if arrays["state"].ndim == 3:
        arrays["state"] = arrays["state"][:, :, None]
    for name, array in arrays.items():
        size = COMMON_FACTORS if name == "slope" else COMMON_FACTORS + 1
        if array.ndim != 2 + len(_DIMS[name]) or array.shape[-1] != size:
            which = "X1 and X2" if name == "slope" else "X1, X2 and Z"
            raise InputError(f"{name!r} should be {size} numbers, for {which}")
    if arrays["sigma"].min() < 0:
        raise InputError("'sigma' should not be negative")
    if max(np.abs(arrays.get(name, 0)).max() for name in ("phi", "slope")) > 2:
        raise InputError("'phi' and 'slope' are rates a year, and should lie between -2 and 2")
    force_by_age = arrays["state"].sum(axis=-1).mean(axis=(0, 1))
    if not 0 < force_by_age.min() <= force_by_age.max() < 5:
        raise InputError("'state' should add up to a force of mortality, such as 0.004 at age 55")
    if age + arrays["state"].shape[2] - 1 > OLDEST_AGE:
        raise InputError(f"'state' reaches beyond age {OLDEST_AGE}")
    return label_draws(arrays, age=age)
