"""The value of a small PyTensor graph, such as a prior's density. This imports PyMC."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pm, pt, pytensor
from bayeslong.inference.tape.recorder import Recorder
from bayeslong.inference.tape.tracing import Tracer


def evaluate(graph: Any, given: Mapping[Any, Floats] | None = None) -> Floats:
    """Return the value of a PyTensor graph, `given` the values of some of its variables.

    A log density whose parameters are out of range is minus infinity. A `Tracer`, which walks the
    graph and evaluates each node in Python, is tried first, since it compiles nothing. If that
    fails, PyMC compiles the graph, and gives the same value more slowly, or raises the graph's own
    error.
    """
    given = given or {}
    try:
        (value,) = Tracer(Recorder(0), given).trace([graph])
    except Exception:  # A change to PyTensor's internals could raise anything.
        value = _evaluate_with_pymc(graph, given)
    return np.asarray(value)


def _evaluate_with_pymc(graph: Any, given: Mapping[Any, Floats]) -> Floats:
    """Return the value of a PyTensor graph by compiling it to Python."""
    constants = {variable: pt.constant(x, dtype=variable.dtype) for variable, x in given.items()}
    closed_graph = pytensor.graph.clone_replace(graph, constants)
    function = pm.compile([], closed_graph, mode="FAST_COMPILE")
    with np.errstate(all="ignore"):
        return function()


def support_point(variable: Any, given: Mapping[Any, Floats] | None = None) -> Floats:
    """Return PyMC's typical value of a random variable, `given` the values of its parents."""
    return evaluate(pm.distributions.distribution.support_point(variable), given)
