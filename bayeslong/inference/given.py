"""Parameters that a user gives in place of a fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.inference.fitted import SAMPLE


def given_arrays(values: Mapping[str, Any], required: Iterable[str]) -> dict[str, Floats]:
    """Convert a user's parameter values to float arrays, by name.

    Refuse values that are not finite numbers, and the absence of a `required` name.
    """
    for name in required:
        if name not in values:
            raise InputError(f"{name!r} is required")
    arrays = {}
    for name, value in values.items():
        try:
            arrays[name] = np.array(value, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} should hold numbers, in rows of equal length") from None
        if not np.isfinite(arrays[name]).all():
            raise InputError(f"{name!r} should be finite")
    return arrays


def with_sample_dims(draws: object) -> xr.Dataset:
    """Give every variable of a user's draws the leading dimensions `chain` and `draw`.

    A variable that lacks one is broadcast along it. Anything but a dataset with a `draw` dimension
    is refused.
    """
    if not isinstance(draws, xr.Dataset) or "draw" not in draws.dims:
        raise InputError("the draws should be an xarray Dataset with a 'draw' dimension")
    sample_shape = [draws.sizes.get(dim, 1) for dim in SAMPLE]
    template = xr.DataArray(np.zeros(sample_shape), dims=SAMPLE)
    return draws.map(lambda variable: variable.broadcast_like(template).transpose(*SAMPLE, ...))
