"""From a PyTensor graph to a tape. Importing this module imports PyTensor.

A node whose inputs are all constant is evaluated at once. A node that only rearranges entries is
carried out on their indices in memory. Arithmetic is recorded, and any other node raises
`UnsupportedOperationError`.

This module relies on internals of PyTensor, so each of its callers has a standard way to fall
back on.
"""

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from bayeslong.inference.libraries import pt
from bayeslong.inference.logp_with_gradient import LogpWithGradient
from bayeslong.inference.tape.elementwise import BOOLEAN_RULES, RULES
from bayeslong.inference.tape.interpreter import Operation
from bayeslong.inference.tape.recorder import Recorder, TracedArray, Value

# Classes of operation that rearrange the entries of their first input. Other inputs say how.
_REARRANGING = {
    "AdvancedSubtensor",
    "AdvancedSubtensor1",
    "Alloc",
    "DimShuffle",
    "Reshape",
    "SpecifyShape",
    "Split",
    "Subtensor",
    "TypeCastingOp",
}


class UnsupportedOperationError(Exception):
    """A graph uses an operation that the tape cannot record. The message names the operation."""


class Tracer:
    """A walk over PyTensor graphs that writes them to a `recorder`.

    `known` gives the value of each input variable, as a traced array or as a constant.
    """

    def __init__(self, recorder: Recorder, known: Mapping[Any, Value]) -> None:
        self._recorder, self._known = recorder, dict(known)

    def trace(self, outputs: Sequence[Any]) -> list[Value]:
        """Return the value of each output. A node that was traced before is not recorded again."""
        # Imported here, so that a PyTensor without it fails where the callers can fall back.
        from pytensor.graph.traversal import toposort

        for node in toposort(outputs, blockers=list(self._known)):
            inputs = [self._value(variable) for variable in node.inputs]
            with np.errstate(all="ignore"):
                results = self._trace_node(node, inputs)
            for output, result in zip(node.outputs, results, strict=True):
                self._known.setdefault(output, result)
        return [self._value(output) for output in outputs]

    def _value(self, variable: Any) -> Any:
        """Return the value of a variable that is already traced, constant or shared."""
        if variable in self._known:
            return self._known[variable]
        if hasattr(variable, "data"):
            return variable.data
        return variable.get_value()

    def _trace_node(self, node: Any, inputs: list[Any]) -> Sequence[Value]:
        """Evaluate or record one node, and return the value of each of its outputs."""
        op, classes = node.op, _class_names(node.op)
        if "OpFromGraph" in classes:
            inner_inputs = dict(zip(op.inner_inputs, inputs, strict=True))
            return Tracer(self._recorder, inner_inputs).trace(op.inner_outputs)
        if "CheckParameterValue" in classes:
            logp, *conditions = inputs
            return [reduce(self._checked_logp, conditions, logp)]
        if "Shape" in classes or not _any_traced(inputs):
            return _perform(node, [x.indices if isinstance(x, TracedArray) else x for x in inputs])
        if isinstance(op, LogpWithGradient):
            arrays = [x if isinstance(x, TracedArray) else np.array(x, order="C") for x in inputs]
            unused_gradients = [np.nan] * len(inputs)  # Only PyTensor's differentiation reads them.
            return [self._recorder.call(op.function, arrays), *unused_gradients]
        if classes & {"Join", "MakeVector"}:
            return self._concatenate(node, inputs)
        if classes & _REARRANGING:
            return self._rearrange(node, inputs)
        return [self._record_arithmetic(node, inputs)]

    def _checked_logp(self, logp: Value, condition: Value) -> Value:
        """Return a log density, or minus infinity if a condition on its parameters fails.

        PyMC's samplers treat a failed condition in the same way.
        """
        if isinstance(condition, TracedArray):
            return self._recorder.apply(Operation.WHERE, condition, logp, -np.inf)
        if condition:
            return logp
        return np.full(np.shape(logp), -np.inf)

    def _concatenate(self, node: Any, inputs: list[Any]) -> list[TracedArray]:
        """Join arrays, or make a vector of scalars, by joining their indices in memory."""
        if isinstance(node.op, pt.basic.MakeVector):  # It would cast the indices to its own type.
            return [TracedArray(np.array([self._recorder.indices(x) for x in inputs]))]
        # A scalar input of a join is its axis.
        arguments = [
            value if variable.ndim == 0 else self._recorder.indices(value)
            for variable, value in zip(node.inputs, inputs, strict=True)
        ]
        return _perform_on_indices(node, arguments)

    def _rearrange(self, node: Any, inputs: list[Any]) -> list[TracedArray]:
        """Index, split, reshape, transpose or broadcast an array, through its indices in memory."""
        array, *directions = inputs
        return _perform_on_indices(node, [self._recorder.indices(array), *directions])

    def _record_arithmetic(self, node: Any, inputs: list[Any]) -> Value:
        """Record a node that computes one output from inputs of which some are traced."""
        op, classes = node.op, _class_names(node.op)
        if "Elemwise" in classes:
            return self._record_elementwise(node, inputs)
        if "Sum" in classes:
            return self._recorder.dot(_merge_axes(inputs[0], op.axis), 1.0)
        if "All" in classes and node.inputs[0].dtype == "bool":
            conditions = _merge_axes(inputs[0], op.axis)
            true_count = self._recorder.dot(conditions, 1.0)
            return self._recorder.apply(Operation.EQUAL, true_count, conditions.shape[-1])
        if isinstance(getattr(op, "core_op", op), pt.math.Dot) and node.outputs[0].ndim == 2:
            return self._matrix_product(*inputs)
        if "ScalarFromTensor" in classes:
            return inputs[0]
        if "CheckAndRaise" in classes and not _any_traced(inputs[1:]):
            _perform(node, [0.0, *inputs[1:]])  # This raises if a condition fails.
            return inputs[0]
        raise UnsupportedOperationError(type(getattr(op, "core_op", op)).__name__)

    def _record_elementwise(self, node: Any, inputs: list[Any]) -> Value:
        """Record an elementwise node."""
        recorder, name = self._recorder, type(node.op.scalar_op).__name__
        if name in RULES:
            return RULES[name](recorder.apply, *inputs)
        if name in BOOLEAN_RULES and node.outputs[0].dtype == "bool":
            return BOOLEAN_RULES[name](recorder.apply, *inputs)
        if name == "Pow" and not isinstance(inputs[1], TracedArray):
            base, exponent = inputs
            if np.size(exponent) == 1 and exponent == 2:
                return recorder.apply(Operation.MULTIPLY, base, base)
            return recorder.apply(Operation.POWER, base, exponent)
        if name == "Second":  # The second input, broadcast against the first.
            return TracedArray(np.broadcast_arrays(*map(recorder.indices, inputs))[1])
        if name == "Cast" and np.can_cast(node.inputs[0].dtype, node.outputs[0].dtype):
            return inputs[0]
        raise UnsupportedOperationError(name)

    def _matrix_product(self, left: Any, right: Any) -> TracedArray:
        """Record the product of two matrices, of which at least one is traced."""
        if not isinstance(left, TracedArray):
            return _transpose(self._recorder.linear(left, _transpose(right)))
        if not isinstance(right, TracedArray):
            return self._recorder.linear(right.T, left)
        rows = TracedArray(left.indices[:, None, :])
        return self._recorder.dot(rows, _transpose(right))


def _class_names(op: Any) -> set[str]:
    """Return the names of an operation's class and of its base classes.

    Operations are matched by name, which still works if PyTensor moves a class to another module.
    """
    return {base.__name__ for base in type(op).__mro__}


def _any_traced(values: Sequence[Any]) -> bool:
    return any(isinstance(value, TracedArray) for value in values)


def _transpose(matrix: TracedArray) -> TracedArray:
    return TracedArray(matrix.indices.T)


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    """Return a node's outputs for constant inputs, by the operation's own Python code."""
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    if isinstance(node.op, pt.elemwise.Elemwise):  # Or a small integer's log has half precision.
        node.op.prepare_node(node, None, None, "py")
    node.op.perform(node, inputs, storage)
    return [output for (output,) in storage]


def _perform_on_indices(node: Any, arguments: Sequence[Any]) -> list[TracedArray]:
    """Carry out a node that only moves entries, with each array replaced by its memory indices.

    An argument that is still traced is an index or a shape that depends on the tape's inputs, and
    raises `UnsupportedOperationError`.
    """
    if _any_traced(arguments):
        raise UnsupportedOperationError("indexing by a parameter")
    return [TracedArray(np.asarray(output).astype(int)) for output in _perform(node, arguments)]


def _merge_axes(array: TracedArray, axes: Sequence[int] | None) -> TracedArray:
    """Merge some axes of an array, or all of them if `axes` is None, into one last axis."""
    if axes is None:
        axes = range(len(array.shape))
    moved = np.moveaxis(array.indices, axes, range(-len(axes), 0))
    kept_count = moved.ndim - len(axes)
    merged_size = np.prod(moved.shape[kept_count:], dtype=int)
    return TracedArray(moved.reshape(*moved.shape[:kept_count], merged_size))
