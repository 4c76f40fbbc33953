"""Quantiles of a mixture of normal laws, given as rows of weight, mean and standard deviation."""

import math

import numpy as np
from scipy.special import ndtr, ndtri

from streamlrd._types import Floats

_NEWTON_STEPS = 60


def quantiles(mixtures: Floats, probabilities: Floats) -> Floats:
    """One for each mixture, by Newton's method inside a shrinking bracket."""
    weights, means, spreads = mixtures.transpose(2, 0, 1)
    weights = weights / weights.sum(axis=1, keepdims=True)
    low, high = np.full((2, len(weights)), [[-10.0], [10.0]])
    heaviest = np.arange(len(weights)), weights.argmax(axis=1)
    x = means[heaviest] + spreads[heaviest] * ndtri(probabilities)
    for _ in range(_NEWTON_STEPS):
        z = (x[:, None] - means) / spreads
        excess = np.vecdot(weights, ndtr(z)) - probabilities
        moving = np.abs(excess) > 1e-11
        if not moving.any():
            break
        density = np.vecdot(weights / spreads, np.exp(-z * z / 2)) / math.sqrt(2 * math.pi)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        newton = x - excess / (density + 1e-300)
        x = np.where(
            moving, np.where((low < newton) & (newton < high), newton, (low + high) / 2), x
        )
    return x


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    low, high = quantiles(np.array([mixture] * 2), np.array([1 - level, 1 + level]) / 2).tolist()
    return low, high
