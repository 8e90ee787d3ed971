"""Contracts built from calls and puts on the survivor index (Bravo and Nunes, section 2.1)."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import NonNegative, Number, Positive, Whole
from bayeslong.dynamics.indices import Indices
from bayeslong.instruments.base import (
    Flows,
    IndexName,
    Maturities,
    OnIndex,
    Schedule,
    check_level,
    check_schedule,
    on_date,
)
from bayeslong.instruments.bonds import Annuity


class _Corridor(OnIndex):
    """Pays as an index rises from an attachment point, up to an exhaustion point."""

    attachment: Number | None = None
    exhaustion: Number | None = None
    moneyness: tuple[NonNegative, NonNegative] | None = None

    @model_validator(mode="before")
    @classmethod
    def _two_multiples(cls, terms: dict[str, Any]) -> dict[str, Any]:
        if terms.get("moneyness") is not None and np.size(terms["moneyness"]) != 2:
            raise ValueError("'moneyness' should be a pair of multiples, such as [1.02, 1.1]")
        return terms

    @model_validator(mode="after")
    def _one_corridor(self) -> Self:
        points = [point for point in (self.attachment, self.exhaustion) if point is not None]
        if len(points) != (0 if self.moneyness else 2):
            raise ValueError("give 'attachment' and 'exhaustion', or else a pair for 'moneyness'")
        for name in ["attachment", "exhaustion"] * bool(points):
            check_schedule(name, getattr(self, name), self.maturity[-1])
            check_level(name, getattr(self, name), self.written_on)
        low, high = self.moneyness or points
        if not np.all(np.less(low, high)):
            raise ValueError("the attachment point should be below the exhaustion point")
        return self

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self._points(maturity, expected)[0]

    def _points(self, time: int, expected: Indices) -> tuple[float, float]:
        if self.moneyness is None:
            return on_date(self.attachment, time), on_date(self.exhaustion, time)
        best = self.underlying(expected, time)
        one, other = (multiple * best for multiple in self.moneyness)
        return min(one, other), max(one, other)  # A rate of improvement can be negative.

    def _spread(self, time: int, mortality: Indices, expected: Indices) -> Any:
        low, high = self._points(time, expected)
        return np.clip(self.underlying(mortality, time), low, high) - low


class CallSpread(_Corridor):
    """Pays min(max(I - `attachment`, 0), `exhaustion` - `attachment`) at the `maturity`.

    I is the `index`, as for `Caplet`. `moneyness`, a pair, gives the two points as multiples of its
    best estimate instead.
    """

    index: IndexName = "survivor"

    @property
    def written_on(self) -> str:
        return self.index

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self._spread(maturity, mortality, expected)}


class GearedLongevityBond(_Corridor):
    """Pays a call spread on S(t) at each year end to the `maturity` (Bravo and Nunes, eq. 1).

    `attachment` and `exhaustion` are each one number or a list by year. `moneyness`, a pair, gives
    them as multiples of each date's best estimate instead.
    """

    attachment: Schedule | None = None  # type: ignore[assignment]
    exhaustion: Schedule | None = None  # type: ignore[assignment]

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {t: self._spread(t, mortality, expected) for t in range(1, maturity + 1)}


class LongevityExperienceOption(_Corridor):
    """Pays from 0 to the whole notional at the `maturity` (10), as survival crosses a corridor.

    It is a `CallSpread` over its own width, like Deutsche Bank's option of 2013. The index is the
    mean survival of `band` (1) cohorts, aged from `age` up; that option's bands were of five.
    """

    maturity: Annotated[Maturities, Field(min_length=1)] = (10,)
    band: Annotated[Whole, Field(ge=1, le=50)] = 1

    def underlying(self, mortality: Indices, time: int) -> Any:
        return sum(mortality.survival(self.age + i, time) for i in range(self.band)) / self.band

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        low, high = self._points(maturity, expected)
        return {maturity: self._spread(maturity, mortality, expected) / np.float64(high - low)}


class LongevityLinkedAnnuity(Annuity):
    """An annuity whose benefit is best-estimate over actual survival, held within a collar.

    Each survivor gets that ratio, but at least the `floor` and at most the `cap` (Bravo and Nunes,
    eq. 6). With neither, the annuitants bear all longevity risk; with both at 1, none of it.
    """

    floor: NonNegative = 0.0
    cap: Positive | None = None

    @model_validator(mode="after")
    def _floor_below_cap(self) -> Self:
        if self.cap is not None and self.floor > self.cap:
            raise ValueError("'floor' should not be above 'cap'")
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows = {}
        for t, alive in super().cash_flows(maturity, mortality, expected).items():
            paid = np.maximum(self.realised * expected.survival(self.age, t), self.floor * alive)
            flows[t] = paid if self.cap is None else np.minimum(paid, self.cap * alive)
        return flows
