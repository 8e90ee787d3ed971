"""Risk-neutral valuation by a change of drift (Cairns, Blake and Dowd, 2006)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import NonNegative, Number, Vector
from bayeslong.core.types import Floats
from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import price_under


class RiskNeutral(Principle):
    """The mean present value once a market price of risk has moved the trend of mortality.

    The drift of period factors becomes `drift` - C lambda. C is the lower Cholesky factor of
    `cov`, so lambda is in standard deviations a year (Leung, Fung and O'Hare, eq. 5). In an affine
    intensity a becomes a - c lambda, and b becomes b - d lambda (Bravo and Nunes, eq. 54 and 55).
    Either way a positive lambda lowers mortality.

    Parameters
    ----------
    market_price_of_risk
        Lambda: one number for each factor, or a single one that multiplies `direction`. If left
        out it is calibrated, by least squares when there are more quotes than unknowns.
    direction
        Makes lambda one number times this vector. It is all ones by default when there are
        fewer quotes than factors.
    k
        For an affine intensity, in place of lambda: each draw has lambda = k / sqrt(c), or
        k / sqrt(d) if c is 0.
    jump_rate, p_up, mean_up, mean_down
        An affine intensity's jumps under the pricing measure; by default the real-world ones.
    """

    needs_paths: ClassVar[bool] = False

    market_price_of_risk: Vector | None = None
    direction: Vector | None = None
    k: Number | None = None
    jump_rate: NonNegative | None = None
    p_up: Annotated[NonNegative, Field(le=1)] | None = None
    mean_up: Annotated[NonNegative, Field(lt=1)] | None = None
    mean_down: Annotated[NonNegative, Field(lt=1)] | None = None

    @field_validator("direction")
    @classmethod
    def _not_zero(cls, direction: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if direction is not None and not any(direction):
            raise ValueError("should not be all zeros")
        return direction

    @model_validator(mode="after")
    def _one_price_of_risk(self) -> Self:
        if self.k is not None and self.market_price_of_risk is not None:
            raise ValueError("give 'market_price_of_risk' or 'k', not both")
        return self

    @property
    def uses_quotes(self) -> bool:
        return self.market_price_of_risk is None and self.k is None

    def apply(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        given = self.market_price_of_risk if self.k is None else (self.k,)
        if given is None:
            return self._calibrate(law, claims, market)
        lambdas = np.tile(given @ self._basis(law, free=len(given)), (law.groups, 1))
        priced = self._priced(law, lambdas)
        values = law.mean(claims, Measure(priced))
        return Outcome(values, Calibration(_named(law, priced)), dynamics=priced)

    def _calibrate(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        basis = self._basis(law, free=len(market))
        basis = basis / np.abs(basis).max()

        def priced(part: Law, point: Floats) -> Dynamics:
            scale = part.by_group(part.dynamics.risk_per_unit).clip(min=1e-100)
            return self._priced(part, point @ basis / scale[:, None])

        outcome, point = price_under(
            lambda part, point: Measure(priced(part, point)),
            law,
            claims,
            market,
            size=len(basis),
            name=lambda point: _named(law, priced(law, point)),
        )
        return replace(outcome, dynamics=priced(law, point))

    def _priced(self, law: Law, lambdas: Floats) -> Dynamics:
        jumps = self.model_dump(include=set(JUMP_TERMS), exclude_none=True)
        return law.dynamics.priced(law.by_draw(lambdas), as_k=self.k is not None, **jumps)

    def _basis(self, law: Law, free: int) -> Floats:
        """Return the rows that lambda combines, when `free` numbers are there to settle it."""
        factors, given = law.dynamics.risks, self.market_price_of_risk
        has = f"the model has {factors} factor{'s' * (factors > 1)}"
        if self.direction is not None and len(self.direction) != factors:
            raise InputError(f"'direction' has {len(self.direction)} entries, but {has}")
        if given is not None and len(given) not in (1, factors):
            raise InputError(f"'market_price_of_risk' has {len(given)} entries, but {has}")
        if self.direction is None:
            return np.eye(factors) if free >= factors else np.ones((1, factors))
        if given is not None and len(given) > 1:
            raise InputError("beside 'direction', 'market_price_of_risk' should be one number")
        return np.array([self.direction])


def _named(law: Law, priced: Dynamics) -> dict[str, Floats]:
    return {name: law.by_group(values) for name, values in priced.prices_of_risk.items()}
