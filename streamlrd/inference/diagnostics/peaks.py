"""Spectral lines: finding cycles of unknown period, and taking them out."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from streamlrd._jit import U, helper, kernel
from streamlrd._types import Floats, Ints
from streamlrd.accumulators.window import Samples
from streamlrd.inference.diagnostics import tuning
from streamlrd.inference.diagnostics.roughness import SMALLEST_VARIATION, Roughness

_LOWEST_BIN = 4
_NEIGHBOURS = 22
_LOG_VARIANCE = math.pi**2 / 6  # of the logarithm of a periodogram value
_SIEVE = 7 / 12  # A candidate exceeds seven times the mean of twelve neighbours.


class Spectrum(NamedTuple):
    """Fourier coefficients less any lines, the bins that those spoil, and their periods or 0."""

    transforms: np.ndarray
    masked: np.ndarray
    periods: Floats


@helper
def _sieve_row(transform: np.ndarray, power: Floats, passed: np.ndarray) -> None:
    size = len(transform)
    for j in range(size):
        power[j] = transform[j].real * transform[j].real + transform[j].imag * transform[j].imag
    for k in range(8):
        power[size + k] = power[size - 9 - k]
    for j in range(_LOWEST_BIN, min(_NEIGHBOURS + 1, size)):
        passed[j] = power[j] > power[j - 1] and (power[j] > power[j + 1] or j == size - 1)
    for j in range(_NEIGHBOURS + 1, size):
        here, around = power[U(j)], 0.0
        for k in range(2, 8):
            around += power[U(j - k)] + power[U(j + k)]
        highest = (here > power[U(j - 1)]) & ((here > power[U(j + 1)]) | (j == size - 1))
        passed[U(j)] = highest & (here > around * _SIEVE)


@helper
def _is_line(power: Floats, peak: int, log_bins: Floats, tied: float) -> bool:
    """Against a log-log line through the neighbours, allowing for that line's own error.

    Volatility ties neighbouring bins together, so that `tied` of them are worth one.
    """
    size, count = len(log_bins), 0.0
    sx = sxx = sy = sxy = 0.0
    for j in range(max(peak - _NEIGHBOURS, 1), min(peak + _NEIGHBOURS + 1, size)):
        if abs(j - peak) > 1:
            x, y = log_bins[j] - log_bins[peak], np.log(power[j] + 1e-300)
            count, sx, sxx, sy, sxy = count + 1, sx + x, sxx + x * x, sy + y, sxy + x * y
    spread = count * sxx - sx * sx
    level = np.exp((sy * sxx - sx * sxy) / spread + np.euler_gamma)
    precision = spread / (sxx * _LOG_VARIANCE * tied)
    # Half of the false alarms are spent evenly over bins, half evenly over octaves.
    allowed = tuning.PEAK_FALSE_ALARM * (1 / size + 1 / (peak * np.log(size))) / 2
    return precision * np.log(1 + power[peak] / (level * precision)) > -np.log(allowed)


@kernel
def _mark_peaks(
    transforms: np.ndarray, log_bins: Floats, tied: Floats, power: Floats, marks: np.ndarray
) -> None:
    for row in range(len(transforms)):
        _sieve_row(transforms[row], power, marks[row])
        for j in range(len(log_bins)):
            if marks[row, j]:
                marks[row, j] = _is_line(power, j, log_bins, tied[row])


@lru_cache(maxsize=8)
def _log_bins(size: int) -> Floats:
    return np.log(np.maximum(np.arange(size), 1))


def find_peaks(transforms: np.ndarray, tied: Floats) -> np.ndarray:
    """For each row, a mask of the bins too far above their neighbours for chance."""
    marks, size = np.zeros(transforms.shape, bool), transforms.shape[1]
    _mark_peaks(transforms, _log_bins(size), tied, np.empty(size + 8), marks)
    return marks


def peak_frequency(transform: np.ndarray, peak: int) -> float:
    """A line's frequency in bins, from three neighbouring Fourier coefficients."""
    if peak + 1 >= len(transform):
        return float(peak)
    before, at, after = transform[peak - 1 : peak + 2]
    return peak + min(max(((before - after) / (2 * at - before - after)).real, -0.6), 0.6)


def main_period(transform: np.ndarray, peaks: Ints, n: int) -> float:
    """The period of the strongest line, or of a lower line that it is a harmonic of."""
    strongest = peak_frequency(transform, peaks[np.abs(transform[peaks]).argmax()])
    for peak in peaks:
        lower = peak_frequency(transform, peak)
        harmonic = round(strongest / lower)
        if harmonic >= 1 and abs(strongest / harmonic - lower) < 0.3:
            return float(n * harmonic / strongest)
    return float(n / strongest)


def _subtract_line(transform: np.ndarray, frequency: float, n: int) -> None:
    """Fit a sinusoid to the bins around it, and subtract its leakage from every bin."""
    turn = np.exp(-2j * np.pi * np.arange(len(transform)) / n)
    step = np.exp(2j * np.pi * (frequency + 1e-7) / n)  # Off the bin, where the kernel is 0/0.
    up, down = 1 / (1 - step * turn), 1 / (1 - step.conjugate() * turn)
    shapes = np.array([up + down, 1j * (up - down)])
    near = slice(max(round(frequency) - 2, 1), round(frequency) + 3)
    gram = (shapes[:, near] @ shapes[:, near].conj().T).real
    fit = np.linalg.lstsq(gram, (shapes[:, near].conj() @ transform[near]).real)[0]
    transform -= fit @ shapes


def remove_lines(
    transform: np.ndarray, peaks: Ints, n: int, period: float, tied: Floats
) -> np.ndarray:
    """Subtract the lines' leakage, in place. Returns a mask of the bins that are unfit to use."""
    masked = np.zeros(len(transform), bool)
    subtracted = 0
    for _ in range(3):  # Weak lines come to light once the strong ones are gone.
        for peak in peaks[np.argsort(-np.abs(transform[peaks]))]:
            if subtracted < 32:
                _subtract_line(transform, peak_frequency(transform, peak), n)
                subtracted += 1
            masked[peak - 1 : peak + 2] = True
        peaks = np.flatnonzero(find_peaks(transform[None], tied))
        if not len(peaks):
            break
    if n / period >= 8:  # A cycle that is no sine also has harmonics too weak to detect.
        harmonics = np.arange(1, 13) * n / period
        for bins in (np.floor(harmonics), np.ceil(harmonics)):
            masked[bins[bins < len(masked)].astype(int)] = True
    return masked


@helper
def _bridge(values: Floats, bridged: Floats) -> None:
    first, slope = values[0], (values[-1] - values[0]) / (len(values) - 1)
    for i in range(len(values)):
        bridged[i] = values[i] - first - slope * np.int32(i)  # 32 bits convert in vector registers.


@kernel
def _bridge_each(values: Floats, n: int, step: int, bridged: Floats) -> None:
    for k in range(len(bridged)):
        _bridge(values[k * step : k * step + n], bridged[k])


def spectrum_without_lines(samples: Samples, roughness: Roughness) -> Spectrum:
    n, variances = samples.n, np.square(roughness.scales_in(_NEIGHBOURS))
    tied = np.vecdot(variances, variances) / _NEIGHBOURS
    # As two allocations, malloc would hand these back to the system, and fault them in each time.
    bridged, room = np.empty((2, len(samples), n // 2 * 2 + 2))
    _bridge_each(samples.values, n, samples.step, bridged)
    transforms = np.fft.rfft(bridged[:, :n], out=room.view(complex))
    masked, periods = find_peaks(transforms, tied), np.zeros(len(samples))
    for k in np.flatnonzero(masked.any(axis=1) & (roughness.energy >= SMALLEST_VARIATION**2)):
        peaks = np.flatnonzero(masked[k])
        periods[k] = main_period(transforms[k], peaks, n)
        masked[k] = remove_lines(transforms[k], peaks, n, periods[k], tied[k : k + 1])
    return Spectrum(transforms, masked, periods)
