"""Options on the survivor index."""

from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import Flows, Schedule, Struck, check_schedule, on_date


class _Option(Struck):
    side: ClassVar[int]

    index: Literal["survivor"] = "survivor"

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {
            t: np.maximum(self.side * self.excess(t, mortality, expected), 0.0)
            for t in self._dates(maturity)
        }

    def _dates(self, maturity: int) -> range:
        return range(maturity, maturity + 1)


class _Strip(_Option):
    strike: Schedule | None = None  # type: ignore[assignment]

    @model_validator(mode="after")
    def _a_strike_for_each_date(self) -> Self:
        check_schedule("strike", self.strike, self.maturity[-1])
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        if self.strike is None:
            return super().strike_at(maturity, expected)
        return on_date(self.strike, maturity)

    def _dates(self, maturity: int) -> range:
        return range(1, maturity + 1)


class Caplet(_Option):
    """Pays max(S(T) - K, 0) at the `maturity` T.

    K is the `strike`, or `moneyness` (1 by default) times the best estimate of S(T).
    """

    side: ClassVar[int] = 1


class Floorlet(_Option):
    """Pays max(K - S(T), 0) at the `maturity` T, with K as for `Caplet`."""

    side: ClassVar[int] = -1


class Cap(_Strip):
    """A caplet at each year end to the `maturity`.

    Each is struck at `moneyness` (1 by default) times its own date's best estimate. `strike`
    gives the strikes instead, as a list by year or as one number for all.
    """

    side: ClassVar[int] = 1


class Floor(_Strip):
    """A floorlet at each year end to the `maturity`, with strikes as for `Cap`."""

    side: ClassVar[int] = -1
