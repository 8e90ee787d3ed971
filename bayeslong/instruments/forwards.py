"""Exchanges of an index for a fixed leg, held by the hedger, who gains if people live longer."""

from collections.abc import Iterator
from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from bayeslong.core.spec import Number
from bayeslong.dynamics.indices import DEATH_PROBABILITY, SURVIVOR, Indices
from bayeslong.instruments.base import (
    FixedLeg,
    Flows,
    Instrument,
    Realised,
    Schedule,
    Struck,
    check_level,
)
from bayeslong.instruments.bonds import so_far

_RUNNING = 0.98


class SForward(Struck):
    """Pays S(T) - K at the `maturity` T. Its `par_rate` is the K at which it is worth nothing.

    K is the `strike`, or `moneyness` (1 by default) times the best estimate of S(T).
    """

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: self.excess(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: 1.0})


class QForward(Struck):
    """Pays K - q at the `maturity`, q being the death probability at `age` in that year.

    K and `par_rate` are as for `SForward`.
    """

    @property
    def written_on(self) -> str:
        return DEATH_PROBABILITY

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {maturity: -self.excess(maturity, mortality, expected)}

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.strike_at(maturity, expected), {maturity: -1.0})


class LongevitySwap(Instrument):
    """Pays S(t) less (1 + `margin`) times its best estimate, at each year end to the `maturity`.

    Its `par_rate` is the margin at which it is worth nothing. For a swap that is already running,
    `age` and `maturity` count from today.

    Parameters
    ----------
    realised
        The survivor index so far (1), which multiplies S(t).
    schedule
        The agreed survivor index for each year that is left, in place of the best estimate.
    """

    monotone: ClassVar[bool] = True

    margin: Annotated[Number, Field(ge=-1)] = 0.0
    realised: Realised = 1.0
    schedule: Schedule | None = None

    @model_validator(mode="after")
    def _a_payment_for_each_year(self) -> Self:
        if self.schedule is not None and len(self.schedule) != self.maturity[-1]:
            raise ValueError(
                f"'schedule' should have an entry for each of the {self.maturity[-1]} years that "
                f"are left, but has {len(self.schedule)}"
            )
        check_level("schedule", self.schedule, SURVIVOR)
        if self.schedule and list(self.schedule) != sorted(self.schedule, reverse=True):
            raise ValueError("'schedule' should not rise, as it is a survivor index")
        return self

    def cautions(self, maturity: int, expected: Indices) -> Iterator[str]:
        if self.schedule and "realised" not in self.model_fields_set:
            first = expected.of(self.population).survival(self.age, 1)
            if self.schedule[0] < _RUNNING * first:
                yield (
                    f"its 'schedule' starts at {self.schedule[0]:g}, but its index is expected at "
                    f"{first:.3g}. If the swap is already running, give 'realised'."
                )

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        return {
            t: so_far(self.realised, mortality, self.age, t) - (1 + self.margin) * agreed
            for t, agreed in self.fixed_leg(maturity, expected).cost.items()
        }

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        dates = range(1, maturity + 1)
        agreed = self.schedule or [so_far(self.realised, expected, self.age, t) for t in dates]
        return FixedLeg(self.margin, dict(zip(dates, agreed, strict=False)))
