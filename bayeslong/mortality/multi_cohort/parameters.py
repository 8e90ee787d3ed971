"""The named parameters of the multi-cohort model, as draws in one checked layout."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.dynamics.multi_cohort import COMMON
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.given import given_arrays
from bayeslong.inference.linear import Values
from bayeslong.mortality.multi_cohort.panel import slopes

REQUIRED = ["state", "phi", "sigma"]
GIVEN = [*REQUIRED, "slope"]
_SCALARS = "improvement", "entry_sd", "noise_sd", "noise_growth"
#: The variables of a fit that describe its data, and have no part in a projection.
OF_THE_PAST = [*_SCALARS, "common_history"]
_DIMS = {
    "phi": ("factor",),
    "sigma": ("factor",),
    "slope": ("common",),
    "state": ("age", "factor"),
    "common_history": ("year", "common"),
}


def named(values: Values) -> dict[str, Floats]:
    """Turn the parameters that are estimated into those that are reported."""
    slope = slopes(values)
    phi = np.concatenate(
        [values["improvement"][..., None] - slope, values["group_phi"][..., None]], -1
    )
    return {"phi": phi, "sigma": values["sigma"], "slope": slope} | {n: values[n] for n in _SCALARS}


def estimated(draws: xr.Dataset) -> dict[str, Floats]:
    """Undo `named`."""
    steep, gentle = np.moveaxis(draws["slope"].to_numpy(), -1, 0)
    own = {"gentle_slope": gentle, "slope_gap": steep - gentle}
    own["group_phi"] = draws["phi"].to_numpy()[..., COMMON]
    return own | {name: draws[name].to_numpy() for name in ("sigma", *_SCALARS)}


def labelled(values: Values, *, age: int, year: int = 0) -> xr.Dataset:
    """Label (chain, draw, ...) values, whose first age is `age` and whose first year is `year`."""
    draws = xr.Dataset({n: ((*SAMPLE, *_DIMS.get(n, ())), x) for n, x in values.items()})
    starts: dict[Any, int] = {"age": age, "year": year}
    return draws.assign_coords({d: starts.get(d, 0) + np.arange(n) for d, n in draws.sizes.items()})


def checked(values: Mapping[str, Any], age: int) -> xr.Dataset:
    """Check given (chain, draw, ...) values, and label them."""
    arrays = given_arrays(values, REQUIRED)
    if arrays["state"].ndim == 3:
        arrays["state"] = arrays["state"][:, :, None]
    for name, array in arrays.items():
        size = COMMON if name == "slope" else COMMON + 1
        if array.ndim != 2 + len(_DIMS[name]) or array.shape[-1] != size:
            which = "X1 and X2" if name == "slope" else "X1, X2 and Z"
            raise InputError(f"{name!r} should be {size} numbers, for {which}")
    if arrays["sigma"].min() < 0:
        raise InputError("'sigma' should not be negative")
    if max(np.abs(arrays.get(name, 0)).max() for name in ("phi", "slope")) > 2:
        raise InputError("'phi' and 'slope' are rates a year, and should lie between -2 and 2")
    if not 0 < (total := arrays["state"].sum(axis=-1).mean(axis=(0, 1))).min() <= total.max() < 5:
        raise InputError("'state' should add up to a force of mortality, such as 0.004 at age 55")
    if age + arrays["state"].shape[2] - 1 > OLDEST_AGE:
        raise InputError(f"'state' reaches beyond age {OLDEST_AGE}")
    return labelled(arrays, age=age)
