"""From a PyTensor graph to a tape. Importing this imports PyTensor.

A node of constants is worked out at once. A node that only moves entries about is carried out on
their places. Arithmetic is recorded.
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from bayeslong.core.errors import InputError
from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pt, pytensor
from bayeslong.inference.scored import Scored
from bayeslong.inference.tape import outside
from bayeslong.inference.tape.machine import Operation as Op
from bayeslong.inference.tape.outside import performed
from bayeslong.inference.tape.recorder import Held, Recorder, Value

# By the name of an operation's class, the inputs whose entries it moves. The others say where to.
_MOVES = {
    **dict.fromkeys(["DimShuffle", "Reshape", "Alloc", "SpecifyShape", "TypeCastingOp"], slice(1)),
    **dict.fromkeys(["Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1"], slice(1)),
    **dict.fromkeys(["Join", "MakeVector"], slice(None)),
}
_DIRECT = {
    **{"Exp": Op.EXP, "Expm1": Op.EXPM1, "Log": Op.LOG, "Log1p": Op.LOG1P, "Sqrt": Op.SQRT},
    **{"Sub": Op.SUBTRACT, "TrueDiv": Op.DIVIDE, "LT": Op.LESS, "EQ": Op.EQUAL, "Switch": Op.WHERE},
}
_COMPOSED: dict[str, Any] = {
    "Add": lambda do, *terms: reduce(partial(do, Op.ADD), terms),
    "Mul": lambda do, *factors: reduce(partial(do, Op.MULTIPLY), factors),
    "AND": lambda do, x, y: do(Op.MULTIPLY, x, y),
    "OR": lambda do, x, y: do(Op.WHERE, x, 1.0, y),
    "GT": lambda do, x, y: do(Op.LESS, y, x),
    "GE": lambda do, x, y: do(Op.ADD, do(Op.LESS, y, x), do(Op.EQUAL, x, y)),
    "LE": lambda do, x, y: do(Op.ADD, do(Op.LESS, x, y), do(Op.EQUAL, x, y)),
    "Neg": lambda do, x: do(Op.SUBTRACT, 0.0, x),
    "Sqr": lambda do, x: do(Op.MULTIPLY, x, x),
    "Abs": lambda do, x: do(Op.WHERE, do(Op.LESS, x, 0.0), do(Op.SUBTRACT, 0.0, x), x),
    "Maximum": lambda do, x, y: do(Op.WHERE, do(Op.LESS, x, y), y, x),
    "Sigmoid": lambda do, x: do(Op.DIVIDE, 1.0, do(Op.ADD, 1.0, do(Op.EXP, do(Op.SUBTRACT, 0, x)))),
    "Softplus": lambda do, x: do(Op.WHERE, do(Op.LESS, x, 40.0), do(Op.LOG1P, do(Op.EXP, x)), x),
    "Identity": lambda do, x: x,
}


def evaluate(graph: Any, given: Mapping[Any, Floats] | None = None) -> Floats:
    """Return the value of a graph, `given` those of some of its variables. Nothing is compiled."""
    return np.asarray(Tracer(Recorder(0), given or {}).trace([graph])[0])


class Tracer:
    """Records graphs with a `recorder`, given the `known` values of their inputs."""

    def __init__(self, recorder: Recorder, known: Mapping[Any, Value]) -> None:
        self._recorder, self._known = recorder, dict(known)

    def trace(self, outputs: Sequence[Any]) -> list[Value]:
        """Return the value of each output. What has been traced before is not recorded again."""
        for node in pytensor.graph.traversal.toposort(outputs, blockers=list(self._known)):
            with np.errstate(all="ignore"):
                results = self._results(node, [self._value(each) for each in node.inputs])
            for output, result in zip(node.outputs, results, strict=True):
                self._known.setdefault(output, result)
        return [self._value(each) for each in outputs]

    def _value(self, variable: Any) -> Any:
        if variable in self._known:
            return self._known[variable]
        return variable.data if hasattr(variable, "data") else variable.get_value()

    def _results(self, node: Any, inputs: list[Any]) -> Sequence[Value]:
        op, kinds = node.op, [kind.__name__ for kind in type(node.op).__mro__]
        if "OpFromGraph" in kinds:
            known = dict(zip(op.inner_inputs, inputs, strict=True))
            return Tracer(self._recorder, known).trace(op.inner_outputs)
        if "CheckParameterValue" in kinds:  # As in PyMC's samplers, the density is then zero.
            return [reduce(self._unless_failed, inputs)]
        if "Shape" in kinds or not any(isinstance(each, Held) for each in inputs):
            return performed(node, [x.places if isinstance(x, Held) else x for x in inputs])
        if moved := next((_MOVES[kind] for kind in kinds if kind in _MOVES), None):
            return [self._moved(node, inputs, moved)]
        if isinstance(op, Scored):
            arrays = [x if isinstance(x, Held) else np.array(x, order="C") for x in inputs]
            return [self._recorder.call(op.with_gradient, arrays, ()), *[np.nan] * len(inputs)]
        return [self._arithmetic(node, kinds, inputs)]

    def _unless_failed(self, density: Value, holds: Value) -> Value:
        if isinstance(holds, Held):
            return self._recorder.apply(Op.WHERE, holds, density, -np.inf)
        return density if holds else np.full(np.shape(density), -np.inf)

    def _moved(self, node: Any, inputs: list[Any], moved: slice) -> Held:
        for i in range(len(inputs))[moved]:
            if not (isinstance(node.op, pt.basic.Join) and node.inputs[i].ndim == 0):  # Its axis.
                inputs[i] = self._recorder.places(inputs[i])
        if any(isinstance(each, Held) for each in inputs):
            raise InputError("a density that indexes by a parameter cannot be sampled")
        if isinstance(node.op, pt.basic.MakeVector):  # It would cast places to its own type.
            return Held(np.array(inputs))
        return Held(np.asarray(performed(node, inputs)[0]).astype(int))

    def _arithmetic(self, node: Any, kinds: list[str], inputs: list[Any]) -> Value:
        op, recorder = node.op, self._recorder
        if "Elemwise" in kinds:
            return self._entrywise(node, type(op.scalar_op).__name__, inputs)
        if "Sum" in kinds or "All" in kinds:
            terms = _gathered(inputs[0], op.axis)
            total = recorder.dot(terms, 1.0)
            return total if "Sum" in kinds else recorder.apply(Op.EQUAL, total, terms.shape[-1])
        if isinstance(getattr(op, "core_op", op), pt.math.Dot) and node.outputs[0].ndim == 2:
            return self._product(*inputs)
        if "ScalarFromTensor" in kinds:
            return inputs[0]
        if "CheckAndRaise" in kinds and not any(isinstance(x, Held) for x in inputs[1:]):
            performed(node, [0.0, *inputs[1:]])
            return inputs[0]
        if len(node.outputs) > 1:
            raise InputError(f"a density that uses {op} cannot be sampled")
        return outside.whole(recorder, node, inputs)

    def _entrywise(self, node: Any, name: str, inputs: list[Any]) -> Value:
        recorder = self._recorder
        if name == "Pow" and not isinstance(power := inputs[1], Held):
            if np.size(power) > 1 or power != 2:
                return recorder.apply(Op.POWER, *inputs)
            name, inputs = "Sqr", inputs[:1]
        if name in _DIRECT:
            return recorder.apply(_DIRECT[name], *inputs)
        if name in _COMPOSED:
            return _COMPOSED[name](recorder.apply, *inputs)
        if name == "Second":
            return Held(np.broadcast_arrays(*map(recorder.places, inputs))[1])
        if name == "Cast" and np.can_cast(node.inputs[0].dtype, node.outputs[0].dtype):
            return inputs[0]
        return outside.entrywise(recorder, node, inputs)

    def _product(self, a: Any, b: Any) -> Held:
        """Record the product of two matrices."""
        recorder = self._recorder
        if not isinstance(a, Held):
            return Held(recorder.linear(a, Held(b.places.T)).places.T)
        if not isinstance(b, Held):
            return recorder.linear(b.T, a)
        return recorder.dot(Held(a.places[:, None, :]), Held(b.places.T))


def _gathered(value: Held, axes: Sequence[int] | None) -> Held:
    """Make some axes, or all of them, into one last axis."""
    axes = range(len(value.shape)) if axes is None else axes
    moved = np.moveaxis(value.places, axes, range(-len(axes), 0))
    kept = moved.ndim - len(axes)
    return Held(moved.reshape(*moved.shape[:kept], np.prod(moved.shape[kept:], dtype=int)))
