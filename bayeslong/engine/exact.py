"""Mean cash flows without simulation, for claims that have a static replication."""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.gaussian import black
from bayeslong.dynamics.indices import ZERO, CallPayoff
from bayeslong.engine.claims import Claim


class _ReplicationMatrix(NamedTuple):
    """All payments of some claims, as combinations of the distinct calls in them.

    Attributes
    ----------
    mortality_calls, rate_calls
        The calls that depend on mortality, and those on ordinary zero-coupon bonds.
    units : sparse (payment, call)
        The quantity of each call in each payment, with the mortality calls first.
    cash : (payment, 1)
        The fixed part of each payment.
    """

    mortality_calls: list[CallPayoff]
    rate_calls: list[CallPayoff]
    units: Any
    cash: Floats


def exact_flows(dynamics: Dynamics, claims: tuple[Claim, ...]) -> list[Floats]:
    """Return each claim's undiscounted (date, draw) mean cash flows, per unit notional.

    A call that several payments share is priced once.
    """
    mortality_calls, rate_calls, units, cash = _replication_matrix(claims)
    first_rate_call = len(mortality_calls)
    means = np.empty((first_rate_call + len(rate_calls), len(dynamics)))
    if mortality_calls:
        means[:first_rate_call] = dynamics.exact_means(mortality_calls)
    for row, call in enumerate(rate_calls, first_rate_call):
        forward, variance = dynamics.rates.forward(call.on.time, call.on.until)
        means[row] = black(forward, call.strike, variance)
    flows = units @ means
    flows += cash
    return np.split(flows, np.cumsum([len(claim.dates) for claim in claims])[:-1])


@lru_cache(maxsize=16)  # A calibration asks for the same claims again and again.
def _replication_matrix(claims: tuple[Claim, ...]) -> _ReplicationMatrix:
    """Gather the replications of some claims, with one row for each claim and date in turn."""
    from scipy.sparse import csr_array

    payments = []
    for claim in claims:
        assert claim.replications is not None
        payments += [claim.replications[date] for date in claim.dates]
    distinct_calls = dict.fromkeys(call for payment in payments for call in payment.units)
    mortality_calls = [call for call in distinct_calls if call.on.name != ZERO]
    rate_calls = [call for call in distinct_calls if call.on.name == ZERO]
    columns = {call: column for column, call in enumerate([*mortality_calls, *rate_calls])}
    entries = [
        (quantity, row, columns[call])
        for row, payment in enumerate(payments)
        for call, quantity in payment.units.items()
    ]
    quantities, *coordinates = np.reshape(entries, (-1, 3)).T
    shape = len(payments), len(columns)
    units = csr_array((quantities, np.array(coordinates, dtype=int)), shape=shape)
    cash = np.array([[payment.cash] for payment in payments])
    return _ReplicationMatrix(mortality_calls, rate_calls, units, cash)
