"""What a tracker says: its d(u) or its slope, as an `Estimate` or as a path."""

import math
from functools import lru_cache
from itertools import repeat
from typing import Any

import numpy as np

from streamlrd.core.arrays import SMALLEST_VARIATION, Floats
from streamlrd.core.result import Outcome, estimates_from, own_faults
from streamlrd.core.warnings import MOST_GAPS, SHORT_SAMPLE, WARNINGS
from streamlrd.core.wording import CONSTANT, IMPOSSIBLE, TOO_SMALL, warming_up
from streamlrd.regression.summaries import SERVED
from streamlrd.tracking import seasons, tuning
from streamlrd.tracking.fast import READING
from streamlrd.tracking.intake import LONGEST_FLAT
from streamlrd.tracking.scalogram import STEP
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet.fixed_memory import Path
from streamlrd.wavelet.levels import LOG4

_SQUARES, _COUNTS = (READING.fields[name][1] // 8 for name in ("squares", "counts"))
_WARM_UP = 7 * STEP  # Values, by which there is a slope.
STALE_AFTER = 16  # blocks
_SLOPES_SERVED = -1.0, 2.0  # Beyond these, the wavelet's leakage masks a slope.
_UNSEEN = tuning.TUNED["jump_hazard"] * tuning.TUNED["jump_size"]  # A variance, for each block.
_TRUSTED = 0.5  # A level with more of its weight than this is said to be used.


def longest_period(tracker: Tracker) -> float:
    """The longest in the first run of levels that its cycles leave clean, from level 2."""
    if not seasons.named(tracker.seasons):
        return np.inf
    is_trusted = (tracker.contamination <= 1 - _TRUSTED).tolist()
    first = next((j for j in range(2, len(is_trusted)) if is_trusted[j]), 2)
    return next((2.0**j for j in range(first, len(is_trusted)) if not is_trusted[j]), np.inf)


def faults_of(d: Any, stderr: Any, misfit: Any, idle: Any, is_slope: bool) -> dict[str, Any]:
    """The reasons to distrust one reading, or each of many."""
    return {
        "scaling_break": (misfit > tuning.WORST_MISFIT) & (not is_slope),
        "stale": idle > STALE_AFTER,
        "at_bound": own_faults(d, stderr, _SLOPES_SERVED if is_slope else SERVED)["at_bound"],
    }


def _aged(stderr: Any, idle: Any) -> Any:
    """With the variance of the jumps that could have gone unseen."""
    return (stderr * stderr + idle * _UNSEEN) ** 0.5


def d_of(tracker: Tracker, is_slope: bool) -> float:
    """NaN while there is none."""
    own = tracker.slope if is_slope else tracker.latest
    return float(own["d"] + own["glide"]) if own["stderr"] else math.nan


@lru_cache(maxsize=256)
def _codes(**raised: bool) -> tuple[str, ...]:
    return tuple(code for code in WARNINGS if raised.get(code))


def _why_not(reading: Any) -> str:
    count = int(reading.count)
    if reading.flat_run >= min(LONGEST_FLAT, max(count - 2, 8)):
        return CONSTANT
    if count < _WARM_UP:
        return warming_up(count)
    return TOO_SMALL if reading.squares[1] < SMALLEST_VARIATION**2 else IMPOSSIBLE


class Reader:
    """Turns READINGs into estimates, with a tracker's cycles as they were when it was made."""

    def __init__(self, tracker: Tracker) -> None:
        cycles, self._scales = seasons.named(tracker.seasons), tracker.scales
        self._period = cycles[0].turn if cycles else None
        self._words = seasons.in_words(cycles) if cycles else ()
        self._levels = [
            j for j, lost in enumerate(tracker.contamination.tolist()) if j and lost < 1 - _TRUSTED
        ]

    def outcomes(self, readings: np.ndarray, is_slope: bool) -> list[Outcome]:
        span = self._scales if is_slope else None
        low, high = span or (0, math.inf)
        levels = [j for j in self._levels if low / 2 < 2**j < high]
        rows = readings.view(float).reshape(len(readings), -1).tolist()
        fields = [self._fields(row, levels, is_slope) for row in rows]
        names = "d", "stderr", "n", "warnings", "_allowed", "scales", "observed", "fitted"
        same: dict[str, Any] = {
            "method": "local_wavelet",
            "period": self._period,
            "set_aside": self._words,
        }
        same |= {"_applied": ("auto",), "_span": span}
        columns: dict[str, Any] = dict(zip(names, zip(*fields, strict=True), strict=True))
        found = estimates_from(
            columns | {name: repeat(own) for name, own in same.items()}, len(rows)
        )
        return [
            own if own.stderr else _why_not(reading)
            for own, reading in zip(found, readings, strict=True)
        ]

    def _fields(self, row: list[float], levels: list[int], is_slope: bool) -> tuple[Any, ...]:
        used, _, count, _, *both, misfit, idle, gaps = row[:_SQUARES]
        d, stderr = both[2:] if is_slope else both[:2]
        stderr = stderr and _aged(stderr, idle)
        notes = {
            "short_sample": count < SHORT_SAMPLE,
            "nonstationary": not is_slope and own_faults(d, stderr, SERVED)["nonstationary"],
            "seasonal": self._period is not None,
            "gaps": gaps > MOST_GAPS,
        }
        codes = _codes(**notes, **faults_of(d, stderr, misfit, idle, is_slope)), _codes(**notes)
        return (
            d,
            stderr,
            int(used),
            *codes,
            *_points(row[_SQUARES:_COUNTS], row[_COUNTS:], levels, d),
        )


def _points(
    squares: list[float], counts: list[float], levels: list[int], d: float
) -> tuple[Any, ...]:
    """The levels' scales and recent log energies, and a line of slope d through them."""
    scales, observed, offset, total, rise = [], [], 0.0, 1e-300, d * LOG4
    for j in (levels := [j for j in levels if counts[j] > 2 and squares[j] > 0]):
        scales.append(1 << j)
        observed.append(log := math.log(squares[j] / counts[j]))
        offset, total = offset + (root := counts[j] ** 0.5) * (log - rise * j), total + root
    return tuple(scales), tuple(observed), tuple([offset / total + rise * j for j in levels])


def outcome_of(tracker: Tracker, is_slope: bool) -> Outcome:
    return Reader(tracker).outcomes(tracker.reading(), is_slope)[0]


def path_of(tracker: Tracker, values: Floats, is_slope: bool = False) -> Path:
    """The reading after each value. It is worked out once for each run that it stands for."""
    names = ["slope", "slope_stderr"] if is_slope else ["d", "stderr"]
    names, now, codes = [*names, "misfit", "idle", "missing"], tracker.reading(), set[str]()
    columns, ends, fed = [[now[name] for name in names]], [np.zeros(1)], 0
    missing = tracker.head["missing"]
    for adjusted, trace, *_ in tracker.pieces(values):
        columns.append([trace[name].copy() for name in names])
        ends.append(trace["position"] + fed)
        fed += len(adjusted)
        codes |= {"seasonal"} if seasons.named(tracker.seasons) else set()
    readings = np.array(list(map(np.concatenate, zip(*columns, strict=True))))
    lengths = np.diff(np.concatenate(ends), append=fed).astype(int)
    if np.diff(readings[4], append=tracker.head["missing"]).max() >= STEP:  # It ages in a gap too.
        readings, lengths = readings.repeat(lengths, axis=1), np.ones(fed, int)
        readings[3] += (missing + np.isnan(values).cumsum() - readings[4]) // STEP
    d, stderr, misfit, idle, _ = readings
    d[stderr == 0] = stderr[stderr == 0] = np.nan
    stderr = _aged(stderr, idle)
    faults = faults_of(d, stderr, misfit, idle, is_slope)
    is_sound = (stderr > 0) & ~np.any(list(faults.values()), axis=0)
    codes |= {code for code, flags in faults.items() if lengths @ flags}
    d, stderr, is_sound = (row.repeat(lengths) for row in (d, stderr, is_sound))
    return Path(d, stderr, is_sound, codes)
