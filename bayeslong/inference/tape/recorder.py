"""Arithmetic on arrays, written down as instructions instead of being carried out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.inference.tape import interpreter
from bayeslong.inference.tape.interpreter import Operation

# Returns a number, followed by its gradient for each argument, in the argument's shape.
ValueAndGradients = Callable[..., Sequence[Any]]


@dataclass(frozen=True, eq=False)
class TracedArray:
    """An array that depends on a tape's inputs, known by the `indices` of its entries in memory."""

    indices: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the traced array."""
        return self.indices.shape


Value = TracedArray | np.ndarray | float


class ExternalCall(NamedTuple):
    """A call of a Python function in the middle of a tape.

    Attributes
    ----------
    row
        The instruction before which the function is called.
    function, arguments
        The function, which returns a number and its gradients, and what it is called with.
    destinations
        The indices in memory of the number and of each gradient. The entry for a constant argument
        is None.
    """

    row: int
    function: ValueAndGradients
    arguments: Sequence[Value]
    destinations: Sequence[Ints | None]


@dataclass(frozen=True, eq=False)
class Tape:
    """Instructions for the interpreter, and the initial `memory`, whose first entries are inputs.

    The module `interpreter` describes `code` and `indices`.
    """

    code: Ints
    indices: np.ndarray
    memory: Floats
    calls: Sequence[ExternalCall]

    def with_gradient(self, result: TracedArray) -> Callable[[Floats], tuple[float, Floats]]:
        """Return a function from the tape's inputs to a scalar `result` and its gradient.

        The function has working memory of its own, so each thread needs its own function.
        """
        memory, adjoints = self.memory.copy(), np.zeros_like(self.memory)
        result_index = int(result.indices)

        def value_and_gradient(inputs: Floats) -> tuple[float, Floats]:
            next_row = self._run_through_calls(inputs, memory)
            gradient = np.empty(len(inputs))
            value = interpreter.value_and_gradient(
                self.code, next_row, self.indices, memory, adjoints, result_index, gradient
            )
            return value, gradient

        return value_and_gradient

    def values(self, inputs: Floats, results: Sequence[TracedArray]) -> list[Floats]:
        """Run the tape on each row of (..., input) `inputs`, and return the values of `results`."""
        memory, batch_shape = self.memory.copy(), inputs.shape[:-1]
        wanted = np.hstack([result.indices.ravel() for result in results])
        flat_values = np.empty((*batch_shape, len(wanted)))
        for row in np.ndindex(batch_shape):
            next_row = self._run_through_calls(inputs[row], memory)
            interpreter.forward(self.code[next_row:], self.indices, memory)
            flat_values[row] = memory[wanted]
        ends = np.cumsum([result.indices.size for result in results])
        blocks = np.split(flat_values, ends[:-1], axis=-1)
        return [
            block.reshape(batch_shape + result.shape)
            for block, result in zip(blocks, results, strict=True)
        ]

    def _run_through_calls(self, inputs: Floats, memory: Floats) -> int:
        """Write `inputs` to `memory`, and run the tape up to and including its last external call.

        Return the row from which the interpreter should go on, which is 0 if there are no calls.
        """
        memory[: len(inputs)] = inputs
        next_row = 0
        for row, function, arguments, destinations in self.calls:
            interpreter.forward(self.code[next_row:row], self.indices, memory)
            arrays = [memory[x.indices] if isinstance(x, TracedArray) else x for x in arguments]
            for destination, output in zip(destinations, function(*arrays), strict=True):
                if destination is not None:
                    memory[destination] = output
            next_row = row
        return next_row


class Recorder:
    """The writer of a tape, for a function of a vector of `input_size` numbers.

    Attributes
    ----------
    inputs
        The function's argument, from which every other traced array is computed.
    """

    def __init__(self, input_size: int) -> None:
        self._memory: list[Floats] = []
        self._memory_size = 0
        self._code: list[tuple[int, ...]] = []
        self._operand_indices: list[Ints] = [np.empty(0, dtype=int)]
        self._operand_count = 0
        self._calls: list[ExternalCall] = []
        self.inputs = TracedArray(self.indices(np.zeros(input_size)))

    def tape(self) -> Tape:
        """Return the tape of all that has been recorded so far."""
        code = np.array(self._code, dtype=np.int64).reshape(-1, 5)
        indices = np.concatenate(self._operand_indices).astype(np.uint32)
        return Tape(code, indices, np.concatenate(self._memory), tuple(self._calls))

    def indices(self, value: Value) -> Ints:
        """Return the indices of a value's entries in memory. A constant is first stored there."""
        if isinstance(value, TracedArray):
            return value.indices
        constant = np.asarray(value, dtype=float)
        first = self._memory_size
        self._memory.append(constant.ravel())
        self._memory_size += constant.size
        return np.arange(first, self._memory_size).reshape(constant.shape)

    def apply(self, operation: Operation, *operands: Value) -> TracedArray:
        """Record an elementwise operation, on operands that broadcast."""
        indices = np.broadcast_arrays(*map(self.indices, operands))
        return self._record(operation, indices[0].shape, indices)

    def dot(self, a: Value, b: Value) -> TracedArray:
        """Record the sum of products along the last axis, of operands that broadcast."""
        indices = np.broadcast_arrays(self.indices(a), self.indices(b))
        shape = indices[0].shape
        return self._record(Operation.DOT, shape[:-1], indices, width=shape[-1])

    def linear(self, matrix: Floats, vectors: TracedArray) -> TracedArray:
        """Record the product of a constant matrix with each of some (..., column) `vectors`."""
        rows, columns = matrix.shape
        matrix_start = self.indices(matrix).ravel()[:1]
        is_contiguous = (np.diff(vectors.indices) == 1).all()
        if not is_contiguous:
            vectors = self.apply(Operation.COPY, vectors)
        products = [
            self._record(Operation.LINEAR, (rows,), [matrix_start, vector[:1]], columns).indices
            for vector in vectors.indices.reshape(-1, columns)
        ]
        return TracedArray(np.reshape(products, (*vectors.shape[:-1], rows)))

    def call(self, function: ValueAndGradients, arguments: Sequence[Value]) -> TracedArray:
        """Record a call of a Python function that returns one number and its gradients.

        The traced array that is returned stands for the number.
        """
        argument_indices, gradient_indices = [], []
        destinations: list[Ints | None] = []
        for argument in arguments:
            if isinstance(argument, TracedArray):
                gradient = self.indices(np.zeros(argument.shape))
                argument_indices.append(argument.indices.ravel())
                gradient_indices.append(gradient.ravel())
                destinations.append(gradient)
            else:
                destinations.append(None)
        operands = [np.concatenate(argument_indices), np.concatenate(gradient_indices)]
        row = len(self._code)
        result = self._record(Operation.EXTERNAL, (), operands, width=len(operands[0]))
        self._calls.append(ExternalCall(row, function, arguments, [result.indices, *destinations]))
        return result

    def _record(
        self, operation: Operation, shape: tuple[int, ...], operands: Sequence[Ints], width: int = 0
    ) -> TracedArray:
        """Append one instruction to the tape, and return its result, which has this `shape`."""
        first = self._memory_size
        result = self.indices(np.zeros(shape))
        self._code.append((operation, first, result.size, self._operand_count, width))
        self._operand_indices += [operand.ravel() for operand in operands]
        self._operand_count += sum(operand.size for operand in operands)
        return TracedArray(result)
