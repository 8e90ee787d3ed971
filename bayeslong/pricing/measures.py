"""The pricing measures of a finished pricing, as dynamics that can be projected."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, choose
from bayeslong.dynamics.base import Dynamics
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.settings import Settings
from bayeslong.principles.esscher import Esscher
from bayeslong.principles.real_world import RealWorld
from bayeslong.principles.risk_neutral import RiskNeutral

#: The principles whose prices are means under a walk with another drift.
_PROJECTED = RealWorld.kind, RiskNeutral.kind, Esscher.kind


def pricing_walk(
    posterior: Posterior, about: Mapping[str, Any], parameters: xr.DataArray, principle: str
) -> Dynamics:
    """Return the walk in each draw, under the price of risk that a principle had there."""
    kind = choose("principle", principle, about["job"]["principles"])["kind"]
    if not isinstance(posterior, Posterior) or posterior.digest() != about["posterior"]:
        raise InputError("give the posterior from which these prices were made")
    if kind not in _PROJECTED:
        kinds = ", ".join(_PROJECTED)
        raise InputError(f"{principle} has no dynamics of its own to project; those of {kinds} do")
    walk, _ = posterior.dynamics(Settings(**about["job"]["pricing"]))
    if not walk.has_forward_rates:
        raise InputError("a pricing measure is projected for the age-period-cohort models alone")
    # Known mortality goes with every draw of a curve.
    walk = walk[np.arange(count_draws(parameters)) % len(walk)]
    if kind == RealWorld.kind:
        return walk
    if principle not in parameters["principle"]:
        raise InputError(f"{principle} gave no price, so it has no price of risk")
    walk = walk.in_esscher_units() if kind == Esscher.kind else walk
    lambdas = parameters.sel(principle=principle, parameter=list(walk.prices_of_risk))
    return walk.change_measure(lambdas.to_numpy().reshape(len(walk), -1))
