"""The result of a user's own sampler on a `pm.Model`, checked against that model."""

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayeslong.core.errors import InputError
from bayeslong.inference.arviz_data import read_group
from bayeslong.inference.backends.base import STATISTICS
from bayeslong.inference.fitted import SAMPLE
from bayeslong.inference.given import with_sample_dims

# nutpie's names for some of the sampler's statistics.
_STATISTIC_OF = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}


class OutsideTrace(NamedTuple):
    """A sampler's result, in the form that `sampling.sample` gives.

    Attributes
    ----------
    draws
        The model's free and deterministic variables, and any others that the result has.
    statistics
        Those of the sampler's statistics that the result has, or None if it has none.
    """

    draws: xr.Dataset
    statistics: xr.Dataset | None


def posterior_group(result: Any) -> Any:
    """Return the group `posterior` of an ArviZ container, and anything else as it is."""
    group = None if isinstance(result, xr.Dataset) else read_group(result, "posterior")
    return result if group is None else group


def read_trace(result: Any, model: Any) -> OutsideTrace:
    """Check a sampler's result against a model, and compute any deterministics that it lacks.

    Parameters
    ----------
    result
        An ArviZ container with the group `posterior`, or that group alone as a dataset.
    model
        The `pm.Model` for the user's data. The sampled one may have had further terms.
    """
    from bayeslong.inference import forward

    draws = with_sample_dims(posterior_group(result))
    # Names that end in two underscores are PyMC's unconstrained copies of other variables.
    draws = draws.drop_vars([name for name in draws if str(name).endswith("__")])
    draws = draws.assign_coords({dim: np.arange(draws.sizes[dim]) for dim in SAMPLE})
    _check_observed_data(result, model)
    for name in draws.keys() & model.named_vars.keys():
        draws[name] = _with_models_dims(draws[name], model)
    for name, values in draws.items():
        if not np.isfinite(values).all():
            raise InputError(f"{name!r} is not finite in some of the draws")
    if missing := [x.name for x in model.free_RVs if x.name not in draws]:
        raise InputError(
            f"the draws lack {', '.join(missing)}. With 'experience' they should be a sampler's "
            "result on this model's build(experience), with all its free variables"
        )
    if missing := [x.name for x in model.deterministics if x.name not in draws]:
        draws = draws.assign(forward.deterministics(model, draws, missing))
    return OutsideTrace(draws, _read_statistics(result, draws))


def _with_models_dims(values: xr.DataArray, model: Any) -> xr.DataArray:
    """Put a variable's dimensions in the model's order, and refuse labels or sizes that differ."""
    dims = model.named_vars_to_dims.get(values.name)
    if not dims or None in dims:
        return values
    if set(dims) <= set(values.dims):
        values = values.transpose(*SAMPLE, *dims)
    if values.ndim != len(SAMPLE) + len(dims):
        raise InputError(f"{values.name!r} should have the dimensions {(*SAMPLE, *dims)}")
    for dim, own_dim in zip(dims, values.dims[len(SAMPLE) :], strict=True):
        _check_labels(values, own_dim, dim, model.coords.get(dim))
    return values


def _check_labels(values: xr.DataArray, own_dim: Hashable, dim: str, labels: Any) -> None:
    """Refuse a dimension of some draws that does not match the `labels` of the model's `dim`."""
    if labels is None:
        return
    found = values[own_dim].to_numpy()
    are_positions = any(np.array_equal(each, np.arange(len(each))) for each in (found, labels))
    if len(found) != len(labels) or not (are_positions or np.array_equal(found, labels)):
        raise InputError(
            f"{values.name!r} has {dim} {found[0]} to {found[-1]}, but the model of these data has "
            f"{labels[0]} to {labels[-1]}; give the model and the data that were sampled"
        )


def _check_observed_data(result: Any, model: Any) -> None:
    """Refuse a result whose `observed_data` differ from the model's observations."""
    from bayeslong.inference.evaluation import evaluate

    observed = None if isinstance(result, xr.Dataset) else read_group(result, "observed_data")
    if observed is None:
        return
    for variable in model.observed_RVs:
        if variable.name in observed:
            theirs = np.sort(observed[variable.name].to_numpy(), axis=None)
            ours = np.sort(evaluate(model.rvs_to_values[variable]), axis=None)
            if theirs.shape != ours.shape or not np.allclose(theirs, ours):
                raise InputError(
                    f"the draws were sampled on other {variable.name} than those given; give the "
                    "model and the data that were sampled"
                )


def _read_statistics(result: Any, draws: xr.Dataset) -> xr.Dataset | None:
    """Return those of the `STATISTICS` that a result has, or None if it has none."""
    group = None if isinstance(result, xr.Dataset) else read_group(result, "sample_stats")
    if group is None:
        return None
    shape = tuple(draws.sizes[dim] for dim in SAMPLE)
    statistics = {}
    for name, values in group.items():
        name = _STATISTIC_OF.get(str(name), name)
        if name in STATISTICS and values.shape == shape:
            statistics[name] = SAMPLE, values.to_numpy()
    return xr.Dataset(statistics, {dim: draws[dim] for dim in SAMPLE}) if statistics else None
