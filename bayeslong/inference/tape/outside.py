"""Nodes that the machine cannot play, worked out in Python. Importing this imports PyTensor.

Only an unusual prior has any. Their slopes are by differences: a slope only steers the sampler, so
its error costs a little speed and no accuracy.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pt
from bayeslong.inference.tape.recorder import Held, Recorder

_STEP = 1e-6


def performed(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """Return a node's outputs, by its own Python code."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, pt.elemwise.Elemwise):  # Or a small integer's log has half precision.
        node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, results)
    return [result for (result,) in results]


def entrywise(recorder: Recorder, node: Any, inputs: list[Any]) -> Held:
    """Record a call of a special function, each of whose results has arguments of its own."""
    shape = np.broadcast_shapes(*map(np.shape, inputs))
    spread = [Held(np.broadcast_to(x.places, shape)) if isinstance(x, Held) else x for x in inputs]
    return recorder.call(partial(_entrywise, node, _varying(inputs)), spread, shape)


def whole(recorder: Recorder, node: Any, inputs: list[Any]) -> Held:
    """Record a call of any other function of arrays. Each result gets a copy of the arguments."""
    shape = _result(node, [np.ones(x.shape) if isinstance(x, Held) else x for x in inputs]).shape
    copies = [
        Held(np.broadcast_to(x.places, shape + x.shape)) if isinstance(x, Held) else x
        for x in inputs
    ]
    return recorder.call(partial(_whole, node, _varying(inputs), len(shape)), copies, shape)


def _varying(inputs: list[Any]) -> list[int]:
    return [i for i, each in enumerate(inputs) if isinstance(each, Held)]


def _entrywise(node: Any, varying: list[int], *inputs: Floats) -> list[Any]:
    slopes = {i: _slope(node, inputs, i, 1.0) for i in varying}
    return [_result(node, inputs), *map(slopes.get, range(len(inputs)))]


def _whole(node: Any, varying: list[int], copied: int, *copies: Floats) -> list[Any]:
    inputs = [x[(0,) * copied] if i in varying else x for i, x in enumerate(copies)]
    slopes = {}
    for i in varying:
        units = np.eye(inputs[i].size).reshape(-1, *inputs[i].shape)
        columns = [_slope(node, inputs, i, unit, at_once=False) for unit in units]
        slopes[i] = np.stack(columns, axis=-1).reshape(copies[i].shape)
    return [_result(node, inputs), *map(slopes.get, range(len(inputs)))]


def _slope(node: Any, inputs: Sequence[Any], i: int, unit: Any, *, at_once: bool = True) -> Floats:
    """Differentiate by one input: by all its entries `at_once`, or by the one that `unit` marks."""
    size = np.abs(inputs[i] * unit)
    step = _STEP * np.maximum(size if at_once else size.max(), _STEP)
    up, down = (
        _result(node, [*inputs[:i], inputs[i] + side * step * unit, *inputs[i + 1 :]])
        for side in (1, -1)
    )
    with np.errstate(invalid="ignore"):
        return (up - down) / (2 * step)


def _result(node: Any, inputs: Sequence[Any]) -> Floats:
    with np.errstate(all="ignore"):
        return np.asarray(performed(node, [np.asarray(x) for x in inputs])[0], dtype=float)
