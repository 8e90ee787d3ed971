"""Mortality and interest rates along the same paths, as a contract sees them."""

from typing import Any

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics, Moves
from bayeslong.dynamics.indices import BOND, ZERO, Index, Indices
from bayeslong.dynamics.rates import RatePaths


class Future(Indices):
    """Some draws' paths, from the mortality `noise` and all (step, factor, path) `innovations`.

    The innovations of interest rates follow those of mortality.
    """

    def __init__(
        self, dynamics: Dynamics, noise: Floats, innovations: Floats, moves: Moves
    ) -> None:
        gap, first = dynamics.gap, dynamics.factors
        self._mortality = dynamics.paths(noise, moves.of_factors(first))
        self._rates, self._bonds = dynamics.rates, {}  # type: ignore[var-annotated]
        self.rates = RatePaths(
            dynamics.rates, lambda step, i: moves.applied(innovations, gap + step, first + i)
        )

    def discount(self, date: float) -> Floats:
        """Return P(0, `date`) as a (draw, 1) array."""
        return self._rates.discount(date)[:, None]

    def value(self, index: Index) -> Any:
        if index.name not in (BOND, ZERO):
            return self._mortality.value(index)
        if index not in self._bonds:
            price = self.rates.bond(index.time, index.until)
            if index.name == BOND:
                price = price * self._mortality.forward_survival(index.age, index.time, index.until)
            price.flags.writeable = False
            self._bonds[index] = price
        return self._bonds[index]
