"""A linear Gaussian state space as a PyMC model. Importing this module imports PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import error_context
from bayeslong.core.types import Floats
from bayeslong.inference import forward, kalman
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.parameter_spec import ParameterSpec, Values
from bayeslong.inference.priors import Prior


def build(
    system: Callable[[Values, Any], kalman.System],
    parameters: Mapping[str, ParameterSpec],
    priors: Mapping[str, Prior],
) -> pm.Model:
    """Build the PyMC model of a state space's parameters, with `priors` in place of defaults."""
    with pm.Model() as model:
        values = _declare_parameters(parameters, priors)
        pm.Potential("observations", logp_with_gradient(_kalman_logp, *system(values, pt)))
    return model


def sample_prior(
    parameters: Mapping[str, ParameterSpec], priors: Mapping[str, Prior], draws: int, seed: int
) -> xr.Dataset:
    """Draw a state space's parameters from their `priors`, or else from their default ones."""
    with pm.Model() as model:
        _declare_parameters(parameters, priors)
    prior, _ = forward.sample_prior(model, draws, seed)
    return prior


def _declare_parameters(
    parameters: Mapping[str, ParameterSpec], priors: Mapping[str, Prior]
) -> dict[str, Any]:
    """Add each parameter to the open PyMC model, and return the variables by name."""
    variables = {}
    for name, spec in parameters.items():
        lower = 0 if spec.is_positive else -np.inf
        with error_context(f"the prior of {name}"):
            variable = priors.get(name, spec.prior).variable(spec.shape, (lower, np.inf))
        variables[name] = pm.modelcontext(None).register_rv(variable, name)
    return variables


def _kalman_logp(*system: Floats) -> list[Floats]:
    """Return the log-likelihood of a `System`, and its gradient with respect to each array."""
    *logp_and_gradients, _smoothed_means = kalman.score(*system)
    return logp_and_gradients
