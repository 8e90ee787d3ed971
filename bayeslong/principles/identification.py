"""How far many quotes settle several prices of risk."""

from typing import NamedTuple, Self

import numpy as np

from bayeslong.core.types import Bools, Floats

# The usual threshold of harmful collinearity (Belsley, Kuh and Welsch, 1980).
_COLLINEAR = 30
_LEAST_RESOLUTION = 0.9


class Identification(NamedTuple):
    """By batch, what the quotes say about the parameters at a solution.

    Attributes
    ----------
    condition_number
        Of the quotes' derivatives, with each parameter's scaled to unit length.
    resolution : (batch, parameter)
        The share of each parameter's prior variance that the quotes remove.
    """

    condition_number: Floats
    resolution: Floats

    @classmethod
    def of(cls, slopes: Floats, penalty: Floats) -> Self:
        """Assess (batch, quote, parameter) derivatives beside each batch's ridge `penalty`."""
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        lengths = np.linalg.norm(slopes, axis=1, keepdims=True).clip(min=1e-300)
        spread = np.linalg.svd(slopes / lengths, compute_uv=False)
        _, sizes, directions = np.linalg.svd(slopes, full_matrices=False)
        shares = sizes**2 / (sizes**2 + penalty[:, None] ** 2).clip(min=1e-300)
        resolution = np.vecdot(directions.mT**2, shares[:, None])
        return cls(spread[:, 0] / spread[:, -1].clip(min=1e-16), resolution)

    @property
    def is_weak(self) -> Bools:
        """Mark the batches whose parameters stand in for each other within the quotes' misfit."""
        unresolved = self.resolution.min(axis=1) < _LEAST_RESOLUTION
        return unresolved & (self.condition_number > _COLLINEAR)
