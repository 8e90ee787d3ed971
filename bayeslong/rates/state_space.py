"""The arbitrage-free Nelson-Siegel model as a state space of monthly yields.

The equations are 21 and 22 of Xu, Sherris and Ziveyi (2018).
"""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.dynamics.rates import nelson_siegel
from bayeslong.inference.linear import StateSpace, Values
from bayeslong.inference.parameter_spec import ParameterSpec
from bayeslong.inference.priors import Prior, log_normal

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System

# The least data from which three factors can be estimated.
_FEWEST_MATURITIES, _FEWEST_MONTHS = 3, 24
_MONTH = 1 / 12
# The likelihood has several peaks in the decay, so the searches start across its range.
_DECAYS = 0.08, 0.15, 0.3, 0.5, 0.8, 1.3


def parameter_specs(maturities: int) -> dict[str, ParameterSpec]:
    """Return the prior, search bounds and shape of each parameter.

    `maturities` is the number of maturities, each of which has its own `noise_sd`.
    """
    return {
        "decay": ParameterSpec(log_normal(0.3, 0.8), 0.01, 5.0),
        "sigma": ParameterSpec(log_normal([0.006, 0.01, 0.015], 0.8), 1e-5, 0.3, (3,)),
        "kappa": ParameterSpec(log_normal(0.4, 0.9), 1e-3, 30.0, (3,)),
        "theta": ParameterSpec(
            Prior("Normal", mu=[0.03, -0.01, 0.0], sigma=0.03), -0.25, 0.25, (3,)
        ),
        "noise_sd": ParameterSpec(log_normal(5e-4, 0.5), 1e-6, 0.05, (maturities,)),
    }


def yield_state_space(table: pd.DataFrame) -> StateSpace:
    """Return the state space of a (month, maturity) table of zero yields.

    The yields are continuously compounded. Too few maturities or months are an error, as is a
    maturity with no yield.
    """
    if (is_empty := table.isna().all()).any():
        raise InputError(f"there is no yield at {is_empty.idxmax():.3g} years; drop that column")
    maturities = table.shape[1]
    months = int(table.notna().any(axis=1).sum())
    if maturities < _FEWEST_MATURITIES or months < _FEWEST_MONTHS:
        raise InputError(
            f"three factors need yields at {_FEWEST_MATURITIES} maturities or more, in "
            f"{_FEWEST_MONTHS} months or more, but there are {maturities} and {months}"
        )
    short_yield, long_yield = table.mean().iloc[[0, -1]]
    start = {"sigma": [0.005, 0.01, 0.015], "kappa": 0.5, "noise_sd": 5e-4}
    start["theta"] = [long_yield, short_yield - long_yield, 0.0]
    system = partial(_make_system, table.columns.to_numpy(float), table.to_numpy())
    starts = [start | {"decay": decay} for decay in _DECAYS]
    return StateSpace(system, parameter_specs(maturities), starts)


def _make_system(maturities: Any, yields: Any, values: Values, xp: Any) -> "System":
    """Return the state space's matrices for (month, maturity) yields and parameter `values`.

    Under the real-world measure each factor reverts to `theta`, and starts in equilibrium. `xp` is
    the array module: NumPy, or PyTensor's.
    """
    from bayeslong.inference.kalman import System

    decay, sigma = values["decay"], values["sigma"]
    each_month = np.ones((len(yields), 1))
    # A transition of 0 into the first month gives that month the stationary distribution.
    transition = xp.exp(-values["kappa"] * _MONTH) * (np.arange(len(yields))[:, None] > 0)
    loadings = xp.stack(nelson_siegel.loadings(decay, maturities, xp), axis=1) / maturities[:, None]
    return System(
        transition=transition,
        drift=values["theta"] * (1 - transition),
        state_variance=sigma**2 * (1 - transition**2) / (2 * values["kappa"]),
        loadings=loadings * each_month[..., None],
        noise_variance=values["noise_sd"] ** 2 * each_month,
        observed=yields + nelson_siegel.convexity(decay, sigma, maturities, xp) / maturities,
    )
