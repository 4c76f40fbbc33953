"""The plain periodogram, which the textbook estimators share."""

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.fits import Points

_POINTS_SHOWN = 60


def periodogram(values: Floats) -> tuple[Floats, Floats]:
    """The Fourier frequencies from the first, and I = |sum x e^(-i f t)|^2 / (2 pi n) at each."""
    n = len(values)
    power = np.abs(np.fft.rfft(values - values[0])[1:]) ** 2 / (2 * np.pi * n)
    return 2 * np.pi * np.arange(1, len(power) + 1) / n, power


def shown(frequencies: Floats, power: Floats, fitted: Floats) -> Points:
    """A fit, thinned for a picture: periods and log powers."""
    starts = np.unique(np.geomspace(1, len(power), _POINTS_SHOWN).astype(int)) - 1
    sizes = np.diff(starts, append=len(power))
    centres, observed, fit = (
        (np.add.reduceat(values, starts) / sizes)[::-1] for values in (frequencies, power, fitted)
    )
    return 2 * np.pi / centres, np.log(np.maximum(observed, 1e-300)), np.log(fit)
