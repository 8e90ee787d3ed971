"""Mortality and interest rates along the same paths, as a contract sees them."""

from typing import Any

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics, Moves
from bayeslong.dynamics.indices import BOND, IDIOSYNCRATIC, ZERO, Index, Indices
from bayeslong.dynamics.rates.term_structure import RatePaths


class Future(Indices):
    """Some draws' paths, from the mortality `noise` and all (step, factor, path) `innovations`.

    The innovations of interest rates follow those of mortality, and those of chance come last.
    """

    def __init__(
        self, dynamics: Dynamics, noise: Floats, innovations: Floats, moves: Moves
    ) -> None:
        gap, first = dynamics.gap, dynamics.factors
        self._mortality = dynamics.paths(noise, moves.of_factors(first))
        self._rates, self._bonds = dynamics.rates, {}  # type: ignore[var-annotated]

        def innovation(step: int, factor: int) -> Floats:
            return moves.applied(innovations, gap + step, factor)

        self._idiosyncratic_keys, self._innovation = dynamics.idiosyncratic_keys, innovation
        self.rates = RatePaths(dynamics.rates, lambda step, i: innovation(step, first + i))

    def discount(self, date: float) -> Floats:
        """Return P(0, `date`) as a (draw, 1) array."""
        return self._rates.discount(date)[:, None]

    def value(self, index: Index) -> Any:
        if index.name == IDIOSYNCRATIC:
            factor = self._idiosyncratic_keys.index(index.population) - len(
                self._idiosyncratic_keys
            )
            return self._innovation(index.time - 1, factor)
        if index.name not in (BOND, ZERO):
            return self._mortality.of(index.population).value(index)
        if index not in self._bonds:
            price = self.rates.bond(index.time, index.until)
            if index.name == BOND:
                lives = self._mortality.of(index.population)
                price = price * lives.forward_survival(index.age, index.time, index.until)
            price.flags.writeable = False
            self._bonds[index] = price
        return self._bonds[index]
