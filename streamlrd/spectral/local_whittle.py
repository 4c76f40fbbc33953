"""The local Whittle estimator (Robinson 1995), untapered."""

import math

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.fits import Fit
from streamlrd.core.result import NoEstimateError
from streamlrd.spectral.periodogram import periodogram, shown


def minimise(frequencies: Floats, power: Floats, low: float = -1.0) -> float:
    """The d that minimises R(d) = log mean(I f^(2d)) - 2d mean(log f). R is convex."""
    if not power.any():
        raise NoEstimateError("the series is constant at the scales within the bandwidth")
    x = np.log(frequencies) - np.log(frequencies).mean()
    high = 2.2
    while high - low > 1e-11:
        d = (low + high) / 2
        low, high = (low, d) if power * np.exp(2 * d * x) @ x > 0 else (d, high)
    return d


def fit(values: Floats, bandwidth: int | None = None) -> Fit:
    """By default on the first n^0.8 Fourier frequencies, as Bardet and Bibi use it."""
    n = len(values)
    m = whole_number("bandwidth", math.floor(n**0.8) if bandwidth is None else bandwidth, 4, n // 2)
    frequencies, power = (column[:m] for column in periodogram(values))
    d, x = minimise(frequencies, power), np.log(frequencies) - np.log(frequencies).mean()
    fitted = np.mean(power * np.exp(2 * d * x)) * np.exp(-2 * d * x)
    return Fit(d, 1 / (2 * math.sqrt(x @ x)), shown(frequencies, power, fitted))
