"""A bond on the gap between two populations' rates of improvement."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import NonNegative, Number, Span
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import IMPROVEMENT, Indices
from bayeslong.instruments.base import (
    FixedLeg,
    Flows,
    Instrument,
    Maturities,
    check_ages,
    check_level,
)


class KortisBond(Instrument):
    """The sponsor's side of a bond like Swiss Re's Kortis of 2010, whose terms are the defaults.

    The index is the mean annualised improvement of the `population` over its `ages`, less that of
    the `other_population` over its own. At the `maturity` the sponsor keeps a share of the
    principal, which rises from none to all as the index goes from `attachment` to `exhaustion`.
    Until then the sponsor pays the `spread` on it at each year end, so `par_rate` is the fair one.

    Parameters
    ----------
    ages, other_ages
        Inclusive ranges, by default 75-85 and 55-65.
    population, other_population
        Both are named in a joint fit, and neither in a fit of one population.
    attachment, exhaustion
        Yearly rates of improvement, by default 0.034 and 0.039.
    """

    age: None = None  # type: ignore[assignment]
    maturity: Annotated[Maturities, Field(min_length=1)] = (8,)
    ages: Span = (75, 85)
    other_population: str | None = None
    other_ages: Span = (55, 65)
    attachment: Number = 0.034
    exhaustion: Number = 0.039
    spread: Annotated[NonNegative, Field(lt=1)] = 0.0

    @model_validator(mode="after")
    def _has_a_corridor(self) -> Self:
        for name in ("attachment", "exhaustion"):
            check_level(name, getattr(self, name), IMPROVEMENT)
        if self.attachment >= self.exhaustion:
            raise ValueError("the attachment point should be below the exhaustion point")
        if (self.population is None) != (self.other_population is None):
            raise ValueError("give both 'population' and 'other_population', or neither")
        return self

    def within(self, dynamics: Dynamics) -> Self:
        check_ages("ages", self.ages, dynamics.of(self.population))
        check_ages("other_ages", self.other_ages, dynamics.of(self.other_population))
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows: dict[int, Any] = dict.fromkeys(range(1, maturity + 1), -self.spread)
        return flows | {maturity: self._loss(self._index(maturity, mortality)) - self.spread}

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> dict[str, Any]:
        index = self._index(maturity, mortality)
        return {
            "attachment_probability": np.heaviside(index - self.attachment, 0),
            "exhaustion_probability": np.heaviside(index - self.exhaustion, 1),
            "expected_loss": self._loss(index),
        }

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.attachment

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.spread, dict.fromkeys(range(1, maturity + 1), 1.0), is_spread=True)

    def _index(self, maturity: int, mortality: Indices) -> Any:
        def mean(lives: Indices, first: int, last: int) -> Any:
            rates = [lives.improvement(age, maturity) for age in range(first, last + 1)]
            return sum(rates) / len(rates)

        other = mortality.of(self.other_population)
        return mean(mortality, *self.ages) - mean(other, *self.other_ages)

    def _loss(self, index: Any) -> Any:
        return np.clip((index - self.attachment) / (self.exhaustion - self.attachment), 0, 1)
