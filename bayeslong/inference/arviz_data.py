"""ArviZ's container of results: an `InferenceData` in ArviZ 0, and a `DataTree` in ArviZ 1."""

from collections.abc import Mapping, Sequence
from typing import Any

import xarray as xr

from bayeslong.core.caches import writable_arviz_cache
from bayeslong.inference.notices import quiet_libraries
from bayeslong.inference.observations import Observations


def import_arviz() -> Any:
    """Import ArviZ without its notices. That is slow, so it is done only when needed."""
    with quiet_libraries(), writable_arviz_cache():
        import arviz
    return arviz


def is_arviz_0() -> bool:
    """Tell whether the installed ArviZ is of the series 0, which goes with PyMC 5."""
    return import_arviz().__version__.startswith("0.")


def make_container(groups: Mapping[str, xr.Dataset]) -> Any:
    """Put some datasets into the installed ArviZ's container. Empty ones are left out."""
    groups = {name: group for name, group in groups.items() if len(group)}
    if is_arviz_0():
        return import_arviz().InferenceData(**groups)
    return xr.DataTree.from_dict(groups)


def read_group(container: Any, name: str) -> xr.Dataset | None:
    """Return a group of either kind of container as a dataset, or None if it has no such group."""
    try:
        group = container[name]
    except (LookupError, TypeError):
        return None
    if isinstance(group, xr.DataTree):
        group = group.to_dataset()
    return group.drop_attrs() if isinstance(group, xr.Dataset) else None


def observation_groups(
    observations: Sequence[Observations], sample: Mapping[str, Any], predictive_group: str
) -> dict[str, xr.Dataset]:
    """Return the groups `observed_data` and `log_likelihood`, and the replicates under a name.

    `sample` holds the labels of the chains and the draws.
    """
    groups: dict[str, dict] = {"observed_data": {}, predictive_group: {}, "log_likelihood": {}}
    for variable in observations:
        name = variable.observed.name
        groups["observed_data"][name] = variable.observed
        groups[predictive_group][name] = variable.by_sample(variable.replicated, sample)
        if variable.log_density is not None:
            groups["log_likelihood"][name] = variable.by_sample(variable.log_density, sample)
    return {name: xr.Dataset(variables) for name, variables in groups.items()}
