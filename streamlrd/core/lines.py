"""Straight lines by generalised least squares, for many samples at once.

A sample's `columns` are rows of 1, x, y and any further shapes, with the points along the last
axis. All but `whiten` take whitened columns, so weighted least squares is the case of columns
times the roots of their weights.
"""

from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints


class Line(NamedTuple):
    level: Floats
    slope: Floats
    variance: Floats  # of the slope
    misfit: Floats  # the residual sum of squares


def whiten(covariance: Floats, columns: Floats) -> Floats:
    """L^-1 v for each column v, where L L' is the covariance.

    A prefix of the result whitens that prefix of the data. It is the border of the Cholesky factor
    of the covariance bordered by the columns, whatever the corner holds.
    """
    count, size = columns.shape[1:]
    bordered = np.zeros((len(columns), size + count, size + count))
    bordered[:, :size, :size], bordered[:, size:, :size] = covariance, columns
    np.einsum("...ii->...i", bordered)[:, size:] = 1e300
    try:
        return np.linalg.cholesky(bordered)[:, size:, :size]
    except np.linalg.LinAlgError:  # One degenerate sample must not spoil the rest.
        if len(columns) == 1:
            return np.full(columns.shape, np.nan)
        return np.concatenate(
            [whiten(c[None], own[None]) for c, own in zip(covariance, columns, strict=True)]
        )


def _line_from(products: Floats) -> Line:
    """From the sums of products of 1, x and y, along the first two axes."""
    (total, sx, sy), (_, sxx, sxy), (_, _, syy) = products
    x_mean, y_mean = sx / total, sy / total
    variance, covariance = 1 / (sxx - x_mean * sx), sxy - x_mean * sy
    slope = covariance * variance
    return Line(y_mean - x_mean * slope, slope, variance, syy - y_mean * sy - slope * covariance)


def fit_prefixes(columns: Floats, count: int) -> Line:
    """For each sample, the lines through all its points, all but the last, and so on."""
    rows = columns[:, :3].swapaxes(0, 1)
    return _line_from((rows[:, None] * rows).cumsum(axis=3)[..., : -count - 1 : -1])


def fit_lines(columns: Floats) -> Line:
    rows = columns[:, :3].swapaxes(0, 1)
    return _line_from(np.vecdot(rows[:, None], rows))


def fit_line(x: Floats, y: Floats, weights: Floats | float = 1.0) -> Line:
    """Weighted least squares, for one row of y or many."""
    columns = np.stack(np.broadcast_arrays(1.0, x, y), -2) * np.sqrt(weights)
    found = fit_lines(columns.reshape(-1, 3, len(x)))
    return Line(*(field.reshape(y.shape[:-1]) for field in found))


def hinges(x: Floats) -> Floats:
    """The shapes of a change of slope at each point but the first and last two."""
    return np.maximum(x - x[2:-2, None], 0.0)


def bend_scores(columns: Floats) -> Floats:
    """By sample, the z-score of each change of slope. The rows after y are its whitened shapes."""
    products = _swept(columns @ columns.mT)
    return products[:, 0, 1:] / np.sqrt(np.maximum(products.diagonal(0, 1, 2)[:, 1:], 1e-9))


def largest_bends(columns: Floats, sizes: Ints) -> Floats:
    """The largest of those for the `hinges` among each sample's first points."""
    z = bend_scores(columns * (np.arange(columns.shape[2]) < sizes[:, None, None]))
    return np.max(abs(z) * (np.arange(z.shape[1]) < sizes[:, None] - 4), axis=1, initial=0.0)


def _swept(products: Floats) -> Floats:
    """Cross products, with the constant and then x regressed out."""
    for _ in range(2):
        ratios = products[:, :1, 1:] / products[:, :1, :1]
        products = products[:, 1:, 1:] - products[:, 1:, :1] * ratios
    return products


def line_test(covariance: Floats, ridge: Floats, columns: Floats) -> tuple[Floats, Ints]:
    """The chi-square statistic of the line, and its degrees of freedom.

    The ridge mutes directions too fine for the covariance to be trusted in. They then add less
    than one degree of freedom each, which Satterthwaite's (1946) matching of moments accounts for.
    A point whose columns and ridge are all zero is left out.
    """
    diagonal = ridge[:, None, :] * np.eye(ridge.shape[1])
    white = whiten(covariance + diagonal, np.concatenate([columns, np.sqrt(diagonal)], axis=1))
    products = _swept(white @ white.mT)
    misfit, muted = products[:, 0, 0], products[:, 1:, 1:]
    free, trace = columns[:, 0].sum(axis=1) - 2, muted.trace(axis1=1, axis2=2)
    mean, half_variance = free - trace, free - 2 * trace + (muted**2).sum(axis=(1, 2))
    dof = np.maximum((mean**2 / half_variance + 0.5).astype(np.int64), 1)
    return misfit * dof / mean, dof
