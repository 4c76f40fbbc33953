"""Array aliases for annotations, and one helper that NumPy types wrongly."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def summed_at(places: NDArray[np.integer], values: Floats, size: int) -> Floats:
    """`size` zeros, with each value added at its place."""
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), float)
