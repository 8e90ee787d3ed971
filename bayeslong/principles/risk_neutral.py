"""Risk-neutral valuation by a change of drift (Cairns, Blake and Dowd, 2006)."""

from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import NonNegative, Number, Whole
from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.principles.drift import DriftChange

# The keywords that are handed on to a model's dynamics, and the model that takes each.
_MODEL_OF_TERM = {
    "groups": "the model 'multi_cohort'",
    **dict.fromkeys(["k", *JUMP_TERMS], "the affine model alone"),
}


class RiskNeutral(DriftChange):
    """The mean present value once a market price of risk has moved the trend of mortality.

    The drift of period factors becomes `drift` - C lambda. C is the lower Cholesky factor of
    `cov`, so lambda is in standard deviations a year (Leung, Fung and O'Hare, eq. 5). In an affine
    intensity a becomes a - c lambda, and b becomes b - d lambda (Bravo and Nunes, eq. 54 and 55).
    Each factor of the multi-cohort model loses the drift sigma lambda (Xu, Sherris and Ziveyi, eq.
    8). A positive lambda always lowers mortality. Cohort effects stay as they are: see `Esscher`.

    Parameters
    ----------
    market_price_of_risk
        Lambda: one number for each factor, or a single one that multiplies `direction`. If left
        out it is calibrated, by least squares when there are more quotes than unknowns. The
        multi-cohort model takes three numbers, or two and then one for each of `groups`.
    groups
        The first years of birth of the multi-cohort model's groups that have a lambda of their own.
        Any other takes that of the nearest. A calibration frees each group that is quoted.
    prior_sd
        Regularises least squares, by a normal prior with this sd on each lambda. It is 1 by default
        in the multi-cohort model; otherwise, or if it is False, there is no penalty. It has no
        effect unless there are more quotes than unknowns.
    direction
        What settles lambda when the quotes cannot. "minimal", the default, takes the shortest
        lambda that reprices them, whose prices depend on no order or sign of the factors. A vector
        makes lambda one number times it, however many quotes there are. `CBD` for one population
        has its paper's (1, 1) as its default.
    k
        For an affine intensity, in place of lambda: each draw has lambda = k / sqrt(c), or
        k / sqrt(d) if c is 0.
    jump_rate, p_up, mean_up, mean_down
        An affine intensity's jumps under the pricing measure; by default the real-world ones.
    """

    groups: tuple[Whole, ...] = ()
    k: Number | None = None
    jump_rate: NonNegative | None = None
    p_up: Annotated[NonNegative, Field(le=1)] | None = None
    mean_up: Annotated[NonNegative, Field(lt=1)] | None = None
    mean_down: Annotated[NonNegative, Field(lt=1)] | None = None

    @model_validator(mode="after")
    def _one_price_of_risk(self) -> Self:
        if self.k is not None and self.market_price_of_risk is not None:
            raise ValueError("give 'market_price_of_risk' or 'k', not both")
        if len(set(self.groups)) < len(self.groups):
            raise ValueError("'groups' names a group twice")
        return self

    @property
    def _given(self) -> tuple[float, ...] | None:
        return self.market_price_of_risk if self.k is None else (self.k,)

    def _in_own_units(self, dynamics: Dynamics) -> Dynamics:
        terms = self.model_dump(include=set(_MODEL_OF_TERM), exclude_defaults=True)
        if foreign := [name for name in terms if name not in dynamics.pricing_terms]:
            raise InputError(f"{foreign[0]!r} is for {_MODEL_OF_TERM[foreign[0]]}")
        return dynamics.with_pricing_terms(terms)

    def _bases(self, dynamics: Dynamics, quoted: Sequence[Index] = ()) -> list[Floats]:
        bases, given = super()._bases(dynamics, quoted), self.market_price_of_risk
        if self.groups and given and len(given) not in (1, len(bases[0])):
            raise InputError(
                f"these 'groups' need {len(bases[0])} prices of risk, not {len(given)}"
            )
        return bases

    def _takes(self, sizes: list[int]) -> str:
        advice = "; for one lambda to each of several groups, list their first years in 'groups'"
        return super()._takes(sizes) + advice * (len(sizes) > 1)
