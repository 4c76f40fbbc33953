"""A series as the Fourier transform takes it: with its gaps bridged, and joined into a circle."""

from functools import lru_cache

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import spherical_jn

from streamlrd.core.arrays import Floats
from streamlrd.regression.sampling import runs_in

_PADDING = 32  # At least this many values lie between the last and the first.
_LONG_GAP = 8.0  # A longer run of missing values takes about as much from every frequency.
TAPERED = 0.05  # The share of the series, at each end, that a periodogram fades out.
DEGREE = 2  # Of the trend, which is always taken out.


def circle_for(count: int) -> int:
    return int(next_fast_len(count + _PADDING, True))


def padded(values: Floats) -> Floats:
    """The padding fades from the mirror image of the end into that of the start."""
    count = circle_for(len(values)) - len(values)
    share, steps = (np.arange(count) + 0.5) / count, np.arange(count) % len(values)
    return np.append(values, values[-1 - steps] * (1 - share) + values[steps[::-1]] * share)


class Gaps:
    """Where values are missing. Neither the first nor the last is."""

    def __init__(self, is_missing: np.ndarray) -> None:
        self.is_known, self.places = ~is_missing, np.flatnonzero(is_missing)
        runs, known = runs_in(is_missing), np.flatnonzero(self.is_known)
        start, stop = np.repeat(runs, np.diff(runs)[:, 0], axis=0).T
        before = start - np.searchsorted(self.places, start)
        self._left = known[np.maximum(before - 1 - (self.places - start), 0)]
        self._right = known[np.minimum(before + stop - 1 - self.places, len(known) - 1)]
        self._share = (self.places - start + 0.5) / (stop - start)
        # The share of all values that are in long gaps, and the share of the others in short ones.
        self.in_long = float(np.sum(1 / (1 + (_LONG_GAP / (stop - start)) ** 2))) / len(is_missing)
        self.scattered = float(is_missing.mean() - self.in_long) / (1 - self.in_long)

    def bridged(self, values: Floats) -> Floats:
        """Each gap is filled as the padding is. That keeps the spectrum roughly as it was."""
        if len(self.places):
            values = values.copy()
            left, right = values[self._left], values[self._right]
            values[self.places] = left + self._share * (right - left)
        return values


def taper(count: int, share: float = TAPERED) -> Floats:
    """Tukey's split cosine bell."""
    found, reach = np.ones(count), share * count
    ends = np.sin(np.pi / 2 * np.minimum((np.arange(int(reach) + 1) + 0.5) / reach, 1)) ** 2
    found[: len(ends)], found[-len(ends) :] = ends, ends[::-1]
    return found


def detrended(values: Floats, weights: Floats | float = 1.0) -> Floats:
    """By least squares on orthogonal polynomials (Forsythe 1957). `weights` are symmetric."""
    time, norm = np.linspace(-1, 1, len(values)), 1.0
    values, before, this = values.copy(), np.zeros(1), np.ones(len(values))
    for _ in range(DEGREE + 1):
        weighted = weights * this
        norm, last = float(weighted @ this), norm
        values -= this * (weighted @ values / norm)
        before, this = this, time * this - before * (norm / last)
    return values


@lru_cache(maxsize=2)
def kept_by_trend(count: int, size: int) -> Floats:
    """The share of white noise's power that the trend leaves, at the frequencies of a circle.

    The transform of a Legendre polynomial is a spherical Bessel function.
    """
    kept, degrees = np.ones(size // 2), np.arange(DEGREE + 1)[:, None]
    angles = np.pi * np.arange(1, min(size // 2, 60) + 1) * count / size * (1 - TAPERED)
    kept[: len(angles)] -= ((2 * degrees + 1) * spherical_jn(degrees, angles) ** 2).sum(axis=0)
    return kept


def periodogram(values: Floats, size: int | None = None) -> Floats:
    """From the first frequency, scaled so that white noise has its variance."""
    transform = rfft(values, size)[1:]
    return (transform.real**2 + transform.imag**2) / len(values)


def tapered_periodogram(values: Floats, size: int, share: float = TAPERED) -> Floats:
    """Of the values less their trend."""
    weights = taper(len(values), share)
    values = detrended(values, weights)
    values *= weights * np.sqrt(len(values) / (weights @ weights))
    return periodogram(values, size)
