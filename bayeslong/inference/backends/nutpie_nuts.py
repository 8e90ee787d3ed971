"""The NUTS of nutpie, on a model that is recorded on the tape or compiled by Numba."""

import inspect
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.backends.base import (
    STATISTICS,
    Backend,
    NutsOptions,
    Target,
    check_complete,
    trace_group,
)
from bayeslong.inference.density import Density
from bayeslong.inference.initial_values import initial_values
from bayeslong.inference.libraries import nutpie

_ARVIZ_NAMES = {"depth": "tree_depth", "maxdepth_reached": "reached_max_treedepth"}


class TapeBackend(Backend):
    """The sampler of nutpie, with gradients from the `tape` package, so no model is compiled."""

    name = "tape"

    def __init__(self, target: Target) -> None:
        # This is no part of nutpie's documented interface, so it may be missing.
        from nutpie.compiled_pyfunc import from_pyfunc

        super().__init__(target)
        self._density = density = Density(target.model, target.start)
        # Numba compiles the interpreter on its first use after an install. Let that be now.
        density.with_gradient()(density.start)
        size = len(density.start)
        self._nutpie_model = from_pyfunc(
            ndim=size,
            make_logp_fn=density.with_gradient,
            make_expand_fn=lambda *_: _position_as_draw,
            expanded_dtypes=[np.dtype(float)],
            expanded_shapes=[(size,)],
            expanded_names=["position"],
            make_initial_point_fn=self._initial_position,
        )

    def run(self, options: NutsOptions) -> tuple[dict[str, Floats], xr.Dataset]:
        draws, statistics = _run_nutpie(self._nutpie_model, options, self.target.correlated)
        return self._density.variables(draws["position"].to_numpy()), statistics

    def _initial_position(self, seed: int) -> Floats:
        """Return a chain's first position, with the jittered variables moved by up to one unit."""
        position = self._density.start.copy()
        offsets = np.random.default_rng(seed).uniform(-1, 1, len(position))
        for name in set(self.target.jitter):
            indices = self._density.indices[name]
            position[indices] += offsets[indices]
        return position


class NutpieBackend(Backend):
    """The sampler of nutpie on PyTensor's gradient, which Numba compiles for each model."""

    name = "nutpie"

    def __init__(self, target: Target) -> None:
        super().__init__(target)
        self._nutpie_model = nutpie.compile_pymc_model(
            target.model,
            initial_points=initial_values(target.model, target.start),
            jitter_rvs={target.model[name] for name in target.jitter},
        )

    def run(self, options: NutsOptions) -> tuple[dict[str, Floats], xr.Dataset]:
        draws, statistics = _run_nutpie(self._nutpie_model, options, self.target.correlated)
        return {name: draws[name].to_numpy() for name in self.target.names}, statistics


def _position_as_draw(position: Floats) -> dict[str, Floats]:
    """Return what nutpie stores for one draw of a `TapeBackend`: only the unconstrained vector."""
    return {"position": position.copy()}


def _run_nutpie(
    nutpie_model: Any, options: NutsOptions, correlated: bool
) -> tuple[xr.Dataset, xr.Dataset]:
    """Run nutpie's sampler, and return its draws and its statistics."""
    mass_matrix: dict[str, Any]
    if "adaptation" in inspect.signature(nutpie.sample).parameters:
        mass_matrix = {"adaptation": "low_rank" if correlated else "diag"}
    else:  # The option's name in earlier releases.
        mass_matrix = {"low_rank_modified_mass_matrix": correlated}
    trace = nutpie.sample(nutpie_model, **options._asdict(), **mass_matrix, save_warmup=False)
    statistics = trace_group(trace, "sample_stats")
    check_complete(statistics, options)
    return trace_group(trace, "posterior"), statistics.rename(_ARVIZ_NAMES)[STATISTICS]
