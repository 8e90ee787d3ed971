"""The arbitrage-free Nelson-Siegel model as a state space of monthly yields (eq. 21 and 22)."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayeslong.core.errors import InputError
from bayeslong.dynamics.rates import nelson_siegel
from bayeslong.inference.linear import StateSpace, Unknown, Values
from bayeslong.inference.priors import Prior, log_normal

if TYPE_CHECKING:
    from bayeslong.inference.kalman import System

_FEWEST_MATURITIES, _FEWEST_MONTHS = 3, 24
_MONTH = 1 / 12
# The likelihood has several peaks in the decay, so the searches start across its range.
_DECAYS = 0.08, 0.15, 0.3, 0.5, 0.8, 1.3


def unknowns(maturities: int) -> dict[str, Unknown]:
    """Return the parameters, with an error of its own at each of so many maturities."""
    return {
        "decay": Unknown(log_normal(0.3, 0.8), 0.01, 5.0),
        "sigma": Unknown(log_normal([0.006, 0.01, 0.015], 0.8), 1e-5, 0.3, (3,)),
        "kappa": Unknown(log_normal(0.4, 0.9), 1e-3, 30.0, (3,)),
        "theta": Unknown(Prior("Normal", mu=[0.03, -0.01, 0.0], sigma=0.03), -0.25, 0.25, (3,)),
        "noise_sd": Unknown(log_normal(5e-4, 0.5), 1e-6, 0.05, (maturities,)),
    }


def state_space(table: pd.DataFrame) -> StateSpace:
    """Return the model of a (month, maturity) table of continuously compounded zero yields."""
    terms, months = table.shape[1], int(table.notna().any(axis=1).sum())
    if terms < _FEWEST_MATURITIES or months < _FEWEST_MONTHS:
        raise InputError(
            f"three factors need yields at {_FEWEST_MATURITIES} maturities or more, in "
            f"{_FEWEST_MONTHS} months or more, but there are {terms} and {months}"
        )
    short, long = table.mean().iloc[[0, -1]]
    start = {"sigma": [0.005, 0.01, 0.015], "kappa": 0.5, "noise_sd": 5e-4}
    start["theta"] = [long, short - long, 0.0]
    system = partial(_system, table.columns.to_numpy(float), table.to_numpy())
    return StateSpace(system, unknowns(terms), [start | {"decay": decay} for decay in _DECAYS])


def _system(terms: Any, yields: Any, values: Values, xp: Any) -> "System":
    """Under the real-world measure each factor reverts to `theta`, and starts in equilibrium."""
    from bayeslong.inference.kalman import System

    decay, sigma, every = values["decay"], values["sigma"], np.ones((len(yields), 1))
    kept = xp.exp(-values["kappa"] * _MONTH) * (np.arange(len(yields))[:, None] > 0)
    loadings = xp.stack(nelson_siegel.loadings(decay, terms, xp), axis=1) / terms[:, None]
    return System(
        decay=kept,
        drift=values["theta"] * (1 - kept),
        shock=sigma**2 * (1 - kept**2) / (2 * values["kappa"]),
        loadings=loadings * every[..., None],
        noise=values["noise_sd"] ** 2 * every,
        observed=yields + nelson_siegel.convexity(decay, sigma, terms, xp) / terms,
    )
