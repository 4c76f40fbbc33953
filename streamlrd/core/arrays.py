"""Types of arrays, and the limits of the numbers in them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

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

MISSING = 1e300  # In place of NaN, which a checkpoint cannot hold.


def without_nan(values: Floats) -> Floats:
    return np.where(np.isnan(values), MISSING, values)


def with_nan(values: Floats) -> Floats:
    return np.where(values == MISSING, np.nan, values)


def rows_of_each(codes: Ints) -> list[Ints]:
    """For each code that occurs, from the lowest, its rows in order. No code is negative."""
    # NumPy sorts 16-bit numbers by radix, many times faster.
    order = np.argsort(codes.astype(np.min_scalar_type(codes.max(initial=0))), kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if len(codes) else []
