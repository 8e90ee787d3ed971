"""Models compiled for nutpie, once for each shape. Importing this imports PyMC.

Compiling takes several times as long as sampling. Two models that differ only in their
`compiled.data` and in where their chains start share one program.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from bayeslong.inference.sampling import quiet_libraries

with quiet_libraries():
    import nutpie
    import pytensor
    from pytensor.compile.builders import OpFromGraph
    from pytensor.graph.traversal import graph_inputs, toposort
    from pytensor.tensor import TensorConstant
    from pytensor.tensor.sharedvar import TensorSharedVariable

_KEPT = 16
_programs: dict[Hashable, tuple[Any, dict[str, Any]]] = {}


def program_for(model: Any, start: Mapping[str, Any], jitter: Sequence[str]) -> Any:
    """Return a compiled `pm.Model` whose chains begin at `start`, with the `jitter` ones moved."""
    start = {name: np.array(value, dtype=float) for name, value in start.items()}
    outputs = [*model.basic_RVs, *model.potentials, *model.deterministics]
    shared = (x for x in graph_inputs(outputs) if isinstance(x, TensorSharedVariable))
    data = {variable.name: variable.get_value() for variable in shared}
    shapes = tuple((name, x.shape) for name, x in start.items())
    key = _form(outputs), tuple(map(len, model.coords.values())), shapes, tuple(jitter)
    if key not in _programs:
        holders = {name: pytensor.shared(x, shape=x.shape) for name, x in start.items()}
        program = nutpie.compile_pymc_model(
            model, initial_points=holders, jitter_rvs={model[name] for name in jitter}
        )
        if len(_programs) == _KEPT:
            del _programs[next(iter(_programs))]
        _programs[key] = program, holders
    program, holders = _programs[key]
    for name, holder in holders.items():
        holder.set_value(start[name])
    used = [*program.logp_func.get_shared(), *program.expand_func.get_shared()]
    return program.with_data(**{each.name: data[each.name] for each in used})


def _form(outputs: list[Any]) -> Hashable:
    """Describe a graph by its operations, names and constants, but not by its data."""
    numbers: dict[Any, int] = {}
    form: list[Any] = []
    for leaf in graph_inputs(outputs):
        numbers[leaf] = len(numbers)
        if isinstance(leaf, TensorConstant):
            form.append((leaf.type, leaf.data.tobytes()))
        else:
            form.append((leaf.type, leaf.name if isinstance(leaf, TensorSharedVariable) else None))
    for node in toposort(outputs):
        # These are made anew for each variable, and equal nothing but themselves.
        operation = type(node.op) if isinstance(node.op, OpFromGraph) else node.op
        form.append((operation, *(numbers[each] for each in node.inputs)))
        numbers |= {each: len(numbers) + i for i, each in enumerate(node.outputs)}
    return *form, *((each.name, numbers[each]) for each in outputs)
