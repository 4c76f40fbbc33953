"""From version 1, of release 0.1.0."""

import numpy as np

from streamlrd.core.container import Snapshot
from streamlrd.monitoring.ordering import Timeline

_CYCLE_END, _CYCLE_MEAN = 3, 7  # Their places in the cleaning's state.


def migrate(snapshot: Snapshot) -> None:
    state = snapshot.state
    if len(cleaning := state.get("cleaning", ())):
        state["cleaning"] = np.insert(cleaning, _CYCLE_MEAN, cleaning[_CYCLE_END])
    if snapshot.kind == "MemoryDrift":  # It kept the latest values, and had no tracker.
        state["is_only_values"] = True
    if station := state.get("station"):
        station |= {"timeline": Timeline(None, None, "mean").dump(), "wall_clock": [0.0, 0.0]}
    if place := state.get("run", {}).get("position", {}).get("place"):
        place["done"] = None  # Which rotated files had been read is not known.
