"""The base class of `RiskNeutral` and `Esscher`, which price by changing the drift of mortality.

It decides which prices of risk are free, given the model, the quotes and the user's `direction`.
`risk_parameterisation` turns that choice into parameters, and `calibration` fits them.

Among the array axes here, a *risk* is an entry of the price of risk that the model's dynamics take.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Final, Literal, Self

import numpy as np
from pydantic import field_validator, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Positive, Vector
from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.base import Principle
from bayeslong.principles.calibration import calibrate_and_price
from bayeslong.principles.identification import add_identification, coarse_quote_errors
from bayeslong.principles.result import Calibration, PrincipleResult
from bayeslong.principles.risk_parameterisation import (
    RiskParameterisation,
    indices_read_by,
    mean_prices_of_risk,
    parameterise_by_basis,
    parameterise_minimally,
)

MINIMAL: Final = "minimal"
# In standard deviations a year. A Sharpe ratio of 1 is already high.
_LARGE_PRICE_OF_RISK = 3.0


class DriftChange(Principle):
    """The mean present value under dynamics with a market price of risk, given or calibrated.

    A subclass sets the units of the price of risk, lambda, in `_convert_units`, and documents the
    fields in those units.
    """

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True

    market_price_of_risk: Vector | None = None
    direction: Literal["minimal"] | Vector | None = None
    prior_sd: Literal[False] | Positive | None = None

    @field_validator("direction", mode="wrap")
    @classmethod
    def _check_direction(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        """Refuse a direction that is neither "minimal" nor a non-zero vector."""
        try:
            direction = validate(given)
        except ValueError:
            raise ValueError(f"should be {MINIMAL!r} or a list of numbers, not {given!r}") from None
        if isinstance(direction, tuple) and not any(direction):
            raise ValueError("should not be all zeros")
        return direction

    @model_validator(mode="after")
    def _check_calibration_options(self) -> Self:
        """Refuse a `prior_sd` or the "minimal" direction if the price of risk is given."""
        if self._given_price_of_risk is None:
            return self
        if self.prior_sd:
            raise ValueError("'prior_sd' is for a calibration, and the price of risk is given")
        if self.direction == MINIMAL:
            raise ValueError(
                f"direction = {MINIMAL!r} is found from the quotes, and the price of risk is given"
            )
        return self

    @property
    def uses_quotes(self) -> bool:
        return self._given_price_of_risk is None

    def supports_dynamics(self, dynamics: Dynamics) -> bool:
        return bool(dynamics.prices_of_risk)

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        given = self._given_price_of_risk
        if given is None or len(given) > 1 or not self.supports_dynamics(dynamics):
            return
        has_direction = self.direction is not None or dynamics.conventional_direction is not None
        if has_direction or not any(given):
            return
        factors = self._factor_count(dynamics)
        if factors > 1:
            yield (
                f"One market_price_of_risk is applied to each of the model's {factors} factors, so "
                "prices depend on the factors' order and signs. Give one for each factor, or a "
                "'direction'."
            )

    def describe_direction(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> str | None:
        factors = self._factor_count(dynamics)
        if isinstance(self.direction, tuple):
            direction = _format_vector(self.direction)
            return f"The price of risk is a multiple of the given direction, {direction}."
        if factors == 1:
            return None
        if self._uses_minimal_direction(dynamics, quoted):
            return (
                f"The quotes do not settle all {factors} prices of risk, so the direction is "
                f'"{MINIMAL}": the price of risk is the smallest, in standard deviations, that '
                "fits them."
            )
        if self._constraint_count(dynamics, quoted) >= factors:
            return f"Each of the {factors} factors has its own price of risk."
        if dynamics.conventional_direction is None:
            direction = _format_vector([1] * factors)
            return f"The price of risk is a multiple of the direction {direction}."
        description = (
            "The price of risk is a multiple of the model's conventional direction, "
            f"{_format_vector(dynamics.conventional_direction)}."
        )
        if self.uses_quotes:
            description += f' With direction = "{MINIMAL}" it is the smallest that fits the quotes.'
        return description

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        given = self._given_price_of_risk
        if given is None:
            return self._calibrate_and_price(distribution, claims, market)
        real_world = distribution.dynamics
        price_of_risk = given @ self._choose_basis(real_world, len(given))
        in_every_draw = np.tile(price_of_risk, (len(real_world), 1))
        dynamics = self._convert_units(real_world).change_measure(in_every_draw)
        values = distribution.mean(claims, Measure(dynamics))
        calibration = Calibration(mean_prices_of_risk(distribution, dynamics))
        return PrincipleResult(values, calibration, dynamics=dynamics)

    @property
    def _given_price_of_risk(self) -> tuple[float, ...] | None:
        """The price of risk that the user gave, or None if it is to be calibrated."""
        return self.market_price_of_risk

    def _convert_units(self, dynamics: Dynamics) -> Dynamics:
        """Return the real-world dynamics, set to read a price of risk in this principle's units."""
        return dynamics

    def _risk_bases(self, dynamics: Dynamics, quoted: Sequence[Index] = ()) -> list[Floats]:
        """Return the bases in which the model accepts lambda, the one with most entries first.

        A basis is an (entry, risk) matrix, whose rows are weighted by the entries of lambda. If
        `quoted` indices are given, no basis has an entry that they leave undetermined.
        """
        return self._convert_units(dynamics).risk_bases(quoted)

    def _factor_count(self, dynamics: Dynamics) -> int:
        """Count the model's factors, as the entries of lambda in the model's smallest basis."""
        return len(self._risk_bases(dynamics)[-1])

    def _constraint_count(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> int:
        """Count what determines lambda: its entries if it is given, and otherwise the quotes."""
        given = self._given_price_of_risk
        return len(quoted) if given is None else len(given)

    def _describe_lengths(self, lengths: list[int]) -> str:
        """Say, for an error message, how many entries of lambda a model accepts."""
        factors = min(lengths)
        noun = "factors" if factors > 1 else "factor"
        return f"the model has {factors} {noun}"

    def _uses_minimal_direction(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> bool:
        """Tell whether the calibration takes the smallest lambda that reprices the quotes.

        It does so if the quotes leave lambda undetermined, and `direction` is "minimal", or is left
        out for a model that has no conventional direction.
        """
        if not self.uses_quotes or isinstance(self.direction, tuple):
            return False
        if self.direction is None and dynamics.conventional_direction is not None:
            return False
        risk_sources = dynamics[:1].unit_prices_of_risk(indices_read_by(quoted)).shape[1]
        return min(len(quoted), risk_sources) < self._factor_count(dynamics)

    def _choose_basis(
        self, dynamics: Dynamics, constraint_count: int, quoted: Sequence[Index] = ()
    ) -> Floats:
        """Return the (parameter, risk) matrix whose rows lambda is a combination of.

        The matrix is the user's `direction`, if that is a vector. Otherwise it is the model's
        largest basis that `constraint_count` numbers can determine, and failing that the model's
        conventional direction or a row of ones. A given lambda or direction of the wrong length is
        refused.
        """
        given = self.market_price_of_risk
        bases = self._risk_bases(dynamics)
        basis_of_length = {len(basis): basis for basis in bases}
        accepted = self._describe_lengths([len(basis) for basis in bases])
        if given is not None and len(given) not in (1, *basis_of_length):
            raise InputError(f"'market_price_of_risk' has {len(given)} entries, but {accepted}")
        if isinstance(self.direction, tuple):
            if len(self.direction) not in basis_of_length:
                raise InputError(f"'direction' has {len(self.direction)} entries, but {accepted}")
            if given is not None and len(given) > 1:
                raise InputError("beside 'direction', 'market_price_of_risk' should be one number")
            return np.array([self.direction]) @ basis_of_length[len(self.direction)]
        for basis in self._risk_bases(dynamics, quoted):
            if len(basis) <= constraint_count:
                return basis
        if dynamics.conventional_direction:
            return np.array([dynamics.conventional_direction]) @ bases[-1]
        return np.ones((1, len(bases[-1]))) @ bases[-1]

    def _parameterise(self, distribution: PathDistribution, market: Market) -> RiskParameterisation:
        """Choose the free parameters of lambda for a calibration to the market's quotes."""
        dynamics = distribution.dynamics
        if self._uses_minimal_direction(dynamics, market.claims):
            return parameterise_minimally(self._convert_units, distribution, market)
        basis = self._choose_basis(dynamics, len(market), indices_read_by(market.claims))
        return parameterise_by_basis(self._convert_units, distribution, basis)

    def _effective_prior_sd(self, dynamics: Dynamics) -> float | None:
        """Return the sd of the prior on lambda, by default the model's, or None for no prior."""
        if self.prior_sd is None:
            return dynamics.prior_sd_of_risk
        return None if self.prior_sd is False else self.prior_sd

    def _calibrate_and_price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        """Fit lambda to the quotes, and price the claims under it.

        Flags mark a lambda that is implausibly large or weakly identified, and a `prior_sd` that
        had no effect.
        """
        parameterisation = self._parameterise(distribution, market)
        parameter_count = parameterisation.parameter_count
        prior_sd = self._effective_prior_sd(distribution.dynamics)
        all_batches = np.arange(distribution.batch_count)

        def dynamics_at(point: Floats) -> Dynamics:
            return parameterisation.pricing_dynamics(distribution, point, all_batches)

        outcome, point = calibrate_and_price(
            parameterisation.pricing_measure,
            distribution,
            claims,
            market,
            parameter_count=parameter_count,
            name_parameters=lambda point: mean_prices_of_risk(distribution, dynamics_at(point)),
            prior_sd=prior_sd,
        )
        calibration = outcome.calibration
        if len(market) > parameter_count > 1:
            errors = coarse_quote_errors(parameterisation.pricing_measure, distribution, market)
            calibration = add_identification(
                calibration, errors, point, parameterisation.risk_shares, prior_sd
            )

        flags = dict(calibration.flags)
        flags["no_root"] = flags["no_root"] | ~parameterisation.converged
        if prior_sd:
            flags["beyond_prior"] = np.abs(point).max(axis=1) > 2 * prior_sd
        elif parameter_count > 1:
            flags["large_price_of_risk"] = np.abs(point).max(axis=1) > _LARGE_PRICE_OF_RISK
        if self.prior_sd and len(market) <= parameter_count:
            flags["prior_unused"] = np.ones(distribution.batch_count, dtype=bool)
        calibration = replace(calibration, flags=flags)
        return replace(outcome, calibration=calibration, dynamics=dynamics_at(point))


def _format_vector(vector: Sequence[float]) -> str:
    """Write a vector for a message, as in "(1, 0.5)"."""
    return "(" + ", ".join(f"{entry:g}" for entry in vector) + ")"
