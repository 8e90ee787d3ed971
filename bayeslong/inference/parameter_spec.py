"""What the fits of a state space need to know of each parameter: its prior, range and shape."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.priors import Prior

# The values of parameters by name, as NumPy arrays or as PyTensor expressions.
Values = Mapping[str, Any]


class ParameterSpec(NamedTuple):
    """A parameter's default `prior`, its `shape`, and the range that maximum likelihood searches.

    If `low` is above zero the parameter must be positive, and is searched on a log scale.
    """

    prior: Prior
    low: float
    high: float
    shape: tuple[int, ...] = ()

    @property
    def is_positive(self) -> bool:
        """Whether the parameter must be positive."""
        return self.low > 0

    def to_search_scale(self, value: Any) -> Floats:
        """Clip a value of the parameter to its range, and return it as the optimiser's vector."""
        vector = np.broadcast_to(value, self.shape).clip(self.low, self.high).ravel()
        if self.is_positive:
            return np.log(vector)
        return vector / self._search_unit

    def from_search_scale(self, vector: Floats) -> Floats:
        """Return the value of the parameter that the optimiser's `vector` stands for."""
        if self.is_positive:
            return np.exp(vector).reshape(self.shape)
        return (vector * self._search_unit).reshape(self.shape)

    @property
    def _search_unit(self) -> float:
        """One unit of the search scale, for a parameter that need not be positive."""
        return (self.high - self.low) / 10
