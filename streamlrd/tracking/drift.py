"""`MemoryDrift`: an alarm when d changes."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from river.base import DriftDetector

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import whole_number
from streamlrd.core.records import growable
from streamlrd.core.stored import decode_records, decode_window, encode_records
from streamlrd.core.stream import Stream
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Window
from streamlrd.tracking import changes
from streamlrd.tracking.auto_memory import AutoMemory
from streamlrd.tracking.contrasts import STEP
from streamlrd.wavelet import pyramid

_SURE = 0.9  # The chance from which an alarm names its kind.
_AT_ONCE = 2**16  # values
_VERSION_1_WINDOW = 5120, 128


@growable
@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A change, found after `n` observations and dated to just after `change_at` of them.

    `n_missing` and `missing_at_change` count the values skipped up to those two points.
    `d_before` and `d_after` are d(u) with `memory="auto"` at those points, so `d_after` is rough,
    and is often still on its way. `kind` is "long_memory" if d changed, "fine_scales" if only the
    short memory did, and "undecided" if the values since the change cannot tell yet.
    """

    n: int
    n_missing: int
    change_at: int
    missing_at_change: int
    direction: str
    d_before: float
    d_after: float
    kind: str = "undecided"

    def to_dict(self) -> dict[str, Any]:
        return {"event": "drift", **asdict(self)}


class MemoryDrift(Stream, DriftDetector):
    """A river drift detector for changes in d, which ignores changes of mean and variance.

    It reads the tracker of `memory="auto"` every 32 observations, and rests for about 400 at
    the start and after an alarm.
    `drift_detected` is true after the update that alarmed, and `alarm` is the latest `Alarm`.

    Parameters
    ----------
    false_alarm_every
        While d is constant, at most one alarm in this many observations, on average.
    on_missing, clip, period, transform
        As for `LocalWavelet`.

    References
    ----------
    Shiryaev (1963), On optimum methods in quickest detection problems, Theory of Probability and
    its Applications 8, 22-46.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> alarms = MemoryDrift().update_many(simulate(12_000, [0.0, 0.4], seed=1))
    >>> [alarm.direction for alarm in alarms]
    ['up']
    """

    def __init__(
        self,
        false_alarm_every: int = 100_000,
        *,
        on_missing: str = "skip",
        clip: float | None = None,
        period: float | None = None,
        transform: Steps = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        self.false_alarm_every = whole_number("false_alarm_every", false_alarm_every, 1000, 10**15)
        self.alarm: Alarm | None = None
        self._drift_detected = False
        self._engine, self._marks = AutoMemory(), np.zeros(changes.MARKS, changes.MARK)
        self._state, self._due_in = self._engine.new_state(), STEP

    def update(self, x: float | None) -> None:
        """Feed one number; then read `drift_detected`."""
        self._drift_detected = self._buffer(x) >= self._due_in and bool(self._flush())

    def update_many(self, xs: Iterable[Any]) -> list[Alarm]:
        """Feed many numbers and return their alarms. `drift_detected` says if there were any."""
        alarms = list(self._feed(xs))
        self._drift_detected = bool(alarms)
        return alarms

    def _consume(self, values: Floats) -> list[Alarm]:
        alarms, log_blocks = [], math.log(self.false_alarm_every / STEP)
        for start in range(0, len(values), _AT_ONCE):
            trace = self._engine.trace(self._state, values[start : start + _AT_ONCE])
            while len(trace) and (found := changes.scan(trace, self._marks, log_blocks))[0] >= 0:
                row, mark, chance = found
                self.alarm = _described(self._marks[mark], trace[row], chance)
                alarms.append(self.alarm)
                trace = trace[row + 1 :]
        self._due_in = STEP - int(pyramid.head_of(self._state).count) % STEP
        return alarms

    def _counts(self) -> tuple[int, int]:
        head = pyramid.head_of(self._state)
        return int(head.used), int(head.missing)

    def _dump(self) -> dict[str, Any]:
        return self._engine.encode(self._state) | {
            "marks": encode_records(self._marks),
            "alarm": self.alarm and asdict(self.alarm),
            "drift_detected": self._drift_detected,
        }

    def _load(self, state: dict[str, Any]) -> None:
        if "test" in state:
            self._relearn(state)
        else:
            self._state = self._engine.decode(state)
            decode_records(state["marks"], self._marks)
        self._consume(np.empty(0))
        self.alarm = state["alarm"] and Alarm(**state["alarm"])
        self._drift_detected = bool(state["drift_detected"])

    def _relearn(self, state: dict[str, Any]) -> None:
        """Version 1 stored the latest values, which now teach the tracker."""
        window, head = Window(*_VERSION_1_WINDOW), pyramid.head_of(self._state)
        decode_window(state, window)
        head.used = oldest = window.used - len(window.values)
        head.missing = window.missing - window.gap_lengths.sum()
        head.last_value = window.values[0] if oldest else 0.0
        pieces = np.split(window.values, (window.gap_starts - oldest).astype(int))
        for piece, gap in zip(pieces, [*window.gap_lengths, 0], strict=True):
            self._consume(piece)
            head.missing += gap


def _described(before: Any, now: Any, chance_in_d: float) -> Alarm:
    kind = "long_memory" if chance_in_d > _SURE else "undecided"
    return Alarm(
        n=int(now["used"]),
        n_missing=int(now["missing"]),
        change_at=int(before["used"]),
        missing_at_change=int(before["missing"]),
        direction="up" if now["d"] > before["d"] else "down",
        d_before=float(before["d"]),
        d_after=float(now["d"]),
        kind="fine_scales" if chance_in_d < 1 - _SURE else kind,
    )
