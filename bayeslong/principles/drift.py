"""What the principles that change the drift of mortality have in common."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Final, Literal, NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Positive, Vector
from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.dynamics.indices import Index
from bayeslong.engine.claims import Claim, Market
from bayeslong.engine.distribution import Measure, PathDistribution
from bayeslong.principles.base import Calibration, Outcome, Principle
from bayeslong.principles.calibration import COARSE_POINTS, RMS_MISFIT, price_under, weighted
from bayeslong.principles.identification import Identification
from bayeslong.principles.minimal import minimal_directions
from bayeslong.principles.solver import Function, differences

MINIMAL: Final = "minimal"
# In standard deviations a year. A Sharpe ratio of 1 is already high.
_LARGE = 3.0


class RiskFamily(NamedTuple):
    """The prices of risk among which a calibration searches.

    Attributes
    ----------
    size
        The number of parameters. A parameter of 1 is a sizeable price of risk.
    priced
        Takes the distribution of some batches, a (batch, parameter) point and the batches' positions in the
        whole distribution, and returns their dynamics under that price of risk.
    shares : (parameter, risk), or (batch, parameter, risk)
        How far each parameter stands for each price of risk.
    found : (batch,)
        Whether the search for the family itself succeeded, if it took one.
    """

    size: int
    priced: Callable[[PathDistribution, Floats, Ints], Dynamics]
    shares: Floats
    found: Bools


class DriftChange(Principle):
    """The mean present value under dynamics with a market price of risk, given or calibrated."""

    needs_paths: ClassVar[bool] = False
    is_linear: ClassVar[bool] = True

    market_price_of_risk: Vector | None = None
    direction: Literal["minimal"] | Vector | None = None
    prior_sd: Literal[False] | Positive | None = None

    @field_validator("direction", mode="wrap")
    @classmethod
    def _is_a_direction(cls, given: Any, validate: Callable[[Any], Any]) -> Any:
        try:
            direction = validate(given)
        except ValueError:
            raise ValueError(f"should be {MINIMAL!r} or a list of numbers, not {given!r}") from None
        if isinstance(direction, tuple) and not any(direction):
            raise ValueError("should not be all zeros")
        return direction

    @model_validator(mode="after")
    def _calibration_terms_have_a_use(self) -> Self:
        if self.prior_sd and self._given is not None:
            raise ValueError("'prior_sd' is for a calibration, and the price of risk is given")
        if self.direction == MINIMAL and self._given is not None:
            raise ValueError(
                f"direction = {MINIMAL!r} is found from the quotes, and the price of risk is given"
            )
        return self

    @property
    def uses_quotes(self) -> bool:
        return self._given is None

    def suits(self, dynamics: Dynamics) -> bool:
        return bool(dynamics.prices_of_risk)

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        if self._given is None or len(self._given) > 1 or not self.suits(dynamics):
            return
        has_direction = self.direction is not None or dynamics.conventional_direction is not None
        if any(self._given) and not has_direction and (count := self._factors(dynamics)) > 1:
            yield (
                f"One market_price_of_risk is applied to each of the model's {count} factors, so "
                "prices depend on the factors' order and signs. Give one for each factor, or a "
                "'direction'."
            )

    def describe_direction(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> str | None:
        factors = self._factors(dynamics)
        if isinstance(self.direction, tuple):
            given = _written(self.direction)
            return f"The price of risk is a multiple of the given direction, {given}."
        if factors == 1:
            return None
        if self._is_minimal(dynamics, quoted):
            return (
                f"The quotes do not settle all {factors} prices of risk, so the direction is "
                f'"{MINIMAL}": the price of risk is the smallest, in standard deviations, that '
                "fits them."
            )
        if self._numbers_known(dynamics, quoted) >= factors:
            return f"Each of the {factors} factors has its own price of risk."
        if dynamics.conventional_direction is None:
            return f"The price of risk is a multiple of the direction {_written([1] * factors)}."
        described = (
            "The price of risk is a multiple of the model's conventional direction, "
            f"{_written(dynamics.conventional_direction)}."
        )
        if self.uses_quotes:
            return (
                f'{described} With direction = "{MINIMAL}" it is the smallest that fits the quotes.'
            )
        return described

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        if (given := self._given) is None:
            return self._calibrate(distribution, claims, market)
        lambdas = np.tile(
            given @ self._basis(distribution.dynamics, len(given)), (len(distribution.dynamics), 1)
        )
        priced = self._priced(distribution.dynamics, lambdas)
        values = distribution.mean(claims, Measure(priced))
        return Outcome(values, Calibration(named(distribution, priced)), dynamics=priced)

    @property
    def _given(self) -> tuple[float, ...] | None:
        return self.market_price_of_risk

    def _in_own_units(self, dynamics: Dynamics) -> Dynamics:
        return dynamics

    def _priced(self, dynamics: Dynamics, lambdas: Floats) -> Dynamics:
        """Return the dynamics under a (draw, risk) price of risk."""
        return self._in_own_units(dynamics).change_measure(lambdas)

    def _bases(self, dynamics: Dynamics, quoted: Sequence[Index] = ()) -> list[Floats]:
        return self._in_own_units(dynamics).risk_bases(quoted)

    def _factors(self, dynamics: Dynamics) -> int:
        """Count the numbers that state a price of risk with no direction."""
        return len(self._bases(dynamics)[-1])

    def _numbers_known(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> int:
        """Count the numbers that are there to settle the price of risk."""
        return len(quoted) if self._given is None else len(self._given)

    def _takes(self, sizes: list[int]) -> str:
        """Say how many prices of risk the model takes."""
        return f"the model has {min(sizes)} factor{'s' * (min(sizes) > 1)}"

    def _is_minimal(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> bool:
        """Tell whether the quotes leave the price of risk open, and the smallest is to be taken."""
        if not self.uses_quotes or isinstance(self.direction, tuple):
            return False
        if self.direction is None and dynamics.conventional_direction is not None:
            return False
        sources = dynamics[:1].unit_prices_of_risk(_indices_of(quoted)).shape[1]
        return min(len(quoted), sources) < self._factors(dynamics)

    def _basis(self, dynamics: Dynamics, free: int, quoted: Sequence[Index] = ()) -> Floats:
        """Return the rows that lambda combines, when `free` numbers are there to settle it."""
        given, bases = self.market_price_of_risk, self._bases(dynamics)
        stated, has = {len(b): b for b in bases}, self._takes([len(b) for b in bases])
        if given is not None and len(given) not in (1, *stated):
            raise InputError(f"'market_price_of_risk' has {len(given)} entries, but {has}")
        if isinstance(self.direction, tuple):
            if len(self.direction) not in stated:
                raise InputError(f"'direction' has {len(self.direction)} entries, but {has}")
            if given is not None and len(given) > 1:
                raise InputError("beside 'direction', 'market_price_of_risk' should be one number")
            return np.array([self.direction]) @ stated[len(self.direction)]
        for basis in self._bases(dynamics, quoted):
            if len(basis) <= free:
                return basis
        return np.array([dynamics.conventional_direction or [1.0] * len(bases[-1])]) @ bases[-1]

    def _family_of(self, basis: Floats, distribution: PathDistribution) -> RiskFamily:
        """Return the combinations of a basis, with each row scaled to a sizeable price of risk."""

        def priced(part: PathDistribution, point: Floats, batches: Ints) -> Dynamics:
            scales = self._in_own_units(part.dynamics).risk_per_unit.T
            by_batch = np.array([part.by_batch(scale) for scale in scales]).T
            units = np.abs(basis * by_batch[:, None]).max(axis=-1).clip(min=1e-100)
            return self._priced(part.dynamics, part.by_draw(point / units @ basis))

        return RiskFamily(len(basis), priced, basis, np.ones(distribution.batch_count, dtype=bool))

    def _minimal_family(self, distribution: PathDistribution, market: Market) -> RiskFamily:
        """Return the prices of risk that have no part to which the quotes are blind."""
        own = self._in_own_units(distribution.dynamics)
        directions = own.unit_prices_of_risk(_indices_of(market.claims))
        found = np.ones(distribution.batch_count, dtype=bool)
        if len(market) < directions.shape[1]:
            directions, found = minimal_directions(self._priced, distribution, market, directions)

        def priced(part: PathDistribution, point: Floats, batches: Ints) -> Dynamics:
            theirs = directions[distribution.draws_of(batches)]
            return self._priced(part.dynamics, np.einsum("dp,dpr->dr", part.by_draw(point), theirs))

        squares = (directions * own.risk_per_unit[:, None]) ** 2
        shares = squares / squares.sum(axis=-1, keepdims=True).clip(min=1e-300)
        by_batch = shares.reshape(
            distribution.batch_count, distribution.batch_size, *shares.shape[1:]
        ).mean(axis=1)
        return RiskFamily(directions.shape[1], priced, by_batch, found)

    def _calibrate(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        if self._is_minimal(distribution.dynamics, market.claims):
            family = self._minimal_family(distribution, market)
        else:
            basis = self._basis(distribution.dynamics, len(market), _indices_of(market.claims))
            family = self._family_of(basis, distribution)
        everyone = np.arange(distribution.batch_count)
        prior_sd = (
            distribution.dynamics.prior_sd_of_risk if self.prior_sd is None else self.prior_sd
        )
        outcome, point = price_under(
            lambda part, point, batches: Measure(family.priced(part, point, batches)),
            distribution,
            claims,
            market,
            size=family.size,
            name=lambda point: named(distribution, family.priced(distribution, point, everyone)),
            prior_sd=prior_sd or None,
        )
        if len(market) > family.size > 1:
            coarse = distribution.thinned(COARSE_POINTS)

            def errors(at: Floats, batches: Ints) -> Floats:
                measure = Measure(family.priced(coarse, at, batches))
                return weighted(market, coarse.mean(market.claims, measure))

            fit = assessed(outcome.calibration, errors, point, family.shares, prior_sd or 1.0)
            outcome = replace(outcome, calibration=fit)
        flags = outcome.calibration.flags
        flags["no_root"] = flags["no_root"] | ~family.found
        if prior_sd:
            flags["beyond_prior"] = np.abs(point).max(axis=1) > 2 * prior_sd
        elif family.size > 1:
            flags["large_price_of_risk"] = np.abs(point).max(axis=1) > _LARGE
        if self.prior_sd and len(market) <= family.size:
            flags["prior_unused"] = np.ones(distribution.batch_count, dtype=bool)
        return replace(outcome, dynamics=family.priced(distribution, point, everyone))


def assessed(
    fit: Calibration, errors: Function, point: Floats, shares: Floats, prior_sd: float
) -> Calibration:
    """Add to a least-squares calibration how well its targets identify each price of risk.

    The `shares` are those of the `RiskFamily` that the `point` belongs to.
    """
    everyone = np.arange(len(point))
    slopes = differences(errors, point, everyone, errors(point, everyone))
    found = Identification.of(slopes, fit.parameters[RMS_MISFIT] / prior_sd)
    names = [name.replace("market_price_of_risk", "resolution") for name in fit.parameters]
    figures = dict(zip(names, (found.resolution[:, None] @ shares)[:, 0].T, strict=False))
    figures["condition_number"] = found.condition_number
    weak = found.is_weak & fit.flags.get("misfit", True)
    return Calibration(fit.parameters | figures, fit.flags | {"weakly_identified": weak})


def named(distribution: PathDistribution, priced: Dynamics) -> dict[str, Floats]:
    """Return each batch's prices of risk by name."""
    return {name: distribution.by_batch(values) for name, values in priced.prices_of_risk.items()}


def _indices_of(claims: Sequence[Claim]) -> list[Index]:
    return [index for claim in claims for index in claim.reads]


def _written(direction: Sequence[float]) -> str:
    return "(" + ", ".join(f"{entry:g}" for entry in direction) + ")"
