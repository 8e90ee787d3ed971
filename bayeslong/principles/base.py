"""The base class of the pricing principles.

Throughout this package X is the present value of a claim along one path, notional included. A
*batch* is one of the distributions that a `PathDistribution` prices side by side: a single
posterior draw, or several draws pooled into a predictive distribution.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import model_validator

from bayeslong.core.errors import InputError
from bayeslong.core.spec import Spec
from bayeslong.core.types import Floats, Ints
from bayeslong.dynamics.base import Dynamics
from bayeslong.engine.claims import Claim, Contract, Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.break_even import break_even_of_payoff
from bayeslong.principles.parameter_search import calibrate_scale, calibrate_within_bounds
from bayeslong.principles.parameters import CALIBRATED, declared_bounds
from bayeslong.principles.result import Calibration, PrincipleResult

# NumPy's messages have one of these when an array is used as if it were a number.
_WORDS_OF_SHAPE_ERRORS = "broadcast", "truth value", "scalar", "__round__"
# A row's price may move by this share of its sd when it is priced alone, as a solver's result can.
_ROW_TOLERANCE = 1e-4
_ROUNDING = 1e-9


class Principle(Spec):
    """A rule that turns the distribution of a payoff into a price.

    To add your own, subclass this, declare its parameters as annotated fields, and write `value`.
    Like the built-in principles, it is then applied within every posterior draw, which gives the
    posterior of the price, and once to the pooled draws, which gives the predictive price. A
    parameter whose default is `Calibrated` is fitted to the quotes unless it is given.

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

    @model_validator(mode="before")
    @classmethod
    def _read_requests_to_calibrate(cls, terms: dict[str, Any]) -> dict[str, Any]:
        """Replace the word "calibrated" by None, in the fields that can be calibrated."""
        words = {name: value for name, value in terms.items() if isinstance(value, str)}
        requested = [name for name in declared_bounds(cls) if words.get(name) == CALIBRATED]
        return terms | dict.fromkeys(requested)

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
            The prices. Each should depend on its own row alone, and on that row's entry of any
            `Calibrated` parameter.

        Examples
        --------
        >>> import numpy as np
        >>> import bayeslong as bl
        >>> bl.SharpeRatio(ratio=0.5).value(np.array([[1.0, 3.0], [2.0, 2.0]]))
        array([2.5, 2. ])
        """
        raise InputError(f"{type(self).__name__} should define value(self, payoff)")

    @property
    def calibrated_parameters(self) -> tuple[str, ...]:
        """The names of the fields that are declared `Calibrated` and were given no value."""
        return tuple(name for name in declared_bounds(type(self)) if getattr(self, name) is None)

    @property
    def uses_quotes(self) -> bool:
        """Whether the principle has a parameter that is left to be calibrated to quotes."""
        return bool(self.calibrated_parameters)

    @property
    def holdings(self) -> tuple[Contract, ...]:
        """The contracts that a party already owes. `apply` gets their claims in its `market`."""
        return ()

    @property
    def absolute_risk_aversion(self) -> Any:
        """The party's risk aversion per unit of money, or None if it has none or it is unknown."""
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

        By default any `calibrated_parameters` are found by `_calibrate`, and then `_price` is
        called. A principle that calibrates a change of measure overrides this method instead.
        """
        if not self.calibrated_parameters:
            return self._price(distribution, claims, market)
        calibration = self._calibrate(distribution, market)
        outcome = self.with_parameters(calibration.parameters)._price(distribution, claims, market)
        return replace(outcome, calibration=calibration)

    def with_parameters(self, values: Mapping[str, Any]) -> Self:
        """Return a copy whose `calibrated_parameters` are numbers, or arrays by batch.

        The values are not validated, and any under other names are not used.
        """
        return self.model_copy(update={name: values[name] for name in self.calibrated_parameters})

    def to_table(self) -> dict[str, Any]:
        return super().to_table() | dict.fromkeys(self.calibrated_parameters, CALIBRATED)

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

    def _calibrate(self, distribution: PathDistribution, market: Market) -> Calibration:
        """Find the `calibrated_parameters` at which `value` reprices the quotes, in each batch."""
        payoffs = distribution.sample(market.claims)

        def price_quotes(parameters: dict[str, Floats], batches: Ints) -> Floats:
            principle = self.with_parameters(parameters)
            return np.array([principle._checked_value(payoff[batches]) for payoff in payoffs])

        bounds = declared_bounds(type(self))
        searched = {name: bounds[name] for name in self.calibrated_parameters}
        return calibrate_within_bounds(price_quotes, searched, distribution, market)

    def _calibrate_scale(
        self, trial_scale: Floats, distribution: PathDistribution, market: Market
    ) -> Calibration:
        """Calibrate through `_price` a lone parameter that is declared by `calibrated_scale`.

        The (batch,) `trial_scale` is a value at which the principle's loadings are moderate.
        """
        (name,) = self.calibrated_parameters

        def price_quotes(
            subset: PathDistribution, quotes: Market, scale: Floats
        ) -> PrincipleResult:
            return self.with_parameters({name: scale})._price(subset, quotes.claims, quotes)

        return calibrate_scale(price_quotes, name, trial_scale, distribution, market)

    def _price(
        self, distribution: PathDistribution, claims: Sequence[Claim], market: Market
    ) -> PrincipleResult:
        """Price the claims, once every parameter is a number or an array by batch.

        By default each claim's simulated present values are passed to `value`.
        """

        def price(payoff: Floats, batches: Ints) -> Floats:
            return self._of_batches(batches)._checked_value(payoff)

        values, break_even = [], {}
        for position, claim in enumerate(claims):
            (payoff,) = distribution.sample([claim])
            # Each call gets an array of its own, which it may sort or change in place.
            prices = self._checked_value(payoff.copy())
            self._check_rows_are_separate(payoff, prices)
            values.append(prices)
            if claim.fixed_leg is not None:
                break_even[position] = break_even_of_payoff(
                    price, distribution, claim, payoff, prices
                )
        return PrincipleResult(np.array(values), break_even=break_even)

    def _check_rows_are_separate(self, payoff: Floats, prices: Floats) -> None:
        """Refuse a `value` whose price for the first row changes when the other rows are absent."""
        if len(payoff) == 1:
            return
        first = self._of_batches(np.arange(1))
        (alone,) = first._checked_value(payoff[:1].copy())
        tolerance = _ROW_TOLERANCE * payoff[0].std() + _ROUNDING * abs(alone)
        # A principle that draws random numbers of its own differs for that reason.
        if abs(alone - prices[0]) > tolerance and first._checked_value(payoff[:1].copy()) == alone:
            raise InputError(
                "in value(payoff) one row's price depends on the other rows; give axis=-1 to every "
                "mean, std, quantile and sum"
            )

    def _of_batches(self, batches: Ints) -> Self:
        """Return a copy whose calibrated parameters are those of some batches only."""
        parameters = {name: getattr(self, name) for name in declared_bounds(type(self))}
        by_batch = {name: value[batches] for name, value in parameters.items() if np.ndim(value)}
        return self.model_copy(update=by_batch)

    def _checked_value(self, payoff: Floats) -> Floats:
        """Call `value`, and refuse a result that is not one price for each row."""
        arrays = [name for name in declared_bounds(type(self)) if np.ndim(getattr(self, name))]
        advice = ""
        if arrays:
            advice = (
                f". When it is calibrated, self.{arrays[0]} has an entry for each row: to combine "
                f"it with the paths, write np.reshape(self.{arrays[0]}, (-1, 1))"
            )
        try:
            prices = self.value(payoff)
        except (TypeError, ValueError) as error:
            if advice and any(word in str(error) for word in _WORDS_OF_SHAPE_ERRORS):
                raise InputError(f"value(payoff) failed: {str(error).strip()}{advice}") from error
            raise
        if np.shape(prices) != payoff.shape[:1]:
            raise InputError(
                f"value(payoff) should reduce the last axis: one price for each row{advice}"
            )
        return prices
