"""Quantiles of a normal mixture, given as rows of weight, mean and standard deviation."""

import numpy as np
from scipy.special import ndtr, ndtri

from streamlrd.core.arrays import Floats

_MOST_STEPS, _CLOSE_ENOUGH, _ROOT_TWO_PI = 100, 1e-12, np.sqrt(2 * np.pi)


def quantiles(mixture: Floats, probabilities: Floats) -> Floats:
    """By Newton's method, which gives way to bisection wherever it would leave the bracket."""
    weights, means, deviations = mixture.T
    weights, ones = weights / weights.sum(), np.ones(len(probabilities))
    low, high = ones * (means - 9 * deviations).min(), ones * (means + 9 * deviations).max()
    x = weights @ means + weights @ deviations * ndtri(probabilities)
    for _ in range(_MOST_STEPS):
        z = (x[:, None] - means) / deviations
        excess = ndtr(z) @ weights - probabilities
        if abs(excess).max() < _CLOSE_ENOUGH:
            break
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        x = x - excess / (np.exp(-(z**2) / 2) @ (weights / deviations) / _ROOT_TWO_PI + 1e-300)
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
    return x


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    low, high = quantiles(mixture, np.array([1 - level, 1 + level]) / 2).tolist()
    return low, high
