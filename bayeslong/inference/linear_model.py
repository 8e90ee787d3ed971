"""A linear Gaussian state space as a PyMC model. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.core.types import Floats
from bayeslong.inference import kalman
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.inference.scored import scored

if TYPE_CHECKING:
    from bayeslong.inference.linear import StateSpace


def build(space: "StateSpace", priors: Mapping[str, Prior]) -> pm.Model:
    """Build the model, with some `priors` in place of the defaults."""
    with pm.Model() as model:
        values = {}
        for name, unknown in space.unknowns.items():
            bounds = 0 if unknown.low > 0 else -np.inf, np.inf
            with error_context(f"the prior of {name}"):
                variable = priors.get(name, unknown.prior).variable(unknown.shape, bounds)
            values[name] = model.register_rv(variable, name)
        pm.Potential("observations", scored(_with_gradient, *space.system(values, pt)))
    return model


def _with_gradient(*system: Floats) -> tuple[Floats, ...]:
    return kalman.score(*system)[:-1]
