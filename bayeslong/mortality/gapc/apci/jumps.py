"""The past jumps of the model of improvements, such as the years of a pandemic.

A jump is a vector of the period factors, and a share `jump_fade` of it is left a year later. A past
one is normal. It has the mean and the variance of a future one, which raises all ages alike by an
exponential amount, and it has a smooth shape in age besides. So a year that is given a jump may
turn out to have had none. The *excess* in a year is what is left of all the jumps so far.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg import null_space

from bayeslong.core.types import Floats, Ints
from bayeslong.mortality.gapc.autoregression import impulse_response

# The prior sd of a jump's shape, in each factor.
_SHAPE_SD = 0.05


@dataclass(frozen=True, eq=False)
class PastJumps:
    """The years with a jump. Methods that take `Any` work on arrays and on PyTensor variables.

    Attributes
    ----------
    positions : (jump,)
        The positions of those years among the fitted ones.
    year_count
        The number of fitted years.
    constant : (factor,)
        The factors whose effect is 1 at every age.
    """

    positions: Ints
    year_count: int
    constant: Floats

    def __len__(self) -> int:
        return len(self.positions)

    def shares_left(self, fade: Any) -> Any:
        """Return the (..., year, jump) share left of each jump, given a (..., 1, 1) fade."""
        return impulse_response(fade, self.year_count, self.positions)

    def shares_of_excess(self, fade: Any) -> Any:
        """Return the (year, jump) matrix that gives every year's excess from the jump years'."""
        latest = np.searchsorted(self.positions, np.arange(self.year_count), side="right") - 1
        return self.shares_left(fade) * (latest[:, None] == np.arange(len(self)))

    def jumps_from_excess(self, excess: Any, fade: Any) -> Any:
        """Return the (jump, factor) jumps that give the jump years some (jump, factor) excess."""
        carried = self.shares_left(fade)[self.positions] * np.eye(len(self), k=-1)
        return excess - carried @ excess

    def covariance(self, size: Any) -> Any:
        """Return the (factor, factor) prior covariance of a jump, given its mean `size`."""
        shape = _SHAPE_SD**2 * np.eye(len(self.constant))
        return size**2 * np.outer(self.constant, self.constant) + shape

    def log_density(self, jumps: Any, size: Any, xp: Any) -> Any:
        """Return the prior log density of (jump, factor) jumps, up to a constant.

        The covariance is diagonal in a basis whose first vector moves all ages alike.
        """
        length = np.linalg.norm(self.constant)
        level = jumps @ (self.constant / length)
        shape = jumps @ null_space(self.constant[None]).copy()
        variance = (size * length) ** 2 + _SHAPE_SD**2
        level_terms = ((level - size * length) ** 2 / variance + xp.log(variance)).sum()
        return -(level_terms + (shape**2).sum() / _SHAPE_SD**2) / 2
