"""Quantiles of a mixture of normal laws, given as rows of weight, mean and standard deviation."""

import numpy as np
from scipy.special import ndtr

from streamlrd.core.arrays import Floats

_POINTS = np.linspace(0, 1, 33)[:, None]


def probability_below(mixture: Floats, x: Floats) -> Floats:
    weights, means, deviations = mixture.T
    return ndtr((x[..., None] - means) / deviations) @ weights / weights.sum()


def quantiles(mixture: Floats, probabilities: Floats) -> Floats:
    """By narrowing a bracket to one of 32 parts, seven times over."""
    _, means, deviations = mixture.T
    low = np.full(len(probabilities), (means - 9 * deviations).min())
    width = (means + 9 * deviations).max() - low[0]
    for _ in range(7):
        passed = probability_below(mixture, low + width * _POINTS[1:-1]) < probabilities
        width /= len(_POINTS) - 1
        low += width * passed.sum(axis=0)
    return low + width / 2


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    low, high = quantiles(mixture, np.array([1 - level, 1 + level]) / 2).tolist()
    return low, high
