"""A log density that brings its own gradient, as a term of a PyMC model. This imports PyMC.

The likelihood of a filter, such as the Kalman filter, enters its model in this way. Written as a
PyTensor scan, a filter takes minutes to compile and is several times slower to run.
"""

from typing import Any

import numpy as np

from bayeslong.core.types import Floats
from bayeslong.inference.libraries import pt, pytensor
from bayeslong.inference.tape.recorder import ValueAndGradients


def logp_with_gradient(function: ValueAndGradients, *arrays: Any) -> Any:
    """Return a PyTensor scalar for the log density that a NumPy function computes from `arrays`.

    The function returns the log density, followed by its gradient with respect to each array.
    """
    logp, *_ = LogpWithGradient(function)(*(pt.cast(array, "float64") for array in arrays))
    return logp


class LogpWithGradient(pytensor.graph.Op):
    """A PyTensor operation whose outputs are a `function`'s log density and its gradients."""

    __props__ = ("function",)

    def __init__(self, function: ValueAndGradients) -> None:
        self.function = function

    def make_node(self, *arrays: Any) -> Any:
        gradients = [array.type() for array in arrays]
        return pytensor.graph.Apply(self, arrays, [pt.dscalar(), *gradients])

    def perform(self, node: Any, inputs: list[Floats], outputs: list[list[Any]]) -> None:
        # Copies are contiguous and writable, so that one compiled function serves every graph.
        results = self.function(*(np.array(array, order="C") for array in inputs))
        for output, result in zip(outputs, results, strict=True):
            output[0] = np.asarray(result)

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        return [cotangents[0] * gradient for gradient in outputs[1:]]

    if not hasattr(pytensor.graph.Op, "pullback"):  # Its name before PyTensor 3.
        L_op = pullback
