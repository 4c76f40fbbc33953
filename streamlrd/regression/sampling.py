"""Values that carry no information of their own: stuck, interpolated, held or oversampled."""

import numpy as np

from streamlrd.core.arrays import Floats, Ints
from streamlrd.core.limits import ROUNDING
from streamlrd.regression.lagged import price
from streamlrd.spectral.bands import slopes

_SHORTEST_STRETCH, FEWEST_KEPT = 4, 128
_EXACT = 1e-8
_STEEPEST_D = 1.4
_CLIFF = 40.0  # A fall in one octave. With d = 1.5 and a unit root as well, it would be 32.
_AT_CUT_OFF = 0.4  # The gain of a moving average of k values at the frequency pi / k.
_REGULAR = 0.9  # The share of holds that must have one of two neighbouring lengths.


def runs_in(mask: np.ndarray) -> Ints:
    """A row for each run of true values: its start and its stop."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def is_straight(values: Floats) -> np.ndarray:
    """For each value but the first and last: whether it lies on the line through its neighbours."""
    return abs(np.diff(values, 2)) <= ROUNDING * abs(values[..., 2:])


def in_straight_stretches(values: Floats) -> np.ndarray:
    """Where a sensor stuck or a gap was filled: runs too long to come from the other ties."""
    straight, inside = is_straight(values), np.zeros(len(values), bool)
    runs = runs_in(straight)
    lengths = np.diff(runs)[:, 0]
    if len(runs):
        # The chance that a run goes on is judged from the typical run.
        going_on = max(straight.mean() * (len(runs) > 0.01 * len(values)), len(runs) / len(values))
        typical = np.median(lengths) * (len(runs) > 0.01 * len(values))
        longest = max(price(len(values)) / -np.log(min(going_on, 0.999)), 20 * typical)
        for start, stop in runs[lengths >= max(longest, _SHORTEST_STRETCH)]:
            inside[start + 1 : stop + 1] = True
    return inside


def is_a_sinusoid(values: Floats) -> bool:
    """With no noise but rounding error. Its second differences obey y_+ + y_- = 2 cos(f) y."""
    bends = np.diff(values, 2)
    is_known = ~np.isnan(bends[2:] + bends[:-2])
    middle, sides = bends[1:-1][is_known], (bends[2:] + bends[:-2])[is_known]
    if len(middle) < FEWEST_KEPT // 4 or not (unit := abs(middle).max()):
        return False
    middle, sides = middle / unit, sides / unit
    is_exact = abs(sides - middle * (middle @ sides) / (middle @ middle)).max() < _EXACT
    return bool(is_exact and np.ptp(middle) > 1)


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
            cut_off = frequencies[
                k + np.argmax(logs[k:] < np.median(plateau) + np.log(_AT_CUT_OFF))
            ]
            return max(min(round(np.pi / cut_off), count // FEWEST_KEPT), 1)
    return 1
