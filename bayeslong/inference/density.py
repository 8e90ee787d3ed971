"""A PyMC model as a function of one unconstrained vector. Importing this imports PyMC."""

import ctypes
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import nutpie, pm, pt
from bayeslong.inference.tape.recorder import Held, Recorder
from bayeslong.inference.tape.tracing import Tracer, evaluate


class Density:
    """The log density of a `pm.Model`, and its named variables, recorded on tapes.

    Attributes
    ----------
    start
        The position of those starting values that their priors allow. PyMC picks the others.
    parts
        By name, where each free variable lies in a position.
    """

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        starts = _unconstrained(model, start)
        self.start = np.hstack([x.ravel() for x in starts])
        recorder = Recorder(len(self.start))
        parts = np.split(recorder.inputs.places, np.cumsum([x.size for x in starts])[:-1])
        self.parts = {
            variable.name: part.reshape(x.shape)
            for variable, part, x in zip(model.free_RVs, parts, starts, strict=True)
        }
        named = [*model.free_RVs, *model.deterministics]
        self._dims = {x.name: model.named_vars_to_dims.get(x.name) for x in named}
        # PyMC copies what it converts, so graphs that share their work are converted together.
        *graphs, potential = model.replace_rvs_by_values([*named, _sum(model.potentials)])
        inputs = {model.rvs_to_values[model[name]]: Held(x) for name, x in self.parts.items()}
        tracer = Tracer(recorder, inputs)
        self._named = [Held(recorder.places(x)) for x in tracer.trace(graphs)]
        self._naming = recorder.tape()
        (total,) = tracer.trace([potential + _sum(model.logp(model.basic_RVs, sum=False))])
        self._total, self.tape = Held(recorder.places(total)), recorder.tape()

    def with_gradient(self) -> Any:
        """Return a function that gives the log density at a position, and its gradient."""
        return self.tape.with_gradient(self._total)

    def named(self, positions: Floats) -> xr.Dataset:
        """Return the free and the deterministic variables at (chain, draw, ...) positions."""
        values, variables = self._naming.values(positions, self._named), {}
        for (name, dims), value in zip(self._dims.items(), values, strict=True):
            unnamed = [f"{name}_dim_{i}" for i in range(value.ndim - 2)]
            variables[name] = ("chain", "draw", *(dims or unnamed)), value
        return xr.Dataset(variables)

    def for_nutpie(self, jitter: Collection[str]) -> Any:
        """Return what nutpie samples. Variables named in `jitter` start up to one unit away."""
        size, reach = len(self.start), np.zeros_like(self.start)
        for name in jitter:
            reach[self.parts[name]] = 1

        def initial(seed: int) -> Floats:
            return self.start + reach * np.random.default_rng(seed).uniform(-1, 1, size)

        def for_a_chain() -> Any:
            # Python would build and drop its state for the sampler's thread at every call, which
            # takes a fifth of the time. One more claim on that state keeps it.
            ctypes.pythonapi.PyGILState_Ensure()
            return self.with_gradient()

        return nutpie.compiled_pyfunc.from_pyfunc(
            size,
            for_a_chain,
            lambda *_: lambda position: {"position": position.copy()},
            [np.dtype(float)],
            [(size,)],
            ["position"],
            make_initial_point_fn=initial,
        )


def _sum(terms: list[Any]) -> Any:
    return pt.add(0.0, 0.0, *(term.sum() for term in terms))


def _unconstrained(model: Any, start: Mapping[str, Any]) -> list[Floats]:
    """Return each free variable's start, on the scale on which it is sampled."""
    values: dict[Any, Floats] = {}
    found = []
    for variable in model.free_RVs:
        value = start.get(variable.name)
        if value is None or not np.isfinite(evaluate(pm.logp(variable, value), values)).all():
            value = evaluate(pm.distributions.distribution.support_point(variable), values)
        values[variable] = np.asarray(value, dtype=float)
        transform, graph = model.rvs_to_transforms[variable], pt.as_tensor(values[variable])
        found.append(
            evaluate(
                transform.forward(graph, *variable.owner.inputs) if transform else graph, values
            )
        )
    return found
