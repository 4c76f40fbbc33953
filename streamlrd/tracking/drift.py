"""`MemoryDrift`: an alarm when d changes."""

import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from river.base import DriftDetector

from streamlrd.core.arrays import Floats
from streamlrd.core.checks import flag, whole_number
from streamlrd.core.records import growable
from streamlrd.core.stored import decode_records, decode_window, encode_records
from streamlrd.core.stream import Stream
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Window
from streamlrd.tracking import changes
from streamlrd.tracking.auto_memory import AutoMemory
from streamlrd.tracking.contrasts import STEP

_SURE = 0.9  # The chance from which an alarm names its kind.
_VERSION_1_WINDOW = 5120, 128


@growable
@dataclass(frozen=True, slots=True, kw_only=True)
class Alarm:
    """A change in a stream's memory, as `MemoryDrift` reports it.

    Parameters
    ----------
    n, n_missing
        How many values had been used, and skipped, when the alarm was raised.
    change_at, missing_at_change
        The same two counts just before the change.
    direction
        "up" or "down".
    d_before, d_after
        The running d(u) at those two points. `d_after` is rough, and is often still on its way.
    kind
        "long_memory" if d changed, "fine_scales" if only the short memory did, and "undecided" if
        the values since the change cannot tell yet.
    reliable
        Whether d(u) was reliable when the alarm was raised.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> alarm = MemoryDrift().update_many(simulate(12_000, [0.0, 0.4], seed=1))[0]
    >>> round(alarm.change_at, -3), alarm.to_dict()["event"]
    (6000, 'drift')
    """

    n: int
    n_missing: int
    change_at: int
    missing_at_change: int
    direction: str
    d_before: float
    d_after: float
    kind: str = "undecided"
    reliable: bool = True

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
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
    on_missing, clip, period, transform, adjust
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
        adjust: bool = True,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        self.false_alarm_every = whole_number("false_alarm_every", false_alarm_every, 1000, 10**15)
        self.alarm: Alarm | None = None
        self._drift_detected = False
        self._engine, self._marks = (
            AutoMemory(flag("adjust", adjust)),
            np.zeros(changes.MARKS, changes.MARK),
        )
        self.adjust, self._cleaner = adjust, self._engine.cleaner_like(self._cleaner)
        self.tracker, self._due_in = self._engine.new_state(), STEP

    def update(self, x: float | None) -> None:
        """Feed one number; then read `drift_detected`."""
        self._drift_detected = self._buffer(x) >= self._due_in and bool(self._flush())

    def update_many(self, xs: Iterable[Any]) -> list[Alarm]:
        """Feed many numbers and return their alarms. `drift_detected` says if there were any."""
        alarms = list(self._feed(xs))
        self._drift_detected = bool(alarms)
        return alarms

    def _consume(self, values: Floats) -> list[Alarm]:
        alarms: list[Alarm] = []
        for _, trace, relearnt in self.tracker.pieces(values):
            if relearnt:
                alarms += self._scan(trace[:-1])
                changes.forget_bands(self._marks)
            alarms += self._scan(trace[-1:] if relearnt else trace)
        self._due_in = STEP - int(self.tracker.head.count) % STEP
        return alarms

    def _scan(self, trace: np.ndarray) -> list[Alarm]:
        alarms, log_blocks = [], math.log(self.false_alarm_every / STEP)
        while len(trace) and (found := changes.scan(trace, self._marks, log_blocks))[0] >= 0:
            row, mark, chance = found
            self.alarm = _described(self._marks[mark], trace[row], chance)
            alarms.append(self.alarm)
            trace = trace[row + 1 :]
        return alarms

    def _counts(self) -> tuple[int, int]:
        return self._engine.counts_of(self.tracker)

    def _dump(self) -> dict[str, Any]:
        return self._engine.encode(self.tracker) | {
            "marks": encode_records(self._marks),
            "alarm": self.alarm and asdict(self.alarm),
            "drift_detected": self._drift_detected,
        }

    def _load(self, state: dict[str, Any]) -> None:
        if "test" in state:
            self._relearn(state)
        else:
            self.tracker = self._engine.decode(state)
            decode_records({"fast_d": state["marks"]["d"]} | state["marks"], self._marks)
        self._consume(np.empty(0))
        self.alarm = state["alarm"] and Alarm(**state["alarm"])
        self._drift_detected = bool(state["drift_detected"])

    def _relearn(self, state: dict[str, Any]) -> None:
        """Version 1 stored the latest values, which now teach the tracker."""
        window, head = Window(*_VERSION_1_WINDOW), self.tracker.head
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
        direction="up" if now["fast_d"] > before["fast_d"] else "down",
        d_before=float(before["d"]),
        d_after=float(now["d"]),
        kind="fine_scales" if chance_in_d < 1 - _SURE else kind,
        reliable=not now["doubted"],
    )
