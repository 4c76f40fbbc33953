"""Generalised least squares on small systems, in loops that cost less than a LAPACK call."""

import math

import numpy as np

from streamlrd._jit import U, helper, kernel, summing_helper
from streamlrd._types import Floats


@summing_helper
def dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@helper
def factorise(matrix: Floats, size: int) -> None:
    """Replace the lower triangle of matrix[:size, :size] by its Cholesky factor."""
    for j in range(size):  # By columns, so that the inner sums do not wait for each other.
        pivot = 1.0
        for i in range(j, size):
            rest = matrix[U(i), j]
            for k in range(j):
                rest -= matrix[U(i), k] * matrix[j, k]
            if i == j:
                pivot = 1 / math.sqrt(rest)
            matrix[U(i), j] = rest * pivot


@helper
def whiten(factor: Floats, vector: Floats) -> None:
    """Forward substitution, in place. A prefix of the result whitens that prefix of the data."""
    for k in range(len(vector)):
        solved = vector[k] = vector[k] / factor[k, k]
        for i in range(k + 1, len(vector)):
            vector[U(i)] -= factor[U(i), k] * solved


@helper
def line_fit(ones: Floats, x: Floats, y: Floats, size: int) -> tuple[float, float, float, float]:
    """Intercept, slope, its variance and the misfit, of the first `size` whitened points."""
    total = x_mean = y_mean = sxx = sxy = syy = 0.0
    for i in range(size):
        total, x_mean, y_mean = (
            total + ones[i] ** 2,
            x_mean + ones[i] * x[i],
            y_mean + ones[i] * y[i],
        )
    x_mean, y_mean = x_mean / total, y_mean / total
    for i in range(size):
        dx, dy = x[i] - x_mean * ones[i], y[i] - y_mean * ones[i]
        sxx, sxy, syy = sxx + dx * dx, sxy + dx * dy, syy + dy * dy
    return y_mean - x_mean * sxy / sxx, sxy / sxx, 1 / sxx, syy - sxy * sxy / sxx


@helper
def departure(ones: Floats, x: Floats, y: Floats, shape: Floats) -> float:
    """The z-score of a shape added to the straight line; all whitened."""
    level, slope, _, length = line_fit(ones, x, shape, len(shape))
    score = 0.0
    for i in range(len(shape)):
        score += (shape[i] - level * ones[i] - slope * x[i]) * y[i]
    return score / math.sqrt(max(length, 1e-9))


@kernel
def whitened_line(
    covariance: Floats, ridge: Floats, x: Floats, y: Floats, start: int, stop: int
) -> tuple[Floats, Floats]:
    """For points start:stop, the factor of covariance + ridge, and rows of whitened 1, x and y."""
    size = stop - start
    factor, rows = np.empty((size, size)), np.empty((3, size))
    for i in range(size):
        for j in range(i + 1):
            factor[i, j] = covariance[start + i, start + j]
        factor[i, i] += ridge[start + i]
        rows[0, i], rows[1, i], rows[2, i] = 1.0, x[start + i], y[start + i]
    factorise(factor, size)
    for row in range(3):
        whiten(factor, rows[row])
    return factor, rows


@kernel
def line_test(factor: Floats, rows: Floats, ridge: Floats) -> tuple[float, int]:
    """The chi-square statistic of a `whitened_line`, and its degrees of freedom.

    The ridge mutes directions too fine for the covariance to be trusted in. They then add less
    than one degree of freedom each, which Satterthwaite's matching of moments accounts for.
    """
    size = len(ridge)
    roots = np.empty((size, size))
    muted = muted_squared = 0.0
    for i in range(size):
        for j in range(size):
            roots[i, j] = math.sqrt(ridge[i]) if i == j else 0.0
        whiten(factor, roots[i])
        level, slope, _, length = line_fit(rows[0], rows[1], roots[i], size)
        for j in range(size):
            roots[i, j] -= level * rows[0, j] + slope * rows[1, j]
        muted, muted_squared = muted + length, muted_squared + length**2
        for j in range(i):
            muted_squared += 2 * dot(roots[i], roots[j]) ** 2
    mean, half_variance = size - 2 - muted, size - 2 - 2 * muted + muted_squared
    dof = max(int(mean**2 / half_variance + 0.5), 1)
    return line_fit(rows[0], rows[1], rows[2], size)[3] * dof / mean, dof


@kernel
def fit_line(rows: Floats) -> tuple[float, float, float, float]:
    """`line_fit` of a whole `whitened_line`, for callers outside kernels."""
    return line_fit(rows[0], rows[1], rows[2], rows.shape[1])
