"""`MemoryDrift`: an alarm when d changes.

A sudden change is tested by the Shiryaev-Roberts statistic. Under the model, a threshold of A gives
at least A blocks between false alarms. A gradual change shows when the bands of d(u), made wide, no
longer have a value in common (Goldenshluger and Nemirovski 1997).
"""

import math
import weakref
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from functools import partial
from typing import Any

import numpy as np
from river.base import DriftDetector

from streamlrd.core.arrays import Floats
from streamlrd.core.inputs import flag, whole_number
from streamlrd.core.jit import float_fields, helper, kernel
from streamlrd.core.result import growable
from streamlrd.core.stored import decode_records, decode_window, encode_records
from streamlrd.core.stream import Stream
from streamlrd.core.transforms import Steps
from streamlrd.core.window import Window
from streamlrd.tracking.auto_memory import AutoMemory
from streamlrd.tracking.beam import shiryaev_roberts
from streamlrd.tracking.scalogram import STEP
from streamlrd.tracking.tracker import STALE_AFTER, Tracker

_KEPT = 128  # blocks; no hypothesis holds an older jump
# Readings of d(u): a ring of the latest, then those whose wide bands have the highest floor and the
# lowest ceiling, in `edge`. In one more, `edge` is the block of the last alarm.
MARK = float_fields("used", "missing", "d", "edge")
_FLOOR, _CEILING, _QUIET_SINCE, MARKS = _KEPT, _KEPT + 1, _KEPT + 2, _KEPT + 3
_REST = 12  # Blocks after the start or an alarm, in which the tracker settles.
# The bound has slack, since the statistic overshoots. Taking this much of it leaves the worst
# process of `python -m replay.drift` a little under the false alarms allowed.
_SLACK = 0.3
_GRADUAL_REACH = 0.8  # The wide bands reach this times sqrt(log A) standard errors each way.
SMALL_MOVE, _SURE = 0.1, 0.9  # Of d(u), and a chance. They choose the word for an alarm's kind.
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
        "up" if `d_after` is above `d_before`, and otherwise "down".
    d_before, d_after
        The running d(u) at those two points. `d_after` is rough, and is often still on its way.
    kind
        "fine_scales" if those two differ by under 0.1, so that the change was in the short memory.
        Otherwise "long_memory", or "undecided" while a change of short memory could explain it.
    reliable
        Whether d(u) was reliable when the alarm was raised.

    Examples
    --------
    >>> from streamlrd import simulate
    >>> alarm = MemoryDrift().update_many(simulate(12_000, [0.0, 0.4], seed=1))[-1]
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
    >>> alarms[-1].direction, round(alarms[-1].n, -3)
    ('up', 6000)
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
            np.zeros(MARKS, MARK),
        )
        self.adjust, self._cleaner = adjust, self._engine.cleaner_like(self._cleaner)
        self._raised: list[Alarm] = []
        self.listen_to(self._engine.new_state())

    def update(self, x: float | None) -> None:
        """Feed one number; then read `drift_detected`."""
        self._drift_detected = self._buffer(x) >= self._due_in and bool(self._flush())

    def update_many(self, xs: Iterable[Any]) -> list[Alarm]:
        """Feed many numbers and return their alarms. `drift_detected` says if there were any."""
        alarms = list(self._feed(xs))
        self._drift_detected = bool(alarms)
        return alarms

    def listen_to(self, tracker: Tracker) -> None:
        """Read this tracker, whoever feeds it. `take_alarms` then gives what was raised."""
        # A cycle of references would keep an evicted stream in memory until the collector ran.
        self.tracker, tracker.listener = tracker, partial(type(self)._scan, weakref.proxy(self))
        self.take_alarms()

    def take_alarms(self) -> list[Alarm]:
        alarms, self._raised = self._raised, []
        self._due_in = STEP - int(self.tracker.head.count) % STEP
        return alarms

    def _consume(self, values: Floats) -> list[Alarm]:
        self.tracker.push(values)
        return self.take_alarms()

    def _scan(self, trace: np.ndarray) -> None:
        log_blocks = math.log(self.false_alarm_every / STEP)
        while len(trace) and (found := scan(trace, self._marks, log_blocks))[0] >= 0:
            self.alarm = _described(self._marks[found[1]], trace[found[0]], found[2])
            self._raised.append(self.alarm)
            trace = trace[found[0] + 1 :]

    def _counts(self) -> tuple[int, int]:
        return self._engine.counts_of(self.tracker)

    def _dump(self) -> dict[str, Any]:
        return self._engine.encode(self.tracker) | self.dump_alarms()

    def dump_alarms(self) -> dict[str, Any]:
        return {
            "marks": encode_records(self._marks),
            "alarm": self.alarm and asdict(self.alarm),
            "drift_detected": self._drift_detected,
        }

    def _load(self, state: dict[str, Any]) -> None:
        if "test" in state:
            self._relearn(state)
        else:
            self.listen_to(self._engine.decode(state))
        self.load_alarms(state)

    def load_alarms(self, state: dict[str, Any]) -> None:
        if "marks" in state:
            decode_records(state["marks"], self._marks)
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
    move = float(now["d"] - before["d"])
    kind = "long_memory" if chance_in_d > _SURE else "undecided"
    return Alarm(
        n=int(now["used"]),
        n_missing=int(now["missing"]),
        change_at=int(before["used"]),
        missing_at_change=int(before["missing"]),
        direction="up" if move > 0 else "down",
        d_before=float(before["d"]),
        d_after=float(now["d"]),
        kind="fine_scales" if abs(move) < SMALL_MOVE else kind,
        reliable=not (now["doubted"] or now["idle"] > STALE_AFTER),
    )


@helper
def _mark(mark: Any, row: Any, edge: float) -> None:
    mark.used, mark.missing, mark.d, mark.edge = row.used, row.missing, row.d, edge


@kernel
def scan(trace: np.ndarray, marks: np.ndarray, log_blocks: float) -> tuple[int, int, float]:
    """Read rows up to the first alarm.

    Returns its row, or -1; the mark just before the change; and the chance that d itself moved.
    """
    reach, limit = _GRADUAL_REACH * np.sqrt(log_blocks), np.exp(log_blocks - _SLACK)
    floor, ceiling, quiet = marks[_FLOOR], marks[_CEILING], marks[_QUIET_SINCE]
    for k in range(len(trace)):
        row = trace[k]
        _mark(marks[int(row.block) % _KEPT], row, 0.0)
        if row.stderr == 0:
            quiet.edge = row.block
        # Earlier bands may have been off by as much as a slow fit has just corrected the filters.
        floor.edge, ceiling.edge = floor.edge - row.revision, ceiling.edge + row.revision
        low, high = row.fast_d - reach * row.fast_stderr, row.fast_d + reach * row.fast_stderr
        settling = row.block <= quiet.edge + _REST
        if settling or low > floor.edge:
            _mark(floor, row, low)
        if settling or high < ceiling.edge:
            _mark(ceiling, row, high)
        if settling:
            continue
        statistic, since, in_d = shiryaev_roberts(row, quiet.edge + _REST / 2)
        if statistic > limit:
            quiet.edge = row.block
            return k, (math.floor(since) - 1) % _KEPT, in_d
        if floor.edge > ceiling.edge:
            quiet.edge = row.block
            return k, _FLOOR if floor.used < ceiling.used else _CEILING, 1.0
    return -1, 0, 0.0
