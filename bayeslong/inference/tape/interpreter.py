"""The compiled loops that run a tape, forwards for its values and backwards for a gradient.

Every number has an index in one flat `memory`, and its adjoint, the derivative of the result with
respect to that number, has the same index in `adjoints`. An instruction is a row of `code` with
five entries: its `Operation`, the first index that it writes, how many results it writes, the
offset in `indices` at which its operands' indices begin, and a `width`. Indexing and broadcasting
only choose indices, so they cost nothing here.

In the private loops, `a`, `b` and `c` are the indices of the first, second and third operands.
"""

import math
from enum import IntEnum

import numpy as np
from numba import njit

from bayeslong.core.types import Floats, Ints

# Sums may be reordered, but NaN and infinity must keep their meaning.
_compiled = njit(cache=True, nogil=True, error_model="numpy", fastmath={"reassoc", "contract"})


class Operation(IntEnum):
    """What an instruction of a tape does. All but the last three operations are elementwise.

    `POWER` has no gradient with respect to its exponent. `DOT` sums `width` products for each
    result. `EXTERNAL` marks a result that a Python function writes, together with its partial
    derivatives with respect to `width` arguments. `LINEAR` multiplies a constant matrix by a vector
    of length `width`, and both are contiguous in memory.
    """

    COPY, EXP, EXPM1, LOG, LOG1P, SQRT, LOG_GAMMA = range(7)
    ADD, SUBTRACT, MULTIPLY, DIVIDE, POWER, LESS, EQUAL, WHERE = range(7, 15)
    DOT, EXTERNAL, LINEAR = range(15, 18)


@_compiled
def forward(code: Ints, indices: Ints, memory: Floats) -> None:
    """Carry out the instructions in `code`, writing their results to `memory`.

    `EXTERNAL` instructions are skipped: the caller writes their results.
    """
    for row in range(len(code)):
        operation, first, count, offset, width = code[row]
        out, operands = memory[first : first + count], indices[offset:]
        if operation < Operation.ADD:
            _unary(operation, memory, operands, out)
        elif operation < Operation.DOT:
            _binary(operation, memory, operands, out)
        elif operation == Operation.DOT:
            _dot(memory, operands, operands[count * width :], width, out)
        elif operation == Operation.LINEAR:
            _linear(memory[operands[0] :], memory[operands[1] :], width, out)


@_compiled
def backward(code: Ints, indices: Ints, memory: Floats, adjoints: Floats) -> None:
    """Pass each result's adjoint on to its operands, from the last instruction to the first.

    Each result's adjoint is then cleared, ready for the next sweep. Except in `LINEAR`, whose
    matrix is constant, an adjoint of zero passes nothing on. So a NaN in a branch that was not
    taken does no harm.
    """
    for row in range(len(code) - 1, -1, -1):
        operation, first, count, offset, width = code[row]
        out, operands = memory[first : first + count], indices[offset:]
        out_adjoints = adjoints[first : first + count]
        if operation < Operation.ADD:
            _unary_backward(operation, memory, operands, out, out_adjoints, adjoints)
        elif operation < Operation.POWER:
            _arithmetic_backward(operation, memory, operands, out, out_adjoints, adjoints)
        elif operation < Operation.DOT:
            _power_or_where_backward(operation, memory, operands, out_adjoints, adjoints)
        elif operation == Operation.LINEAR:
            _linear_backward(memory[operands[0] :], width, out_adjoints, adjoints[operands[1] :])
        else:  # EXTERNAL is differentiated like a DOT of its arguments and its partial derivatives.
            second_operands = operands[count * width :]
            _dot_backward(memory, operands, second_operands, width, out_adjoints, adjoints)
        for i in range(count):
            out_adjoints[i] = 0.0


@_compiled
def value_and_gradient(
    code: Ints,
    first_row: int,
    indices: Ints,
    memory: Floats,
    adjoints: Floats,
    result_index: int,
    gradient: Floats,
) -> float:
    """Run a tape from `first_row` on, and return the number at `result_index`.

    The results of the earlier rows must already be in `memory`. The returned number's derivatives
    with respect to the tape's inputs are written to `gradient`.
    """
    forward(code[first_row:], indices, memory)
    adjoints[result_index] = 1.0
    backward(code, indices, memory, adjoints)
    for i in range(len(gradient)):
        gradient[i] = adjoints[i]
        adjoints[i] = 0.0
    return memory[result_index]


@_compiled
def _unary(operation: int, memory: Floats, a: Ints, out: Floats) -> None:
    """Apply an elementwise function of one operand."""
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
        elif operation == Operation.LOG_GAMMA:
            x = math.lgamma(x)
        out[i] = x


@_compiled
def _unary_backward(
    operation: int, memory: Floats, a: Ints, out: Floats, out_adjoints: Floats, adjoints: Floats
) -> None:
    """Add to the adjoints of the operand of an elementwise function of one operand."""
    for i in range(len(out)):
        adjoint = out_adjoints[i]
        if not adjoint:
            continue
        if operation == Operation.EXP:
            adjoint *= out[i]
        elif operation == Operation.EXPM1:
            adjoint *= out[i] + 1
        elif operation == Operation.LOG:
            adjoint /= memory[a[i]]
        elif operation == Operation.LOG1P:
            adjoint /= memory[a[i]] + 1
        elif operation == Operation.SQRT:
            adjoint /= 2 * out[i]
        elif operation == Operation.LOG_GAMMA:
            adjoint *= _digamma(memory[a[i]])
        adjoints[a[i]] += adjoint


@_compiled
def _digamma(x: float) -> float:
    """Return the derivative of log Gamma to about 1e-12, as Numba cannot call SciPy's from a cache.

    Reflection and recurrence bring the argument above 10, where the asymptotic series holds.
    """
    result = 0.0
    if x < 0:
        result, x = -np.pi / np.tan(np.pi * x), 1 - x
    while x < 10:
        result -= 1 / x
        x += 1
    y = 1 / x**2
    return result + np.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y / 240)))


@_compiled
def _binary(operation: int, memory: Floats, a: Ints, out: Floats) -> None:
    """Apply an elementwise function of two operands, or `WHERE`, which has three."""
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
        elif operation == Operation.LESS:
            out[i] = x < y
        else:
            out[i] = x == y


@_compiled
def _arithmetic_backward(
    operation: int, memory: Floats, a: Ints, out: Floats, out_adjoints: Floats, adjoints: Floats
) -> None:
    """Add to the adjoints of the operands of a sum, difference, product or quotient."""
    b = a[len(out) :]
    for i in range(len(out)):
        to_a = out_adjoints[i]
        if not to_a:
            continue
        if operation == Operation.MULTIPLY:
            to_a, to_b = to_a * memory[b[i]], to_a * memory[a[i]]
        elif operation == Operation.DIVIDE:
            to_a /= memory[b[i]]
            to_b = -to_a * out[i]
        elif operation == Operation.ADD:
            to_b = to_a
        else:
            to_b = -to_a
        adjoints[a[i]] += to_a
        adjoints[b[i]] += to_b


@_compiled
def _power_or_where_backward(
    operation: int, memory: Floats, a: Ints, out_adjoints: Floats, adjoints: Floats
) -> None:
    """Add to the adjoints of a power's base or a chosen branch. A comparison has no gradient."""
    b, c = a[len(out_adjoints) :], a[2 * len(out_adjoints) :]
    for i in range(len(out_adjoints)):
        x, y = memory[a[i]], memory[b[i]]
        if operation == Operation.WHERE:
            adjoints[b[i] if x else c[i]] += out_adjoints[i]
        elif operation == Operation.POWER and out_adjoints[i] and y:
            adjoints[a[i]] += out_adjoints[i] * y * x ** (y - 1)


@_compiled
def _dot(memory: Floats, a: Ints, b: Ints, width: int, out: Floats) -> None:
    """Sum `width` consecutive products of two operands for each result."""
    j = np.uint64(0)  # An unsigned index needs no check for wrapping around.
    for i in range(len(out)):
        total = 0.0
        for _ in range(width):
            total += memory[a[j]] * memory[b[j]]
            j += np.uint64(1)
        out[i] = total


@_compiled
def _dot_backward(
    memory: Floats, a: Ints, b: Ints, width: int, out_adjoints: Floats, adjoints: Floats
) -> None:
    """Add to the adjoints of both operands of a sum of products."""
    for i in range(len(out_adjoints)):
        adjoint = out_adjoints[i]
        if adjoint:
            for j in range(np.uint64(i * width), np.uint64((i + 1) * width)):
                adjoints[a[j]] += adjoint * memory[b[j]]
                adjoints[b[j]] += adjoint * memory[a[j]]


@_compiled
def _linear(matrix: Floats, vector: Floats, width: int, out: Floats) -> None:
    """Multiply a row-major matrix of `width` columns by a vector."""
    for i in range(len(out)):
        row, total = matrix[i * width :], 0.0
        for j in range(width):
            total += row[j] * vector[j]
        out[i] = total


@_compiled
def _linear_backward(
    matrix: Floats, width: int, out_adjoints: Floats, vector_adjoints: Floats
) -> None:
    """Add to the adjoints of the vector that a constant matrix multiplies."""
    for i in range(len(out_adjoints)):
        row, adjoint = matrix[i * width :], out_adjoints[i]
        for j in range(width):
            vector_adjoints[j] += adjoint * row[j]
