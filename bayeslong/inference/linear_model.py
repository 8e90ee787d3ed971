"""A linear Gaussian state space as a PyMC model. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numba
import numpy as np

from bayeslong.core.errors import located
from bayeslong.core.types import Floats
from bayeslong.inference import kalman
from bayeslong.inference.compiled import Compiled, data
from bayeslong.inference.priors import Prior
from bayeslong.inference.sampling import quiet_libraries

with quiet_libraries():
    import pymc as pm
    import pytensor.tensor as pt

if TYPE_CHECKING:
    from bayeslong.inference.linear import StateSpace


def build(space: "StateSpace", priors: Mapping[str, Prior]) -> pm.Model:
    """Build the model, with some `priors` in place of the defaults."""
    with pm.Model() as model:
        values = {}
        for name, unknown in space.unknowns.items():
            bounds = 0 if unknown.low > 0 else -np.inf, np.inf
            with located(f"the prior of {name}"):
                variable = priors.get(name, unknown.prior).variable(unknown.shape, bounds)
            values[name] = model.register_rv(variable, name)
        *system, observed = space.system(values, pt)
        if isinstance(observed, np.ndarray):  # Otherwise it depends on the parameters.
            observed = data("observed", observed)
        parts = [pt.cast(part, "float64") for part in (*system, observed)]
        pm.Potential("observations", Compiled(_with_gradient)(*parts)[0])
    return model


@numba.njit(nogil=True)
def _with_gradient(
    decay: Floats, drift: Floats, shock: Floats, loadings: Floats, noise: Floats, observed: Floats
) -> tuple[Floats, ...]:
    # Copies are contiguous and writable, so that one compiled filter serves every graph.
    steps = decay.copy(), drift.copy(), shock.copy()
    return kalman.score(*steps, loadings.copy(), noise.copy(), observed.copy())[:-1]
