"""A log density that brings its own gradient, as a term of a PyMC model. This imports PyMC.

A filter written as a PyTensor scan takes minutes to compile, and is several times slower to run.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pt, pytensor

WithGradient = Callable[..., Sequence[Any]]


def scored(with_gradient: WithGradient, *arrays: Any) -> Any:
    """Return the number that a function finds from some arrays, ahead of its gradient by each."""
    return Scored(with_gradient)(*(pt.cast(array, "float64") for array in arrays))[0]


class Scored(pytensor.graph.Op):
    """The operation behind `scored`."""

    __props__ = ("with_gradient",)

    def __init__(self, with_gradient: WithGradient) -> None:
        self.with_gradient = with_gradient

    def make_node(self, *arrays: Any) -> Any:
        return pytensor.graph.Apply(self, arrays, [pt.dscalar(), *(x.type() for x in arrays)])

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        # Copies are contiguous and writable, so that one compiled function serves every graph.
        found = self.with_gradient(*(np.array(each, order="C") for each in inputs))
        for output, value in zip(outputs, found, strict=True):
            output[0] = np.asarray(value)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    if not hasattr(pytensor.graph.Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback
