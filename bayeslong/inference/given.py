"""Parameters that a user gives in place of a fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats


def given_arrays(values: Mapping[str, Any], required: Iterable[str]) -> dict[str, Floats]:
    """Return each value as an array of finite numbers."""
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
