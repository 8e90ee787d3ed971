"""Diagnostics of how well a least-squares calibration identifies several prices of risk."""

from typing import NamedTuple, Self

import numpy as np

from bayeslong.core.types import Bools, Floats, Ints
from bayeslong.engine.claims import Market
from bayeslong.engine.distribution import PathDistribution
from bayeslong.principles.calibration import (
    COARSE_PATHS,
    RMS_MISFIT,
    MeasureBuilder,
    weighted_errors,
)
from bayeslong.principles.result import Calibration
from bayeslong.principles.solver import BatchFunction, forward_differences

# The usual threshold of harmful collinearity (Belsley, Kuh and Welsch, 1980).
_MAX_CONDITION_NUMBER = 30
# Collinearity does no harm if the quotes still remove this share of every prior variance.
_MIN_RESOLUTION = 0.9


class Identification(NamedTuple):
    """What the quotes say about the parameters at a least-squares solution.

    Attributes
    ----------
    condition_number : (batch,)
        The condition number of the Jacobian, with each parameter's column scaled to unit length.
    resolution : (batch, parameter)
        The share of each parameter's prior variance that the quotes remove.
    """

    condition_number: Floats
    resolution: Floats

    @classmethod
    def from_jacobian(cls, jacobian: Floats, penalty: Floats) -> Self:
        """Compute the diagnostics from a (batch, quote, parameter) Jacobian and a ridge penalty.

        The (batch,) `penalty` is the sd of the errors over the sd of the prior.
        """
        jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
        column_norms = np.linalg.norm(jacobian, axis=1, keepdims=True).clip(min=1e-300)
        scaled_singular_values = np.linalg.svd(jacobian / column_norms, compute_uv=False)
        largest, smallest = scaled_singular_values[:, 0], scaled_singular_values[:, -1]

        _, singular_values, right_vectors = np.linalg.svd(jacobian, full_matrices=False)
        squares = singular_values**2
        filter_factors = squares / (squares + penalty[:, None] ** 2).clip(min=1e-300)
        resolution = np.vecdot(right_vectors.mT**2, filter_factors[:, None])
        return cls(largest / smallest.clip(min=1e-16), resolution)

    @property
    def is_weak(self) -> Bools:
        """The (batch,) mask of where the quotes cannot tell the parameters apart.

        The condition number is high there, and some parameter's resolution is low.
        """
        is_unresolved = self.resolution.min(axis=1) < _MIN_RESOLUTION
        return is_unresolved & (self.condition_number > _MAX_CONDITION_NUMBER)


def add_identification(
    calibration: Calibration,
    errors: BatchFunction,
    point: Floats,
    risk_shares: Floats,
    prior_sd: float | None,
) -> Calibration:
    """Return a copy of a calibration with diagnostics of how well its parameters are identified.

    They are each price of risk's resolution, the condition number, and the flag
    "weakly_identified". `Identification` defines the first two.

    Parameters
    ----------
    calibration
        A least-squares calibration, whose parameters start with the prices of risk.
    errors
        The residuals that it minimised, as a function of the free parameters.
    point : (batch, parameter)
        The free parameters at the solution.
    risk_shares : (parameter, risk), or (batch, parameter, risk)
        The weight of each free parameter in each price of risk.
    prior_sd
        The sd of the prior on each free parameter. With no prior, an sd of 1 is the yardstick.
    """
    if prior_sd is None:
        prior_sd = 1.0
    all_batches = np.arange(len(point))
    jacobian = forward_differences(errors, point, all_batches, errors(point, all_batches))
    penalty = calibration.parameters[RMS_MISFIT] / prior_sd
    identification = Identification.from_jacobian(jacobian, penalty)

    names = [name.replace("market_price_of_risk", "resolution") for name in calibration.parameters]
    resolution_by_risk = (identification.resolution[:, None] @ risk_shares)[:, 0].T
    # The names of the misfits follow those of the prices of risk, and are left over.
    diagnostics = dict(zip(names, resolution_by_risk, strict=False))
    diagnostics["condition_number"] = identification.condition_number
    is_weak = identification.is_weak & calibration.flags.get("misfit", True)
    return Calibration(
        calibration.parameters | diagnostics, calibration.flags | {"weakly_identified": is_weak}
    )


def coarse_quote_errors(
    build_measure: MeasureBuilder, distribution: PathDistribution, market: Market
) -> BatchFunction:
    """Return the quotes' weighted errors as a function of a measure's parameters, for a Jacobian.

    The function uses only a few paths, and must be called with all the batches.
    """
    coarse = distribution.thinned(COARSE_PATHS)

    def errors(point: Floats, batches: Ints) -> Floats:
        measure = build_measure(coarse, point, batches)
        return weighted_errors(market, coarse.mean(market.claims, measure))

    return errors
