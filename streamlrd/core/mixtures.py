"""Quantiles of a normal mixture, given as rows of weight, mean and standard deviation."""

import numpy as np
from scipy.special import ndtr, ndtri

from streamlrd.core.arrays import Floats

_MOST_STEPS, _CLOSE_ENOUGH, _ROOT_TWO_PI = 100, 1e-12, np.sqrt(2 * np.pi)


def quantiles(mixture: Floats, probabilities: Floats) -> Floats:
    """Of a mixture, or of each in a stack: by Newton's method, or else by bisection."""
    weights, means, deviations = (mixture[..., None, :, k] for k in range(3))
    weights = weights / weights.sum(axis=-1, keepdims=True)
    low, high = (means - 9 * deviations).min(axis=-1), (means + 9 * deviations).max(axis=-1)
    x = np.vecdot(weights, means) + np.vecdot(weights, deviations) * ndtri(probabilities)
    heights = weights / deviations / _ROOT_TWO_PI
    for _ in range(_MOST_STEPS):
        z = (x[..., None] - means) / deviations
        excess = np.vecdot(ndtr(z), weights) - probabilities
        if abs(excess).max() < _CLOSE_ENOUGH:
            break
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        x = x - excess / (np.vecdot(np.exp(-0.5 * z * z), heights) + 1e-300)
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
    return x


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    low, high = quantiles(mixture, np.array([1 - level, 1 + level]) / 2).tolist()
    return low, high
