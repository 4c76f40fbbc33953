"""Slow, obvious versions of the definitions."""

import numpy as np
import pywt

from streamlrd.accumulators.variogram import sampled_wavelet


def interior_details(x, wavelet, levels):
    """PyWavelets' coefficients whose support lies inside the data."""
    bank, details = pywt.Wavelet(wavelet), []
    approximation, inside = np.asarray(x, float), np.ones(len(x), bool)
    for _ in range(levels):
        count = len(approximation) // 2
        approximation, detail = (c[:count] for c in pywt.dwt(approximation, bank, mode="zero"))
        inside = np.array(
            [2 * k + 2 >= bank.dec_len and inside[2 * k + 2 - bank.dec_len] for k in range(count)],
            bool,
        )
        details.append(detail[inside])
        if count < 2:
            break
    return details + [np.empty(0)] * (levels - len(details))


def scalogram(details, level, memory):
    weights = np.exp(-(2**level) / memory * np.arange(len(details))[::-1])
    return weights @ details**2 / weights.sum()


def variogram(x, scale, moments, stride=1):
    taps = sampled_wavelet(scale, moments)
    return np.mean([(taps @ x[b : b + scale]) ** 2 for b in range(len(x) - scale, -1, -stride)])


def increment_ratio(x, m):
    sums = np.concatenate([[0.0], np.cumsum(x)])
    y = sums[2 * m :] - 2 * sums[m:-m] + sums[: -2 * m]
    terms = [abs(a + b) / (abs(a) + abs(b)) for a, b in zip(y, y[m:], strict=False) if a or b]
    return np.mean(terms), len(terms)


def gls(design, y, covariance):
    """The coefficients, their covariance and the residual form."""
    precision = np.linalg.inv(covariance)
    spread = np.linalg.inv(design.T @ precision @ design)
    coefficients = spread @ design.T @ precision @ y
    residuals = y - design @ coefficients
    return coefficients, spread, residuals @ precision @ residuals
