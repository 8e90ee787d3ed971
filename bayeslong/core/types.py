"""Names for the array and path types in signatures."""

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]


# A function of a time step and a factor's number. It returns the innovations of that factor at that
# step, by path or by (draw, path).
Innovations = Callable[[int, int], Floats]
