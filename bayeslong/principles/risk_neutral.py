"""Risk-neutral valuation by a change of drift (Cairns, Blake and Dowd, 2006)."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import NonNegative, Number, Positive, Vector, Whole
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.affine.process import JUMP_TERMS
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.claims import Claim, Market
from bayeslong.dynamics.indices import Index
from bayeslong.dynamics.law import Law, Measure
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import COARSE_POINTS, RMS_MISFIT, per_unit, price_under
from bayeslong.principles.identification import Identification
from bayeslong.principles.solver import differences


class RiskNeutral(Principle):
    """The mean present value once a market price of risk has moved the trend of mortality.

    The drift of period factors becomes `drift` - C lambda. C is the lower Cholesky factor of
    `cov`, so lambda is in standard deviations a year (Leung, Fung and O'Hare, eq. 5). In an affine
    intensity a becomes a - c lambda, and b becomes b - d lambda (Bravo and Nunes, eq. 54 and 55).
    Each factor of the multi-cohort model loses the drift sigma lambda (Xu, Sherris and Ziveyi, eq.
    8). A positive lambda always lowers mortality.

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
    groups: tuple[Whole, ...] = ()
    direction: Vector | None = None
    prior_sd: Literal[False] | Positive | None = None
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
        if len(set(self.groups)) < len(self.groups):
            raise ValueError("'groups' names a group twice")
        if self.prior_sd and not self.uses_quotes:
            raise ValueError("'prior_sd' is for a calibration, and the price of risk is given")
        return self

    @property
    def uses_quotes(self) -> bool:
        return self.market_price_of_risk is None and self.k is None

    def apply(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        given = self.market_price_of_risk if self.k is None else (self.k,)
        if given is None:
            return self._calibrate(law, claims, market)
        lambdas = np.tile(given @ self._basis(law.dynamics, len(given)), (law.groups, 1))
        priced = self._priced(law, lambdas)
        values = law.mean(claims, Measure(priced))
        return Outcome(values, Calibration(_named(law, priced)), dynamics=priced)

    def _calibrate(self, law: Law, claims: Sequence[Claim], market: Market) -> Outcome:
        quoted = [index for claim in market.claims for index in claim.reads]
        basis = self._basis(law.dynamics, len(market), quoted)
        basis = basis / np.abs(basis).max()

        def priced(part: Law, point: Floats) -> Dynamics:
            scale = part.by_group(part.dynamics.risk_per_unit).clip(min=1e-100)
            return self._priced(part, point @ basis / scale[:, None])

        prior_sd = law.dynamics.prior_sd_of_risk if self.prior_sd is None else self.prior_sd
        outcome, point = price_under(
            lambda part, point: Measure(priced(part, point)),
            law,
            claims,
            market,
            size=len(basis),
            name=lambda point: _named(law, priced(law, point)),
            prior_sd=prior_sd or None,
        )
        if len(market) > len(basis) > 1:
            outcome = _assessed(outcome, law, market, priced, point, basis, prior_sd or 1.0)
        if prior_sd:
            outcome.calibration.flags["beyond_prior"] = np.abs(point).max(axis=1) > 2 * prior_sd
        if self.prior_sd and len(market) <= len(basis):
            outcome.calibration.flags["prior_unused"] = np.ones(law.groups, dtype=bool)
        return replace(outcome, dynamics=priced(law, point))

    def _priced(self, law: Law, lambdas: Floats) -> Dynamics:
        jumps = self.model_dump(include=set(JUMP_TERMS), exclude_none=True)
        return law.dynamics.priced(law.by_draw(lambdas), as_k=self.k is not None, **jumps)

    def _basis(self, dynamics: Dynamics, free: int, quoted: Sequence[Index] = ()) -> Floats:
        """Return the rows that lambda combines, when `free` numbers are there to settle it."""
        given, named = self.market_price_of_risk, dynamics.risk_bases(groups=self.groups)
        stated = {len(basis): basis for basis in named}
        has = f"the model has {min(stated)} factor{'s' * (min(stated) > 1)}"
        if len(named) > 1:
            has += "; for one lambda to each of several groups, list their first years in 'groups'"
        if self.groups and given and len(given) > 1 and len(given) != len(named[0]):
            raise InputError(
                f"these 'groups' need {len(named[0])} prices of risk, not {len(given)}"
            )
        if self.direction is not None and len(self.direction) not in stated:
            raise InputError(f"'direction' has {len(self.direction)} entries, but {has}")
        if given is not None and len(given) not in (1, *stated):
            raise InputError(f"'market_price_of_risk' has {len(given)} entries, but {has}")
        if self.direction is None:
            able = (
                basis for basis in dynamics.risk_bases(quoted, self.groups) if len(basis) <= free
            )
            return next(able, np.ones((1, dynamics.risks)))
        if given is not None and len(given) > 1:
            raise InputError("beside 'direction', 'market_price_of_risk' should be one number")
        return np.array([self.direction]) @ stated[len(self.direction)]


def _assessed(
    outcome: Outcome,
    law: Law,
    market: Market,
    priced: Callable[[Law, Floats], Dynamics],
    point: Floats,
    basis: Floats,
    prior_sd: float,
) -> Outcome:
    """Add to a least-squares calibration how well the quotes identify each price of risk."""
    coarse, fit = law.thinned(COARSE_POINTS), outcome.calibration

    def errors(at: Floats, groups: Ints) -> Floats:
        return per_unit(market, coarse.mean(market.claims, Measure(priced(coarse, at))))

    everyone = np.arange(law.groups)
    slopes = differences(errors, point, everyone, errors(point, everyone))
    found = Identification.of(slopes, fit.parameters[RMS_MISFIT] / prior_sd)
    names = [name.replace("market_price_of_risk", "resolution") for name in fit.parameters]
    figures = dict(zip(names, (found.resolution @ basis).T, strict=False))
    figures["condition_number"] = found.condition_number
    flags = fit.flags | {"weakly_identified": found.is_weak & fit.flags["misfit"]}
    return replace(outcome, calibration=Calibration(fit.parameters | figures, flags))


def _named(law: Law, priced: Dynamics) -> dict[str, Floats]:
    return {name: law.by_group(values) for name, values in priced.prices_of_risk.items()}
