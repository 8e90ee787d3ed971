"""Parameters that a user gives in place of a fit."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError, unknown
from bayeslong.core.types import Floats


def check_names(names: Iterable[str], known: Iterable[str]) -> None:
    """Refuse a name that is not among the `known` ones."""
    known = list(known)
    for name in names:
        if name not in known:
            raise InputError(unknown("key", name, known))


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
