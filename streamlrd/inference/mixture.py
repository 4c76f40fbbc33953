"""Quantiles of a mixture of normal laws, given as rows of weight, mean and standard deviation."""

import math

from streamlrd._jit import kernel
from streamlrd._types import Floats


@kernel
def quantile(mixture: Floats, probability: float) -> float:
    low, high = -10.0, 10.0
    for _ in range(40):
        middle, below, total = (low + high) / 2, 0.0, 0.0
        for row in range(len(mixture)):
            weight, mean, spread = mixture[row, 0], mixture[row, 1], mixture[row, 2]
            below += weight * math.erfc((mean - middle) / (spread * math.sqrt(2))) / 2
            total += weight
        low, high = (middle, high) if below < probability * total else (low, middle)
    return (low + high) / 2


def central_interval(mixture: Floats, level: float) -> tuple[float, float]:
    return quantile(mixture, (1 - level) / 2), quantile(mixture, (1 + level) / 2)
