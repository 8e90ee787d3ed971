"""A bond whose principal is lost in a mortality catastrophe."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bayeslong.core.spec import NonNegative, Positive, Span, as_list
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import DEATH_PROBABILITY, Index, Indices
from bayeslong.instruments.base import FixedLeg, Flows, Instrument, Maturities, check_ages

_Weights = Annotated[tuple[NonNegative, ...], BeforeValidator(as_list), Field(min_length=1)]
_STEEP_FALL = 0.04


class VitaBond(Instrument):
    """The sponsor's side of a catastrophe bond like Swiss Re's Vita of 2003.

    The index is a weighted mean of death probabilities over ages and populations. Each year costs
    the investors a share of the principal, which rises from none to all as the index goes from
    `attachment` to `exhaustion` times its `base`. The sponsor keeps the sum of those shares, up to
    all of it, at the `maturity`. Until then the sponsor pays the `spread` on the whole principal at
    each year end, so `par_rate` is the fair one.

    Parameters
    ----------
    ages, age_weights
        The inclusive range (20-79), and a weight for each age or for each of some equal bands.
    populations, population_weights
        For an index over several populations of a joint fit. All weights are equal by default, and
        are scaled to sum to 1.
    base
        The index in the base year. By default it is the best estimate for the valuation year.
    """

    age: None = None  # type: ignore[assignment]
    maturity: Annotated[Maturities, Field(min_length=1)] = (3,)
    ages: Span = (20, 79)
    age_weights: _Weights = (1.0,)
    populations: Annotated[tuple[str, ...], BeforeValidator(as_list)] = ()
    population_weights: _Weights | None = None
    base: Annotated[Positive, Field(lt=1)] | None = None
    attachment: Annotated[Positive, Field(lt=20)] = 1.3
    exhaustion: Annotated[Positive, Field(lt=20)] = 1.5
    spread: Annotated[NonNegative, Field(lt=1)] = 0.0

    @model_validator(mode="after")
    def _has_an_index(self) -> Self:
        ages, given = self.ages[1] + 1 - self.ages[0], self.population_weights
        if self.attachment >= self.exhaustion:
            raise ValueError("the attachment point should be below the exhaustion point")
        if ages % len(self.age_weights):
            raise ValueError(f"'age_weights' should divide the {ages} ages into equal bands")
        if self.population and self.populations:
            raise ValueError("give 'population' or 'populations', not both")
        if given and len(given) != len(self.populations):
            raise ValueError(
                "'population_weights' should have one number for each of 'populations'"
            )
        if not (any(self.age_weights) and any(given or [1])):
            raise ValueError("the weights should not all be 0")
        return self

    def within(self, dynamics: Dynamics) -> Self:
        for name, age, _ in self._cells():
            check_ages("ages", [age], dynamics.of(name or self.population))
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows: dict[int, Any] = dict.fromkeys(range(1, maturity + 1), -self.spread)
        return flows | {maturity: self._loss(maturity, mortality, expected) - self.spread}

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> dict[str, Any]:
        loss = self._loss(maturity, mortality, expected)
        return {
            "attachment_probability": np.heaviside(loss, 0),
            "exhaustion_probability": np.heaviside(loss - 1, 1),
            "expected_loss": loss,
        }

    def cautions(self, maturity: int, expected: Indices) -> Iterable[str]:
        today, next_year = self._index(0, expected), self._index(1, expected)
        if self.base and not 0.5 < today / self.base < self.attachment:
            yield f"today's index is {today / self.base:.0%} of its 'base', a death probability."
        if not self.base and next_year < (1 - _STEEP_FALL) * today:
            yield (
                f"its index is expected to fall by {1 - next_year / today:.0%} in a year, as "
                "after a pandemic. The base is today's index all the same; give 'base' for another."
            )

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.attachment * self._base(expected)

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.spread, dict.fromkeys(range(1, maturity + 1), 1.0), is_spread=True)

    def _loss(self, maturity: int, mortality: Indices, expected: Indices) -> Any:
        base, width = self._base(expected), self.exhaustion - self.attachment
        ratios = (self._index(time, mortality) / base for time in range(1, maturity + 1))
        return np.minimum(sum(np.maximum(x - self.attachment, 0) for x in ratios) / width, 1)

    def _base(self, expected: Indices) -> float:
        return self.base or self._index(0, expected)

    def _index(self, time: int, mortality: Indices) -> Any:
        return sum(
            weight * mortality.of(name).value(Index(DEATH_PROBABILITY, age, time))
            for name, age, weight in self._cells()
        )

    def _cells(self) -> list[tuple[str | None, int, float]]:
        """List each population and age that counts in the index, with its weight."""
        ages, names = range(self.ages[0], self.ages[1] + 1), self.populations or (None,)
        by_age = np.repeat(self.age_weights, len(ages) // len(self.age_weights))
        weights = np.outer(self.population_weights or np.ones(len(names)), by_age)
        return [
            (name, age, weight)
            for name, own in zip(names, weights / weights.sum(), strict=True)
            for age, weight in zip(ages, own, strict=True)
            if weight
        ]
