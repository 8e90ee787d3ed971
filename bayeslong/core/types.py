"""Names for the array and path types in signatures."""

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]


# Gives the innovations of a step and a factor, by path or by (draw, path).
Innovations = Callable[[int, int], Floats]
