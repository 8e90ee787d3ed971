"""An affine model's parameters as labelled draws, and as the process that they define."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import JUMP_TERMS, Process
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.affine.presets import BOUNDS, NOISE, ROOTS

_HIGHEST_RATE = 1.2
_HIGH_VOLATILITY = 0.4
_ORDER = "a", "b", "c", "sqrt_c", "d", "sqrt_d", *JUMP_TERMS, *NOISE, "mu0"


def process_of(values: Mapping[Any, Any], zero: Any = 0.0) -> Process:
    """Make the process from parameters by name. Volatilities may stand for c and d."""
    values = _with_variances(values)
    return Process(*(values.get(name, zero) for name in Process._fields))


def flat(draws: xr.Dataset) -> dict[str, Floats]:
    """Return each variable with `chain` and `draw` merged into one leading axis."""
    arrays = {str(name): draws[name].transpose(*SAMPLE, ...).to_numpy() for name in draws}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def labelled(values: Mapping[str, Floats], first_age: int) -> xr.Dataset:
    """Lay out (chain, draw) arrays. `mu0` may have a last axis of ages from the `first_age`."""
    values = _with_variances(values)
    dims = *SAMPLE, "age"
    draws = xr.Dataset({n: (dims[: values[n].ndim], values[n]) for n in _ORDER if n in values})
    starts = {"age": first_age}
    return draws.assign_coords(
        {d: np.arange(n) + starts.get(str(d), 0) for d, n in draws.sizes.items()}
    )


def checked(values: Mapping[str, Any], first_age: int) -> dict[str, Floats]:
    """Check the (chain, draw, ...) parameters that a user supplies."""
    arrays = {}
    for name in ("mu0", "a"):
        if name not in values:
            raise InputError(f"{name!r} is required")
    for name, given in values.items():
        try:
            array = arrays[name] = np.array(given, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name!r} should be a number") from None
        if array.ndim > 2 + (name == "mu0") or not (array.size and np.isfinite(array).all()):
            raise InputError(f"{name!r} should be one finite number")
        low, high = BOUNDS.get(name, (0.0, np.inf))
        if (array < low).any() or (array > high).any():
            rule = "lie between 0 and 1" if high == 1 else "not be negative"
            raise InputError(f"{name!r} should {rule}")
    if first_age + np.size(arrays["mu0"][0, 0]) > OLDEST_AGE:
        raise InputError(f"'mu0' should end below age {OLDEST_AGE}")
    if not arrays["mu0"].all() or arrays["mu0"].max() > _HIGHEST_RATE:
        raise InputError("'mu0' should be above 0, and a fraction, such as 0.02 for 2% a year")
    if np.abs(arrays["a"]).max() >= 1:
        raise InputError("'a' should be a fraction, such as 0.09 for growth of 9% a year")
    _settle_variances(arrays)
    _check_jumps(arrays)
    return arrays


def _with_variances(values: Mapping[str, Any]) -> dict[str, Any]:
    squares = {term: values[root] ** 2 for term, root in ROOTS.items() if root in values}
    return squares | dict(values)


def _settle_variances(arrays: dict[str, Floats]) -> None:
    """Put variances in the place of volatilities, and warn if one seems taken for the other."""
    for term, root in ROOTS.items():
        if root in arrays:
            square = arrays.pop(root) ** 2
            if not np.allclose(arrays.setdefault(term, square), square, atol=0):
                raise InputError(f"give {term!r} or {root!r}, not both")
    variance = arrays.get("d", 0) + arrays.get("c", 0) * arrays["mu0"].mean()
    if (volatility := np.sqrt(np.median(variance)) / arrays["mu0"].mean()) > _HIGH_VOLATILITY:
        warn(
            f"The intensity varies by {volatility:.0%} of itself in a year. Note that 'c' and 'd' "
            "are variances; 'sqrt_c' and 'sqrt_d' give volatilities."
        )


def _check_jumps(arrays: Mapping[str, Floats]) -> None:
    for name in ("mean_up", "mean_down"):
        if name in arrays and arrays[name].max() >= 1:
            raise InputError(f"{name!r} should be the mean jump, such as 0.001, not its inverse")
    given = [name for name in JUMP_TERMS if np.any(arrays.get(name, 0))]
    if not given or not np.any(arrays.get("jump_rate", 1)):
        return
    chance = arrays.get("p_up", 0.5)
    sizes = ["mean_up"] * bool(np.any(chance)) + ["mean_down"] * bool(np.any(chance != 1))
    if absent := [name for name in ["jump_rate", "p_up", *sizes] if name not in arrays]:
        raise InputError(f"{absent[0]!r} is required beside {given[0]!r}")
