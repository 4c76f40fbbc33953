"""d from 20 to 63 values, where a periodogram has too few frequencies.

The posterior is exact, on a grid of ARFIMA(1,d,0) models, for the Gaussian likelihood of the first
differences. Those are stationary for every d served, and free of the mean.
"""

from functools import lru_cache

import numpy as np

from streamlrd._types import Floats

SHORTEST = 20
_D = np.arange(-0.6, 1.48, 0.05)
# AR roots and their prior weights, which are about those of the family in `replay/families.py`.
_ROOTS, _WEIGHTS = (-0.6, -0.3, 0.0, 0.25, 0.5, 0.75), (0.04, 0.08, 0.6, 0.12, 0.1, 0.06)
_LAGS = 200  # By here the root's own correlation is below rounding.


@lru_cache(maxsize=8)
def _models(n: int) -> tuple[Floats, Floats]:
    """Each model's whitening matrix, and its log prior less half its log determinant."""
    lags = np.arange(1, n + _LAGS)
    ratios = (lags - 2 + _D[:, None]) / (lags + 1 - _D[:, None])  # Hosking (1981), for d - 1.
    plain = np.cumprod(np.column_stack([np.ones(len(_D)), ratios]), axis=1)
    shifts = np.arange(-_LAGS, _LAGS + 1)
    around = plain[:, np.abs(np.arange(n - 1)[:, None] + shifts)]
    by_lag = np.vstack([around @ root ** np.abs(shifts) for root in _ROOTS])
    factors = np.linalg.cholesky(by_lag[:, np.abs(np.arange(n - 1)[:, None] - np.arange(n - 1))])
    determinants = np.log(factors.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return np.linalg.inv(factors).reshape(-1, n - 1).T, np.log(
        np.repeat(_WEIGHTS, len(_D))
    ) - determinants


@np.errstate(all="ignore")
def posterior(windows: Floats) -> tuple[Floats, Floats]:
    """The mean and standard deviation of d for each row; NaN for a constant or a straight line."""
    (whiteners, priors), steps = _models(windows.shape[1]), np.diff(windows)
    flat = np.ptp(steps, axis=1) <= 1e-12 * np.abs(windows).max(axis=1)
    white = (steps / np.abs(steps).max(axis=1, keepdims=True) @ whiteners).reshape(
        len(steps), len(priors), -1
    )
    logs = priors - steps.shape[1] / 2 * np.log(np.vecdot(white, white))
    weights, d = np.exp(logs - logs.max(axis=1, keepdims=True)), np.tile(_D, len(_ROOTS))
    mean = np.where(flat, np.nan, weights @ d / weights.sum(axis=1))
    return mean, np.sqrt(weights @ d**2 / weights.sum(axis=1) - mean**2)
