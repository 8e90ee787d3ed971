"""A bond whose principal is lost in a mortality catastrophe."""

from collections.abc import Iterable
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from bayeslong.core.spec import NonNegative, Positive, Span, as_list
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import DEATH_PROBABILITY, Index, Indices
from bayeslong.instruments.base import FixedLeg, Flows, Instrument
from bayeslong.instruments.terms import Maturities, check_ages

_Weights = Annotated[tuple[NonNegative, ...], BeforeValidator(as_list), Field(min_length=1)]

# An index that is expected to fall by more in a year suggests that today's level is abnormal.
_MAX_NORMAL_FALL = 0.04


class VitaBond(Instrument):
    """The sponsor's side of a catastrophe bond like Swiss Re's Vita of 2003.

    The index I(t) is a weighted mean of year t's death probabilities over ages and populations.
    Each year up to the maturity costs the investors this share of the principal::

        max(I(t) / base - attachment, 0) / (exhaustion - attachment)

    The sponsor keeps the sum of those shares, up to the whole principal, at the maturity. Until
    then the sponsor pays the `spread` on the whole principal at each year end, so `par_rate` is the
    fair spread. The results include the real-world "attachment_probability",
    "exhaustion_probability" and "expected_loss".

    Parameters
    ----------
    maturity : int or list of int, default 3
        The term in years from valuation. A list gives a price for each.
    ages : (int, int), default (20, 79)
        The first and last ages in the index.
    age_weights : list of float, optional
        A weight for each age, or for each of some equal bands of ages. They are equal by default,
        and are scaled to sum to 1.
    population : str, optional
        The one population of the index, if several were fitted together.
    populations : list of str, optional
        In place of `population`, for an index over several populations of a joint fit.
    population_weights : list of float, optional
        A weight for each of `populations`. They are equal by default, and are scaled to sum to 1.
    base : float, optional
        The index in the base year, a death probability. By default it is the best estimate for the
        valuation year.
    attachment, exhaustion : float, default 1.3 and 1.5
        The multiples of the `base` at which a year's loss starts and is complete.
    spread : float, default 0
        The share of the principal that the sponsor pays each year, such as 0.01.
    notional : float, default 1
        The principal.
    age : None
        Not used, since the index has a range of ages.

    References
    ----------
    Bravo, J. M. and Nunes, J. (2021). Pricing longevity derivatives via Fourier transforms.
    Insurance: Mathematics and Economics 96, 81-97.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> bond = bl.VitaBond(ages=(60, 79), attachment=1.0, exhaustion=1.1)
    >>> prices = bl.price(posterior, bond, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0         3        0.12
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
    def _check_corridor_and_weights(self) -> Self:
        """Refuse an attachment point that is not below the exhaustion point, and unusable weights.

        Weights must match the ages or the populations, and not all be 0. `population` and
        `populations` together are refused too.
        """
        if self.attachment >= self.exhaustion:
            raise ValueError("the attachment point should be below the exhaustion point")
        age_count = self.ages[1] + 1 - self.ages[0]
        if age_count % len(self.age_weights):
            raise ValueError(f"'age_weights' should divide the {age_count} ages into equal bands")
        if self.population and self.populations:
            raise ValueError("give 'population' or 'populations', not both")
        if self.population_weights and len(self.population_weights) != len(self.populations):
            raise ValueError(
                "'population_weights' should have one number for each of 'populations'"
            )
        for weights in (self.age_weights, self.population_weights):
            if weights is not None and not any(weights):
                raise ValueError("the weights should not all be 0")
        return self

    def resolve_terms(self, dynamics: Dynamics) -> Self:
        for population, age, _ in self._index_components():
            check_ages("ages", [age], dynamics.of(population if population else self.population))
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows: dict[int, Any] = dict.fromkeys(range(1, maturity + 1), -self.spread)
        flows[maturity] = self._principal_loss(maturity, mortality, expected) - self.spread
        return flows

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> dict[str, Any]:
        loss = self._principal_loss(maturity, mortality, expected)
        return {
            "attachment_probability": np.heaviside(loss, 0),
            "exhaustion_probability": np.heaviside(loss - 1, 1),
            "expected_loss": loss,
        }

    def cautions(self, maturity: int, expected: Indices) -> Iterable[str]:
        today = self._mortality_index(0, expected)
        next_year = self._mortality_index(1, expected)
        if self.base and not 0.5 < today / self.base < self.attachment:
            yield f"today's index is {today / self.base:.0%} of its 'base', a death probability."
        if not self.base and next_year < (1 - _MAX_NORMAL_FALL) * today:
            yield (
                f"its index is expected to fall by {1 - next_year / today:.0%} in a year, as "
                "after a pandemic. The base is today's index all the same; give 'base' for another."
            )

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.attachment * self._base_level(expected)

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.spread, dict.fromkeys(range(1, maturity + 1), 1.0), is_spread=True)

    def _principal_loss(self, maturity: int, mortality: Indices, expected: Indices) -> Any:
        """Return the share of the principal that the investors lose in all, along each path."""
        base = self._base_level(expected)
        ratios = (self._mortality_index(time, mortality) / base for time in range(1, maturity + 1))
        total_excess = sum(np.maximum(ratio - self.attachment, 0) for ratio in ratios)
        return np.minimum(total_excess / (self.exhaustion - self.attachment), 1)

    def _base_level(self, expected: Indices) -> float:
        """Return the given `base`, or else the index's best estimate in the valuation year."""
        return self._mortality_index(0, expected) if self.base is None else self.base

    def _mortality_index(self, time: int, mortality: Indices) -> Any:
        """Return the weighted mean death probability in the year `time` after valuation."""
        return sum(
            weight * mortality.of(population).value(Index(DEATH_PROBABILITY, age, time))
            for population, age, weight in self._index_components()
        )

    def _index_components(self) -> list[tuple[str | None, int, float]]:
        """List the population, age and weight of each death probability that the index counts.

        The weights sum to 1. A population of None stands for the bond's `population`.
        """
        ages = range(self.ages[0], self.ages[1] + 1)
        populations = self.populations if self.populations else (None,)
        by_age = np.repeat(self.age_weights, len(ages) // len(self.age_weights))
        if self.population_weights is None:
            weights = np.outer(np.ones(len(populations)), by_age)
        else:
            weights = np.outer(self.population_weights, by_age)
        return [
            (population, age, weight)
            for population, row in zip(populations, weights / weights.sum(), strict=True)
            for age, weight in zip(ages, row, strict=True)
            if weight
        ]
