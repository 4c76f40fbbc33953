"""The mean and covariance of log variograms under the reference spectrum."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.reference import D_GRID, at_d, frequency_grid, reference_spectra
from streamlrd.wavelet import tuning
from streamlrd.wavelet.variogram import sampled_wavelet

_CONTINUOUS_FROM = 48  # Longer filters are stretched copies of this one, to within 1e-6.


class VariogramModel(NamedTuple):
    """By node of D_GRID, then by scale."""

    offsets: Floats  # How far the log variogram lies from a straight line,
    doubts: Floats  # how far it would move under the rival spectrum,
    gamma: Floats  # and its covariance times N.


class Centred(NamedTuple):
    """By sample, then by scale."""

    y: Floats
    covariance: Floats
    ridge: Floats

    def with_ridge(self) -> Floats:
        return self.covariance + self.ridge[:, None] * np.eye(self.y.shape[1])


def _gain(scale: int, moments: int, frequencies: Floats) -> Floats:
    base = min(scale, _CONTINUOUS_FROM)
    stretched = frequencies * scale / base
    response = np.polyval(sampled_wavelet(base, moments), np.exp(1j * stretched))
    return np.where(stretched <= np.pi, np.abs(response) ** 2 * scale / base, 0.0)


@lru_cache(maxsize=32)
def variogram_model(scales: tuple[int, ...], moments: int) -> VariogramModel:
    """Gamma is eq. 9 of the 2010 preprint; the journal's eq. 9 lacks a factor |lambda|^(-4d)."""
    frequencies, widths = frequency_grid(max(scales))
    gains = np.array([_gain(scale, moments, frequencies) for scale in scales])
    rows = []
    for d in D_GRID:
        reference, rival = reference_spectra(frequencies, d)
        means = gains * reference @ widths
        shapes = gains * reference / means[:, None]
        offsets = np.log(means) - 2 * d * np.log(scales)
        gamma = 2 * np.pi * (shapes * widths) @ shapes.T
        rows.append((offsets, np.log(means / (gains * rival @ widths)), gamma))
    return VariogramModel(*map(np.array, zip(*rows, strict=True)))


def centre(logs: Floats, model: VariogramModel, scales: Ints, n: int, d: Floats) -> Centred:
    """Log variograms less their expected bend and bias, with their covariance."""
    offsets, doubts, first = (at_d(table, d) for table in model)
    first /= np.sqrt(np.outer(n - scales + 1.0, n - scales + 1.0))
    variances = first.diagonal(axis1=1, axis2=2)
    # The second term comes from the logarithm, the third from fGn against ARFIMA.
    covariance = first + first * first / 2 + doubts[:, :, None] * doubts[:, None]
    ridge = tuning.RIDGE * variances + tuning.SQUARED_RIDGE * variances**2
    return Centred(logs - offsets + variances / 2, covariance, ridge)
