"""Names for the array and path types in signatures."""

import os
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]


# Given a time step and a factor's number, it returns their innovations, by path or by (draw, path).
Innovations = Callable[[int, int], Floats]
