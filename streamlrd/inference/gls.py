"""Generalised least squares on small systems, in loops that cost less than a LAPACK call."""

import math

import numpy as np

from streamlrd._jit import kernel, summing_kernel
from streamlrd._types import Floats


@summing_kernel
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@kernel
def factorise(matrix: Floats, size: int) -> None:
    """Replace the lower triangle of matrix[:size, :size] by its Cholesky factor."""
    for i in range(size):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = math.sqrt(rest) if i == j else rest / matrix[j, j]


@kernel
def whiten(factor: Floats, vector: Floats) -> Floats:
    """Solve by forward substitution. A prefix of the result whitens that prefix of the data."""
    white = np.empty(len(vector))
    for i in range(len(vector)):
        rest = vector[i]
        for k in range(i):
            rest -= factor[i, k] * white[k]
        white[i] = rest / factor[i, i]
    return white


@kernel
def sweep(vector: Floats, regressor: Floats) -> float:
    """Take a regressor out of a vector, in place, and return its coefficient."""
    coefficient = dot(vector, regressor) / dot(regressor, regressor)
    for i in range(len(vector)):
        vector[i] -= coefficient * regressor[i]
    return coefficient


@kernel
def line_fit(ones: Floats, x: Floats, y: Floats) -> tuple[float, float, float, float]:
    """Intercept, slope, the slope's variance and the residual sum of squares, of whitened data."""
    x, y = x.copy(), y.copy()
    x_mean, y_mean = sweep(x, ones), sweep(y, ones)
    slope = sweep(y, x)
    return y_mean - slope * x_mean, slope, 1 / dot(x, x), dot(y, y)


@kernel
def ridged_factor(covariance: Floats, ridge: Floats) -> Floats:
    factor = covariance.copy()
    for i in range(len(ridge)):
        factor[i, i] += ridge[i]
    factorise(factor, len(ridge))
    return factor


@kernel
def misfit_test(covariance: Floats, ridge: Floats, design: Floats, y: Floats) -> tuple[float, int]:
    """A chi-square statistic and its degrees of freedom, for y against the rows of `design`.

    The ridge mutes directions too fine for the covariance to be trusted in. They then add less
    than one degree of freedom each, which Satterthwaite's matching of moments accounts for.
    """
    size = len(y)
    factor = ridged_factor(covariance, ridge)
    # Rows: the regressors, the data, then the ridge's square root; all whitened.
    rows = np.zeros((len(design) + 1 + size, size))
    for row in range(len(rows)):
        for i in range(size):
            if row <= len(design):
                rows[row, i] = design[row, i] if row < len(design) else y[i]
            elif i == row - len(design) - 1:
                rows[row, i] = math.sqrt(ridge[i])
        white = whiten(factor, rows[row])
        for regressor in range(min(row, len(design))):
            sweep(white, rows[regressor])
        for i in range(size):
            rows[row, i] = white[i]
    muted = muted_squared = 0.0
    for i in range(len(design) + 1, len(rows)):
        muted += dot(rows[i], rows[i])
        for j in range(len(design) + 1, len(rows)):
            muted_squared += dot(rows[i], rows[j]) ** 2
    free = size - len(design)
    mean, half_variance = free - muted, free - 2 * muted + muted_squared
    dof = max(round(mean**2 / half_variance), 1)
    return dot(rows[len(design)], rows[len(design)]) * dof / mean, dof
