"""`sweep`: one pricing for each value of a quote, a parameter, a term or a curve."""

import inspect
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import product
from numbers import Real
from typing import Any

import numpy as np

from bayeslong.core.errors import BayeslongWarning, InputError, error_context
from bayeslong.core.spec import Spec
from bayeslong.pricing.prices import Prices
from bayeslong.pricing.sweep_result import RESERVED_NAMES, Label, Sweep, describe_point

# From `_each_warning_once`, through its context manager and `sweep`, to the user's call.
_STACK_LEVEL = 4


def sweep(function: Callable[..., Prices], /, **values: Iterable[Any]) -> Sweep:
    """Price at each of several values of anything that a pricing depends on.

    Give every call of `price` the same `seed`, as is the default. The points then share their draws
    and paths, so the prices move smoothly from one to the next.

    Parameters
    ----------
    function
        A function that takes the swept names as keywords, and returns `Prices`.
    **values
        For each name, a list of values or a dictionary of values by label. Several names give every
        combination. Numbers and text label themselves, and anything else is labelled by its `str`.

    Returns
    -------
    Sweep
        The prices at every point, as one labelled dataset, as tables and as a chart.

    Raises
    ------
    InputError
        If a name has no values or a repeated one, or is also a dimension or a column of the result,
        or if the function does not return `Prices`. An error at one point names the point.

    Warns
    -----
    BayeslongWarning
        Once for each distinct warning of the pricings.

    Examples
    --------
    >>> import bayeslong as bl
    >>> experience = bl.load_dataset("denmark", sex="male", ages=(60, 89))
    >>> posterior = bl.CBD(method="classical").fit(experience)
    >>> bond = bl.LongevityBond(age=65, maturity=25)
    >>> def priced(spread_bp):
    ...     quote = bl.Quote(bond, spread_bp=spread_bp)
    ...     return bl.price(posterior, bond, bl.Wang(), curve=bl.FlatCurve(0.03), quotes=quote)
    >>> swept = bl.sweep(priced, spread_bp=[5, 10, 20])
    >>> swept.dataset["predictive"].dims
    ('spread_bp', 'instrument', 'principle', 'maturity', 'quantity')
    """
    _check_names(function, list(values))
    labelled = {name: _label_values(name, given) for name, given in values.items()}
    results = []
    with _each_warning_once():
        for labels in product(*labelled.values()):
            point = dict(zip(labelled, labels, strict=True))
            arguments = {name: labelled[name][label] for name, label in point.items()}
            results.append(_price_at(function, arguments, describe_point(point)))
    return Sweep({name: list(by_label) for name, by_label in labelled.items()}, results)


def _check_names(function: object, names: list[str]) -> None:
    """Refuse names that the result cannot hold, or that the function does not take."""
    if not callable(function):
        raise InputError(
            "the first argument should be a function that returns Prices, such as "
            "lambda rate: price(..., curve=FlatCurve(rate))"
        )
    if not names:
        raise InputError("there is nothing to sweep; give a name and its values, as rate=[0, 0.02]")
    for name in names:
        if name == "maturity":
            raise InputError(
                "'maturity' needs no sweep; give the instrument a list, as maturity=[10, 20]"
            )
        if name in RESERVED_NAMES:
            raise InputError(
                f"{name!r} is a dimension or a column of the result; give the function's argument "
                f"another name, such as 'swept_{name}'"
            )
    try:
        inspect.signature(function).bind(**dict.fromkeys(names))
    except TypeError as error:
        raise InputError(f"the function cannot be given {', '.join(names)}: {error}") from None
    except ValueError:  # It has no signature to check.
        return


def _label_values(name: str, given: object) -> dict[Label, Any]:
    """Return one name's values by their labels, which are all numbers or else all text."""
    is_scalar_array = isinstance(given, np.ndarray) and given.ndim == 0
    if not isinstance(given, Iterable) or isinstance(given, str | Spec) or is_scalar_array:
        raise InputError(f"{name!r} should be a list of values, not {given!r}")
    labels = [_as_python(label) for label in given]
    values = list(given.values()) if isinstance(given, Mapping) else labels
    if not labels:
        raise InputError(f"{name!r} has no values to sweep")
    if not all(isinstance(label, Real) for label in labels):
        labels = [str(label) for label in labels]
    elif any(math.isnan(label) for label in labels):
        raise InputError(f"{name!r} has a value that is NaN")
    for position, label in enumerate(labels):
        if label in labels[:position]:
            raise InputError(
                f"{name!r} has {label} twice; drop one, or label the values in a dictionary"
            )
    return dict(zip(labels, values, strict=True))


def _as_python(value: Any) -> Any:
    """Return a NumPy scalar as a Python one, and anything else as it is."""
    if getattr(value, "shape", None) == ():
        return value.item()
    return value


def _price_at(function: Callable[..., Prices], arguments: dict[str, Any], point: str) -> Prices:
    """Call the function at one point, and name the point in any error."""
    with error_context(f"at {point}"):
        try:
            prices = function(**arguments)
        except InputError:
            raise
        except Exception as error:
            error.add_note(f"The sweep was at {point}.")
            raise
        if not isinstance(prices, Prices):
            raise InputError(
                f"the function should return Prices, as price does, not {type(prices).__name__}"
            )
    return prices


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """Hold back the block's warnings, and issue each distinct one when it ends or fails."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", BayeslongWarning)
            yield
    finally:
        distinct = dict.fromkeys((str(warning.message), warning.category) for warning in caught)
        for message, category in distinct:
            warnings.warn(message, category, stacklevel=_STACK_LEVEL)
