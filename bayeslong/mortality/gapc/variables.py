"""Random variables that have a model's priors. Importing this imports PyMC."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayeslong.core.errors import error_context
from bayeslong.inference.libraries import pm, pt
from bayeslong.inference.priors import Prior
from bayeslong.mortality.gapc.priors import BOUNDS

# What each dimension runs over, in a user's words.
_ENTRIES = {"factor": "factor", "age": "age", "event": "shock", "pair": "correlation"}


def parameter(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], **options: Any) -> Any:
    """Declare a random variable that has one of the priors."""
    model = pm.modelcontext(None)
    return model.register_rv(_law(priors, name, dims), name, dims=dims, **options)


def side_by_side(priors: Mapping[str, Prior], name: str, dim: str, prefixes: Sequence[str]) -> Any:
    """Declare a vector for each of some populations, and join them."""
    return pt.concatenate([parameter(priors, p + name, (p + dim,)) for p in prefixes])


def derived(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...], value: Any) -> None:
    """Add a variable that is a function of others, and its prior density."""
    pm.Potential(f"{name}_prior", pm.logp(_law(priors, name, dims), value).sum())
    pm.Deterministic(name, value, dims=dims)


def checked_prior(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Prior:
    """Return one of the priors, once it is known to suit a variable with these dimensions."""
    _law(priors, name, dims)
    return priors[name]


def _law(priors: Mapping[str, Prior], name: str, dims: tuple[str, ...]) -> Any:
    coords = pm.modelcontext(None).coords
    with error_context(f"the prior of {name}"):
        return priors[name].variable(
            tuple(len(coords[dim]) for dim in dims),
            BOUNDS.get(name.rpartition(".")[2], (-np.inf, np.inf)),
            per=_ENTRIES.get(dims[-1].rpartition(".")[2], "value") if dims else "value",
        )
