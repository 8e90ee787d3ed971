"""The PyMC model of the affine intensity. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.inference.scored import scored
from bayeslong.mortality.affine import filtering
from bayeslong.mortality.affine.cohorts import Series
from bayeslong.mortality.affine.parameters import process_of
from bayeslong.mortality.affine.presets import BOUNDS, NOISE


def build(series: Series, priors: Mapping[str, Prior]) -> pm.Model:
    """Build the model. Its variables are the parameters alone, as the filter holds the states."""
    with pm.Model() as model:
        values = {n: model.register_rv(_variable(priors, n, ()), n) for n in priors}
        vector = [*process_of(values), *(values[name] for name in NOISE)]
        free = np.array([isinstance(entry, pt.TensorVariable) for entry in vector])
        vector = [pt.cast(entry, "float64") for entry in vector]
        table = filtering.observations(series)
        pm.Potential("cohorts", scored(filtering.score, pt.stack(vector), free, table))
    return model


def prior_draws(priors: Mapping[str, Prior], count: int, seed: int) -> dict[str, Floats]:
    """Return (1, draw) arrays from the priors."""
    variables = [_variable(priors, name, (1, count)) for name in priors]
    draws = pm.draw(variables, random_seed=np.random.default_rng(seed), mode="FAST_COMPILE")
    return dict(zip(priors, draws, strict=True))


def _variable(priors: Mapping[str, Prior], name: str, shape: tuple[int, ...]) -> Any:
    with error_context(f"the prior of {name}"):
        return priors[name].variable(shape, BOUNDS[name])
