"""Declaring PyMC variables that have a model's priors. Importing this imports PyMC.

Every function needs an open PyMC model context, and the `declare_` functions add to that model. A
variable and its prior have the same name, which with several populations has a prefix, as in
`male.drift`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.priors import BOUNDS

# What each dimension runs over, in a user's words.
_ENTRIES = {"factor": "factor", "age": "age", "event": "shock", "pair": "correlation"}


def declare_parameter(
    priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], **options: Any
) -> Any:
    """Declare the random variable `name` with its prior. `options` go to `Model.register_rv`."""
    model = pm.modelcontext(None)
    return model.register_rv(_prior_distribution(priors, name, dims), name, dims=dims, **options)


def declare_per_population(
    priors: Mapping[str, Prior], name: str, dim: str, prefixes: Sequence[str]
) -> Any:
    """Declare a vector along `dim` for each population's prefix, and return them end to end."""
    return pt.concatenate(
        [declare_parameter(priors, prefix + name, (prefix + dim,)) for prefix in prefixes]
    )


def declare_derived(
    priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], value: Any
) -> None:
    """Declare `value` as the deterministic `name`, and add its prior density as a potential."""
    pm.Potential(f"{name}_prior", pm.logp(_prior_distribution(priors, name, dims), value).sum())
    pm.Deterministic(name, value, dims=dims)


def checked_prior(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Prior:
    """Return the prior of some name, or refuse one that does not suit these dimensions."""
    _prior_distribution(priors, name, dims)
    return priors[name]


def _prior_distribution(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Any:
    """Return a prior as an unregistered PyMC distribution, with a variable's shape and bounds."""
    coords = pm.modelcontext(None).coords
    with error_context(f"the prior of {name}"):
        return priors[name].variable(
            tuple(len(coords[dim]) for dim in dims),
            BOUNDS.get(name.rpartition(".")[2], (-np.inf, np.inf)),
            per=_ENTRIES.get(dims[-1].rpartition(".")[2], "value") if dims else "value",
        )
