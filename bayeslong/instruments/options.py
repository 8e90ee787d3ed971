"""Caps and floors on an index of mortality."""

from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from bayeslong.dynamics.indices import IMPROVEMENT, Indices
from bayeslong.instruments.base import (
    Exchange,
    Flows,
    IndexName,
    Schedule,
    Struck,
    check_schedule,
    on_date,
)


class _Option(Struck):
    side: ClassVar[int]

    index: IndexName = "survivor"

    @property
    def written_on(self) -> str:
        return self.index

    def _payoff(self, time: int, mortality: Indices, expected: Indices) -> Any:
        return np.maximum(self.side * self.excess(time, mortality, expected), 0.0)


class _Single(_Option):
    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self._payoff(maturity, mortality, expected)}

    def exchange(self, maturity: int, mortality: Indices, expected: Indices) -> Exchange:
        legs = self.underlying(mortality, maturity), self.strike_at(maturity, expected)
        received, paid = legs[:: self.side]
        return Exchange(maturity, received, paid, is_normal=self.index == IMPROVEMENT)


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

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {t: self._payoff(t, mortality, expected) for t in range(1, maturity + 1)}


class Caplet(_Single):
    """Pays max(I - K, 0) at the `maturity` T, where I is the `index` for this `age` at T.

    The index is "survivor" (the default), "force", "death_probability", "life_expectancy" or
    "improvement". K is the `strike`, or `moneyness` (1 by default) times the best estimate of I.
    """

    side: ClassVar[int] = 1


class Floorlet(_Single):
    """Pays max(K - I, 0) at the `maturity`, with I and K as for `Caplet`."""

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
