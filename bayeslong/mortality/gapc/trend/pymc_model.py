"""Trend risk and jumps as terms of a PyMC model. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Ints
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.inference.scored import scored
from bayeslong.mortality.gapc.trend import banded
from bayeslong.mortality.gapc.variables import parameter, side_by_side

_SDS = "drift_sigma", "transitory_sigma"


@dataclass(frozen=True, eq=False)
class Trend:
    """The variables of some populations' factors, side by side.

    Attributes
    ----------
    sds : (3, factor)
        Of a lasting step, of the drift's step and of the transitory noise; 0 for one that is off.
    rho
        What is kept of the drift's distance from its mean: 1 if it wanders, 0 if it is constant.
    first
        The variance of that distance in the first step, in units of the variance of its own step.
    jumps : (year, factor)
        The jumps' part of each factor.
    """

    sds: Any
    rho: Any
    first: Any
    jumps: Any

    @classmethod
    def declared(
        cls, priors: Mapping[str, Prior], sigma: Any, walkers: Sequence[str], jumped: Ints
    ) -> Self | None:
        """Declare those that have `priors`, if any does. `jumped` has the years' positions."""
        has = [name for name in (*_SDS, "jump_size") if walkers[0] + name in priors]
        if not has:
            return None
        sds = [side_by_side(priors, n, "factor", walkers) if n in has else 0 * sigma for n in _SDS]
        rho, first = float("drift_sigma" in has), 1.0
        if "drift_rho" in priors:
            rho = parameter(priors, "drift_rho", ())
            first = 1 / (1 - rho**2)
        return cls(pt.stack([sigma, *sds]), rho, first, _jumps(priors, walkers, jumped))

    @property
    def step_sd(self) -> Any:
        """About the sd of each factor's steps."""
        return pt.sqrt(np.array([1.0, 1.0, 2.0]) @ self.sds**2)

    @property
    def jump_steps(self) -> Any:
        """What jumps add to the (step, factor) steps."""
        return self.jumps[1:] - self.jumps[:-1]

    def integrated(self, correlation_root: Any, surprises: Any) -> Any:
        """Return the log density of (step, factor) steps less their mean, and record its inputs."""
        correlation = correlation_root @ correlation_root.T
        covs = self.sds[:, :, None] * self.sds[:, None, :] * correlation
        memory = pt.stack([pt.cast(x, "float64") for x in (self.rho, self.first)])
        for name, value in {"covs": covs, "memory": memory, "surprises": surprises}.items():
            pm.Deterministic(name, value)
        return scored(banded.score, covs, memory, surprises)

    def simulated(self, correlation_root: Any, count: int) -> Any:
        """Declare the innovations, and return what they add to so many (step, factor) steps."""
        drifts, noises = (
            pm.Normal(name, dims=(dim, "factor")) @ correlation_root.T * self.sds[i]
            for i, name, dim in [(1, "drift_standard", "step"), (2, "transitory_standard", "year")]
        )
        lags = np.subtract.outer(np.arange(count), np.arange(count))
        kept = (lags >= 0) * self.rho ** lags.clip(min=0) * self.first ** (np.eye(count)[0] / 2)
        return kept @ drifts + noises[1:] - noises[:-1] + self.jump_steps


def _jumps(priors: Mapping[str, Prior], walkers: Sequence[str], jumped: Ints) -> Any:
    """Declare the past jumps, and return what is left of them in each year."""
    model = pm.modelcontext(None)
    years, factors = (len(model.coords[walkers[0] + dim]) for dim in ("year", "factor"))
    nothing = np.zeros((years, factors * len(walkers)))
    if "jump_probability" not in priors:
        return nothing
    chance = parameter(priors, "jump_probability", ())
    pm.Potential("jumped", len(jumped) * pt.log(chance) + (years - len(jumped)) * pt.log1p(-chance))
    lags = np.subtract.outer(np.arange(years), jumped)
    left: Any = 1.0 * (lags == 0)
    if "jump_fade" in priors:
        left = (lags >= 0) * parameter(priors, "jump_fade", ()) ** lags.clip(min=0)
    means, paths = [parameter(priors, f"{p}jump_size", ()) for p in walkers], []
    if not len(jumped):
        return nothing
    model.add_coords({"jump_year": jumped, "later": range(1, factors)})
    for prefix, mean in zip(walkers, means, strict=True):
        sizes = pm.Exponential(f"{prefix}first_jump", 1 / mean, shape=(len(jumped), 1))
        if factors > 1:
            others = parameter(priors, f"{prefix}jump_shape", ("jump_year", "later"))
            sizes = pt.concatenate([sizes, others], axis=1)
        paths.append(left @ pm.Deterministic(f"{prefix}jump", sizes))
        pm.Deterministic(f"{prefix}jump_state", paths[-1][-1])
    return pt.concatenate(paths, axis=1)
