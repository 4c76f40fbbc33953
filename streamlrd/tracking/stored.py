"""How a tracker is stored."""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, with_nan, without_nan
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import whole_number
from streamlrd.core.stored import check_counts, decode_records, encode_records
from streamlrd.tracking.learning import WINDOW, Job
from streamlrd.tracking.scalogram import LEVELS
from streamlrd.tracking.seasons import Season
from streamlrd.tracking.tracker import Tracker

_COUNTS = "length", "pooled_to", "fitted_at", "found_at"


def _unmarked(stored: object) -> Floats:
    return with_nan(stored_array(stored))


def dump(tracker: Tracker) -> dict[str, Any]:
    job = tracker.job
    return {
        "tracker": {name: encode_records(part) for name, part in tracker.parts.items()},
        "cycles": {
            "hints": list(tracker.hints),
            "window": without_nan(tracker.window()),
            "means": without_nan(tracker.means),
            "seasons": [season.dump() for season in tracker.seasons],
            "leftovers": np.array(tracker.leftovers),
            "counts": [getattr(tracker, name) for name in _COUNTS],
            "line_left": tracker.line_left,
            "job": job and [without_nan(job.window), job.stop, without_nan(job.means), job.hints],
        },
    }


def load(tracker: Tracker, fields: dict[str, Any]) -> None:
    load_parts(tracker, fields["tracker"])
    load_cycles(tracker, fields["cycles"])
    tracker.advance()


def load_parts(tracker: Tracker, parts: dict[str, Any]) -> None:
    for name, part in tracker.parts.items():
        decode_records(parts[name], part)
    counts = [tracker.head[name] for name in ("used", "missing", "count", "clock")]
    check_counts(np.array([*counts, tracker.parts["scalogram"]["blocks"][0]]))


def load_cycles(tracker: Tracker, own: dict[str, Any]) -> None:
    for name, count in zip(_COUNTS, own["counts"], strict=True):
        setattr(tracker, name, whole_number(name, count, 0, 2**62))
    if not 0 <= tracker.clock - tracker.pooled_to < WINDOW:
        raise ValueError("a count is out of range")
    tracker.hints, tracker.line_left = tuple(map(float, own["hints"])), float(own["line_left"])
    leftovers = stored_array(own["leftovers"], LEVELS + 1)
    tracker.adopt(tuple(map(Season.load, own["seasons"])), tuple(leftovers.tolist()))
    tracker.means = _unmarked(own["means"])
    tracker.keep(_unmarked(own["window"]))
    if own["job"]:
        window, stop, means, hints = own["job"]
        tracker.job = Job(
            _unmarked(window), int(stop), _unmarked(means), tuple(hints), tracker.seasons
        )
