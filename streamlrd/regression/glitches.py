"""Glitches: a few values that lie far further out than anything near them, and vast steps.

One such value would set the working spectrum, and then pass for an innovation under it. So they
are found first, from ranks alone, as by Hampel's identifier (Davies and Gather 1993).
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, next_fast_len, rfft
from scipy.ndimage import maximum_filter1d, median_filter

from streamlrd.core.arrays import Floats, Ints
from streamlrd.regression.circle import middle

_REACH = 8  # Values on each side, and so the longest run of glitches.
# Times the usual deviation, which is twice the typical change over four values. At the first, about
# 20 standard deviations, the lasso still finds a spike whole. From the second it is all taken here.
_GAPS = 10.0, 20.0
_TALLEST_CYCLE = 30.0  # The error of a fitted profile that is much taller would swamp the series.
_VAST = 1e5  # A step so much above the usual is beyond the precision of the lasso.
_ORDINARY = 0.75  # Unless this share of the values lie clear of such steps, those are the series.
_FEWEST_TURNS = 3  # Repeats at one lag, which make spikes a cycle.


class Glitches(NamedTuple):
    """Bad values, with their sizes and what stands in for them; and vast steps, with theirs.

    From each step on, values are moved by its offset, so that they go on where the others left off.
    """

    places: Ints = np.empty(0, int)
    sizes: Floats = np.empty(0)
    mended: Floats = np.empty(0)
    steps: Ints = np.empty(0, int)
    offsets: Floats = np.empty(0)

    def at(self, places: Ints) -> "Glitches":
        return self._replace(places=places[self.places], steps=places[self.steps])

    def without_spikes(self, values: Floats) -> Floats:
        if len(self.places):
            values = values.copy()
            values[self.places] = self.mended
        return values

    def shifts(self, places: Ints) -> Floats:
        return np.append(0.0, self.offsets)[np.searchsorted(self.steps, places, "right")]

    def removed_from(self, values: Floats) -> Floats:
        values = self.without_spikes(values)
        return values - self.shifts(np.arange(len(values))) if len(self.steps) else values


def _gap(deviations: Floats) -> Floats:
    """For the middle of each row: max a_k / max(a_(k+1), 1)^2 over the ranks k from its own.

    a is the row's deviations, from the largest down. The square spares a shock that the series
    follows, since the values after that are not ordinary ones.
    """
    ranked = -np.sort(-deviations, axis=1)[:, : _REACH + 1]
    rest = np.maximum(ranked[:, 1:], 1.0)
    is_above = ranked[:, :-1] <= deviations[:, _REACH, None]
    return np.max(ranked[:, :-1] / rest / rest * is_above, axis=1)


def _in_other_turns(places: Ints, sizes: Floats, count: int) -> Floats:
    """If half of the spikes recur at one lag: for each, the size of those a turn away."""
    starts = places[np.diff(places, prepend=-count) > _REACH]
    if len(starts) <= _FEWEST_TURNS:
        return np.zeros(len(places))
    marks, size = np.bincount(starts, minlength=count), next_fast_len(2 * count, True)
    pairs = irfft(abs(rfft(marks, size)) ** 2, size)[2:count].round()
    repeats = pairs[1:] + pairs[:-1]  # A period need not be whole.
    if repeats.max() < max(_FEWEST_TURNS, len(starts) / 2):
        return np.zeros(len(places))
    lag = 2 + int(repeats.argmax())
    near = maximum_filter1d(np.bincount(places + lag, sizes, count + 2 * lag), 2 * _REACH + 1)
    return np.maximum(near[places], near[places + 2 * lag])


def _isolated(values: Floats, places: Ints, usual: float) -> tuple[Floats, Floats]:
    """The medians nearby, and the values with each glitch giving way to its median."""
    medians = median_filter(values, 2 * _REACH + 1, mode="mirror")
    rows = np.flatnonzero(abs(values - medians) > usual * _GAPS[0])
    windows = sliding_window_view(np.pad(values, _REACH, "reflect"), 2 * _REACH + 1)[rows]
    deviations = abs(windows - medians[rows, None]) / usual
    sizes, mended = deviations[:, _REACH], values.copy()
    others = np.minimum(_in_other_turns(places[rows], sizes, places[-1] + 1), _TALLEST_CYCLE)
    shares = np.interp(np.minimum(_gap(deviations), sizes / (others + 1)), _GAPS, (0, 1))
    mended[rows] = shares * medians[rows] + (1 - shares) * values[rows]
    return medians, mended


def _levels(values: Floats, usual: float) -> tuple[Ints, Floats]:
    """Cut at each vast step. Short pieces become missing, in place; the rest get their offsets."""
    ends = np.flatnonzero(abs(np.diff(values, prepend=np.inf, append=np.inf)) > _VAST * usual)
    is_long = np.diff(ends) > 2 * _REACH
    is_kept = is_long.repeat(np.diff(ends))
    if is_kept.mean() < _ORDINARY:
        return np.empty(0, int), np.empty(0)
    values[~is_kept] = np.nan
    starts, stops = ends[:-1][is_long][1:], ends[1:][is_long][:-1]
    after, before = np.median(
        sliding_window_view(values, _REACH)[np.array([starts, stops - _REACH])], 2
    )
    return starts, np.cumsum(after - before)


def glitches_in(values: Floats) -> Glitches:
    known = np.flatnonzero(~np.isnan(values))
    values = values[known]
    changes = abs(values[_REACH // 2 :] - values[: -_REACH // 2])
    changes = changes[changes > 0]
    if len(values) <= 2 * _REACH or not len(changes):
        return Glitches()
    usual = 2 * middle(changes)
    if changes.max() < usual * (_GAPS[0] - 1):
        return Glitches()
    medians, mended = _isolated(values, known, usual)
    steps, offsets = _levels(mended, usual)
    rows = np.flatnonzero(mended != values)
    sizes = values[rows] - np.where(np.isnan(mended), medians, mended)[rows]
    return Glitches(rows, sizes, mended[rows], steps, offsets).at(known)
