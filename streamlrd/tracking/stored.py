"""How a tracker is stored, and how the earlier versions of the format become today's state."""

from typing import Any

import numpy as np

from streamlrd.core.container import stored_array
from streamlrd.core.inputs import whole_number
from streamlrd.core.stored import check_counts, decode_records, encode_records
from streamlrd.regression.findings import Findings
from streamlrd.tracking import slow
from streamlrd.tracking.anchor import SPAN
from streamlrd.tracking.schedule import USUAL_WAIT
from streamlrd.tracking.seasons import Season
from streamlrd.tracking.tracker import PYRAMID_SIZE, SHAPE, Tracker

# The names of parts and fields up to version 3.
_RENAMED = {
    "habits": "rates",
    "recent": "scalogram",
    "surprises": "outliers",
    "unrest": "change_rate",
    "distrust": "contamination",
}


def dump(tracker: Tracker) -> dict[str, Any]:
    return SHAPE.encode(tracker.state) | {
        "tracker": {name: encode_records(part) for name, part in tracker.parts.items()},
        "adjustment": {
            "hints": list(tracker.hints),
            "window": tracker.ring,
            "seasons": [season.dump() for season in tracker.seasons],
            "findings": list(tracker.findings[:3]),
            "pool": tracker.pool and tracker.pool._asdict(),
            "schedule": tracker.schedule.dump(),
        },
    }


def load(tracker: Tracker, fields: dict[str, Any]) -> None:
    tracker.state[:PYRAMID_SIZE] = SHAPE.decode(fields)
    parts, own = fields["tracker"], fields.get("adjustment")
    is_old = "scalogram" not in parts
    if "log_weight" in parts["filters"]:
        parts = parts | {"filters": _side_by_side(parts["filters"])}
    for name, part in (_renamed(tracker, parts) if is_old else parts).items():
        decode_records(part, tracker.parts[name])
    check_counts(np.array([tracker.clock, tracker.parts["scalogram"]["blocks"][0]]))
    if own is not None:
        tracker.hints, tracker.ring = tuple(map(float, own["hints"])), stored_array(own["window"])
        tracker.seasons = tuple(map(Season.load, own["seasons"]))
        tracker.pool = slow.load_bands(own["pool"])
        codes, doubts, period = own["findings"]
        tracker.findings = Findings(tuple(codes), tuple(doubts), period)
        tracker.schedule.load(own["schedule"])
    if is_old:
        _migrate(tracker, own)
    tracker.advance()


def _side_by_side(filters: dict[str, Any]) -> dict[str, Any]:
    """From one filter after another, each with the log of its weight."""
    count = len(filters["since"])
    own = {name: stored_array(each).reshape(count, -1).T.ravel() for name, each in filters.items()}
    return {"weight": np.exp(np.minimum(own.pop("log_weight"), 0))} | own


def _renamed(tracker: Tracker, parts: dict[str, Any]) -> dict[str, Any]:
    """Today's fields, from the stored ones where there are any. The overlapping levels refill."""
    old = {
        _RENAMED.get(name, name): {_RENAMED.get(key, key): value for key, value in part.items()}
        for name, part in parts.items()
    }
    return {name: encode_records(part) | old.get(name, {}) for name, part in tracker.parts.items()}


def _migrate(tracker: Tracker, adjustment: dict[str, Any] | None) -> None:
    latest, anchor = tracker.latest, tracker.anchor
    latest.missing = tracker.head.missing
    if adjustment is None:  # Version 2 had no slow fit. The first comes once there are values.
        latest.blended_d, latest.blended_stderr = latest.d, latest.stderr
        anchor.due = anchor.earliest = tracker.block + USUAL_WAIT // 4
        return
    # Version 3 counted its blocks afresh whenever the filters ran again.
    dropped = whole_number("a count", adjustment["dropped"], 0, 2**56)
    tracker.head.count += dropped * 32
    tracker.parts["filters"]["since"] += dropped
    anchor.sums = np.roll(anchor.sums, dropped // SPAN, axis=0)
    for name in ("since", "due", "earliest"):
        anchor[name] += dropped
    anchor.due = anchor.due or USUAL_WAIT // 16
