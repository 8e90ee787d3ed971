"""Arithmetic on arrays, written down as instructions instead of being carried out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayeslong.core.types import Floats, Ints
from bayeslong.inference.tape import machine
from bayeslong.inference.tape.machine import Operation

# Returns some results, and for each argument their slopes by it, shaped like that argument.
WithSlopes = Callable[..., Sequence[Any]]


@dataclass(frozen=True, eq=False)
class Held:
    """An array that depends on the tape's inputs, as the `places` of its entries in memory."""

    places: Ints

    @property
    def shape(self) -> tuple[int, ...]:
        """The array's shape."""
        return self.places.shape


Value = Held | np.ndarray | float


class Call(NamedTuple):
    """A `function` outside the machine, which is called before a `row` of instructions.

    It writes its `results`, and in the same list the slopes, unless their places are None.
    """

    row: int
    function: WithSlopes
    arguments: Sequence[Value]
    results: Sequence[Ints | None]


@dataclass(frozen=True, eq=False)
class Tape:
    """Instructions for the `machine`, and the `memory` that they start from. Inputs come first."""

    code: Ints
    places: np.ndarray
    memory: Floats
    calls: Sequence[Call]

    def with_gradient(self, result: Held) -> Callable[[Floats], tuple[float, Floats]]:
        """Return a function of the inputs that gives a number and its gradient, for one thread."""
        memory, adjoint = self.memory.copy(), np.zeros_like(self.memory)
        place = int(result.places)

        def play(inputs: Floats) -> tuple[float, Floats]:
            row, by = self._through_calls(inputs, memory), np.empty(len(inputs))
            return machine.gradient(self.code, row, self.places, memory, adjoint, place, by), by

        return play

    def values(self, inputs: Floats, results: Sequence[Held]) -> list[Floats]:
        """Return some `results` for each of (..., input) inputs."""
        memory, wanted = self.memory.copy(), np.hstack([x.places.ravel() for x in results])
        found = np.empty((*inputs.shape[:-1], len(wanted)))
        for at in np.ndindex(inputs.shape[:-1]):
            row = self._through_calls(inputs[at], memory)
            machine.forward(self.code[row:], self.places, memory)
            found[at] = memory[wanted]
        parts = np.split(found, np.cumsum([x.places.size for x in results])[:-1], axis=-1)
        return [x.reshape(x.shape[:-1] + y.shape) for x, y in zip(parts, results, strict=True)]

    def _through_calls(self, inputs: Floats, memory: Floats) -> int:
        """Play the tape up to its last call, and return the row that follows."""
        memory[: len(inputs)], done = inputs, 0
        for row, function, arguments, results in self.calls:
            machine.forward(self.code[done:row], self.places, memory)
            found = function(*(memory[x.places] if isinstance(x, Held) else x for x in arguments))
            for places, value in zip(results, found, strict=True):
                if places is not None:
                    memory[places] = value
            done = row
        return done


class Recorder:
    """Writes the tape of a function of so many `inputs`."""

    def __init__(self, inputs: int) -> None:
        self._size = 0
        self._memory: list[Floats] = []
        self._code: list[tuple[int, ...]] = []
        self._places: list[Ints] = [np.empty(0, dtype=int)]
        self._listed = 0
        self._calls: list[Call] = []
        self.inputs = Held(self.places(np.zeros(inputs)))

    def tape(self) -> Tape:
        """Return what has been recorded so far."""
        code = np.array(self._code, dtype=np.int64).reshape(-1, 5)
        places = np.concatenate(self._places).astype(np.uint32)
        return Tape(code, places, np.concatenate(self._memory), tuple(self._calls))

    def places(self, value: Value) -> Ints:
        """Return where a value lies in memory. A constant is put there."""
        if isinstance(value, Held):
            return value.places
        value = np.asarray(value, dtype=float)
        self._memory.append(value.ravel())
        self._size += value.size
        return np.arange(self._size - value.size, self._size).reshape(value.shape)

    def apply(self, operation: Operation, *operands: Value) -> Held:
        """Record an operation that works entry by entry, on operands that broadcast."""
        places = np.broadcast_arrays(*map(self.places, operands))
        return self._record(operation, places[0].shape, places)

    def dot(self, a: Value, b: Value) -> Held:
        """Record the sum of products along the last axis, of operands that broadcast."""
        places = np.broadcast_arrays(self.places(a), self.places(b))
        return self._record(Operation.DOT, places[0].shape[:-1], places, places[0].shape[-1])

    def linear(self, matrix: Floats, vectors: Held) -> Held:
        """Record the product of a constant matrix with each of some (..., column) `vectors`."""
        (rows, width), table = matrix.shape, self.places(matrix).ravel()[:1]
        if (np.diff(vectors.places) != 1).any():
            vectors = self.apply(Operation.COPY, vectors)
        starts = vectors.places.reshape(-1, width)[:, :1]
        products = [self._record(Operation.LINEAR, (rows,), [table, x], width) for x in starts]
        return Held(np.reshape([x.places for x in products], (*vectors.shape[:-1], rows)))

    def call(
        self, function: WithSlopes, arguments: Sequence[Value], shape: tuple[int, ...]
    ) -> Held:
        """Record a call for results of some `shape`: a single one, or one for each entry."""
        held = [x.places if isinstance(x, Held) else None for x in arguments]
        slopes = [None if x is None else self.places(np.zeros(x.shape)) for x in held]
        operands = [
            np.concatenate([x.reshape(*shape, -1) for x in group if x is not None], axis=-1)
            for group in (held, slopes)
        ]
        row, result = (
            len(self._code),
            self._record(Operation.GIVEN, shape, operands, operands[0].shape[-1]),
        )
        self._calls.append(Call(row, function, arguments, [result.places, *slopes]))
        return result

    def _record(
        self, operation: Operation, shape: tuple[int, ...], operands: Sequence[Ints], width: int = 0
    ) -> Held:
        first, result = self._size, self.places(np.zeros(shape))
        self._code.append((operation, first, result.size, self._listed, width))
        self._places += [each.ravel() for each in operands]
        self._listed += sum(each.size for each in operands)
        return Held(result)
