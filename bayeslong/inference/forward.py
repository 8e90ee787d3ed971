"""What PyMC computes from a `pm.Model` without sampling it. Importing this imports PyMC.

Each function runs its graph once for each draw, in Python, which is sooner done than compiling it.
"""

import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.inference.arviz_data import make_container, read_group
from bayeslong.inference.libraries import pm
from bayeslong.inference.notices import quiet_libraries
from bayeslong.inference.observations import Observations


def sample_prior(model: Any, draws: int, seed: int) -> tuple[xr.Dataset, list[Observations]]:
    """Draw a model's variables from their prior, and each observed variable given those."""
    improper = [x.name for x in model.free_RVs if x.owner.op.name in ("flat", "half_flat")]
    if improper:
        raise InputError(f"{improper[0]!r} has an improper prior, from which nothing can be drawn")
    with _uncompiled() as options:
        result = pm.sample_prior_predictive(draws, model=model, random_seed=seed, **options)
    return _group(result, "prior"), _observations(result, "prior_predictive", xr.Dataset())


def observations_in_draws(model: Any, draws: xr.Dataset, seed: int) -> list[Observations]:
    """Return a model's observed variables, with their densities and replicates in some draws."""
    if not model.observed_RVs:
        return []
    with _uncompiled() as options, warnings.catch_warnings():
        # A potential has already had its effect on the draws, and only the data are drawn here.
        warnings.filterwarnings("ignore", "The effect of Potentials")
        result = pm.sample_posterior_predictive(
            _as_posterior(model, draws), model=model, random_seed=seed, progressbar=False, **options
        )
    return _observations(result, "posterior_predictive", log_densities(model, draws))


def log_densities(model: Any, draws: xr.Dataset) -> xr.Dataset:
    """Return the log density of each observation of a model, by `chain` and `draw`."""
    with _uncompiled() as options:
        result = pm.compute_log_likelihood(
            _as_posterior(model, draws),
            model=model,
            extend_inferencedata=False,
            progressbar=False,
            **options,
        )
    return result.to_dataset() if isinstance(result, xr.DataTree) else result


def deterministics(model: Any, draws: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Compute some of a model's deterministic variables from draws of its free ones."""
    with _uncompiled() as options:
        return pm.compute_deterministics(
            draws, var_names=names, model=model, progressbar=False, **options
        ).drop_attrs()


@contextmanager
def _uncompiled() -> Iterator[dict[str, Any]]:
    """Yield the keywords with which PyMC compiles nothing, and keep its progress messages quiet."""
    log = logging.getLogger("pymc")
    level = log.level
    log.setLevel(logging.WARNING)
    try:
        with quiet_libraries(), np.errstate(all="ignore"):
            yield {"compile_kwargs": {"mode": "FAST_COMPILE"}}
    finally:
        log.setLevel(level)


def _as_posterior(model: Any, draws: xr.Dataset) -> Any:
    """Return a container whose group `posterior` has the draws of a model's free variables."""
    return make_container({"posterior": draws[[variable.name for variable in model.free_RVs]]})


def _group(result: Any, name: str) -> xr.Dataset:
    """Return a group of PyMC's result, which is empty if the result lacks it."""
    group = read_group(result, name)
    return xr.Dataset() if group is None else group


def _observations(result: Any, predictive_group: str, densities: xr.Dataset) -> list[Observations]:
    """Pair each observed variable in PyMC's result with its replicates and any log densities."""
    replicates = _group(result, predictive_group)
    observations = []
    for name, observed in _group(result, "observed_data").items():
        shape = -1, *observed.shape
        replicated = replicates[name].to_numpy().reshape(shape)
        log_density = None
        # A multivariate observation has one density for several entries, and is left without.
        if name in densities and densities[name].size == replicated.size:
            log_density = densities[name].to_numpy().reshape(shape)
        observations.append(Observations(observed, replicated, log_density=log_density))
    return observations
