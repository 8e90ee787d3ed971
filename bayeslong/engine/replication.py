"""Static replication: a payoff rewritten as cash plus calls on indices, which have exact prices.

A contract's `cash_flows` is run on `StaticReplication` objects in place of arrays. Sums, multiples,
`np.maximum`, `np.minimum` and `np.clip` keep a payoff piecewise linear, so what comes out is its
decomposition (Bravo and Nunes, section 2.1). Any other operation raises a `TypeError`, and the
contract is then simulated. No contract has to state its own replication, so a contract that a user
writes gets one too.
"""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from bayeslong.dynamics.indices import (
    BOND,
    IDIOSYNCRATIC,
    IMPROVEMENT,
    LIFE_EXPECTANCY,
    SURVIVOR,
    CallPayoff,
    Index,
    Indices,
)


class StaticReplication(NDArrayOperatorsMixin):
    """A portfolio of cash and calls, which supports NumPy's piecewise linear arithmetic.

    Attributes
    ----------
    cash
        The fixed amount.
    units
        The quantity of each call, negative if it is sold, and never zero.
    """

    def __init__(self, cash: float = 0.0, units: Mapping[CallPayoff, float] | None = None) -> None:
        self.cash = float(cash)
        self.units: dict[CallPayoff, float] = {}
        if units is not None:
            self.units = {call: quantity for call, quantity in units.items() if quantity}

    @classmethod
    def of(cls, value: Any) -> "StaticReplication":
        """Return a replication as it is, or a number as cash. Anything else is a `TypeError`."""
        if isinstance(value, StaticReplication):
            return value
        if not isinstance(np.asarray(value)[()], Real):
            raise TypeError("not a number")
        return cls(value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _UFUNC_RULES:
            return NotImplemented
        return _UFUNC_RULES[ufunc](*map(StaticReplication.of, inputs))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self.clip(*args[1:], **kwargs) if function is np.clip else NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a portfolio is not an array")

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Return the payoff bounded below by `min` and above by `max`, like `ndarray.clip`."""
        floored = self if min is None else np.maximum(self, min)
        return floored if max is None else np.minimum(floored, max)


def decompose(
    cash_flows: Callable[[Indices], Mapping[int, Any]],
) -> dict[int, StaticReplication] | None:
    """Return the static replication of each date's payment, or None if a payment has none.

    Examples
    --------
    >>> spread = decompose(lambda m: {10: np.clip(m.survival(65, 10) - 0.75, 0, 0.125)})
    >>> {call.strike: units for call, units in spread[10].units.items()}
    {0.75: 1.0, 0.875: -1.0}
    >>> decompose(lambda m: {10: m.survival(65, 10) ** 2}) is None
    True
    """
    try:
        flows = cash_flows(_SymbolicIndices())
        return {date: StaticReplication.of(flow) for date, flow in flows.items()}
    except (TypeError, AttributeError):
        return None


class _SymbolicIndices(Indices):
    """Indices whose values are replications: one call struck at zero, which equals the index.

    Reading an index that no model prices exactly raises a `TypeError`.
    """

    def value(self, index: Index) -> StaticReplication:
        if index.name in (LIFE_EXPECTANCY, IMPROVEMENT, IDIOSYNCRATIC):
            raise TypeError("no model has a transform for this index")
        return StaticReplication(units={CallPayoff(index, 0.0): 1.0})


def _add(
    left: StaticReplication, right: StaticReplication, multiple: float = 1.0
) -> StaticReplication:
    """Return `left` + `multiple` * `right`."""
    units = {
        call: left.units.get(call, 0.0) + multiple * quantity
        for call, quantity in right.units.items()
    }
    return StaticReplication(left.cash + multiple * right.cash, left.units | units)


def _multiply(left: StaticReplication, right: StaticReplication) -> StaticReplication:
    """Multiply a payoff by cash, or a payoff on a longevity bond by its survivor index."""
    if left.units and right.units:
        left_is_on_bond = any(call.on.name == BOND for call in left.units)
        if left_is_on_bond:
            return _multiply_by_survivors(right, left)
        return _multiply_by_survivors(left, right)
    if left.units:
        return _add(StaticReplication(), left, right.cash)
    return _add(StaticReplication(), right, left.cash)


def _multiply_by_survivors(
    survivors: StaticReplication, payoff: StaticReplication
) -> StaticReplication:
    """Multiply a payoff on a longevity bond by the survivor index of its cohort and date."""
    (survivor_call, count), *others = survivors.units.items()
    matching_survivors = {
        CallPayoff(call.on._replace(name=SURVIVOR, until=0), 0.0) for call in payoff.units
    }
    is_on_bond_alone = all(call.on.name == BOND and not call.per_survivor for call in payoff.units)
    if others or survivors.cash or matching_survivors != {survivor_call} or not is_on_bond_alone:
        raise TypeError("a product of indices is not piecewise linear")
    units = {
        call._replace(per_survivor=True): count * quantity
        for call, quantity in payoff.units.items()
    }
    return StaticReplication(units=units | {survivor_call: count * payoff.cash})


def _divide(left: StaticReplication, right: StaticReplication) -> StaticReplication:
    """Divide a payoff by an amount of cash."""
    if right.units:
        raise TypeError("a ratio of indices is not piecewise linear")
    return _add(StaticReplication(), left, np.reciprocal(right.cash))


def _maximum(left: StaticReplication, right: StaticReplication) -> StaticReplication:
    """Return the larger of two payoffs, as `right` + max(`left` - `right`, 0)."""
    if -np.inf in (left.cash, right.cash):
        return right if left.cash == -np.inf else left
    return _add(right, _positive_part(_add(left, right, -1)))


def _minimum(left: StaticReplication, right: StaticReplication) -> StaticReplication:
    """Return the smaller of two payoffs."""
    return -_maximum(-left, -right)


def _positive_part(payoff: StaticReplication) -> StaticReplication:
    """Return max(`payoff`, 0), for a payoff on a single index.

    The kinks are visited in order, from an index of 0 upwards. The result has the payoff's slope
    where the payoff is positive, and a slope of 0 elsewhere. Each change of slope becomes a call.
    """
    if not payoff.units or np.isnan(payoff.cash):
        return StaticReplication(np.maximum(payoff.cash, 0))
    index, *others = {call.on for call in payoff.units}
    if others or any(call.per_survivor for call in payoff.units):
        raise TypeError("an option on several indices has no transform")
    kinks = sorted({0.0, *(call.strike for call in payoff.units)})
    level = payoff.cash
    slope = 0.0
    slopes = {}  # The slope of the positive part, from each of its kinks on.
    for start, end in zip(kinks, [*kinks[1:], np.inf], strict=True):
        slope += payoff.units.get(CallPayoff(index, start), 0.0)
        is_positive = level > 0 or (level == 0 and slope > 0)
        slopes[start] = slope if is_positive else 0.0
        if level * slope < 0:
            root = start - level / slope
            if root < end:
                slopes[root] = 0.0 if is_positive else slope
        if slope:
            level += slope * (end - start)
    changes = np.diff([0.0, *slopes.values()]).tolist()
    units = {
        CallPayoff(index, strike): quantity
        for strike, quantity in zip(slopes, changes, strict=True)
    }
    return StaticReplication(max(payoff.cash, 0), units)


_UFUNC_RULES: dict[np.ufunc, Callable[..., StaticReplication]] = {
    np.add: _add,
    np.subtract: lambda left, right: _add(left, right, -1),
    np.negative: lambda left: _add(StaticReplication(), left, -1),
    np.multiply: _multiply,
    np.divide: _divide,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.absolute: lambda left: _maximum(left, -left),
}
