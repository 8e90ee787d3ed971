"""What a pricing principle is given, and what it returns."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Spec
from bayeslong.core.types import Bools, Floats
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.break_even import break_even_of_payoff


@dataclass(frozen=True, eq=False)
class Calibration:
    """A principle's `parameters`, and the batches that each of the `flags` marks, by batch."""

    parameters: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A principle's results: `values`, further `quantities` and `flags`, by (claim, batch).

    If the values are plain means under some `dynamics`, those are given too. A principle that is
    not translation invariant gives, by the position of each claim that has a fixed leg, its
    `break_even`: the present value of the rise in that leg at which its price is zero.
    """

    values: Floats
    calibration: Calibration = field(default_factory=Calibration)
    quantities: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)
    dynamics: Dynamics | None = None
    break_even: dict[int, Floats] = field(default_factory=dict)

    def marks(self, claim: int) -> dict[str, Bools]:
        """Return the batches that each flag marks, for one claim and for the calibration."""
        fit = self.calibration.flags
        return fit | {code: own[claim] | fit.get(code, False) for code, own in self.flags.items()}


class Principle(Spec):
    """A rule that turns the distribution of a payoff into a price.

    To add your own, subclass this, declare its parameters as fields, and write `value`. It is
    then applied within every draw and once to the pooled draws, like the built-in ones.

    Examples
    --------
    >>> class StandardDeviation(Principle):
    ...     loading: float
    ...     def value(self, payoff):
    ...         return payoff.mean(axis=-1) + self.loading * payoff.std(axis=-1)
    >>> StandardDeviation(loading=0.25).kind
    'standard_deviation'
    """

    #: Whether the principle works on simulated paths, and so cannot use an exact engine.
    needs_paths: ClassVar[bool] = True
    #: Whether all prices are means under one measure, so that an option has an implied volatility.
    is_linear: ClassVar[bool] = False
    #: Whether its rows include an instrument's `statistics`, such as a probability of attachment.
    reports_statistics: ClassVar[bool] = False

    def value(self, payoff: Floats) -> Floats:
        """Return one price for each row of equally likely present values, notional included.

        Each row's price should depend on that row alone. For a `par_rate` the method is called
        again, with other fixed legs, until the price is zero.
        """
        raise InputError(f"{type(self).__name__} should define value(self, payoff)")

    @property
    def uses_quotes(self) -> bool:
        """Whether a parameter is left to be calibrated."""
        return False

    @property
    def holdings(self) -> tuple[Contract, ...]:
        """The contracts among the parameters, whose claims the market then holds."""
        return ()

    @property
    def absolute_risk_aversion(self) -> float | None:
        """The party's risk aversion per unit of money, if the principle judges by a utility."""
        return None

    def suits(self, dynamics: Dynamics) -> bool:
        """Tell whether the principle has a meaning for a model."""
        return True

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        """Say what the user should know about how it is applied."""
        yield from ()

    def describe_direction(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> str | None:
        """Say how the price of risk is shared among a model's factors, if that takes a choice."""
        return None

    def accepts(self, claim: Claim) -> bool:
        """Tell whether the principle has a meaning for a claim."""
        return True

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> Outcome:
        """Calibrate to the market and price the claims, in each batch of the distribution."""
        values, break_even = [], {}
        for i, claim in enumerate(claims):
            (payoff,) = distribution.sample([claim])
            # Each call gets an array of its own, which it may sort or change in place.
            values.append(self.value(payoff.copy()))
            if np.shape(values[i]) != (distribution.batch_count,):
                raise InputError(
                    "value(payoff) should reduce the last axis: one price for each row"
                )
            if claim.fixed_leg is not None:
                break_even[i] = break_even_of_payoff(
                    self.value, distribution, claim, payoff, values[i]
                )
        return Outcome(np.array(values), break_even=break_even)

    def schedules(
        self,
        distribution: PathDistribution,
        claim: Claim,
        market: Market,
        equilibrium: tuple[float, float],
    ) -> dict[str, Floats]:
        """Return any supply and demand curves through an `equilibrium` quantity and price."""
        return {}
