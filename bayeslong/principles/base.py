"""The base class of the pricing principles, and the results that a principle returns.

Throughout this package X is the present value of a claim along one path, notional included. A
*batch* is one of the distributions that a `PathDistribution` prices side by side: a single
posterior draw, or several draws pooled into a predictive distribution.
"""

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
    """The parameters that a principle used in each batch, whether given or fitted to quotes.

    Attributes
    ----------
    parameters
        The (batch,) values of each parameter and of each measure of fit, by output name.
    flags
        For each flag's code, such as "no_root", a (batch,) mask of where it is raised.
    """

    parameters: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class PrincipleResult:
    """The prices and diagnostics that one principle gives to some claims.

    Attributes
    ----------
    values : (claim, batch)
        The prices, notional included.
    calibration
        The principle's parameters, and the flags that concern every claim.
    quantities
        Further (claim, batch) results by output name, such as "capital".
    flags
        For each flag's code, a (claim, batch) mask of where it is raised.
    dynamics
        The dynamics under the pricing measure, if the prices are plain means under them.
    break_even
        By the position of each claim that has a fixed leg, the (batch,) present value of the rise
        in that leg at which the price is zero. A translation-invariant principle can omit it.
    """

    values: Floats
    calibration: Calibration = field(default_factory=Calibration)
    quantities: dict[str, Floats] = field(default_factory=dict)
    flags: dict[str, Bools] = field(default_factory=dict)
    dynamics: Dynamics | None = None
    break_even: dict[int, Floats] = field(default_factory=dict)

    def flags_of_claim(self, position: int) -> dict[str, Bools]:
        """Return the (batch,) flags of the claim at a position, merged with the calibration's."""
        flags = dict(self.calibration.flags)
        for code, raised in self.flags.items():
            flags[code] = raised[position] | flags.get(code, False)
        return flags


def stack_flags(flags: Sequence[dict[str, Bools]]) -> dict[str, Bools]:
    """Stack the (batch,) flags of several claims or dates along a new first axis."""
    return {code: np.array([entry[code] for entry in flags]) for code in flags[0]}


def merge_flags(stacked: dict[str, Bools]) -> dict[str, Bools]:
    """Reduce stacked flags to (batch,) ones, raised wherever any claim or date raises them."""
    return {code: raised.max(axis=0) for code, raised in stacked.items()}


class Principle(Spec):
    """A rule that turns the distribution of a payoff into a price.

    To add your own, subclass this, declare its parameters as annotated fields, and write `value`.
    Like the built-in principles, it is then applied within every posterior draw, which gives the
    posterior of the price, and once to the pooled draws, which gives the predictive price.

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
    #: Whether results include an instrument's `statistics`, such as a probability of attachment.
    reports_statistics: ClassVar[bool] = False

    def value(self, payoff: Floats) -> Floats:
        """Return one price for each row of equally likely present values.

        For a `par_rate` the method is called again, with other fixed legs, until the price is zero.
        Of the built-in principles only `SharpeRatio` is written this way: pass the others to
        `price`.

        Parameters
        ----------
        payoff : (row, path) array
            Present values, notional included. A row holds the paths of one posterior draw, or of
            several pooled draws. The method may sort or change the array in place.

        Returns
        -------
        (row,) array
            The prices. Each should depend on its own row alone.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeslong as bl
        >>> bl.SharpeRatio(ratio=0.5).value(np.array([[1.0, 3.0], [2.0, 2.0]]))
        array([2.5, 2. ])
        """
        raise InputError(f"{type(self).__name__} should define value(self, payoff)")

    @property
    def uses_quotes(self) -> bool:
        """Whether the principle has a parameter that is left to be calibrated to quotes."""
        return False

    @property
    def holdings(self) -> tuple[Contract, ...]:
        """The contracts that a party already owes. `apply` gets their claims in its `market`."""
        return ()

    @property
    def absolute_risk_aversion(self) -> float | None:
        """The party's risk aversion per unit of money, or None if the principle has no utility."""
        return None

    def supports_dynamics(self, dynamics: Dynamics) -> bool:
        """Tell whether the principle is defined for a model's dynamics."""
        return True

    def supports_claim(self, claim: Claim) -> bool:
        """Tell whether the principle is defined for a claim."""
        return True

    def assumptions(self, dynamics: Dynamics) -> Iterator[str]:
        """Yield notes for the user on how the principle is applied to a model's dynamics."""
        yield from ()

    def describe_direction(self, dynamics: Dynamics, quoted: Sequence[Claim]) -> str | None:
        """Return a sentence on how the price of risk is shared among a model's factors.

        `quoted` are the quoted claims. Return None if there is no choice to describe.
        """
        return None

    def apply(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        """Calibrate to the market and price the claims, in each batch of the distribution.

        By default each claim's simulated present values are passed to `value`. A principle that
        needs more than those, such as quotes or the dynamics, overrides this method.
        """
        values, break_even = [], {}
        for position, claim in enumerate(claims):
            (payoff,) = distribution.sample([claim])
            # Each call gets an array of its own, which it may sort or change in place.
            prices = self.value(payoff.copy())
            if np.shape(prices) != (distribution.batch_count,):
                raise InputError(
                    "value(payoff) should reduce the last axis: one price for each row"
                )
            values.append(prices)
            if claim.fixed_leg is not None:
                break_even[position] = break_even_of_payoff(
                    self.value, distribution, claim, payoff, prices
                )
        return PrincipleResult(np.array(values), break_even=break_even)

    def schedules(
        self,
        distribution: PathDistribution,
        claim: Claim,
        market: Market,
        equilibrium: tuple[float, float],
    ) -> dict[str, Floats]:
        """Return the supply and demand curves of a claim, or an empty dict if there are none.

        The distribution has one batch, and the curves pass through the `equilibrium`, a quantity
        and a price. The result holds the quantities, "traded", and the "bid" and "ask" at each.
        """
        return {}
