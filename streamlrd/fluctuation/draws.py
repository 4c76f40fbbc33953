"""Gaussian power-law series with a fixed seed, for errors that have no usable formula."""

import numpy as np

from streamlrd.core.arrays import Floats

DRAWS, LONGEST = 200, 4096  # A standard deviation is then good to 5%.


def power_law_draws(length: int, d: float) -> Floats:
    noise = np.fft.rfft(np.random.default_rng(0).standard_normal((DRAWS, 2 * length)))
    gain = np.append(0.0, np.sin(np.linspace(0, np.pi / 2, length + 1)[1:]) ** -d)
    return np.fft.irfft(noise * gain)[:, :length]
