"""Parameters of a principle that are calibrated to the quotes unless they are given."""

import math
from typing import Any

from pydantic import BaseModel, Field

from bayeslong.core.errors import InputError

#: The value by which a study file asks for a parameter to be calibrated. In Python None does too.
CALIBRATED = "calibrated"
# A field's range is kept under this key of its pydantic metadata.
_BOUNDS_KEY = "calibrated_between"


def Calibrated(*, bounds: tuple[float, float]) -> Any:  # noqa: N802 (It is used like `Field`.)
    """Declare a parameter of a `Principle` that is calibrated to the quotes unless it is given.

    The calibration is made within each posterior draw, and once on the pooled draws. Inside
    `Principle.value` a calibrated parameter is an array with one entry for each row of the payoff,
    and a given one is a number. `Prices.calibration` has the result under the field's name.

    Parameters
    ----------
    bounds : (float, float)
        The lowest and the highest value to search. A quote that no value between them reprices is
        flagged "no_root". A value that the user gives need not lie between them.

    Returns
    -------
    pydantic.fields.FieldInfo
        The default for a field whose type is `float | None`.

    Examples
    --------
    >>> import bayeslong as bl
    >>> class Variance(bl.Principle):
    ...     loading: float | None = bl.Calibrated(bounds=(0, 100))
    ...     def value(self, payoff):
    ...         return payoff.mean(axis=-1) + self.loading * payoff.var(axis=-1)
    >>> Variance().uses_quotes, Variance(loading=2).uses_quotes
    (True, False)
    """
    try:
        low, high = map(float, bounds)
    except (TypeError, ValueError):
        raise InputError(f"'bounds' should be a pair (lowest, highest), not {bounds!r}") from None
    if not -math.inf < low < high < math.inf:
        raise InputError(f"'bounds' should be finite, with the lowest first, not {bounds!r}")
    return Field(default=None, json_schema_extra={_BOUNDS_KEY: [low, high]})


def calibrated_scale(default: float | None = None) -> Any:
    """Declare a positive parameter with no upper bound, which is calibrated if its value is None.

    The principle must find it with `parameter_search.calibrate_scale`.
    """
    return Field(default=default, json_schema_extra={_BOUNDS_KEY: [0.0, math.inf]})


def declared_bounds(principle_class: type[BaseModel]) -> dict[str, tuple[float, float]]:
    """Return the range of each field of a principle that can be calibrated, by the field's name."""
    bounds = {}
    for name, field in principle_class.model_fields.items():
        metadata: Any = field.json_schema_extra
        if isinstance(metadata, dict) and _BOUNDS_KEY in metadata:
            low, high = metadata[_BOUNDS_KEY]
            bounds[name] = low, high
    return bounds
