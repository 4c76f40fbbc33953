"""The spectrum of a self-similar process that is sampled at whole times."""

import numpy as np

from streamlrd.core.arrays import Floats


def aliased_power_law(frequencies: Floats, power: float | Floats) -> Floats:
    """The sum of |f + 2 pi k|^(-power) over all k: four pairs of terms, and an integral."""
    shifts = (2 * np.pi * np.arange(-4, 5)).reshape(-1, *[1] * max(np.ndim(power), 1))
    total = np.exp(-power * np.log(abs(frequencies + shifts))).sum(axis=0)
    tails = (9 * np.pi + frequencies) ** (1 - power) + (9 * np.pi - frequencies) ** (1 - power)
    return total + tails / (2 * np.pi * (power - 1))
