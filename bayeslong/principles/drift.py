"""What the principles that change the drift of mortality have in common."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Positive, Vector
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import COARSE_POINTS, RMS_MISFIT, price_under, weighted
from bayeslong.principles.identification import Identification
from bayeslong.principles.solver import Function, differences

# Gives the dynamics of a law's draws at a (group, parameter) point, whose scale is about one.
_Priced = Callable[[Law, Floats], Dynamics]

# In standard deviations a year. A Sharpe ratio of 1 is already high.
_LARGE = 3.0


class DriftChange(Principle):
    """The mean present value under dynamics with a market price of risk, given or calibrated."""

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True

    market_price_of_risk: Vector | None = None
    direction: Vector | None = None
    prior_sd: Literal[False] | Positive | None = None

    @field_validator("direction")
    @classmethod
    def _not_zero(cls, direction: tuple[float, ...] | None) -> tuple[float, ...] | None:
        if direction is not None and not any(direction):
            raise ValueError("should not be all zeros")
        return direction

    @model_validator(mode="after")
    def _prior_has_a_use(self) -> Self:
        if self.prior_sd and self._given is not None:
            raise ValueError("'prior_sd' is for a calibration, and the price of risk is given")
        return self

    @property
    def uses_quotes(self) -> bool:
        return self._given is None

    def apply(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        if (given := self._given) is None:
            return self._calibrate(law, claims, market)
        lambdas = np.tile(given @ self._basis(law.dynamics, len(given)), (law.groups, 1))
        priced = self._priced(law, lambdas)
        values = law.mean(claims, Measure(priced))
        return Outcome(values, Calibration(named(law, priced)), dynamics=priced)

    @property
    def _given(self) -> tuple[float, ...] | None:
        return self.market_price_of_risk

    def _in_own_units(self, dynamics: Dynamics) -> Dynamics:
        return dynamics

    def _priced(self, law: Law, lambdas: Floats) -> Dynamics:
        return self._in_own_units(law.dynamics).priced(law.by_draw(lambdas))

    def _bases(self, dynamics: Dynamics, quoted: Sequence[Index] = ()) -> list[Floats]:
        return self._in_own_units(dynamics).risk_bases(quoted)

    def _takes(self, sizes: list[int]) -> str:
        """Say how many prices of risk the model takes."""
        return f"the model has {min(sizes)} factor{'s' * (min(sizes) > 1)}"

    def _basis(self, dynamics: Dynamics, free: int, quoted: Sequence[Index] = ()) -> Floats:
        """Return the rows that lambda combines, when `free` numbers are there to settle it."""
        given, bases = self.market_price_of_risk, self._bases(dynamics)
        stated, has = {len(b): b for b in bases}, self._takes([len(b) for b in bases])
        if self.direction is not None and len(self.direction) not in stated:
            raise InputError(f"'direction' has {len(self.direction)} entries, but {has}")
        if given is not None and len(given) not in (1, *stated):
            raise InputError(f"'market_price_of_risk' has {len(given)} entries, but {has}")
        if self.direction is None:
            able = (basis for basis in self._bases(dynamics, quoted) if len(basis) <= free)
            return next(able, bases[-1].sum(axis=0, keepdims=True))
        if given is not None and len(given) > 1:
            raise InputError("beside 'direction', 'market_price_of_risk' should be one number")
        return np.array([self.direction]) @ stated[len(self.direction)]

    def _family(self, basis: Floats) -> _Priced:
        """Scale each row of a basis so that a unit of it is a sizeable price of risk."""

        def priced(law: Law, point: Floats) -> Dynamics:
            scales = self._in_own_units(law.dynamics).risk_per_unit.T
            by_group = np.array([law.by_group(scale) for scale in scales]).T
            units = np.abs(basis * by_group[:, None]).max(axis=-1).clip(min=1e-100)
            return self._priced(law, point / units @ basis)

        return priced

    def _calibrate(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        quoted = [index for claim in market.claims for index in claim.reads]
        basis = self._basis(law.dynamics, len(market), quoted)
        priced = self._family(basis)
        prior_sd = law.dynamics.prior_sd_of_risk if self.prior_sd is None else self.prior_sd
        outcome, point = price_under(
            lambda part, point: Measure(priced(part, point)),
            law,
            claims,
            market,
            size=len(basis),
            name=lambda point: named(law, priced(law, point)),
            prior_sd=prior_sd or None,
        )
        if len(market) > len(basis) > 1:
            coarse = law.thinned(COARSE_POINTS)

            def errors(at: Floats, groups: Ints) -> Floats:
                return weighted(market, coarse.mean(market.claims, Measure(priced(coarse, at))))

            fit = assessed(outcome.calibration, errors, point, basis, prior_sd or 1.0)
            outcome = replace(outcome, calibration=fit)
        if prior_sd:
            outcome.calibration.flags["beyond_prior"] = np.abs(point).max(axis=1) > 2 * prior_sd
        elif len(basis) > 1:
            outcome.calibration.flags["large_price_of_risk"] = np.abs(point).max(axis=1) > _LARGE
        if self.prior_sd and len(market) <= len(basis):
            outcome.calibration.flags["prior_unused"] = np.ones(law.groups, dtype=bool)
        return replace(outcome, dynamics=priced(law, point))


def assessed(
    fit: Calibration, errors: Function, point: Floats, basis: Floats, prior_sd: float
) -> Calibration:
    """Add to a least-squares calibration how well its targets identify each price of risk."""
    everyone = np.arange(len(point))
    slopes = differences(errors, point, everyone, errors(point, everyone))
    found = Identification.of(slopes, fit.parameters[RMS_MISFIT] / prior_sd)
    names = [name.replace("market_price_of_risk", "resolution") for name in fit.parameters]
    figures = dict(zip(names, (found.resolution @ basis).T, strict=False))
    figures["condition_number"] = found.condition_number
    weak = found.is_weak & fit.flags.get("misfit", True)
    return Calibration(fit.parameters | figures, fit.flags | {"weakly_identified": weak})


def named(law: Law, priced: Dynamics) -> dict[str, Floats]:
    """Return each group's prices of risk by name."""
    return {name: law.by_group(values) for name, values in priced.prices_of_risk.items()}
