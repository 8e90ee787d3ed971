"""A bond on the gap between two populations' rates of improvement."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from bayeslong.core.spec import NonNegative, Number, Span
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import IMPROVEMENT, Indices
from bayeslong.instruments.base import FixedLeg, Flows, Instrument
from bayeslong.instruments.terms import Maturities, check_ages, check_level


class KortisBond(Instrument):
    """The sponsor's side of a bond like Swiss Re's Kortis of 2010, whose terms are the defaults.

    The divergence index I is the mean annualised improvement up to the maturity of the `population`
    over its `ages`, minus the same mean for the `other_population` over the `other_ages`. At the
    maturity the sponsor keeps this share of the principal::

        min(max((I - attachment) / (exhaustion - attachment), 0), 1)

    Until then the sponsor pays the `spread` at each year end, so `par_rate` is the fair spread. The
    results include the real-world "attachment_probability", "exhaustion_probability" and
    "expected_loss".

    Parameters
    ----------
    maturity : int or list of int, default 8
        The term in years from valuation. A list gives a price for each.
    ages, other_ages : (int, int), default (75, 85) and (55, 65)
        The first and last ages of the two populations.
    population, other_population : str, optional
        Both are named in a joint fit, and neither in a fit of one population.
    attachment, exhaustion : float, default 0.034 and 0.039
        The levels of the index, a yearly rate, at which the loss starts and is complete.
    spread : float, default 0
        The share of the principal that the sponsor pays each year, such as 0.01.
    notional : float, default 1
        The principal.
    age : None
        Not used, since the index has a range of ages.

    References
    ----------
    Hunt, A. and Blake, D. (2015). Modelling longevity bonds: analysing the Swiss Re Kortis bond.
    Insurance: Mathematics and Economics 63, 12-29.

    Examples
    --------
    >>> import bayeslong as bl
    >>> posterior = bl.CBD().from_parameters(
    ...     year=2011, mean_age=72, kappa=[-3.75, 0.108], drift=[-0.02, 0.0004],
    ...     cov=[[1e-3, 3e-5], [3e-5, 3e-6]],
    ... )
    >>> bond = bl.KortisBond(attachment=0.0, exhaustion=0.01)
    >>> prices = bl.price(posterior, bond, curve=bl.FlatCurve(0.03))
    >>> prices.summary().query("quantity == 'value'")[["maturity", "predictive"]].round(2)
       maturity  predictive
    0         8        0.11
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
    def _check_corridor_and_populations(self) -> Self:
        """Refuse a bad corridor, and a bond that names only one of its two populations.

        The attachment and exhaustion points must be possible rates of improvement, in that order.
        """
        for name in ("attachment", "exhaustion"):
            check_level(name, getattr(self, name), IMPROVEMENT)
        if self.attachment >= self.exhaustion:
            raise ValueError("the attachment point should be below the exhaustion point")
        if (self.population is None) != (self.other_population is None):
            raise ValueError("give both 'population' and 'other_population', or neither")
        return self

    def resolve_terms(self, dynamics: Dynamics) -> Self:
        check_ages("ages", self.ages, dynamics.of(self.population))
        check_ages("other_ages", self.other_ages, dynamics.of(self.other_population))
        return self

    def cash_flows(self, maturity: int, mortality: Indices, expected: Indices) -> Flows:
        flows: dict[int, Any] = dict.fromkeys(range(1, maturity + 1), -self.spread)
        index = self._divergence_index(maturity, mortality)
        flows[maturity] = self._principal_loss(index) - self.spread
        return flows

    def statistics(self, maturity: int, mortality: Indices, expected: Indices) -> dict[str, Any]:
        index = self._divergence_index(maturity, mortality)
        return {
            "attachment_probability": np.heaviside(index - self.attachment, 0),
            "exhaustion_probability": np.heaviside(index - self.exhaustion, 1),
            "expected_loss": self._principal_loss(index),
        }

    def strike_at(self, maturity: int, expected: Indices) -> float:
        return self.attachment

    def fixed_leg(self, maturity: int, expected: Indices) -> FixedLeg:
        return FixedLeg(self.spread, dict.fromkeys(range(1, maturity + 1), 1.0), is_spread=True)

    def _divergence_index(self, maturity: int, mortality: Indices) -> Any:
        """Return the first population's mean improvement minus the other's, along each path."""

        def mean_improvement(indices: Indices, first_age: int, last_age: int) -> Any:
            rates = [indices.improvement(age, maturity) for age in range(first_age, last_age + 1)]
            return sum(rates) / len(rates)

        other = mortality.of(self.other_population)
        return mean_improvement(mortality, *self.ages) - mean_improvement(other, *self.other_ages)

    def _principal_loss(self, index: Any) -> Any:
        """Return the share of the principal that the investors lose, at a level of the index."""
        return np.clip((index - self.attachment) / (self.exhaustion - self.attachment), 0, 1)
