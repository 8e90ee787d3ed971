"""Functions that Numba has compiled, as terms of a PyMC model. This imports PyMC.

A filter written as a PyTensor scan takes minutes to compile, and is several times slower to run.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.sampling import quiet_libraries

with quiet_libraries():
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op, Variable
    from pytensor.link.numba.dispatch import numba_funcify

_STEP = 1e-7


def log_likelihood(
    function: Callable[[Floats, Floats], float], parameters: Sequence[Any], data: Floats
) -> Any:
    """Return `function(vector of parameters, data)` as a variable that can be differentiated.

    The parameters are scalar variables or numbers. The gradient is by differences, which suits a
    handful of them. It only steers NUTS, so its error costs a little speed and no accuracy.
    """
    free = np.flatnonzero([isinstance(entry, Variable) for entry in parameters])

    @numba.njit(nogil=True, error_model="numpy")
    def with_gradient(vector: Floats) -> tuple[Floats, Floats]:
        table = data.copy()
        point, gradient = vector.copy(), np.zeros(len(vector))
        value = function(point, table)
        for i in free:
            # Towards 0, and so inside any bounds.
            point[i] = vector[i] * (1 - _STEP) if vector[i] else _STEP**1.5
            gradient[i] = (function(point, table) - value) / (point[i] - vector[i])
            point[i] = vector[i]
        return np.array(value), gradient

    vector = pt.stack([pt.cast(entry, "float64") for entry in parameters])
    return Compiled(with_gradient)(vector)[0]


def mapped(
    forward: Callable[..., Floats], backward: Callable[..., Floats], tables: Any, x: Any, size: int
) -> Any:
    """Return `forward(tables, x)`, a vector of some `size`, as a variable with a gradient.

    `backward(tables, x, gradient)` turns a gradient by that vector into one by x.
    """
    (count,) = x.type.shape

    # Behind a pointer they are opaque. Called directly, they would be optimised all over again
    # with each function that encloses them.
    @numba.cfunc("void(CPointer(float64), CPointer(float64), boolean)")
    def either(given: Any, found: Any, is_adjoint: bool) -> None:
        inputs, gradient = numba.carray(given, count), numba.carray(given, count + size)[count:]
        result = backward(tables, inputs, gradient) if is_adjoint else forward(tables, inputs)
        for i, value in enumerate(result):
            found[i] = value

    return Mapped(either, size, adjoint=Mapped(either, count))(x)


class Mapped(Op):
    """Calls one way of a C function from vector to vector: forwards if it has an `adjoint`."""

    def __init__(self, either: Any, size: int, adjoint: Op | None = None) -> None:
        pointer, is_adjoint = either.ctypes, adjoint is None

        @numba.njit
        def function(vector: Floats) -> Floats:
            given, found = np.ascontiguousarray(vector), np.empty(size)
            pointer(given.ctypes, found.ctypes, is_adjoint)
            return found

        self.function, self._size, self._adjoint, self._kept_alive = function, size, adjoint, either

    def make_node(self, vector: Any) -> Apply:
        return Apply(self, [vector], [pt.tensor(dtype="float64", shape=(self._size,))])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.function(*inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        assert self._adjoint is not None
        return [self._adjoint(pt.concatenate([*inputs, *cotangents]))]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class Compiled(Op):
    """Wraps a Numba function of arrays that returns a number, and its gradient by each of them."""

    def __init__(self, with_gradient: Callable[..., Any]) -> None:
        self.with_gradient = with_gradient

    def make_node(self, *arrays: Any) -> Apply:
        return Apply(self, arrays, [pt.dscalar(), *(array.type() for array in arrays)])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.with_gradient(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    if not hasattr(Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback


@numba_funcify.register(Compiled)
def _in_numba(op: Compiled, **_: Any) -> Callable[..., Any]:
    return op.with_gradient


@numba_funcify.register(Mapped)
def _mapped_in_numba(op: Mapped, **_: Any) -> Callable[..., Any]:
    return op.function
