"""From version 4, of release 0.4.0. A tracker had a pyramid and a blended reading, and no slope."""

import re
from typing import Any

import numpy as np

from streamlrd.core.arrays import without_nan
from streamlrd.core.container import Snapshot, stored_array
from streamlrd.core.incremental import stored_class
from streamlrd.core.stored import decode_window, encode_records
from streamlrd.core.window import Window
from streamlrd.regression.summaries import Ranges
from streamlrd.tracking import fast, stored, tuning
from streamlrd.tracking.drift import MARK, MARKS
from streamlrd.tracking.intake import HEAD, latest_of
from streamlrd.tracking.kalman import LANES, MERGED
from streamlrd.tracking.learning import MEANS, POOLED, WINDOW
from streamlrd.tracking.scalogram import LEVELS
from streamlrd.tracking.tracker import Tracker
from streamlrd.wavelet import pyramid
from streamlrd.wavelet.fixed_memory import FixedMemory

_DETECTORS_WINDOW = 5120, 128  # In version 1.


def _ranges_of(*fields: Any) -> Any:
    """A pickled `Estimate` holds a call of this."""
    return Ranges(*fields)()


def _from_pyramid(state: dict[str, Any], old: dict[str, Any]) -> None:
    """It counted the values, and kept each level's sums."""
    engine = FixedMemory(1024)
    head, values = pyramid.head_of(own := engine.decode(state)), old["values"]
    old["head"] = {name: np.array([head[name]]) for name in {*HEAD.names} & {*pyramid.HEAD.names}}
    old["head"] |= {name: values[name] for name in {"clock", "repeats"} & values.keys()}
    old["head"]["last_raw"] = old["scalogram"].get("last_value", old["head"]["last_value"])
    sums = [(0, 0, 0), *(pyramid.sums_of(own, engine.design, j + 1).item() for j in range(LEVELS))]
    old["scalogram"] |= zip(("squares", "sizes", "counts"), np.transpose(sums), strict=True)


def _fill(tracker: Tracker, state: dict[str, Any]) -> None:
    """Each field that is still in use keeps its value. The reading glides from the stored one."""
    old, own = state["tracker"] | {"guide": state["tracker"]["anchor"]}, state["adjustment"]
    _from_pyramid(state, old)
    idle = [(0, 0), (0, LANES - MERGED - 1)]
    old["filters"] = {
        name: np.pad(stored_array(each).reshape(-1, MERGED + 1), idle).ravel()
        for name, each in old["filters"].items()
    }
    stored.load_parts(
        tracker,
        {name: encode_records(part) | old.get(name, {}) for name, part in tracker.parts.items()},
    )
    latest, guide, clock, lost = tracker.latest, tracker.guide, tracker.clock, tracker.contamination
    if "blended_d" in old["latest"] and latest.stderr:
        latest.glide = stored_array(old["latest"]["blended_d"], 1)[0] - latest.d
    guide.due = guide.earliest = max(tracker.block + own.get("rest", 1), fast.FIRST_CHECK)
    lost *= bool(own["seasons"])  # Only a fit of cycles would ever lift it.
    ring, means = stored_array(own["window"]), stored_array(old["values"]["means"], MEANS)
    means = latest_of(means, clock // POOLED, MEANS)
    cycles = {
        "seasons": [{"chance": 1.0} | season for season in own["seasons"]],
        "window": without_nan(latest_of(ring, clock, len(ring))),
        "means": without_nan(means[: len(means) - clock % WINDOW // POOLED]),
        "leftovers": tuning.TOLERATED * np.sqrt(lost.clip(0) / (1.001 - lost)),
        "counts": [len(ring), clock - clock % WINDOW, tracker.block, tracker.block],
    }
    stored.load_cycles(tracker, own | cycles | {"line_left": 0.0, "job": None})
    if tracker.scales and (again := tracker.replayed()):
        tracker.parts["slope"][:] = again.parts["slope"]


def _relearn(detector: Any, state: dict[str, Any]) -> None:
    """From the values that a detector of version 1 kept."""
    window, head = Window(*_DETECTORS_WINDOW), detector.tracker.head
    decode_window(state, window)
    head.used = oldest = window.used - len(window.values)
    head.missing = window.missing - window.gap_lengths.sum()
    head.last_value = window.values[0] if oldest else 0.0
    pieces = np.split(window.values, (window.gap_starts - oldest).astype(int))
    for piece, gap in zip(pieces, [*window.gap_lengths, 0], strict=True):
        detector.tracker.push(piece)
        head.missing += gap
    state["marks"] = detector.dump_alarms()["marks"]


def _spelt_out(settings: dict[str, Any]) -> None:
    """The transform "fractional-difference" had a short name."""
    if isinstance(steps := settings.get("transform"), str):
        settings["transform"] = steps.replace("fracdiff", "fractional-difference")
    elif steps:
        settings["transform"] = [own.replace("fracdiff", "fractional-difference") for own in steps]


def migrate(snapshot: Snapshot) -> None:
    state, station = snapshot.state, snapshot.state.get("station", {})
    identity = state.get("run", {}).get("identity", {})
    for settings in (snapshot.settings, station.get("settings", {}), identity):
        _spelt_out(settings)
    if identity.get("command") == "replay":  # It took the rows as they lay.
        state["run"]["position"]["sorts"] = False
    if url := identity.get("prometheus"):  # It could hold a secret.
        identity["prometheus"] = re.sub(r"(?<=://).*@|/*[?#][^@]*$", "", url)
    if snapshot.kind in ("AdaptiveWavelet", "IncrementRatio"):
        snapshot.settings["adjust"] = False
    if blocks := state.get("blocks"):
        blocks["total"] = float(stored_array(blocks["sums"]).reshape(3, -1)[2].sum())
    if "tracker" in state or state.get("is_only_values"):
        fresh = stored_class(snapshot.kind)(**snapshot.settings)
        _fill(fresh.tracker, state) if "tracker" in state else _relearn(fresh, state)
        state |= stored.dump(fresh.tracker)
    for alarms in (state if snapshot.kind == "MemoryDrift" else None, station.get("drift")):
        if isinstance(alarms, dict):
            alarms["marks"] = encode_records(np.zeros(MARKS, MARK)) | alarms["marks"]
            alarms["alarm"] = alarms["alarm"] and {"scales": None} | alarms["alarm"]
