"""An affine model's parameters as labelled draws, and as the process that they define."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, warn
from bayeslong.core.spec import OLDEST_AGE
from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import JUMP_TERMS, AffineProcess
from bayeslong.inference.fitted import SAMPLE
from bayeslong.mortality.affine.presets import BOUNDS, NOISE_NAMES, VOLATILITY_NAMES

# A given intensity above this was probably written as a percentage.
_HIGHEST_RATE = 1.2
# A yearly sd above this share of the intensity suggests that a volatility was given as a variance.
_HIGH_VOLATILITY = 0.4
# The order of the variables in a posterior's draws.
_ORDER = "a", "b", "c", "sqrt_c", "d", "sqrt_d", *JUMP_TERMS, *NOISE_NAMES, "mu0"


def make_process(values: Mapping[Any, Any], zero: Any = 0.0) -> AffineProcess:
    """Make the `AffineProcess` from parameters by name. A missing parameter is set to `zero`.

    `sqrt_c` and `sqrt_d` may be given in place of c and d. The values may be numbers, arrays or
    PyTensor variables.
    """
    values = _with_variances(values)
    return AffineProcess(*(values.get(name, zero) for name in AffineProcess._fields))


def flatten_draws(draws: xr.Dataset) -> dict[str, Floats]:
    """Return each variable with `chain` and `draw` merged into one leading axis."""
    arrays = {str(name): draws[name].transpose(*SAMPLE, ...).to_numpy() for name in draws}
    return {name: values.reshape(-1, *values.shape[2:]) for name, values in arrays.items()}


def label_draws(values: Mapping[str, Floats], first_age: int) -> xr.Dataset:
    """Make a Dataset of (chain, draw) arrays, adding c or d if only its square root is given.

    `mu0` may have a last axis of consecutive ages, which start at `first_age`.
    """
    values = _with_variances(values)
    dims = *SAMPLE, "age"
    draws = xr.Dataset(
        {name: (dims[: values[name].ndim], values[name]) for name in _ORDER if name in values}
    )
    coords = {dim: np.arange(size) for dim, size in draws.sizes.items()}
    if "age" in coords:
        coords["age"] += first_age
    return draws.assign_coords(coords)


def check_given(values: Mapping[str, Any], first_age: int) -> dict[str, Floats]:
    """Check the (chain, draw, ...) parameters that a user supplies, and return them as arrays.

    The result has the variances c and d in the place of any volatilities.
    """
    for name in ("mu0", "a"):
        if name not in values:
            raise InputError(f"{name!r} is required")
    arrays = {name: _bounded_array(name, given) for name, given in values.items()}
    if first_age + np.size(arrays["mu0"][0, 0]) > OLDEST_AGE:
        raise InputError(f"'mu0' should end below age {OLDEST_AGE}")
    if not arrays["mu0"].all() or arrays["mu0"].max() > _HIGHEST_RATE:
        raise InputError("'mu0' should be above 0, and a fraction, such as 0.02 for 2% a year")
    if np.abs(arrays["a"]).max() >= 1:
        raise InputError("'a' should be a fraction, such as 0.09 for growth of 9% a year")
    _replace_volatilities(arrays)
    _check_jumps(arrays)
    return arrays


def _bounded_array(name: str, given: Any) -> Floats:
    """Convert one parameter's draws to an array, which must be finite and within its bounds."""
    try:
        array = np.array(given, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name!r} should be a number") from None
    most_axes = 3 if name == "mu0" else 2
    if array.ndim > most_axes or not (array.size and np.isfinite(array).all()):
        raise InputError(f"{name!r} should be one finite number")
    low, high = BOUNDS.get(name, (0.0, np.inf))
    if (array < low).any() or (array > high).any():
        rule = "lie between 0 and 1" if high == 1 else "not be negative"
        raise InputError(f"{name!r} should {rule}")
    return array


def _with_variances(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parameters with c and d added, where only their square roots are given."""
    squares = {
        variance_name: values[volatility_name] ** 2
        for variance_name, volatility_name in VOLATILITY_NAMES.items()
        if volatility_name in values
    }
    return squares | dict(values)


def _replace_volatilities(arrays: dict[str, Floats]) -> None:
    """Replace `sqrt_c` and `sqrt_d` in `arrays` by the variances c and d, in place.

    It is an error if both forms are given and disagree. A variance so large that it was probably
    meant as a volatility gets a warning.
    """
    for variance_name, volatility_name in VOLATILITY_NAMES.items():
        if volatility_name in arrays:
            square = arrays.pop(volatility_name) ** 2
            if not np.allclose(arrays.setdefault(variance_name, square), square, atol=0):
                raise InputError(f"give {variance_name!r} or {volatility_name!r}, not both")
    variance = arrays.get("d", 0) + arrays.get("c", 0) * arrays["mu0"].mean()
    volatility = np.sqrt(np.median(variance)) / arrays["mu0"].mean()
    if volatility > _HIGH_VOLATILITY:
        warn(
            f"The intensity varies by {volatility:.0%} of itself in a year. Note that 'c' and 'd' "
            "are variances; 'sqrt_c' and 'sqrt_d' give volatilities."
        )


def _check_jumps(arrays: Mapping[str, Floats]) -> None:
    """Refuse an incomplete set of jump parameters, or a mean jump that looks like its inverse."""
    for name in ("mean_up", "mean_down"):
        if name in arrays and arrays[name].max() >= 1:
            raise InputError(f"{name!r} should be the mean jump, such as 0.001, not its inverse")
    given = [name for name in JUMP_TERMS if np.any(arrays.get(name, 0))]
    if not given or not np.any(arrays.get("jump_rate", 1)):
        return
    p_up = arrays.get("p_up", 0.5)
    required = ["jump_rate", "p_up"]
    if np.any(p_up):
        required.append("mean_up")
    if np.any(p_up != 1):
        required.append("mean_down")
    for name in required:
        if name not in arrays:
            raise InputError(f"{name!r} is required beside {given[0]!r}")
