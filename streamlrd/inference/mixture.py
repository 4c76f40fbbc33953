"""Quantiles of a mixture of normal laws, given as rows of weight, mean and standard deviation."""

import math

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats

_MOST_STEPS = 60


@kernel
def _solve_each(mixtures: Floats, probabilities: Floats, found: Floats) -> None:
    """By Newton's method inside a shrinking bracket, from the heaviest part's mean."""
    for k in range(len(mixtures)):
        parts, low, high, total, heaviest = mixtures[k], -10.0, 10.0, 0.0, 0
        for i in range(len(parts)):
            total += parts[i, 0]
            heaviest = i if parts[i, 0] > parts[heaviest, 0] else heaviest
        x = parts[heaviest, 1] + parts[heaviest, 2] * (4 * probabilities[k] - 2)
        for _ in range(_MOST_STEPS):
            excess, density = -probabilities[k] * total, 1e-300
            for i in range(len(parts)):
                if parts[i, 0] > 0:
                    z = (x - parts[i, 1]) / parts[i, 2]
                    excess += parts[i, 0] * math.erfc(-z / math.sqrt(2)) / 2
                    density += (
                        parts[i, 0] / parts[i, 2] * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
                    )
            if not abs(excess) > 1e-11 * total:
                break
            low, high = (x, high) if excess < 0 else (low, x)
            newton = x - excess / density
            x = newton if low < newton < high else (low + high) / 2
        found[k] = x


def quantiles(mixtures: Floats, probabilities: Floats) -> Floats:
    """One for each mixture."""
    found = np.empty(len(mixtures))
    _solve_each(mixtures, probabilities, found)
    return found


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    low, high = quantiles(np.array([mixture] * 2), np.array([1 - level, 1 + level]) / 2).tolist()
    return low, high
