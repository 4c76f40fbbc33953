"""From version 2, of release 0.2.0. Streams learnt no cycles, and ran no regression."""

from typing import Any

import numpy as np

from streamlrd.analysis.survey import SharedFindings
from streamlrd.core.arrays import MISSING, Floats
from streamlrd.core.clock import LiveClock
from streamlrd.core.container import Snapshot

_PROFILE, _WINDOW, _MEANS = 13, 4096, 1024  # Where the cleaning's profile begins; and two lengths.
_REST = 32  # Blocks. A fit to fewer values would drop the cycle.


def _season(profile: Floats, period: float, origin: int) -> dict[str, Any]:
    """From a value for each equal part of the period."""
    amplitudes = 2 * np.fft.rfft(profile)[1:] / len(profile)
    amplitudes[-1] /= 2 - len(profile) % 2
    harmonics = {"harmonics": np.arange(1.0, len(amplitudes) + 1), "sizes": amplitudes.view(float)}
    return {"period": period, "turn": period, "origin": origin, **harmonics}


def migrate(snapshot: Snapshot) -> None:
    state, period, seasons = snapshot.state, snapshot.settings.get("period"), []
    if period and ("tracker" in state or snapshot.kind == "MemoryDrift"):
        cleaning = state["cleaning"]  # It removed the period, which the tracker does now.
        seasons = [_season(cleaning[_PROFILE : _PROFILE + int(period)], period, -int(cleaning[0]))]
        state["cleaning"] = cleaning[: _PROFILE * bool(snapshot.settings["clip"])]
    if "tracker" in state:
        state["tracker"] |= {"anchor": {}, "values": {"means": np.full(_MEANS, MISSING)}}
        cycles = {"hints": [period] * bool(period), "seasons": seasons, "dropped": 0}
        state["adjustment"] = cycles | {"window": np.full(_WINDOW, MISSING), "rest": _REST}
    if snapshot.kind == "Monitor":
        state["survey"] = SharedFindings().dump()
    if "station" in state:
        state["station"]["clock"] = LiveClock().dump()
    if "run" in state:
        state["run"]["identity"]["adjust"] = True
