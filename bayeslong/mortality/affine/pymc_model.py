"""The PyMC model of the affine intensity. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.logp_with_gradient import logp_with_gradient
from bayeslong.inference.priors import Prior
from bayeslong.mortality.affine import filtering
from bayeslong.mortality.affine.cohorts import CohortSeries
from bayeslong.mortality.affine.parameters import make_process
from bayeslong.mortality.affine.presets import BOUNDS, NOISE_NAMES


def build(series: CohortSeries, priors: Mapping[str, Prior]) -> pm.Model:
    """Build the PyMC model of some cohorts' death rates.

    Its only variables are the parameters. The filter integrates the latent intensities and the
    jumps out, and its log-likelihood enters as the potential "cohorts".
    """
    with pm.Model() as model:
        values = {
            name: model.register_rv(_prior_variable(priors, name, ()), name) for name in priors
        }
        vector = [*make_process(values), *(values[name] for name in NOISE_NAMES)]
        is_free = np.array([isinstance(entry, pt.TensorVariable) for entry in vector])
        vector = [pt.cast(entry, "float64") for entry in vector]
        observations = filtering.pack_observations(series)
        pm.Potential(
            "cohorts",
            logp_with_gradient(
                filtering.logp_and_gradient, pt.stack(vector), is_free, observations
            ),
        )
    return model


def prior_draws(priors: Mapping[str, Prior], count: int, seed: int) -> dict[str, Floats]:
    """Draw each parameter `count` times from its prior, as a (1, draw) array."""
    variables = [_prior_variable(priors, name, (1, count)) for name in priors]
    draws = pm.draw(variables, random_seed=np.random.default_rng(seed), mode="FAST_COMPILE")
    return dict(zip(priors, draws, strict=True))


def _prior_variable(priors: Mapping[str, Prior], name: str, shape: tuple[int, ...]) -> Any:
    """Return an unregistered random variable with a parameter's prior, within its bounds."""
    with error_context(f"the prior of {name}"):
        return priors[name].variable(shape, BOUNDS[name])
