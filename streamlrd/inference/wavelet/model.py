"""The mean and covariance of log variograms under the reference spectrum."""

import math
from functools import lru_cache

import numpy as np

from streamlrd._jit import kernel
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.variogram import sampled_wavelet
from streamlrd.inference.reference import D_GRID, frequency_grid, grid_position, reference_spectra

# Rows of a model, at each d: these two, then the covariance.
_OFFSET, _DOUBT, _COVARIANCE = range(3)
_CONTINUOUS_FROM = 48  # Longer filters are stretched copies of this one, to within 1e-6.


def _gain(scale: int, moments: int, frequencies: Floats) -> Floats:
    base = min(scale, _CONTINUOUS_FROM)
    stretched = frequencies * scale / base
    response = np.polyval(sampled_wavelet(base, moments), np.exp(1j * stretched))
    return np.where(stretched <= np.pi, np.abs(response) ** 2 * scale / base, 0.0)


@lru_cache(maxsize=32)
def variogram_model(scales: tuple[int, ...], moments: int) -> Floats:
    """Gamma is eq. 9 of the 2010 preprint; the journal's eq. 9 lacks a factor |lambda|^(-4d)."""
    frequencies, widths = frequency_grid(scales[-1])
    gains = np.array([_gain(scale, moments, frequencies) for scale in scales])
    model = np.empty((len(D_GRID), _COVARIANCE + len(scales), len(scales)))
    for rows, d in zip(model, D_GRID, strict=True):
        reference, rival = reference_spectra(frequencies, d)
        means = gains * reference @ widths
        shapes = gains * reference / means[:, None]
        rows[_OFFSET] = np.log(means) - 2 * d * np.log(scales)
        rows[_DOUBT] = np.log(means / (gains * rival @ widths))
        rows[_COVARIANCE:] = 2 * np.pi * (shapes * widths) @ shapes.T
    return model


@kernel
def centre(
    logs: Floats, model: Floats, scales: Ints, n: int, d: float
) -> tuple[Floats, Floats, Floats]:
    """Log variograms less their expected bend, their covariance and its ridge; coarsest first."""
    size = len(scales)
    node, share = grid_position(d)
    y, doubts, roots, ridge = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    covariance = np.empty((size, size))
    below, above = model[node], model[node + 1]
    for i in range(size):
        a = size - 1 - i
        doubts[i] = (1 - share) * below[_DOUBT, a] + share * above[_DOUBT, a]
        roots[i] = 1 / math.sqrt(n - scales[a] + 1)
        for j in range(i + 1):
            row, b = _COVARIANCE + a, size - 1 - j
            first = ((1 - share) * below[row, b] + share * above[row, b]) * roots[i] * roots[j]
            # The second term comes from the logarithm, the third from fGn against ARFIMA.
            covariance[i, j] = covariance[j, i] = first + first**2 / 2 + doubts[i] * doubts[j]
        y[i] = logs[a] - (1 - share) * below[_OFFSET, a] - share * above[_OFFSET, a] + first / 2
        ridge[i] = 0.02 * first + 0.01 * first**2
    return y, covariance, ridge
