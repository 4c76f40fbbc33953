"""What a tracker says: its d(u) or its slope, as an `Estimate` or as a path."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats
from streamlrd.core.result import Estimate, Outcome, own_faults
from streamlrd.core.warnings import MOST_GAPS, SHORT_SAMPLE, WARNINGS
from streamlrd.regression.estimates import SERVED
from streamlrd.tracking import seasons, tuning
from streamlrd.tracking.scalogram import LEVELS, STEP
from streamlrd.tracking.tracker import SHAPE, Tracker
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import Path
from streamlrd.wavelet.levels import LOG4
from streamlrd.wavelet.reading import why_not

STALE_AFTER = 16  # blocks
_SLOPES_SERVED = -1.0, 2.0  # Beyond these, the wavelet's leakage masks a slope.
_UNSEEN = tuning.TUNED["jump_hazard"] * tuning.TUNED["jump_size"]  # A variance, for each block.
_TRUSTED = 0.5  # A level with more of its weight than this is said to be used.
# Where each level's `pyramid.SUMS` lie in a state.
_SUMS = np.add.outer([pyramid.level_start(SHAPE.design, j + 1) for j in range(LEVELS)], range(3))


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


def _points(tracker: Tracker, d: float, low: float, high: float) -> dict[str, Any]:
    """The trusted levels' scales and recent log energies, and a line of slope d through them."""
    levels = zip(tracker.state[_SUMS].tolist(), tracker.contamination[1:].tolist(), strict=True)
    scales, observed, line, offset, total = [], [], [], 0.0, 0.0
    for j, ((energy, _, weight), lost) in enumerate(levels, 1):
        if low / 2 < 2**j < high and lost < 1 - _TRUSTED and energy > 0 and weight > 2:
            scales.append(2**j)
            observed.append(math.log(energy / weight))
            line.append(d * LOG4 * j)
            offset, total = offset + weight**0.5 * (observed[-1] - line[-1]), total + weight**0.5
    fitted = tuple([offset / total + fit for fit in line])
    return {"scales": tuple(scales), "observed": tuple(observed), "fitted": fitted}


@lru_cache(maxsize=256)
def _codes(**raised: bool) -> tuple[str, ...]:
    return tuple(code for code in WARNINGS if raised.get(code))


def outcome_of(tracker: Tracker, is_slope: bool) -> Outcome:
    own, latest, head = tracker.slope if is_slope else tracker.latest, tracker.latest, tracker.head
    if not own["stderr"]:
        return why_not(tracker.state, SHAPE.design, SHAPE.model)
    idle = float(latest["idle"] + (head["missing"] - latest["missing"]) // STEP)
    d, glide, stderr = d_of(tracker, is_slope), float(own["glide"]), float(own["stderr"])
    stderr = _aged(math.sqrt(stderr**2 + glide**2), idle)
    cycles, span = seasons.named(tracker.seasons), tracker.scales if is_slope else None
    notes = {
        "short_sample": bool(head["count"] < SHORT_SAMPLE),
        "nonstationary": not is_slope and own_faults(d, stderr, SERVED)["nonstationary"],
        "seasonal": bool(cycles),
        "gaps": bool(latest["gaps"] > MOST_GAPS),
    }
    return Estimate(
        d=d,
        stderr=stderr,
        n=int(head["used"]),
        method="local_wavelet",
        warnings=_codes(**notes, **faults_of(d, stderr, float(latest["misfit"]), idle, is_slope)),
        period=cycles[0].turn if cycles else None,
        set_aside=seasons.in_words(cycles) if cycles else (),
        _allowed=_codes(**notes),
        _applied=("auto",),
        _span=span,
        **_points(tracker, d, *span or (0, math.inf)),
    )


def path_of(tracker: Tracker, values: Floats, is_slope: bool = False) -> Path:
    """The reading after each value. It is worked out once for each run that it stands for."""
    names = ["slope", "slope_stderr"] if is_slope else ["d", "stderr"]
    names, now, codes = [*names, "misfit", "idle", "missing"], tracker.row(), set[str]()
    columns, ends, fed = [[now[name][None] for name in names]], [np.zeros(1)], 0
    missing = tracker.head["missing"]
    for adjusted, trace, _ in tracker.pieces(values):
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
