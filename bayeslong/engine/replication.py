"""Payoffs taken apart into the blocks that a transform prices: indices, and calls on them.

A contract's `cash_flows` is run on `StaticReplication`s in place of arrays. Sums, multiples, `np.maximum`,
`np.minimum` and `np.clip` keep a payoff piecewise linear, so what comes out is its decomposition
(Bravo and Nunes, section 2.1). No contract states its own, and a user's contract gets one too.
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
    """A fixed amount of `cash`, and so many `units` of some blocks."""

    def __init__(self, cash: float = 0.0, units: Mapping[CallPayoff, float] | None = None) -> None:
        self.cash = float(cash)
        self.units = {block: count for block, count in (units or {}).items() if count}

    @classmethod
    def of(cls, value: Any) -> "StaticReplication":
        """Take a number for cash, and refuse whatever is neither that nor a portfolio."""
        if isinstance(value, StaticReplication):
            return value
        if not isinstance(np.asarray(value)[()], Real):
            raise TypeError("not a number")
        return cls(value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if method != "__call__" or options or ufunc not in _RULES:
            return NotImplemented
        return _RULES[ufunc](*map(StaticReplication.of, inputs))

    def __array_function__(self, function: Any, types: Any, args: Any, kwargs: Any) -> Any:
        return self.clip(*args[1:], **kwargs) if function is np.clip else NotImplemented

    def __array__(self, *_: Any, **__: Any) -> Any:
        raise TypeError("a portfolio is not an array")

    def clip(self, min: Any = None, max: Any = None) -> Any:
        """Bound the payoff, as an array's method does."""
        floored = self if min is None else np.maximum(self, min)
        return floored if max is None else np.minimum(floored, max)


def decompose(
    cash_flows: Callable[[Indices], Mapping[int, Any]],
) -> dict[int, StaticReplication] | None:
    """Return the portfolio that is paid at each date, or None if a payment is not one.

    Examples
    --------
    >>> spread = decompose(lambda m: {10: np.clip(m.survival(65, 10) - 0.75, 0, 0.125)})
    >>> {block.strike: units for block, units in spread[10].units.items()}
    {0.75: 1.0, 0.875: -1.0}
    >>> decompose(lambda m: {10: m.survival(65, 10) ** 2}) is None
    True
    """
    try:
        return {date: StaticReplication.of(flow) for date, flow in cash_flows(_Blocks()).items()}
    except (TypeError, AttributeError):
        return None


class _Blocks(Indices):
    def value(self, index: Index) -> StaticReplication:
        if index.name in (LIFE_EXPECTANCY, IMPROVEMENT, IDIOSYNCRATIC):
            raise TypeError("no model has a transform for this index")
        return StaticReplication(units={CallPayoff(index, 0.0): 1.0})


def _add(one: StaticReplication, other: StaticReplication, times: float = 1.0) -> StaticReplication:
    units = {block: one.units.get(block, 0.0) + times * n for block, n in other.units.items()}
    return StaticReplication(one.cash + times * other.cash, one.units | units)


def _multiply(one: StaticReplication, other: StaticReplication) -> StaticReplication:
    if one.units and other.units:
        on_bond = any(block.on.name == BOND for block in one.units)
        return _per_survivor(*((other, one) if on_bond else (one, other)))
    return _add(StaticReplication(), *((one, other.cash) if one.units else (other, one.cash)))


def _per_survivor(alive: StaticReplication, payoff: StaticReplication) -> StaticReplication:
    """Multiply a payoff on a longevity bond by the survivor index of its cohort and date."""
    (lives, count), *others = alive.units.items()
    wanted = {CallPayoff(block.on._replace(name=SURVIVOR, until=0), 0.0) for block in payoff.units}
    plain = all(block.on.name == BOND and not block.per_survivor for block in payoff.units)
    if others or alive.cash or wanted != {lives} or not plain:
        raise TypeError("a product of indices is not piecewise linear")
    units = {block._replace(per_survivor=True): count * n for block, n in payoff.units.items()}
    return StaticReplication(units=units | {lives: count * payoff.cash})


def _divide(one: StaticReplication, other: StaticReplication) -> StaticReplication:
    if other.units:
        raise TypeError("a ratio of indices is not piecewise linear")
    return _add(StaticReplication(), one, np.reciprocal(other.cash))


def _maximum(one: StaticReplication, other: StaticReplication) -> StaticReplication:
    if -np.inf in (one.cash, other.cash):
        return other if one.cash == -np.inf else one
    return _add(other, _positive_part(_add(one, other, -1)))


def _minimum(one: StaticReplication, other: StaticReplication) -> StaticReplication:
    return -_maximum(-one, -other)


def _positive_part(payoff: StaticReplication) -> StaticReplication:
    """Follow a payoff up from S = 0, and keep its slope wherever it is above zero."""
    if not payoff.units or np.isnan(payoff.cash):
        return StaticReplication(np.maximum(payoff.cash, 0))
    index, *others = {block.on for block in payoff.units}
    if others or any(block.per_survivor for block in payoff.units):
        raise TypeError("an option on several indices has no transform")
    kinks = sorted({0.0, *(block.strike for block in payoff.units)})
    level, slope, slopes = payoff.cash, 0.0, {}
    for start, end in zip(kinks, [*kinks[1:], np.inf], strict=True):
        slope += payoff.units.get(CallPayoff(index, start), 0.0)
        above = level > 0 or (level == 0 and slope > 0)
        slopes[start] = slope * above
        if level * slope < 0 and (root := start - level / slope) < end:
            slopes[root] = slope * (not above)
        level += slope * (end - start) if slope else 0.0
    changes = np.diff([0.0, *slopes.values()]).tolist()
    units = {CallPayoff(index, strike): n for strike, n in zip(slopes, changes, strict=True)}
    return StaticReplication(max(payoff.cash, 0), units)


_RULES: dict[np.ufunc, Callable[..., StaticReplication]] = {
    np.add: _add,
    np.subtract: lambda one, other: _add(one, other, -1),
    np.negative: lambda one: _add(StaticReplication(), one, -1),
    np.multiply: _multiply,
    np.divide: _divide,
    np.maximum: _maximum,
    np.minimum: _minimum,
    np.absolute: lambda one: _maximum(one, -one),
}
