"""Spectral lines: finding cycles of unknown period, and taking them out."""

import math

import numpy as np

from streamlrd._jit import U, helper, inlined, kernel
from streamlrd._types import Floats, Ints

_FALSE_ALARM = 0.004
_LOWEST_BIN = 4
_NEIGHBOURS = 22
_LOG_VARIANCE = math.pi**2 / 6  # of the logarithm of a periodogram value
_TINY = 1e-300


@helper
def _background(power: Floats, peak: int) -> tuple[float, float]:
    """The spectrum under a peak, from a log-log line through its neighbours, and its precision."""
    count = sx = sxx = sy = sxy = 0.0
    for j in range(max(peak - _NEIGHBOURS, 1), min(peak + _NEIGHBOURS + 1, len(power))):
        if abs(j - peak) > 1:
            x, y = math.log(j / peak), math.log(power[j] + _TINY)
            count, sx, sxx, sy, sxy = count + 1, sx + x, sxx + x * x, sy + y, sxy + x * y
    spread = count * sxx - sx * sx
    level = (sy * sxx - sx * sxy) / spread + np.euler_gamma
    return math.exp(level), spread / (sxx * _LOG_VARIANCE)


@inlined
def _mark_peaks(transform: np.ndarray, padded: Floats, standing: Floats, marks: np.ndarray) -> int:
    size, count = len(transform), 0
    power = padded[:size]
    for j in range(size):
        power[j] = transform[j].real ** 2 + transform[j].imag ** 2
    for k in range(8):
        padded[size + k] = power[size - 9 - k]
    for j in range(size):
        standing[j], marks[j] = 1.0 if _LOWEST_BIN <= j <= _NEIGHBOURS else -1.0, False
    for j in range(_NEIGHBOURS + 1, size):  # A cheap first sieve: seven times the local mean.
        around = 0.0
        for k in range(2, 8):
            around += padded[U(j - k)] + padded[U(j + k)]
        standing[U(j)] = padded[U(j)] - around * (7 / 12)
    for j in range(size):
        if standing[j] <= 0 or power[j] <= max(power[j - 1], power[j + 1] if j + 1 < size else 0.0):
            continue
        level, precision = _background(power, j)
        # Half of the false alarms are spent evenly over bins, half evenly over octaves.
        allowed = _FALSE_ALARM * (1 / size + 1 / (j * math.log(size))) / 2
        if precision * math.log1p(power[j] / (level * precision)) > -math.log(allowed):
            marks[j] = True
            count += 1
    return count


@kernel
def find_peaks(transforms: np.ndarray) -> tuple[np.ndarray, Ints]:
    """For each row, a mask of the bins too far above their neighbours for chance, and its count."""
    rows, size = transforms.shape
    marks, counts = np.empty((rows, size), np.bool_), np.empty(rows, np.int64)
    padded, standing = np.empty(size + 8), np.empty(size)
    for row in range(rows):
        counts[row] = _mark_peaks(transforms[row], padded, standing, marks[row])
    return marks, counts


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


def remove_lines(transform: np.ndarray, peaks: Ints, n: int, period: float) -> np.ndarray:
    """Subtract the lines' leakage, in place. Returns a mask of the bins that are unfit to use."""
    masked = np.zeros(len(transform), bool)
    subtracted = 0
    for _ in range(3):  # Weak lines come to light once the strong ones are gone.
        for peak in peaks[np.argsort(-np.abs(transform[peaks]))]:
            if subtracted < 32:
                _subtract_line(transform, peak_frequency(transform, peak), n)
                subtracted += 1
            masked[peak - 1 : peak + 2] = True
        peaks = np.flatnonzero(find_peaks(transform[None])[0])
        if not len(peaks):
            break
    if n / period >= 8:  # A cycle that is no sine also has harmonics too weak to detect.
        harmonics = np.arange(1, 13) * n / period
        for bins in (np.floor(harmonics), np.ceil(harmonics)):
            masked[bins[bins < len(masked)].astype(int)] = True
    return masked
