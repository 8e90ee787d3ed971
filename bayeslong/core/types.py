"""Names for the array and path types in signatures."""

import os

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
PathLike = str | os.PathLike[str]
