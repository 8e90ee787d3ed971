"""The loops that play a tape, forwards for its values and backwards for a gradient.

Every number has a place in one flat memory. An instruction is a row of `code`: its `Operation`,
the first place that it writes, how many it writes, where its operands' places begin among the
`places`, and a `width`. Indexing and broadcasting only choose places, so they cost nothing here.
"""

import math
from enum import IntEnum

import numpy as np
from numba import njit

from bayeslong.core.types import Floats, Ints

# Sums may be reordered, but NaN and infinity must keep their meaning.
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


class Operation(IntEnum):
    """What an instruction does. All but the last three work entry by entry.

    `POWER` has no gradient by its exponent. `DOT` sums `width` products for each result. `GIVEN`
    is a result written from outside, with `width` arguments and the slope by each. `LINEAR`
    multiplies a constant matrix by a vector of that `width`, and both are contiguous.
    """

    COPY, EXP, EXPM1, LOG, LOG1P, SQRT = range(6)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, EQUAL, WHERE = range(6, 14)
    DOT, GIVEN, LINEAR = range(14, 17)


@_compiled
def forward(code: Ints, places: Ints, memory: Floats) -> None:
    """Carry out the instructions."""
    for row in range(len(code)):
        operation, first, count, at, width = code[row]
        out, operands = memory[first : first + count], places[at:]
        if operation < Operation.ADD:
            _unary(operation, memory, operands, out)
        elif operation < Operation.DOT:
            _binary(operation, memory, operands, out)
        elif operation == Operation.DOT:
            _dot(memory, operands, operands[count * width :], width, out)
        elif operation == Operation.LINEAR:
            _linear(memory[operands[0] :], memory[operands[1] :], width, out)


@_compiled
def backward(code: Ints, places: Ints, memory: Floats, adjoint: Floats) -> None:
    """Pass each result's `adjoint` on to its operands, from the last instruction to the first.

    It is then cleared, ready for the next sweep. One that is zero passes nothing on, so a NaN in
    a branch that was not taken does no harm.
    """
    for row in range(len(code) - 1, -1, -1):
        operation, first, count, at, width = code[row]
        out, by, operands = (
            memory[first : first + count],
            adjoint[first : first + count],
            places[at:],
        )
        if operation < Operation.ADD:
            _unary_back(operation, memory, operands, out, by, adjoint)
        elif operation < Operation.POWER:
            _arithmetic_back(operation, memory, operands, out, by, adjoint)
        elif operation < Operation.DOT:
            _other_back(operation, memory, operands, by, adjoint)
        elif operation == Operation.LINEAR:
            _linear_back(memory[operands[0] :], width, by, adjoint[operands[1] :])
        else:
            _dot_back(memory, operands, operands[count * width :], width, by, adjoint)
        for i in range(count):
            by[i] = 0.0


@_compiled
def gradient(
    code: Ints, begin: int, places: Ints, memory: Floats, adjoint: Floats, result: int, by: Floats
) -> float:
    """Play on from row `begin`, return the `result`, and write its gradient `by` the inputs."""
    forward(code[begin:], places, memory)
    adjoint[result] = 1.0
    backward(code, places, memory, adjoint)
    for i in range(len(by)):
        by[i], adjoint[i] = adjoint[i], 0.0
    return memory[result]


@_compiled
def _unary(operation: int, memory: Floats, a: Ints, out: Floats) -> None:
    for i in range(len(out)):
        x = memory[a[i]]
        if operation == Operation.EXP:
            x = math.exp(x)
        elif operation == Operation.EXPM1:
            x = math.expm1(x)
        elif operation == Operation.LOG:
            x = np.log(x)
        elif operation == Operation.LOG1P:
            x = np.log1p(x)
        elif operation == Operation.SQRT:
            x = np.sqrt(x)
        out[i] = x


@_compiled
def _unary_back(
    operation: int, memory: Floats, a: Ints, out: Floats, by: Floats, adjoint: Floats
) -> None:
    for i in range(len(out)):
        passed = by[i]
        if not passed:
            continue
        if operation == Operation.EXP:
            passed *= out[i]
        elif operation == Operation.EXPM1:
            passed *= out[i] + 1
        elif operation == Operation.LOG:
            passed /= memory[a[i]]
        elif operation == Operation.LOG1P:
            passed /= memory[a[i]] + 1
        elif operation == Operation.SQRT:
            passed /= 2 * out[i]
        adjoint[a[i]] += passed


@_compiled
def _binary(operation: int, memory: Floats, a: Ints, out: Floats) -> None:
    b, c = a[len(out) :], a[2 * len(out) :]
    for i in range(len(out)):
        x, y = memory[a[i]], memory[b[i]]
        if operation == Operation.ADD:
            out[i] = x + y
        elif operation == Operation.SUBTRACT:
            out[i] = x - y
        elif operation == Operation.MULTIPLY:
            out[i] = x * y
        elif operation == Operation.DIVIDE:
            out[i] = x / y
        elif operation == Operation.POWER:
            out[i] = x**y
        elif operation == Operation.WHERE:
            out[i] = y if x else memory[c[i]]
        else:
            out[i] = x < y if operation == Operation.LESS else x == y


@_compiled
def _arithmetic_back(
    operation: int, memory: Floats, a: Ints, out: Floats, by: Floats, adjoint: Floats
) -> None:
    b = a[len(out) :]
    for i in range(len(out)):
        to_a = by[i]
        if not to_a:
            continue
        if operation == Operation.MULTIPLY:
            to_a, to_b = to_a * memory[b[i]], to_a * memory[a[i]]
        elif operation == Operation.DIVIDE:
            to_a /= memory[b[i]]
            to_b = -to_a * out[i]
        else:
            to_b = to_a if operation == Operation.ADD else -to_a
        adjoint[a[i]] += to_a
        adjoint[b[i]] += to_b


@_compiled
def _other_back(operation: int, memory: Floats, a: Ints, by: Floats, adjoint: Floats) -> None:
    b, c = a[len(by) :], a[2 * len(by) :]
    for i in range(len(by)):
        x, y = memory[a[i]], memory[b[i]]
        if operation == Operation.WHERE:
            adjoint[b[i] if x else c[i]] += by[i]
        elif operation == Operation.POWER and by[i] and y:
            adjoint[a[i]] += by[i] * y * x ** (y - 1)


@_compiled
def _dot(memory: Floats, a: Ints, b: Ints, width: int, out: Floats) -> None:
    j = np.uint64(0)  # An unsigned index needs no check for wrapping around.
    for i in range(len(out)):
        total = 0.0
        for _ in range(width):
            total += memory[a[j]] * memory[b[j]]
            j += np.uint64(1)
        out[i] = total


@_compiled
def _dot_back(memory: Floats, a: Ints, b: Ints, width: int, by: Floats, adjoint: Floats) -> None:
    for i in range(len(by)):
        passed = by[i]
        if passed:
            for j in range(np.uint64(i * width), np.uint64((i + 1) * width)):
                adjoint[a[j]] += passed * memory[b[j]]
                adjoint[b[j]] += passed * memory[a[j]]


@_compiled
def _linear(matrix: Floats, vector: Floats, width: int, out: Floats) -> None:
    for i in range(len(out)):
        row, total = matrix[i * width :], 0.0
        for j in range(width):
            total += row[j] * vector[j]
        out[i] = total


@_compiled
def _linear_back(matrix: Floats, width: int, by: Floats, by_vector: Floats) -> None:
    for i in range(len(by)):
        row, passed = matrix[i * width :], by[i]
        for j in range(width):
            by_vector[j] += passed * row[j]
