"""Mortality, interest rates and idiosyncratic risk, simulated along the same paths."""

from typing import Any

from bayeslong.core.types import Floats
from bayeslong.dynamics.base import Dynamics, PathAdjustment
from bayeslong.dynamics.indices import BOND, IDIOSYNCRATIC, ZERO, Index, Indices
from bayeslong.dynamics.rates.term_structure import RatePaths


class SimulatedIndices(Indices):
    """Every index that a contract can read, as (draw, path) arrays for one block of draws.

    Parameters
    ----------
    dynamics
        The dynamics of the block's draws.
    noise
        The innovations of mortality, after `Dynamics.noise`.
    innovations : (step, factor, path)
        All innovations: those of mortality, then of interest rates, then of idiosyncratic risk.
    adjustment
        The changes that the measure makes to the paths.

    Attributes
    ----------
    rates
        The paths of interest rates.
    """

    def __init__(
        self, dynamics: Dynamics, noise: Floats, innovations: Floats, adjustment: PathAdjustment
    ) -> None:
        gap = dynamics.gap
        first_rate_factor = dynamics.factors

        # This is not a method, because a cycle through `self.rates` would keep the arrays alive.
        def innovation(year: int, factor: int) -> Floats:
            return adjustment.adjusted_innovation(innovations, gap + year, factor)

        self._innovation = innovation
        self._mortality = dynamics.paths(noise, adjustment.for_leading_factors(dynamics.factors))
        self._curve = dynamics.rates
        self._idiosyncratic_keys = dynamics.idiosyncratic_keys
        self._bond_prices: dict[Index, Floats] = {}
        self.rates = RatePaths(
            dynamics.rates, lambda year, factor: innovation(year, first_rate_factor + factor)
        )

    def discount(self, date: float) -> Floats:
        """Return today's discount factor P(0, `date`) as a (draw, 1) array."""
        return self._curve.discount(date)[:, None]

    def value(self, index: Index) -> Any:
        if index.name == IDIOSYNCRATIC:
            keys = self._idiosyncratic_keys
            factor_from_end = keys.index(index.population) - len(keys)
            return self._innovation(index.time - 1, factor_from_end)
        if index.name not in (BOND, ZERO):
            return self._mortality.of(index.population).value(index)
        if index not in self._bond_prices:
            price = self.rates.bond_price(index.time, index.until)
            if index.name == BOND:
                mortality = self._mortality.of(index.population)
                price = price * mortality.forward_survival(index.age, index.time, index.until)
            price.flags.writeable = False
            self._bond_prices[index] = price
        return self._bond_prices[index]
