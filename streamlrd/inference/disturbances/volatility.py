"""Evening out volatility and heavy tails, while keeping the spectrum.

The series is whitened by a fitted spectrum. Each innovation is divided by a scale that only earlier
ones set, and is clipped. They are still unpredictable, so colouring them again gives a series with
the same d, on which Whittle's likelihood is efficient and its error right.
"""

import numpy as np

from streamlrd._jit import helper, kernel
from streamlrd._types import Floats
from streamlrd.inference.disturbances import tuning
from streamlrd.inference.normal import MEAN_SIZE

_START = 16  # The first scale is the mean size of this many innovations.


def minimum_phase(log_spectra: Floats, n: int) -> np.ndarray:
    """The causal filters with these spectra, by folding the cepstrum (Kolmogorov 1941)."""
    cepstra = np.fft.irfft(log_spectra, n)
    cepstra[:, n // 2 + 1 :] = 0.0
    cepstra[:, [0] if n % 2 else [0, n // 2]] /= 2
    return np.exp(np.fft.rfft(cepstra))


@helper
def _follow_sizes(sizes: Floats, rate: float, scales: Floats) -> tuple[float, float]:
    """Fill in the exponentially weighted mean of the earlier sizes.

    Returns the slope of the sizes on it, and the z-score of their correlation.
    """
    scale = sx = sy = sxx = sxy = syy = 0.0
    for t in range(_START):
        scale += sizes[t] / _START
    for t in range(len(sizes)):
        size, scales[t] = sizes[t], scale
        sx, sy, sxx = sx + scale, sy + size, sxx + scale * scale
        sxy, syy = sxy + scale * size, syy + size * size
        scale += rate * (size - scale)
    n = len(sizes)
    spread, covariance = sxx - sx * sx / n + 1e-300, sxy - sx * sy / n
    return covariance / spread, covariance * np.sqrt(n / (spread * (syy - sy * sy / n) + 1e-300))


@kernel
def _best_scales(sizes: Floats, scales: Floats, found: Floats) -> None:
    """For each row, the running mean that predicts the sizes best, with its slope and z-score."""
    for k in range(len(sizes)):
        best, found[k, 1] = 0.0, -np.inf
        for rate in tuning.SCALE_RATES:
            slope, z = _follow_sizes(sizes[k], rate, scales[k])
            if z > found[k, 1]:
                best, found[k, 0], found[k, 1] = rate, slope, z
        _follow_sizes(sizes[k], best, scales[k])


def predicted_scales(innovations: Floats) -> tuple[Floats, np.ndarray]:
    """Each innovation's standard deviation given the earlier ones, and whether that varies."""
    sizes = np.abs(innovations)
    for _ in range(2):  # One vast shock should not set the scale of all that follows.
        sizes = np.minimum(sizes, 12 * sizes.mean(axis=1, keepdims=True))
    scales, found = np.empty_like(sizes), np.zeros((len(sizes), 2))
    _best_scales(sizes, scales, found)
    volatile, mean = found[:, 1] > tuning.VOLATILE_Z, sizes.mean(axis=1, keepdims=True)
    slope = np.minimum(found[:, :1], 1 - tuning.LEAST_SCALE) * volatile[:, None]
    return (mean + slope * (scales - mean)) / MEAN_SIZE, volatile


def evened(transforms: np.ndarray, log_spectra: Floats, n: int) -> tuple[np.ndarray, ...]:
    """New Fourier coefficients for each row, whether it needs them, and whether it is skewed."""
    filters = minimum_phase(log_spectra - log_spectra.mean(axis=1, keepdims=True), n)
    white = transforms / filters
    line = (1 - 1j / np.tan(np.pi * np.arange(1, n // 2 + 1) / n)) / filters[:, 1:]
    white[:, 1:] -= (
        line * (np.vecdot(line, white[:, 1:]).real / np.vecdot(line, line).real)[:, None]
    )
    white[:, 0] = 0.0
    innovations = np.fft.irfft(white, n)
    innovations -= np.median(innovations[:, :: 1 + n // 4096], axis=1, keepdims=True)
    scales, volatile = predicted_scales(innovations)
    limit = tuning.LARGEST_INNOVATION
    skew = np.clip(innovations / scales, -limit, limit).mean(axis=1) / MEAN_SIZE
    skewed = np.abs(skew) > tuning.MOST_SKEW + 2 / np.sqrt(min(n, 2048))
    for _ in range(2):  # An error in the centre would follow the scale, and pass for memory.
        even = np.clip(innovations / scales, -limit, limit)
        innovations -= (np.vecdot(even, 1 / scales) / np.vecdot(1 / scales, 1 / scales))[:, None]
    even = innovations / scales
    needed = volatile | (np.abs(even).max(axis=1) > 1.5 * limit)
    return np.fft.rfft(np.clip(even, -limit, limit)) * filters, needed, skewed


def steadied(transforms: np.ndarray, variances: Floats) -> np.ndarray:
    """With the fast part of each series divided by its local scale.

    Unlike `evened`, it needs no fitted spectrum, and leaves a slow disturbance much as it was. A
    few bursts then no longer decide the periodogram.
    """
    n = variances.shape[-1]
    slow = transforms * np.exp(-((np.arange(n // 2 + 1) * tuning.SLOW_PERIOD / n) ** 2))
    return slow + np.fft.rfft(np.fft.irfft(transforms - slow, n) / np.sqrt(variances))
