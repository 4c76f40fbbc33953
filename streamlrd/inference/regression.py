"""Straight lines by generalised least squares, for many samples at once.

A sample's `columns` are rows of 1, x, y and any further shapes, with the points along the last
axis. All but `whiten` take whitened columns, so weighted least squares is the case of columns
times the roots of their weights.

On systems this small, NumPy's and LAPACK's cost for each call is five times the work, so the few
loops that every method needs are kernels. `tests/reference.py` has them in plain algebra.
"""

from typing import NamedTuple

import numpy as np

from streamlrd._jit import U, helper, kernel
from streamlrd._types import Floats, Ints


class Line(NamedTuple):
    level: Floats
    slope: Floats
    variance: Floats  # of the slope
    misfit: Floats  # the residual sum of squares


@helper
def _eliminate(rows: Floats, j: int) -> None:
    scale, pivot = 1 / np.sqrt(rows[j, j]), rows[j]
    for k in range(j, len(pivot)):
        pivot[U(k)] *= scale
    for i in range(j + 1, len(rows)):
        row, factor = rows[i], pivot[U(i)]
        for k in range(i, len(pivot)):
            row[U(k)] -= factor * pivot[U(k)]


@kernel
def _eliminate_all(systems: Floats) -> None:
    for k in range(len(systems)):
        for j in range(systems.shape[1]):
            _eliminate(systems[k], j)


def whiten(covariance: Floats, columns: Floats) -> Floats:
    """L^-1 v for each column v, where L L' is the covariance.

    A prefix of the result whitens that prefix of the data.
    """
    systems = np.empty((*covariance.shape[:2], columns.shape[2] + columns.shape[1]))
    _eliminate_all(np.concatenate([covariance, columns.mT], axis=2, out=systems))
    return systems[:, :, columns.shape[2] :].mT.copy()


@helper
def line_through(ones: Floats, x: Floats, y: Floats) -> tuple[float, float, float, float]:
    """The fields of a `Line`, for y = level + slope x."""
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


@kernel
def _fit_lines(columns: Floats, lines: Floats) -> None:
    for k in range(len(columns)):
        for fewer in range(lines.shape[2]):
            y = columns[k, 2, : columns.shape[2] - fewer]
            for field, figure in enumerate(line_through(columns[k, 0], columns[k, 1], y)):
                lines[field, k, fewer] = figure


def fit_prefixes(columns: Floats, count: int) -> Line:
    """For each sample, the lines through all its points, all but the last, and so on."""
    lines = np.empty((len(Line._fields), len(columns), count))
    _fit_lines(columns, lines)
    return Line(*lines)


def fit_lines(columns: Floats) -> Line:
    return Line(*(field[:, 0] for field in fit_prefixes(columns, 1)))


def fit_line(x: Floats, y: Floats, weights: Floats | float = 1.0) -> Line:
    """Weighted least squares, for one row of y or many."""
    columns = np.stack(np.broadcast_arrays(1.0, x, y), -2) * np.sqrt(weights)
    found = fit_lines(columns.reshape(-1, 3, len(x)))
    return Line(*(field.reshape(y.shape[:-1]) for field in found))


@kernel
def _test_shapes(columns: Floats, sizes: Ints, largest: Floats) -> None:
    for k in range(len(columns)):
        own, size = columns[k], sizes[k]
        for row in range(3, size - 1):
            z = departure(own[0], own[1], own[2, :size], own[row, :size])
            largest[k] = max(largest[k], abs(z))


def hinges(x: Floats) -> Floats:
    """The shapes of a change of slope at each point but the first and last two."""
    return np.maximum(x - x[2:-2, None], 0.0)


def largest_bends(columns: Floats, sizes: Ints) -> Floats:
    """`largest_bend` among each sample's first points, given its whitened `hinges`."""
    largest = np.zeros(len(columns))
    _test_shapes(columns, sizes, largest)
    return largest


def line_test(covariance: Floats, ridge: Floats, columns: Floats) -> tuple[Floats, Ints]:
    """The chi-square statistic of the line, and its degrees of freedom.

    The ridge mutes directions too fine for the covariance to be trusted in. They then add less
    than one degree of freedom each, which Satterthwaite's (1946) matching of moments accounts for.
    A point whose columns and ridge are all zero is left out.
    """
    diagonal = ridge[:, None, :] * np.eye(ridge.shape[1])
    white = whiten(covariance + diagonal, np.concatenate([columns, np.sqrt(diagonal)], axis=1))
    products = white @ white.mT
    for _ in range(2):  # Sweep out the constant, and then x.
        products = products[:, 1:, 1:] - products[:, 1:, :1] * (
            products[:, :1, 1:] / products[:, :1, :1]
        )
    misfit, muted = products[:, 0, 0], products[:, 1:, 1:]
    free, trace = columns[:, 0].sum(axis=1) - 2, muted.trace(axis1=1, axis2=2)
    mean, half_variance = free - trace, free - 2 * trace + (muted**2).sum(axis=(1, 2))
    dof = np.maximum((mean**2 / half_variance + 0.5).astype(np.int64), 1)
    return misfit * dof / mean, dof
