"""The working law of the regression's errors u, from which terms are fitted and sought.

The series is padded with missing values and joined into a circle. The covariance of u is then
circulant, so its inverse Q is a filter with gain 1 / f, applied by FFT (Guinness 2019). Here f has
no parametric form: it is the smoothed periodogram of the residual.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, rfft

from streamlrd.core.arrays import Floats
from streamlrd.regression.lagged import LaggedFilter, find_filter
from streamlrd.spectral.bands import layout_for, smooth_log_spectrum

_SLIGHT = 0.02


def periodogram(values: Floats) -> Floats:
    """From the first Fourier frequency, scaled so that white noise has its variance."""
    transform = rfft(values)[1:]
    return (transform.real**2 + transform.imag**2) / len(values)


class Errors:
    """A spectrum on a circle of `size` values: a smooth one, by band, times a filter's."""

    def __init__(self, size: int, smooth: Floats, lagged: LaggedFilter | None = None) -> None:
        self.size, self.smooth, self.lagged, self.layout = size, smooth, lagged, layout_for(size)
        self.spectrum = np.exp(self.layout.spread(smooth))
        if lagged:
            self.spectrum *= lagged.gain(self.layout.frequencies)
        self.inverse = np.append(0.0, 1 / self.spectrum)  # The mean is always free.

    def precision(self, values: Floats) -> Floats:
        """Q times the values."""
        return irfft(rfft(values) * self.inverse, self.size)

    def at(self, frequencies: Floats) -> Floats:
        return np.interp(frequencies, self.layout.frequencies, self.spectrum)

    @cached_property
    def whitener(self) -> np.ndarray:
        """The causal filter that turns u into its innovations, by Kolmogorov's (1941) formula."""
        cepstrum = irfft(-np.log(np.append(self.spectrum[0], self.spectrum)), self.size)
        cepstrum[0] /= 2
        cepstrum[self.size // 2] /= 2 - self.size % 2
        cepstrum[self.size // 2 + 1 :] = 0.0
        whitener = np.exp(rfft(cepstrum))
        whitener[0] = 0.0
        return whitener

    def innovations(self, values: Floats) -> Floats:
        return irfft(rfft(values) * self.whitener, self.size)

    def draw(self, rng: np.random.Generator) -> Floats:
        white = rfft(rng.standard_normal(self.size))
        return irfft(white * np.sqrt(np.append(0.0, self.spectrum)), self.size)


class Losses(NamedTuple):
    """The shares of the expected periodogram that are left, by frequency. They multiply."""

    by_terms: Floats  # 1 - leverage
    by_long_gaps: float = 1.0
    by_scattered_gaps: Floats | float = 1.0
    by_amplitudes: Floats | float = 0.0  # The part of the leverage that is only roughly known.


def errors_of(power: Floats, losses: Losses, size: int) -> Errors:
    """From the residual's periodogram."""
    kept = losses.by_terms * losses.by_long_gaps * losses.by_scattered_gaps
    # A dip that a changing amplitude has dug would attract the next fit, and deepen.
    weights = kept / kept.max() / (1 + (losses.by_amplitudes / _SLIGHT) ** 2)
    layout, power = layout_for(size), power / kept
    if lagged := find_filter(power, weights, size):
        power /= lagged.gain(layout.frequencies)
        weights *= lagged.trust(layout.frequencies)
    return Errors(size, smooth_log_spectrum(layout, power, weights), lagged)
