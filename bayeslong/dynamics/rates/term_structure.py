"""Interest rates in each draw: today's discount factors, and how they may move.

Rates are independent of mortality, and always under their own pricing measure. So a payment that
depends on mortality alone is discounted by P(0, t), and only a bond's future price needs paths.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Floats, Innovations, Ints
from bayeslong.dynamics.rates import nelson_siegel

#: The factors of the curve: level, slope and curvature.
RATE_FACTORS = 3
#: A year's innovations: one for each factor, then one for the rest of the short rate's integral.
RATE_INNOVATIONS = 4


@dataclass(frozen=True, eq=False)
class InterestRates:
    """Today's discount factors at some dates in each draw, and the dynamics of future rates.

    Attributes
    ----------
    columns
        The column of `factors` that holds each date, in years after valuation.
    factors : (draw, date)
        The discount factors P(0, date). A single row serves every draw.
    decay : (draw, 1), optional
        The Nelson-Siegel decay, if future rates are random.
    sigma : (factor, draw, 1), optional
        The volatilities of level, slope and curvature, if future rates are random.
    """

    columns: Mapping[float, int]
    factors: Floats
    decay: Floats | None = None
    sigma: Floats | None = None

    def __getitem__(self, draws: Ints | slice) -> Self:
        if len(self.factors) == 1 or self.decay is None or self.sigma is None:
            return self
        return type(self)(
            self.columns, self.factors[draws], self.decay[draws], self.sigma[:, draws]
        )

    @property
    def is_random(self) -> bool:
        """Whether future rates can differ from today's forward rates."""
        return self.sigma is not None

    @property
    def is_uncertain(self) -> bool:
        """Whether the curve has parameter uncertainty, so that its draws differ."""
        return self.decay is not None and bool(np.ptp(self.decay))

    def discount(self, date: float) -> Floats:
        """Return the (draw,) discount factor P(0, `date`)."""
        return self.factors[:, self.columns[date]]

    def at(self, dates: Sequence[float]) -> Floats:
        """Return the (date, draw) discount factors P(0, date) for some dates."""
        return self.factors.T[[self.columns[date] for date in dates]]

    def parallel_shifted(self, shift: float) -> Self:
        """Return the rates with `shift` added to every continuously compounded zero rate."""
        return replace(self, factors=self.factors * np.exp(-shift * np.array([*self.columns])))

    def forward(self, expiry: int, maturity: int) -> tuple[Floats, Floats]:
        """Return a zero-coupon bond's (draw,) forward price for `expiry`, and a variance.

        The variance is that of the log of the bond's price at `expiry`, and is 0 if rates are not
        random.
        """
        price = self.discount(maturity) / self.discount(expiry)
        if self.sigma is None:
            return price, np.zeros(1)
        variance = nelson_siegel.bond_variance(self.decay, [*self.sigma], expiry, maturity - expiry)
        return price, variance[:, 0]


UNDISCOUNTED = InterestRates({0: 0}, np.ones((1, 1)))


class RatePaths:
    """Simulated bond prices and discount factors, with no discretisation error at whole years.

    The factors and the short rate's integral are simulated as deviations from their means. Today's
    discount factors supply the means, so the paths reprice any curve that they are given. The steps
    of `innovations` count from the valuation date.
    """

    def __init__(self, rates: InterestRates, innovations: Innovations) -> None:
        self._rates = rates
        self._innovations = innovations
        self._states: list[list[Any]] = [[0.0] * RATE_INNOVATIONS]
        self._densities: dict[int, Any] = {}

    def bond_price(self, time: int, maturity: int) -> Floats:
        """Return the (draw, path) zero-coupon bond price P(`time`, `maturity`)."""
        rates = self._rates
        term = maturity - time
        forward = rates.forward(time, maturity)[0][:, None]
        if not rates.is_random:
            return forward
        exponent = self._convexity(term) + self._convexity(time) - self._convexity(maturity)
        exponent = exponent - self._expected_integral(self._state_at(time), term)
        return forward * np.exp(exponent)

    def density(self, time: int) -> Any:
        """Return the (draw, path) stochastic discount factor to `time`, divided by P(0, `time`).

        This ratio has a mean of 1. It is the density of the forward measure for that date.
        """
        if not self._rates.is_random:
            return 1.0
        if time not in self._densities:
            integral = self._state_at(time)[-1]
            self._densities[time] = np.exp(-self._convexity(time) - integral)
        return self._densities[time]

    def _convexity(self, term: int) -> Floats:
        """Return half the (draw, 1) variance of the short rate's integral over a term."""
        rates: Any = self._rates
        return nelson_siegel.convexity(rates.decay, rates.sigma, term)

    def _expected_integral(self, state: list[Any], term: int) -> Any:
        """Return what the factors in a state add to the short rate's integral over a term."""
        loadings = nelson_siegel.loadings(self._rates.decay, term)
        return sum(loading * x for loading, x in zip(loadings, state, strict=False))

    @cached_property
    def _shock_root(self) -> Floats:
        """The (draw, 4, 4) Cholesky factor of a year's shocks to the state."""
        rates: Any = self._rates
        return nelson_siegel.yearly_shock_root(rates.decay, rates.sigma)

    def _state_at(self, time: int) -> list[Any]:
        """Return level, slope, curvature and the short rate's integral, each minus its mean."""
        decay: Any = self._rates.decay
        for step in range(len(self._states) - 1, int(time)):
            state = self._states[-1]
            level, slope, curvature, integral = state
            normals = [self._innovations(step, factor) for factor in range(RATE_INNOVATIONS)]
            persistence = np.exp(-decay)
            means = (
                level,
                persistence * (slope + decay * curvature),
                persistence * curvature,
                integral + self._expected_integral(state, 1),
            )
            next_state = []
            for i, mean in enumerate(means):
                shocks = (self._shock_root[:, i, j, None] * normals[j] for j in range(i + 1))
                next_state.append(sum(shocks, mean))
            self._states.append(next_state)
        return self._states[int(time)]
