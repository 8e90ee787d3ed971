"""Functions that Numba has compiled, as terms of a PyMC model. This imports PyMC.

A filter written as a PyTensor scan takes minutes to compile, and is several times slower to run.
"""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numba
import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.sampling import quiet_libraries

with quiet_libraries():
    import pytensor
    import pytensor.tensor as pt
    from pytensor.graph import Apply, Op, Variable
    from pytensor.link.numba.dispatch import numba_funcify

_STEP = 1e-7
_MAP = "void(CPointer(float64), intp, CPointer(float64), intp, CPointer(float64), boolean)"


def data(name: str, values: Any) -> Any:
    """Return an array that another of its shape can replace, without the model being compiled anew.

    Its name must be the only one of the kind in the model.
    """
    values = np.array(values, dtype=float)
    return pytensor.shared(values, name=f"data.{name}", shape=values.shape)


def log_likelihood(
    function: Callable[[Floats, Floats], float], parameters: Sequence[Any], table: Floats
) -> Any:
    """Return `function(vector of parameters, table)` as a variable that can be differentiated.

    The parameters are scalar variables or numbers. The gradient is by differences, which suits a
    handful of them. It only steers NUTS, so its error costs a little speed and no accuracy.
    """
    free = tuple(i for i, entry in enumerate(parameters) if isinstance(entry, Variable))
    vector = pt.stack([pt.cast(entry, "float64") for entry in parameters])
    return Compiled(_with_differences(function, free))(vector, data("table", table))[0]


@cache
def _with_differences(function: Callable[[Floats, Floats], float], free: tuple[int, ...]) -> Any:
    @numba.njit(nogil=True, error_model="numpy")
    def with_gradient(vector: Floats, given: Floats) -> tuple[Floats, Floats, Floats]:
        point, table, gradient = vector.copy(), given.copy(), np.zeros(len(vector))
        value = function(point, table)
        for i in free:
            # Towards 0, and so inside any bounds.
            point[i] = vector[i] * (1 - _STEP) if vector[i] else _STEP**1.5
            gradient[i] = (function(point, table) - value) / (point[i] - vector[i])
            point[i] = vector[i]
        return np.array(value), gradient, np.zeros_like(table)

    return with_gradient


def mapped(either: Callable[..., None], tables: Floats, x: Any, size: int) -> Any:
    """Return a function of some flat `tables` and a vector x, as a variable with a gradient.

    `either(tables, their length, given, its length, found, is_adjoint)` works on pointers. It
    finds a vector of some `size` from x; or the gradient by x, from x and the gradient by that.
    """
    (count,) = x.type.shape
    return Mapped(_as_pointer(either), size, count)(data("tables", tables), x)


@cache
def _as_pointer(either: Callable[..., None]) -> Any:
    """Make a function opaque. Called directly, it would be optimised again with each caller."""
    return numba.cfunc(_MAP, cache=True)(either)


class Mapped(Op):
    """Calls a C function for a vector of some `size`: forwards if an `adjoint_size` is given."""

    __props__ = "either", "size", "adjoint_size"

    def __init__(self, either: Any, size: int, adjoint_size: int | None = None) -> None:
        self.either, self.size, self.adjoint_size = either, size, adjoint_size
        pointer, is_adjoint = either.ctypes, adjoint_size is None

        @numba.njit
        def function(tables: Floats, vector: Floats) -> Floats:
            fixed, given = np.ascontiguousarray(tables), np.ascontiguousarray(vector)
            found = np.empty(size)
            pointer(fixed.ctypes, len(fixed), given.ctypes, len(given), found.ctypes, is_adjoint)
            return found

        self.function = function

    def make_node(self, tables: Any, vector: Any) -> Apply:
        return Apply(self, [tables, vector], [pt.tensor(dtype="float64", shape=(self.size,))])

    def perform(self, node: Apply, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0] = self.function(*inputs)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        assert self.adjoint_size is not None
        (tables, vector), adjoint = inputs, Mapped(self.either, self.adjoint_size)
        return [tables.zeros_like(), adjoint(tables, pt.concatenate([vector, *cotangents]))]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class Compiled(Op):
    """Wraps a Numba function of arrays that returns a number, and its gradient by each of them."""

    __props__ = ("with_gradient",)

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
