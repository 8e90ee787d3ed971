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

#: A year's innovations: the factors' own, then what is left of the short rate's integral.
WALKS, FACTORS = 3, 4


@dataclass(frozen=True, eq=False)
class Rates:
    """Discount factors at some dates. A single row serves every draw.

    Attributes
    ----------
    columns
        The column of each date.
    factors : (draw, date)
    decay : (draw, 1), optional
    sigma : (factor, draw, 1), optional
        The Nelson-Siegel dynamics, if rates are random.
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
        """Whether the draws differ."""
        return self.decay is not None and bool(np.ptp(self.decay))

    def discount(self, date: float) -> Floats:
        """Return P(0, `date`) by draw."""
        return self.factors[:, self.columns[date]]

    def at(self, dates: Sequence[float]) -> Floats:
        """Return the (date, draw) discount factors."""
        return self.factors.T[[self.columns[date] for date in dates]]

    def moved(self, move: float) -> Self:
        """Add a `move` to all continuously compounded rates."""
        return replace(self, factors=self.factors * np.exp(-move * np.array([*self.columns])))

    def forward(self, expiry: int, maturity: int) -> tuple[Floats, Floats]:
        """Return by draw the forward price of a zero, and the variance of its log at `expiry`."""
        price = self.discount(maturity) / self.discount(expiry)
        if self.sigma is None:
            return price, np.zeros(1)
        variance = nelson_siegel.bond_variance(self.decay, [*self.sigma], expiry, maturity - expiry)
        return price, variance[:, 0]


UNDISCOUNTED = Rates({0: 0}, np.ones((1, 1)))


class RatePaths:
    """Paths of the factors and of the short rate's integral, less their means, exact each year.

    Today's discount factors supply the means, so the paths reprice any curve that they are given.
    """

    def __init__(self, rates: Rates, innovations: Innovations) -> None:
        self._rates, self._innovations = rates, innovations
        self._years: list[list[Any]] = [[0.0] * FACTORS]
        self._densities: dict[int, Any] = {}

    def bond(self, time: int, maturity: int) -> Floats:
        """Return the (draw, path) price P(`time`, `maturity`)."""
        rates, term = self._rates, maturity - time
        forward = rates.forward(time, maturity)[0][:, None]
        if not rates.is_random:
            return forward
        exponent = self._convexity(term) + self._convexity(time) - self._convexity(maturity)
        return forward * np.exp(exponent - self._integral(self._at(time), term))

    def density(self, time: int) -> Any:
        """Return the discount factor along each path over P(0, `time`). Its mean is 1."""
        if not self._rates.is_random:
            return 1.0
        if time not in self._densities:
            self._densities[time] = np.exp(-self._convexity(time) - self._at(time)[-1])
        return self._densities[time]

    def _convexity(self, term: int) -> Floats:
        rates: Any = self._rates
        return nelson_siegel.convexity(rates.decay, rates.sigma, term)

    def _integral(self, state: list[Any], term: int) -> Any:
        loadings = nelson_siegel.loadings(self._rates.decay, term)
        return sum(loading * x for loading, x in zip(loadings, state, strict=False))

    @cached_property
    def _shocks(self) -> Floats:
        rates: Any = self._rates
        return nelson_siegel.yearly_shocks(rates.decay, rates.sigma)

    def _at(self, time: int) -> list[Any]:
        decay: Any = self._rates.decay
        for step in range(len(self._years) - 1, int(time)):
            level, slope, bend, total = state = self._years[-1]
            normals = [self._innovations(step, factor) for factor in range(FACTORS)]
            fade = np.exp(-decay)
            means = (
                level,
                fade * (slope + decay * bend),
                fade * bend,
                total + self._integral(state, 1),
            )
            self._years.append(
                [
                    sum((self._shocks[:, i, j, None] * normals[j] for j in range(i + 1)), mean)
                    for i, mean in enumerate(means)
                ]
            )
        return self._years[int(time)]
