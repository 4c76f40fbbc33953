"""A series as the Fourier transform takes it: thinned, bridged, and joined into a circle.

Values that are stuck, interpolated, held or oversampled say nothing of their own, and are left out.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np
from scipy.fft import next_fast_len, rfft
from scipy.special import spherical_jn

from streamlrd.core.arrays import ROUNDING, Floats, Ints
from streamlrd.core.screening import FEWEST_KEPT, runs_in
from streamlrd.spectral.bands import slopes

_EXACT = 1e-8  # The root of a double's precision.
_STEEPEST_D = 1.4  # The top of the range served.
_CLIFF = 40.0  # A fall in one octave. With d = 1.5 and a unit root as well, it would be 32.
_AT_CUT_OFF = 0.4  # The gain of a moving average of k values at the frequency pi / k.
_REGULAR = 0.9  # The share of holds that must have one of two neighbouring lengths.


def summed_at(places: Ints, values: Floats, size: int) -> Floats:
    """`size` zeros, with each value added at its place."""
    return np.asarray(np.bincount(places.ravel(), values.ravel(), size), float)


def middle(values: Floats) -> float:
    """The upper median, at a fifth of the cost of NumPy's median."""
    return float(np.partition(values, len(values) // 2)[len(values) // 2])


F = TypeVar("F", bound=Callable[..., Any])
_CACHED_UP_TO = 2**16


def cached_if_short(function: F) -> F:
    """For a function of a length. Tables for a long series would hold too much memory."""
    cached = lru_cache(maxsize=12)(function)

    @wraps(function)
    def choose(length: int, *others: Any) -> Any:
        return (cached if length <= _CACHED_UP_TO else function)(length, *others)

    return cast(F, choose)


def is_a_sinusoid(values: Floats) -> bool:
    """With no noise but rounding error. Its second differences obey y_+ + y_- = 2 cos(f) y."""
    bends = np.diff(values, 2)
    is_known = ~np.isnan(bends[2:] + bends[:-2])
    inner, sides = bends[1:-1][is_known], (bends[2:] + bends[:-2])[is_known]
    if len(inner) < FEWEST_KEPT // 4 or not (unit := abs(inner).max()):
        return False
    inner, sides = inner / unit, sides / unit
    is_exact = abs(sides - inner * (inner @ sides) / (inner @ inner)).max() < _EXACT
    return bool(is_exact and np.ptp(inner) > 1)


def starts_as_a_sinusoid(values: Floats) -> bool:
    """The same law, on the first six values: a quick test that nearly any other series fails."""
    x = values[:6].tolist()
    a, b, c, d = (x[k] - 2 * x[k + 1] + x[k + 2] for k in range(4))
    return bool(abs((a + c) * c - (b + d) * b) <= _EXACT * (a * a + b * b + c * c + d * d))


def is_too_little(values: Floats) -> bool:
    known = values[~np.isnan(values)]
    return len(known) < FEWEST_KEPT // 2 or not np.ptp(known)


def _if_regular(starts: Ints) -> Ints | None:
    counts = np.bincount(np.diff(starts), minlength=4)
    is_regular = (counts[2:-1] + counts[3:]).max() > _REGULAR * len(starts)
    return starts if is_regular and len(starts) >= FEWEST_KEPT // 2 else None


def starts_of_holds(values: Floats) -> Ints | None:
    """Where each new value begins, if all are repeated about equally often."""
    return _if_regular(np.append(0, 1 + np.flatnonzero(np.diff(values))))


def knots(values: Floats) -> Ints | None:
    """Where the slope changes, if the rest was interpolated between evenly spaced values."""
    bends = abs(np.diff(values, 2)) > ROUNDING * np.nanmax(abs(values))
    return _if_regular(np.append(0, 1 + np.flatnonzero(bends)))


def oversampling(logs: Floats, frequencies: Floats, count: int) -> int:
    """k, if a low-pass filter has left nothing above the frequency pi / k; otherwise 1."""
    # The fall to the highest point an octave or more above: a cliff needs at least this much.
    beyond_from = np.minimum(np.searchsorted(frequencies, 2 * frequencies), len(logs) - 1)
    falls = logs - np.maximum.accumulate(logs[::-1])[::-1][beyond_from]
    is_tried = (frequencies >= np.pi * FEWEST_KEPT / count / 2) & (frequencies < np.pi / 2)
    for k in np.flatnonzero(is_tried & (falls > np.log(_CLIFF))):
        plateau = logs[(frequencies > frequencies[k] / 4) & (frequencies <= frequencies[k])]
        beyond, span = logs[beyond_from[k] :], np.ptp(slopes(frequencies[beyond_from[k] :]))
        # A slow cycle also ends in a cliff, but with an ordinary spectrum at its foot.
        keeps_falling = beyond[0] - beyond.min() >= _STEEPEST_D * span
        if keeps_falling and plateau.min() - beyond.max() > np.log(_CLIFF):
            is_beyond = logs[k:] < np.median(plateau) + np.log(_AT_CUT_OFF)
            cut_off = frequencies[k + is_beyond.argmax()]
            return max(min(round(np.pi / cut_off), count // FEWEST_KEPT), 1)
    return 1


_PADDING = 32  # At least this many values lie between the last and the first.
_LONG_GAP = 8.0  # A longer run of missing values takes about as much from every frequency.
TAPERED = 0.05  # The share of the series, at each end, that a periodogram fades out.
DEGREE = 2  # Of the trend, which is always taken out.


def circle_for(count: int) -> int:
    return int(next_fast_len(count + _PADDING, True))


@cached_if_short
def _padding(count: int) -> tuple[Ints, Floats]:
    """The places of the values that are mirrored into the padding, and their weights."""
    length = circle_for(count) - count
    share, steps = (np.arange(length) + 0.5) / length, np.arange(length) % count
    return np.array([-1 - steps, steps[::-1]]), np.array([1 - share, share])


def padded(values: Floats) -> Floats:
    """The padding fades from the mirror image of the end into that of the start."""
    places, weights = _padding(len(values))
    return np.concatenate([values, np.add(*values[places] * weights)])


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
        # Where gaps begin often, chance alone makes longer runs.
        long = _LONG_GAP / (1 - len(runs) / (len(known) + 1))
        self.in_long = float(np.sum(1 / (1 + (long / (stop - start)) ** 4))) / len(is_missing)
        self.scattered = float(is_missing.mean() - self.in_long) / (1 - self.in_long)

    def bridged(self, values: Floats) -> Floats:
        """Each gap is filled as the padding is. That keeps the spectrum roughly as it was."""
        if len(self.places):
            values = values.copy()
            left, right = values[self._left], values[self._right]
            values[self.places] = left + self._share * (right - left)
        return values


@cached_if_short
def taper(count: int, share: float = TAPERED) -> Floats:
    """Tukey's split cosine bell."""
    found, reach = np.ones(count), share * count
    ends = np.sin(np.pi / 2 * np.minimum((np.arange(int(reach) + 1) + 0.5) / reach, 1)) ** 2
    found[: len(ends)], found[-len(ends) :] = ends, ends[::-1]
    return found


@cached_if_short
def _trend_design(count: int, share: float) -> tuple[Floats, Floats]:
    """The time from -1 to 1, and the inverse of the normal equations for a parabola in it."""
    time = np.linspace(-1, 1, count)
    moment = taper(count, share).copy() if share else np.ones(count)
    m0 = moment.sum()
    moment *= time
    m2 = moment @ time
    moment *= time
    m4 = np.multiply(moment, time, out=moment) @ time
    normal = np.array([[m0, 0, m2], [0, m2, 0], [m2, 0, m4]], float)
    return time, np.asarray(np.linalg.inv(normal), float)


def detrended(values: Floats, share: float = 0.0) -> Floats:
    """Less a parabola, by least squares under the taper of this share."""
    time, inverse = _trend_design(len(values), share)
    left = values * taper(len(values), share) if share else values.copy()
    total = left.sum()
    left *= time
    level, slope, curve = inverse @ (total, left.sum(), left @ time)
    np.multiply(time, curve, out=left)  # In place, since the series may be long.
    left += slope
    left *= time
    left += level
    return np.subtract(values, left, out=left)


@cached_if_short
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
    parts = rfft(values, size)[1:].view(float)
    parts *= parts
    return (parts[::2] + parts[1::2]) / len(values)


def tapered_periodogram(values: Floats, size: int, share: float = TAPERED) -> Floats:
    """Of the values less their trend."""
    values, weights = detrended(values, share), taper(len(values), share)
    values *= weights
    values *= np.sqrt(len(values) / (weights @ weights))
    del weights
    return periodogram(values, size)
