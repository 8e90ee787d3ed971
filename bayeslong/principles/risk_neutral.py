"""Risk-neutral valuation by a change of drift (Cairns, Blake and Dowd, 2006)."""

from collections.abc import Sequence

import numpy as np
from pydantic import field_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Vector
from bayeslong.core.types import Floats
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import price_under


class RiskNeutral(Principle):
    """The mean present value once a market price of risk has moved the trend of mortality.

    The factors' drift becomes `drift` - C lambda. C is the lower Cholesky factor of `cov`,
    so lambda is in standard deviations a year, and a positive one lowers mortality (Leung, Fung
    and O'Hare, eq. 5).

    Parameters
    ----------
    market_price_of_risk
        Lambda: one number for each factor, or a single one that multiplies `direction`. If left
        out it is calibrated, by least squares when there are more quotes than unknowns.
    direction
        Makes lambda one number times this vector. It is all ones by default when there are
        fewer quotes than factors.
    """

    market_price_of_risk: Vector | None = None
    direction: Vector | None = None

    @field_validator("direction")
    @classmethod
    def _not_zero(cls, direction: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if direction is not None and not any(direction):
            raise ValueError("should not be all zeros")
        return direction

    @property
    def uses_quotes(self) -> bool:
        return self.market_price_of_risk is None

    def apply(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        given = self.market_price_of_risk
        if given is not None:
            lambdas = np.tile(given @ self._basis(law, free=len(given)), (law.groups, 1))
            return Outcome(law.mean(claims, _measure(law, lambdas)), Calibration(_named(lambdas)))
        basis = self._basis(law, free=len(market))
        basis = basis / np.abs(basis).max()
        return price_under(
            lambda part, point: _measure(part, point @ basis),
            law,
            claims,
            market,
            size=len(basis),
            name=lambda point: _named(point @ basis),
        )

    def _basis(self, law: Law, free: int) -> Floats:
        """Return the rows that lambda combines, when `free` numbers are there to settle it."""
        factors, given = law.walk.factors, self.market_price_of_risk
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


def _measure(law: Law, lambdas: Floats) -> Measure:
    priced = np.arange(len(law.innovations)) >= law.walk.gap
    return Measure(shift=-law.by_draw(lambdas)[:, None, :] * priced[:, None])


def _named(lambdas: Floats) -> dict[str, Floats]:
    return {f"market_price_of_risk[{i}]": column for i, column in enumerate(lambdas.T)}
