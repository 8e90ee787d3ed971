"""The volatility that an option's price implies."""

from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr

from bayeslong.core.types import Floats
from bayeslong.dynamics.gaussian import black
from bayeslong.engine.claims import Claim

LOGNORMAL, NORMAL = "implied_volatility", "implied_normal_volatility"
# As a share of the legs, a smaller time value is within the error of the engines.
_RESOLVED = 1e-9
_WIDEST = 20.0


class Legs(NamedTuple):
    """The claims that an option's holder would receive and pay on exercise at its `expiry`."""

    expiry: int
    received: Claim
    paid: Claim
    is_normal: bool

    @property
    def claims(self) -> tuple[Claim, Claim]:
        """Both legs."""
        return self.received, self.paid

    @property
    def quantity(self) -> str:
        """The name of the volatility in the outputs."""
        return NORMAL if self.is_normal else LOGNORMAL

    def implied(self, value: Floats, received: Floats, paid: Floats, gap: int) -> Floats:
        """Return the yearly volatility at which Black's formula gives a value, or NaN if none does.

        All three are forward values per unit notional. If the index `is_normal`, and so can be
        negative, Bachelier's formula takes the place of Black's. That index is a change since the
        valuation date; any other has been moving for the `gap` since the last data year too.
        """
        formula = _bachelier if self.is_normal else lambda one, other, sd: black(one, other, sd**2)
        time_value = value - np.maximum(received - paid, 0)
        root = find_root(
            lambda sd, one, other, target: formula(one, other, sd) - target,
            (1e-12, _WIDEST),
            args=(received, paid, value),
            tolerances={"xrtol": 1e-10},
        )
        known = root.success & (time_value > _RESOLVED * (np.abs(received) + np.abs(paid)))
        years = self.expiry if self.is_normal else self.expiry + gap
        return np.where(known, root.x, np.nan) / np.sqrt(years)


def _bachelier(received: Floats, paid: Floats, sd: Floats) -> Floats:
    z = (received - paid) / sd
    return sd * (z * ndtr(z) + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi))
