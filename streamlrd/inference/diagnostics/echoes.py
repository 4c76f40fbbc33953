"""Echoes: dependence at one seasonal lag, which ripples the whole spectrum.

The ripple's first slope looks like memory. In the cepstrum, the Fourier series of the log
spectrum, memory fades smoothly as d / lag, and an echo stands alone at its lag and the multiples.
A moving average has a negative echo, but no ripple at frequency zero. So a negative one is taken
out only if the first lag shows no smoothing.
"""

import math

import numpy as np
from scipy.special import ndtri

from streamlrd._types import Floats, Ints
from streamlrd.inference.diagnostics.peaks import Spectrum
from streamlrd.inference.diagnostics.roughness import Roughness

_SHORTEST_LAG, _FEWEST_CYCLES, _MOST_MULTIPLES = 6, 8, 32  # ARMA terms can mimic shorter lags.
_FALSE_ALARM, _ISOLATION, _MULTIPLE_Z = 0.002, 3.0, 1.5
_SMOOTHED = 0.55  # The cepstrum at lag 1 is d for ARFIMA, and a moving average adds 1.


def _cepstrum(transform: np.ndarray, masked: np.ndarray, n: int) -> Floats:
    logs = np.log(transform.real**2 + transform.imag**2 + 1e-300)
    logs[0] = logs[1]
    if masked.any() and not masked.all():
        logs[masked] = np.interp(np.flatnonzero(masked), np.flatnonzero(~masked), logs[~masked])
    return np.fft.irfft(logs, n)


def _error(n: int, worth: float = 1.0) -> float:
    """Of a cepstral coefficient, as a log periodogram has variance pi^2 / 6."""
    return math.pi / math.sqrt(6 * n * worth)


def _least_echo(n: int, lags_tried: int, worth: float = 1.0) -> float:
    """The size that stands out among this many lags, by Bonferroni's bound."""
    return float(-ndtri(_FALSE_ALARM / lags_tried) * _error(n, worth))


def _standing(cepstrum: Floats, lags: Ints) -> tuple[Floats, Floats]:
    """How far each lag rises above its four neighbours, and how far they stray among themselves."""
    near = lags + np.array([[-2], [-1], [1], [2]])
    around = cepstrum[near] * near / lags
    level = around.mean(axis=0)
    return cepstrum[lags] - level, np.abs(around - level).max(axis=0)


def may_echo(transforms: np.ndarray, masked: np.ndarray, n: int) -> np.ndarray:
    """A first look at many rows, which spares most of them `remove_echo`."""
    logs = np.log(transforms.real**2 + transforms.imag**2 + 1e-300)
    logs[:, 0], longest = logs[:, 1], n // _FEWEST_CYCLES
    highest = np.abs(np.fft.irfft(logs, n)[:, _SHORTEST_LAG : longest + 1]).max(axis=1)
    return (highest > _least_echo(n, longest)) | masked.any(axis=1)


def remove_echo(
    transform: np.ndarray, masked: np.ndarray, n: int, worth: float
) -> tuple[np.ndarray, int] | None:
    """The transform without its strongest echo, and that echo's lag; None if there is none."""
    cepstrum, longest = _cepstrum(transform, masked, n), n // _FEWEST_CYCLES
    least = _least_echo(n, longest, worth)
    sizes = np.abs(cepstrum) if cepstrum[1] < _SMOOTHED else cepstrum
    lags = _SHORTEST_LAG + np.flatnonzero(sizes[_SHORTEST_LAG : longest + 1] > least)
    if not len(lags):
        return None
    rises, strays = _standing(cepstrum, lags)
    rises *= np.sign(cepstrum[lags])
    rises[rises < _ISOLATION * strays] = 0.0
    if rises.max() < least:
        return None
    lag, ripple = int(lags[rises.argmax()]), np.zeros(n)
    multiples = np.arange(lag, n // 2, lag)[:_MOST_MULTIPLES]
    rises = _standing(cepstrum, multiples)[0]
    ripple[multiples] = rises * np.cumprod(np.abs(rises) > _MULTIPLE_Z * _error(n, worth))
    return transform * np.exp(-np.fft.rfft(ripple).real), lag


def periods_with_echoes(spectrum: Spectrum, n: int, roughness: Roughness, rows: Ints) -> Floats:
    """The periods of cycles; and for these samples, failing that, the lag of an echo.

    Samples with spikes are passed over, since any two of those make an echo.
    """
    transforms, masked, periods = spectrum
    periods, rows = periods.copy(), rows[(~roughness.has_spikes() & (periods == 0))[rows]]
    for k in rows[may_echo(transforms[rows], masked[rows], n)].tolist():
        if echo := remove_echo(transforms[k], masked[k], n, 1 / roughness.clustering[k]):
            periods[k] = echo[1]
    return periods


def averaged_over(transform: np.ndarray, masked: np.ndarray, n: int) -> int:
    """The length of a moving average that the series has been through, or 0."""
    cepstrum, longest = _cepstrum(transform, masked, n), n // _FEWEST_CYCLES
    lag = _SHORTEST_LAG + np.array([cepstrum[_SHORTEST_LAG : longest + 1].argmin()])
    dip = max(cepstrum[lag][0], _standing(cepstrum, lag)[0][0])
    is_clear = dip < -_least_echo(n, longest)
    return int(lag[0]) if is_clear and cepstrum[1] >= _SMOOTHED else 0


def has_negative_echo(transform: np.ndarray, n: int) -> bool:
    """One that is too weak to come from a moving average, whose cepstrum there is -1."""
    cepstrum = _cepstrum(transform, np.zeros(len(transform), bool), n)
    deepest = cepstrum[_SHORTEST_LAG : n // _FEWEST_CYCLES + 1].min()
    return bool(-0.7 < deepest < -_least_echo(n, n))
