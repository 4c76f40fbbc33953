"""Types of arrays, and the limits of the numbers in them."""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]


def summed_at(places: NDArray[np.integer], values: Floats, size: int) -> Floats:
    """`size` zeros, with each value added at its place."""
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), float)


def middle(values: Floats) -> float:
    """The upper median, at a fifth of the cost of NumPy's median."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


F = TypeVar("F", bound=Callable[..., Any])
_CACHED_UP_TO = 2**16


def cached_if_short(function: F) -> F:
    """For a function of a length. Tables for a long series would hold too much memory."""
    cached = lru_cache(maxsize=12)(function)

    @wraps(function)
    def choose(length: int, *others: Any) -> Any:
        return (cached if length <= _CACHED_UP_TO else function)(length, *others)

    return cast(F, choose)


Z95 = 1.959963984540054  # Half the width of a 95% interval.


# Beyond this, sums of squares could overflow and poison every later estimate.
LARGEST = 1e140
# Variation below this share of the values themselves is rounding error.
ROUNDING = 2.0**-49

# Any less variation cannot be squared.
SMALLEST_VARIATION = 1e-140

# A method that gives a d beyond these has met something that is no power law.
IMPOSSIBLE_D = -1.6, 2.6
# A published method that was asked for by name answers over a wider range, with `at_bound`.
PUBLISHED_D = -2.5, 4.0
