"""A PyMC model as a function of one unconstrained vector. Importing this imports PyMC."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.inference.initial_values import initial_values, to_unconstrained
from bayeslong.inference.libraries import pt
from bayeslong.inference.tape.recorder import Recorder, TracedArray
from bayeslong.inference.tape.tracing import Tracer


class Density:
    """The log density of a `pm.Model`, and its named variables, recorded on tapes.

    A tape is a list of instructions that the `tape` package runs without compiling. The density and
    the variables are functions of a position: the vector of all free variables, on unconstrained
    scales. A model that the tape cannot record raises `UnsupportedOperationError`.

    Attributes
    ----------
    start
        The position of the starting values: those given, and defaults from `initial_values`.
    indices
        The indices of each free variable in a position, by the variable's name.
    tape
        The tape of the log density.
    """

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        starts = to_unconstrained(model, initial_values(model, start))
        self.start = np.hstack([value.ravel() for value in starts.values()])
        self.indices = _indices_in_position(starts)
        recorder = Recorder(len(self.start))
        inputs = {
            model.rvs_to_values[model[name]]: TracedArray(indices)
            for name, indices in self.indices.items()
        }
        tracer = Tracer(recorder, inputs)

        variables = [*model.free_RVs, *model.deterministics]
        # PyMC copies what it converts, so graphs that share their work are converted together.
        *graphs, potential = model.replace_rvs_by_values([*variables, _sum_all(model.potentials)])
        self._variables = {
            variable.name: TracedArray(recorder.indices(value))
            for variable, value in zip(variables, tracer.trace(graphs), strict=True)
        }
        self._variables_tape = recorder.tape()

        (logp,) = tracer.trace([potential + _sum_all(model.logp(model.basic_RVs, sum=False))])
        self._logp = TracedArray(recorder.indices(logp))
        self.tape = recorder.tape()

    def with_gradient(self) -> Callable[[Floats], tuple[float, Floats]]:
        """Return a function from a position to the log density and its gradient.

        The function has its own working memory, so threads must not share it.
        """
        return self.tape.with_gradient(self._logp)

    def variables(self, positions: Floats) -> dict[str, Floats]:
        """Return the free and deterministic variables, by name, at (..., coordinate) positions."""
        values = self._variables_tape.values(positions, list(self._variables.values()))
        return dict(zip(self._variables, values, strict=True))


def _indices_in_position(values: Mapping[str, Floats]) -> dict[str, Ints]:
    """Return the indices of each array's entries when all are flattened and joined in order."""
    indices, first = {}, 0
    for name, value in values.items():
        indices[name] = np.arange(first, first + value.size).reshape(value.shape)
        first += value.size
    return indices


def _sum_all(terms: list[Any]) -> Any:
    """Return the sum of all entries of some PyTensor arrays, of which there may be none."""
    return pt.add(0.0, 0.0, *(term.sum() for term in terms))
