"""Departures from a weighted line, in loops, for the running estimate's kernels.

Each column is multiplied by the roots of the weights, so `ones` holds those roots.
"""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.jit import helper


@helper
def line_through(ones: Floats, x: Floats, y: Floats) -> tuple[float, float, float, float]:
    """The level, the slope, its variance and the misfit, for y = level + slope x."""
    total = sx = sy = sxx = sxy = syy = 0.0
    for i in range(len(y)):
        total, sx, sy = total + ones[i] * ones[i], sx + ones[i] * x[i], sy + ones[i] * y[i]
        sxx, sxy, syy = sxx + x[i] * x[i], sxy + x[i] * y[i], syy + y[i] * y[i]
    x_mean, y_mean = sx / total, sy / total
    variance, covariance = 1 / (sxx - x_mean * sx), sxy - x_mean * sy
    slope = covariance * variance
    return y_mean - x_mean * slope, slope, variance, syy - y_mean * sy - slope * covariance


@helper
def departure(ones: Floats, x: Floats, y: Floats, shape: Floats) -> float:
    """The z-score of a shape added to the straight line."""
    level, slope, _, length = line_through(ones, x, shape)
    score = 0.0
    for i in range(len(y)):
        score += (shape[i] - level * ones[i] - slope * x[i]) * y[i]
    return score / np.sqrt(max(length, 1e-9))


@helper
def largest_bend(ones: Floats, x: Floats, y: Floats, first: int, stop: int, hinge: Floats) -> float:
    """For a weighted line: the largest z-score of a change of slope at points first to stop - 1."""
    largest = 0.0
    for knot in range(first, stop):
        for i in range(len(y)):
            beyond = i > knot and ones[knot] > 0
            hinge[i] = x[i] - ones[i] * x[knot] / ones[knot] if beyond else 0.0
        largest = max(largest, abs(departure(ones, x, y, hinge)))
    return largest
