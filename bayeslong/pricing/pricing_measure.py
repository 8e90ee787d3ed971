"""The dynamics under a principle's pricing measure, rebuilt from a finished pricing.

Stored prices hold no principle objects, only each principle's table of terms and its calibrated
parameters. So a principle is recognised here by the `kind` in its table.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError, look_up
from bayeslong.dynamics.base import Dynamics
from bayeslong.inference.summary import count_draws
from bayeslong.mortality.posterior import Posterior
from bayeslong.pricing.settings import PricingSettings
from bayeslong.principles.esscher import Esscher
from bayeslong.principles.real_world import RealWorld
from bayeslong.principles.risk_neutral import RiskNeutral

# The kinds of principle whose prices are means under the model's dynamics with some drift.
_PROJECTABLE_KINDS = RealWorld.kind, RiskNeutral.kind, Esscher.kind


def rebuild_pricing_dynamics(
    posterior: Posterior, metadata: Mapping[str, Any], parameters: xr.DataArray, principle_name: str
) -> Dynamics:
    """Return the dynamics of each priced draw, under a principle's price of risk in that draw.

    `metadata` and `parameters` come from the `Prices`, and `posterior` must be the one that was
    priced. Only models with forward rates and the `_PROJECTABLE_KINDS` of principle are accepted.
    """
    kind = look_up("principle", principle_name, metadata["job"]["principles"])["kind"]
    if not isinstance(posterior, Posterior) or posterior.digest() != metadata["posterior"]:
        raise InputError("give the posterior from which these prices were made")
    if kind not in _PROJECTABLE_KINDS:
        raise InputError(
            f"{principle_name} has no dynamics of its own to project; those of "
            f"{', '.join(_PROJECTABLE_KINDS)} do"
        )
    dynamics, _ = posterior.dynamics(PricingSettings(**metadata["job"]["pricing"]))
    if not dynamics.has_forward_rates:
        raise InputError(
            "a pricing measure is projected for age-period-cohort models and your own alone"
        )
    # A single draw of mortality was priced with every draw of the curve, so it is repeated.
    dynamics = dynamics[np.arange(count_draws(parameters)) % len(dynamics)]
    if kind == RealWorld.kind:
        return dynamics
    if principle_name not in parameters["principle"]:
        raise InputError(f"{principle_name} gave no price, so it has no price of risk")
    if kind == Esscher.kind:  # Its parameters are per unit of variance, and not of volatility.
        dynamics = dynamics.in_esscher_units()
    names = list(dynamics.prices_of_risk)
    prices_of_risk = parameters.sel(principle=principle_name, parameter=names).to_numpy()
    return dynamics.change_measure(prices_of_risk.reshape(len(dynamics), -1))
