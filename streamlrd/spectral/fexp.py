"""The fractional exponential estimator (Moulines and Soulier 1999)."""

import math

import numpy as np
from scipy.special import digamma, polygamma

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.core.result import NoEstimateError
from streamlrd.spectral.periodogram import periodogram, shown

_POOLED = 4


def fit(values: Floats, order: int | None = None) -> Fit:
    """Regression of the pooled log periodogram on d and cosines.

    Unless it is given, the number of cosines minimises Mallows' criterion. The error then
    includes the spread of d over the orders that the criterion cannot tell apart.
    """
    n = len(values)
    if isinstance(order, tuple):
        raise ValueError(f"for fexp, order is one number, not {order}")
    if order is not None:
        order = whole_number("order", order, 0, min(n // 16, 100))
    frequencies, power = (
        column[: len(column) // _POOLED * _POOLED].reshape(-1, _POOLED)
        for column in periodogram(values)
    )
    slope = -2 * np.log(2 * np.sin(frequencies / 2)).mean(axis=1)
    centres, pooled = frequencies.mean(axis=1), power.mean(axis=1)
    if not pooled.all():
        raise NoEstimateError("the series is a pure cycle, or constant at some scales")
    most = min(round(n ** (1 / 3)) + 2, n // (4 * _POOLED), 40) if order is None else order
    design = np.column_stack([slope, np.cos(np.outer(centres, np.arange(most + 1)))])
    logs, noise = np.log(pooled) + math.log(_POOLED) - digamma(_POOLED), polygamma(1, _POOLED)
    # One triangular factor serves every order, since the models are nested.
    inverse = np.linalg.inv(np.linalg.cholesky(design.T @ design))
    loadings = inverse @ (design.T @ logs)
    by_order = np.cumsum(inverse[:, 0] * loadings)[1:]
    variances = noise * np.cumsum(inverse[:, 0] ** 2)[1:]
    criterion = np.cumsum(np.concatenate([[0.0], 2 - loadings[2:] ** 2 / noise]))
    chosen = int(criterion.argmin()) if order is None else order
    weights = (
        np.exp((criterion.min() - criterion) / 2) if order is None else np.eye(most + 1)[order]
    )
    d = float(by_order[chosen])
    stderr = math.sqrt(np.average(variances + (by_order - d) ** 2, weights=weights))
    fitted = np.exp(design @ (loadings[: chosen + 2] @ inverse[: chosen + 2]))
    return Fit(d, stderr, shown(centres, pooled, fitted))
