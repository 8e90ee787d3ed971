"""Trend risk and jumps as terms of a PyMC model. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from bayeslong.core.types import Ints
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.autoregression import impulse_response
from bayeslong.mortality.gapc.trend import banded
from bayeslong.mortality.gapc.variables import declare_parameter, declare_per_population

_SD_NAMES = "drift_sigma", "transitory_sigma"


@dataclass(frozen=True, eq=False)
class TrendVariables:
    """The PyMC variables of a changing drift, transitory noise and jumps.

    The factors of several populations lie end to end.

    Attributes
    ----------
    sds : (3, factor)
        The sds of the lasting innovation, the drift's innovation and the transitory noise. An sd
        that the model lacks is 0.
    rho
        The AR(1) coefficient of the drift's distance from its mean: 1 for a wandering drift, and 0
        for a constant one.
    first_variance
        The variance of that distance in the first step, divided by the variance of the drift's
        innovation.
    jumps : (year, factor)
        The jumps' part of each factor.
    sd_names
        Those of `drift_sigma` and `transitory_sigma` that the model has.
    is_damped
        Whether the drift reverts to a long-run value.
    """

    sds: Any
    rho: Any
    first_variance: Any
    jumps: Any
    sd_names: tuple[str, ...]
    is_damped: bool

    @classmethod
    def declare(
        cls, priors: Mapping[str, Prior], sigma: Any, prefixes: Sequence[str], jump_positions: Ints
    ) -> Self | None:
        """Declare the variables that have `priors`, or return None for a plain random walk.

        `sigma` is the walk's own sd by factor. `prefixes` names the populations that have a walk,
        and `jump_positions` holds the positions of the years with a jump.
        """
        present = [name for name in (*_SD_NAMES, "jump_size") if prefixes[0] + name in priors]
        if not present:
            return None
        sds = [
            declare_per_population(priors, name, "factor", prefixes)
            if name in present
            else 0 * sigma
            for name in _SD_NAMES
        ]
        if "drift_rho" in priors:  # A damped drift starts from its stationary distribution.
            rho = declare_parameter(priors, "drift_rho", ())
            first_variance = 1 / (1 - rho**2)
        else:
            rho = 1.0 if "drift_sigma" in present else 0.0
            first_variance = 1.0
        all_sds = pt.stack([sigma, *sds])
        jumps = _declare_jumps(priors, prefixes, jump_positions)
        sd_names = tuple(name for name in _SD_NAMES if name in present)
        return cls(all_sds, rho, first_variance, jumps, sd_names, "drift_rho" in priors)

    @property
    def step_sd(self) -> Any:
        """The approximate sd of each factor's steps, into which transitory noise enters twice."""
        return pt.sqrt(np.array([1.0, 1.0, 2.0]) @ self.sds**2)

    @property
    def jump_steps(self) -> Any:
        """What jumps add to the (step, factor) steps."""
        return self.jumps[1:] - self.jumps[:-1]

    def marginal_log_density(self, correlation_root: Any, demeaned_steps: Any) -> Any:
        """Return the log density of (step, factor) steps from which their mean is subtracted.

        The drift's path and the transitory noise are integrated out. The density's arguments are
        recorded as the deterministics `covs`, `memory` and `surprises`, from which
        `states.add_states` draws the path and the noise after sampling.
        """
        correlation = correlation_root @ correlation_root.T
        covs = self.sds[:, :, None] * self.sds[:, None, :] * correlation
        drift_process = pt.stack([pt.cast(x, "float64") for x in (self.rho, self.first_variance)])
        pm.Deterministic("covs", covs)
        pm.Deterministic("memory", drift_process)
        pm.Deterministic("surprises", demeaned_steps)
        return logp_with_gradient(
            banded.log_density_and_gradient, covs, drift_process, demeaned_steps
        )

    def declare_innovations(self, correlation_root: Any) -> Any:
        """Declare the drift's innovations and the noise as random variables, for the plain model.

        The paths that they give are recorded as the deterministics `drift_deviation` and
        `transitory_noise`. Return what those and the jumps add to the steps, by (step, factor).
        """
        dims = "year", "factor"
        steps = self.jump_steps
        if "drift_sigma" in self.sd_names:
            innovations = pm.Normal("drift_standard", dims=dims) @ correlation_root.T * self.sds[1]
            years = np.arange(len(pm.modelcontext(None).coords["year"]))
            decay = impulse_response(self.rho, len(years), years)
            # In the first year a damped drift is stationary, and a wandering one is at its mean.
            first_sd = pt.sqrt(self.first_variance) if self.is_damped else 0.0
            response = decay * pt.where(years == 0, first_sd, 1.0)
            deviation = pm.Deterministic("drift_deviation", response @ innovations, dims=dims)
            steps = steps + deviation[1:]
        if "transitory_sigma" in self.sd_names:
            noise = pm.Normal("transitory_standard", dims=dims) @ correlation_root.T * self.sds[2]
            pm.Deterministic("transitory_noise", noise, dims=dims)
            steps = steps + noise[1:] - noise[:-1]
        return steps


def declare_jump_probability(priors: Mapping[str, Prior], jump_count: int, year_count: int) -> None:
    """Declare the yearly probability of a jump, with the likelihood of the past number of them."""
    probability = declare_parameter(priors, "jump_probability", ())
    calm_years = year_count - jump_count
    pm.Potential("jumped", jump_count * pt.log(probability) + calm_years * pt.log1p(-probability))


def _declare_jumps(
    priors: Mapping[str, Prior], prefixes: Sequence[str], jump_positions: Ints
) -> Any:
    """Declare the past jumps and their parameters, and return their effect by (year, factor).

    A fading jump also affects later years. The effect is 0 if the model has no jumps, or no year
    has one.
    """
    model = pm.modelcontext(None)
    year_count = len(model.coords[f"{prefixes[0]}year"])
    factors = len(model.coords[f"{prefixes[0]}factor"])
    no_jumps = np.zeros((year_count, factors * len(prefixes)))
    if "jump_probability" not in priors:
        return no_jumps

    jump_count = len(jump_positions)
    declare_jump_probability(priors, jump_count, year_count)
    fade = declare_parameter(priors, "jump_fade", ()) if "jump_fade" in priors else 0.0
    share_left = impulse_response(fade, year_count, jump_positions)
    mean_sizes = [declare_parameter(priors, f"{prefix}jump_size", ()) for prefix in prefixes]
    if not jump_count:
        return no_jumps

    model.add_coords({"jump_year": jump_positions, "later": range(1, factors)})
    paths = []
    for prefix, mean_size in zip(prefixes, mean_sizes, strict=True):
        sizes = pm.Exponential(f"{prefix}first_jump", 1 / mean_size, shape=(jump_count, 1))
        if factors > 1:
            later_sizes = declare_parameter(priors, f"{prefix}jump_shape", ("jump_year", "later"))
            sizes = pt.concatenate([sizes, later_sizes], axis=1)
        paths.append(share_left @ pm.Deterministic(f"{prefix}jump", sizes))
        pm.Deterministic(f"{prefix}jump_state", paths[-1][-1])
    return pt.concatenate(paths, axis=1)
