"""Where the chains of a PyMC model start. Importing this module imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.evaluation import evaluate, support_point
from bayeslong.inference.libraries import pm, pt


def initial_values(model: Any, start: Mapping[str, Any]) -> dict[str, Floats]:
    """Return the starting value of each free variable of a `pm.Model`, by name.

    A variable starts at its entry in `start`, or else at its `initval`. If it has neither, or its
    prior rules that value out, it starts at PyMC's support point.
    """
    proposals = {**_declared_initvals(model), **start}
    values: dict[Any, Floats] = {}
    for variable in model.free_RVs:
        value = support_point(variable, values)
        if variable.name in proposals:
            proposal = np.broadcast_to(proposals[variable.name], value.shape).astype(variable.dtype)
            if np.isfinite(evaluate(pm.logp(variable, proposal), values)).all():
                value = proposal
        values[variable] = value.astype(variable.dtype)
    return {variable.name: value for variable, value in values.items()}


def to_unconstrained(model: Any, values: Mapping[str, Floats]) -> dict[str, Floats]:
    """Map the `values` of a model's free variables, by name, to the scales that NUTS samples."""
    given = {variable: values[variable.name] for variable in model.free_RVs}
    transformed = {}
    for variable, value in given.items():
        transform = model.rvs_to_transforms[variable]
        if transform is None:
            transformed[variable.name] = value
        else:
            graph = transform.forward(pt.as_tensor(value), *variable.owner.inputs)
            transformed[variable.name] = evaluate(graph, given)
    return transformed


def _declared_initvals(model: Any) -> dict[str, Floats]:
    """Return the starting values of those variables that were declared with an `initval`."""
    names = [x.name for x, initval in model.rvs_to_initial_values.items() if initval is not None]
    if not names:
        return {}
    initial_point = pm.initial_point.make_initial_point_fn(model=model, return_transformed=False)
    point = initial_point(0)  # The seed matters only to `initval="prior"`.
    return {name: point[name] for name in names}
