"""What every backend takes and returns, whichever library samples and whichever its version."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import pandas as pd
import xarray as xr

from bayeslong.core.types import Floats

STATISTICS = ["diverging", "energy", "n_steps", "step_size", "tree_depth", "reached_max_treedepth"]


@dataclass(frozen=True, eq=False)
class Target:
    """A `pm.Model` to sample, with hints for the sampler.

    `start`, `jitter` and `correlated` are the arguments of `sampling.sample`, which describes them.
    """

    model: Any
    start: Mapping[str, Any]
    jitter: Sequence[str]
    correlated: bool

    @property
    def names(self) -> list[str]:
        """The names of the model's free and deterministic variables, which the draws hold."""
        return [variable.name for variable in (*self.model.free_RVs, *self.model.deterministics)]

    def labelled(self, values: Mapping[str, Floats]) -> xr.Dataset:
        """Turn (chain, draw, ...) arrays into a dataset with the model's dimensions and labels."""
        variables = {}
        for name, value in values.items():
            declared = self.model.named_vars_to_dims.get(name) or [None] * (value.ndim - 2)
            dims = [dim or f"{name}_dim_{axis}" for axis, dim in enumerate(declared)]
            variables[name] = ("chain", "draw", *dims), value
        draws = xr.Dataset(variables)
        coords = {
            dim: pd.Index(labels, tupleize_cols=False)
            for dim, labels in self.model.coords.items()
            if labels is not None and dim in draws.dims
        }
        return draws.assign_coords(coords)


class NutsOptions(NamedTuple):
    """The options of one run of NUTS, under the names that nutpie gives them."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    progress_bar: bool


class Backend(ABC):
    """A model made ready for one implementation of NUTS, which can then run more than once."""

    name: ClassVar[str]

    def __init__(self, target: Target) -> None:
        self.target = target

    @abstractmethod
    def run(self, options: NutsOptions) -> tuple[dict[str, Floats], xr.Dataset]:
        """Run NUTS once, and return the draws and the sampler's `STATISTICS`.

        The draws are a (chain, draw, ...) array for each variable, by name.
        """


def trace_group(trace: Any, name: str) -> xr.Dataset:
    """Return a group of ArviZ 0's `InferenceData`, or of ArviZ 1's `DataTree`, as a dataset."""
    group = trace[name]
    if isinstance(group, xr.DataTree):
        group = group.to_dataset()
    return group.drop_attrs()


def check_complete(statistics: xr.Dataset, options: NutsOptions) -> None:
    """Raise `KeyboardInterrupt` if a run has fewer draws than the `options` asked for.

    An interrupted sampler returns the draws that it has, and they must not pass for a fit.
    """
    energy = statistics.get("energy")
    if energy is None or energy.shape != (options.chains, options.draws) or energy.isnull().any():
        raise KeyboardInterrupt
