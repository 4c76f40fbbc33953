"""How a tracker is stored, and how the earlier versions of the format become today's state."""

from typing import Any

import numpy as np

from streamlrd.core.arrays import Floats, with_nan, without_nan
from streamlrd.core.cleaning import Cleaner
from streamlrd.core.container import stored_array
from streamlrd.core.inputs import whole_number
from streamlrd.core.stored import check_counts, decode_cleaning, decode_records, encode_records
from streamlrd.tracking import fast, seasons, tuning
from streamlrd.tracking.intake import HEAD, latest_of
from streamlrd.tracking.learning import MEANS, POOLED, WINDOW, Job
from streamlrd.tracking.scalogram import LEVELS, STEP
from streamlrd.tracking.seasons import Season
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory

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
    if "cycles" in fields:
        _load_parts(tracker, fields["tracker"])
        _load_cycles(tracker, fields["cycles"])
    else:
        _migrate(tracker, fields)
    tracker.advance()


def _load_parts(tracker: Tracker, parts: dict[str, Any]) -> None:
    for name, part in tracker.parts.items():
        decode_records(parts[name], part)
    counts = [tracker.head[name] for name in ("used", "missing", "count", "clock")]
    check_counts(np.array([*counts, tracker.parts["scalogram"]["blocks"][0]]))


def _load_cycles(tracker: Tracker, own: dict[str, Any]) -> None:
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


# The names of parts and fields up to version 4.
_RENAMED = {
    "habits": "rates",
    "recent": "scalogram",
    "anchor": "guide",
    "surprises": "outliers",
    "distrust": "contamination",
}


def _side_by_side(filters: dict[str, Any]) -> dict[str, Any]:
    """From one filter after another, each with the log of its weight."""
    count = len(filters["since"])
    own = {name: stored_array(each).reshape(count, -1).T.ravel() for name, each in filters.items()}
    return {"weight": np.exp(np.minimum(own.pop("log_weight"), 0))} | own


def _from_pyramid(fields: dict[str, Any], old: dict[str, Any]) -> None:
    """A pyramid of a fixed memory used to count the values, and keep each level's sums."""
    engine = FixedMemory(1024)
    state = engine.decode(fields)
    head, values = pyramid.head_of(state), old.get("values", {})
    old["head"] = {name: np.array([head[name]]) for name in {*HEAD.names} & {*pyramid.HEAD.names}}
    old["head"] |= {name: values[name] for name in {"clock", "repeats"} & values.keys()}
    old["head"]["last_raw"] = old["scalogram"].get("last_value", old["head"]["last_value"])
    sums = [pyramid.sums_of(state, engine.design, j + 1).item() for j in range(LEVELS)]
    old["scalogram"] |= zip(
        ("squares", "sizes", "counts"), np.array([(0, 0, 0), *sums]).T, strict=True
    )


def _migrate(tracker: Tracker, fields: dict[str, Any]) -> None:
    """Each field that is still in use keeps its value. The reading glides from the stored one."""
    old = {
        _RENAMED.get(name, name): {_RENAMED.get(key, key): value for key, value in part.items()}
        for name, part in fields["tracker"].items()
    }
    _from_pyramid(fields, old)
    if "log_weight" in old["filters"]:
        old["filters"] = _side_by_side(old["filters"])
    parts = tracker.parts.items()
    _load_parts(tracker, {name: encode_records(part) | old.get(name, {}) for name, part in parts})
    latest, guide, own = tracker.latest, tracker.guide, fields.get("adjustment")
    if "missing" not in old["latest"]:
        latest.missing = tracker.head.missing
    if "blended_d" in old["latest"] and latest.stderr:
        latest.glide = stored_array(old["latest"]["blended_d"], 1)[0] - latest.d
    if own is None:  # Version 2 learnt no cycles. It removed a `period` in its cleaning.
        if tracker.hints:
            cleaner = Cleaner(period=tracker.hints[0])
            decode_cleaning(fields["cleaning"], cleaner.state)
            position, profile = cleaner.season()
            tracker.adopt(
                (seasons.from_profile(profile, tracker.hints[0], -position),), tracker.leftovers
            )
        guide.due = guide.earliest = tracker.block + WINDOW // STEP // 4
        tracker.fitted_at = tracker.found_at = tracker.block
        return
    if "dropped" in own:  # Version 3 counted its blocks afresh whenever the filters ran again.
        dropped = whole_number("a count", own["dropped"], 0, 2**56)
        tracker.head.count += dropped * STEP
        tracker.parts["filters"]["since"] += dropped
    guide.due = guide.earliest = max(tracker.block + 1, fast.FIRST_CHECK)
    clock, ring, lost = tracker.clock, stored_array(own["window"]), tracker.contamination
    lost *= bool(own["seasons"])  # Only a fit of cycles would ever lift it.
    means = latest_of(stored_array(old["values"]["means"], MEANS), clock // POOLED, MEANS)
    cycles = {
        "window": without_nan(latest_of(ring, clock, len(ring))),
        "means": without_nan(means[: len(means) - clock % WINDOW // POOLED]),
        "leftovers": tuning.TOLERATED * np.sqrt(lost.clip(0) / (1.001 - lost)),
        "counts": [len(ring), clock - clock % WINDOW, tracker.block, tracker.block],
    }
    _load_cycles(tracker, own | cycles | {"line_left": 0.0, "job": None})
    if tracker.scales and (again := tracker.replayed()):
        tracker.parts["slope"][:] = again.parts["slope"]
