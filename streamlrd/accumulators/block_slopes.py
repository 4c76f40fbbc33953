"""One scaling slope for each disjoint block: nearly independent readings of d."""

import math

import numpy as np

from streamlrd._jit import Int, U, kernel, summing_helper
from streamlrd._limits import ROUNDING
from streamlrd._types import Floats

BLOCK = 128
# GLS weights for log2 of the spread of Haar coefficients, on sums of 1, 2, 4, 8 and 16 values.
_WEIGHTS = np.array([-0.48, 0.21, 0.11, 0.07, 0.09])


@summing_helper
def _spread(sums: Floats, m: int) -> float:
    count = BLOCK - 2 * m + 1
    mean = squares = 0.0
    for i in range(count):
        mean += sums[U(i + m)] - sums[i]
    mean /= count  # A trend adds a constant.
    for i in range(count):
        squares += (sums[U(i + m)] - sums[i] - mean) ** 2
    return math.sqrt(squares / count)


@kernel
def block_slopes(values: Floats) -> Floats:
    """Each whole block's slope, less 1/2, so that white noise reads about 0. NaN if it is flat."""
    slopes, sums = np.empty(len(values) // BLOCK), np.empty((2, BLOCK))
    for block in range(len(slopes)):
        first, slope, m = values[block * BLOCK], -0.5, Int(1)
        for i in range(BLOCK):
            sums[0, i] = values[U(block * BLOCK + i)] - first
        for level in range(len(_WEIGHTS)):
            size = _spread(sums[level & 1], m)
            flat = size <= ROUNDING * m * max(abs(first), abs(values[block * BLOCK + BLOCK - 1]))
            slope += np.nan if flat else _WEIGHTS[level] * math.log2(size)
            for i in range(BLOCK - 2 * m + 1):
                sums[1 - (level & 1), i] = sums[level & 1, i] + sums[level & 1, U(i + m)]
            m *= 2
        slopes[block] = slope
    return slopes
