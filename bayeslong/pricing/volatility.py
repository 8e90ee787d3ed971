"""The volatility that an option's price implies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import black
from bayeslong.engine.claims import Claim

#: The quantity that Black's formula implies, as the outputs name it.
LOGNORMAL_VOLATILITY = "implied_volatility"
#: The quantity that Bachelier's formula implies, as the outputs name it.
NORMAL_VOLATILITY = "implied_normal_volatility"
# As a share of the legs, a smaller time value is within the error of the engines.
_SMALLEST_TIME_VALUE = 1e-9
# The search for the standard deviation at expiry stays within these bounds.
_SD_BRACKET = 1e-12, 20.0


class OptionLegClaims(NamedTuple):
    """An option seen as the right to exchange one claim for another.

    Attributes
    ----------
    expiry
        The year of exercise, counted from valuation.
    received, paid
        The claims that the holder would receive and pay on exercise.
    is_normal
        Whether the underlying index can be negative, so that its volatility is a normal one.
    """

    expiry: int
    received: Claim
    paid: Claim
    is_normal: bool

    @property
    def quantity(self) -> str:
        """The name of the option's implied volatility in the outputs."""
        return NORMAL_VOLATILITY if self.is_normal else LOGNORMAL_VOLATILITY

    def implied_volatility(self, value: Floats, received: Floats, paid: Floats, gap: int) -> Floats:
        """Return the yearly volatility at which Black's formula gives a value, or NaN if none does.

        `value`, `received` and `paid` are forward values per unit notional, by batch. An option
        with almost no time value also gives NaN. If the index `is_normal`, Bachelier's formula
        takes the place of Black's. A normal index is a change since the valuation date, so it moves
        for `expiry` years. Any other index also moves during the `gap` years from the last data
        year to valuation.
        """
        formula = _bachelier_value if self.is_normal else _black_value
        root = find_root(
            lambda sd, received, paid, target: formula(received, paid, sd) - target,
            _SD_BRACKET,
            args=(received, paid, value),
            tolerances={"xrtol": 1e-10},
        )
        time_value = value - np.maximum(received - paid, 0)
        has_time_value = time_value > _SMALLEST_TIME_VALUE * (np.abs(received) + np.abs(paid))
        years = self.expiry if self.is_normal else self.expiry + gap
        return np.where(root.success & has_time_value, root.x, np.nan) / np.sqrt(years)


def _black_value(received: Floats, paid: Floats, sd: Floats) -> Floats:
    """Return E max(R - P, 0), given the means of R and P and the sd of a normal log(R / P)."""
    return black(received, paid, sd**2)


def _bachelier_value(received: Floats, paid: Floats, sd: Floats) -> Floats:
    """Return E max(R - P, 0), given the means of R and P and the sd of a normal R - P."""
    z = (received - paid) / sd
    return sd * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
