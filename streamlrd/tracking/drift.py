"""`MemoryDrift`: an alarm when d changes.

A sudden change is tested by the Shiryaev-Roberts statistic. Under the model, a threshold of A gives
at least A blocks between false alarms. A gradual change shows when the bands of d(u), made wide, no
longer have a value in common (Goldenshluger and Nemirovski 1997). A change of the slope shows when
its recent mean lies far from its earlier reading, by the stream's own scatter.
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
from streamlrd.core.container import picklable
from streamlrd.core.inputs import whole_number
from streamlrd.core.jit import float_fields, helper, kernel
from streamlrd.core.stored import decode_records, encode_records
from streamlrd.core.transforms import Steps
from streamlrd.tracking.beam import shiryaev_roberts
from streamlrd.tracking.following import Tracked
from streamlrd.tracking.readings import faults_of
from streamlrd.tracking.scalogram import STEP
from streamlrd.tracking.slope import USUAL_SCALES, served
from streamlrd.tracking.tracker import Tracker

_KEPT = 128  # blocks; no hypothesis holds an older jump
# Readings: a ring of the latest, then those whose wide bands have the highest floor and the lowest
# ceiling, in `edge`. In one more, `edge` is the block of the last alarm. `total` and `weight` are
# running sums of the local slopes.
MARK = float_fields(
    "used", "missing", "d", "edge", "slope", "variance", "scatter", "total", "weight"
)
_FLOOR, _CEILING, _QUIET_SINCE, MARKS = _KEPT, _KEPT + 1, _KEPT + 2, _KEPT + 3
_REST = 12  # Blocks after the start or an alarm, in which the tracker settles.
# With this log factor on the blocks between the slope's false alarms, the worst process
# of `python -m replay.accuracy.drift` stays under the false alarms allowed, over all three tests.
_SLOPE_SLACK = -1.4
_GRADUAL_REACH = 0.8  # The wide bands reach this times sqrt(log A) standard errors each way.
_ALL_SEEN = 96  # Blocks. Until the coarsest levels have been seen, d(u) moves as they come in.
_SHORTEST, _LONGEST = 6, 96  # Blocks over which a new slope is averaged, by doubling.
LEAST_MOVE = 0.1  # An alarm waits until a reading has moved this far.
_SURE = 0.9  # The chance that d itself moved, from which an alarm says so.


@picklable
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
        The figure that moved, at those two points. They differ by 0.1 or more. `d_after` is rough,
        and is often still on its way.
    kind
        "slope" if that figure is the slope over `scales`. If it is d(u): "long_memory", or
        "undecided" while a change of short memory could explain it.
    reliable
        Whether that figure was reliable when the alarm was raised.
    scales
        For the kind "slope", its shortest and longest period in samples; otherwise None.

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
    scales: tuple[float, float] | None = None

    def to_dict(self) -> dict[str, Any]:
        """Plain values, ready for strict JSON."""
        return {"event": "drift", **asdict(self), "scales": self.scales and list(self.scales)}


class MemoryDrift(Tracked, DriftDetector):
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
    scales
        (low, high): watch only the slope over these scales. By default it watches both d(u) and
        the slope over 4 to 64 values.
    fs, frequencies
        The sampling rate in Hz, and a range (low, high) in Hz that stands for `scales`.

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
        scales: tuple[float, float] | None = None,
        fs: float | None = None,
        frequencies: tuple[float, float] | None = None,
    ) -> None:
        super().__init__(on_missing, clip, period, transform)
        self.false_alarm_every = whole_number("false_alarm_every", false_alarm_every, 1000, 10**15)
        self.alarm: Alarm | None = None
        self._drift_detected = False
        scales = self._range(scales, fs, frequencies)
        self.scales = scales and served(scales)
        self._follow(adjust, self.scales or USUAL_SCALES)
        self._marks = np.zeros(MARKS, MARK)
        self._raised: list[Alarm] = []
        self.listen_to(self.tracker)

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
        limits = math.log(self.false_alarm_every / STEP), not self.scales
        while len(trace) and (found := scan(trace, self._marks, *limits))[0] >= 0:
            row, mark, chance_in_d, slope = found
            scales = self.tracker.scales if chance_in_d < 0 else None
            self.alarm = _described(self._marks[mark], trace[row], chance_in_d, slope, scales)
            self._raised.append(self.alarm)
            trace = trace[row + 1 :]

    def _dump(self) -> dict[str, Any]:
        return super()._dump() | self.dump_alarms()

    def dump_alarms(self) -> dict[str, Any]:
        return {
            "marks": encode_records(self._marks),
            "alarm": self.alarm and asdict(self.alarm),
            "drift_detected": self._drift_detected,
        }

    def _load(self, state: dict[str, Any]) -> None:
        self.listen_to(self._engine.decode(state))
        self.load_alarms(state)

    def load_alarms(self, state: dict[str, Any]) -> None:
        decode_records(state["marks"], self._marks)
        if own := state["alarm"]:
            self.alarm = Alarm(**own | {"scales": own["scales"] and tuple(own["scales"])})
        self._drift_detected = bool(state["drift_detected"])


def _described(
    before: Any, now: Any, chance_in_d: float, slope: float, scales: tuple[float, float] | None
) -> Alarm:
    old, new = (before["slope"], slope) if scales else (before["d"], now["d"])
    faults = faults_of(new, now["stderr"], now["misfit"], now["idle"], bool(scales))
    return Alarm(
        n=int(now["used"]),
        n_missing=int(now["missing"]),
        change_at=int(before["used"]),
        missing_at_change=int(before["missing"]),
        direction="up" if new > old else "down",
        d_before=float(old),
        d_after=float(new),
        kind="slope" if scales else "long_memory" if chance_in_d > _SURE else "undecided",
        reliable=not any(faults.values()),
        scales=scales,
    )


@helper
def _mark(mark: Any, last: Any, row: Any, edge: float) -> None:
    mark.used, mark.missing, mark.d, mark.edge = row.used, row.missing, row.d, edge
    mark.slope, mark.variance, mark.scatter = row.slope, row.slope_stderr**2, row.scatter
    mark.total = last.total + row.local_weight * row.local
    mark.weight = last.weight + row.local_weight


@helper
def _slope_since(before: Any, now: Any) -> float:
    """The mean of the local slopes between two marks."""
    weight = now.weight - before.weight
    return (now.total - before.total) / weight if weight > 1 else before.slope


@helper
def _variance_since(before: Any, now: Any, scatter: float) -> float:
    return scatter / max(now.weight - before.weight, 1e-9) + 1e-300


@helper
def _changed_slope(marks: np.ndarray, row: Any) -> tuple[float, int]:
    """The largest z^2 of the slope since a mark against what came before, and which mark.

    A reading is slow to forget the last change, so the mean since then must differ too.
    """
    now, best, chosen, blocks = marks[int(row.block) % _KEPT], 0.0, 0, _SHORTEST
    quiet = marks[_QUIET_SINCE]
    while blocks <= _LONGEST and row.block - blocks > quiet.edge + _REST:
        at = int(row.block - blocks) % _KEPT
        before = marks[at]
        slope, variance = _slope_since(before, now), _variance_since(before, now, before.scatter)
        calm = _slope_since(quiet, before), _variance_since(quiet, before, before.scatter)
        score = min(
            (slope - before.slope) ** 2 / (variance + before.variance),
            (slope - calm[0]) ** 2 / (variance + calm[1]),
        )
        if before.variance and score > best:
            best, chosen = score, at
        blocks *= 2
    return best, chosen


@helper
def _changed_d(marks: np.ndarray, row: Any, log_blocks: float) -> tuple[int, float]:
    """The mark just before a change in d(u) or in the bends, or -1; and the chance that d moved."""
    floor, ceiling, quiet = marks[_FLOOR], marks[_CEILING], marks[_QUIET_SINCE]
    statistic, since, in_d = shiryaev_roberts(row, quiet.edge + _REST / 2)
    if statistic > math.exp(log_blocks):
        return (math.floor(since) - 1) % _KEPT, in_d
    if floor.edge > ceiling.edge:
        return _FLOOR if floor.used < ceiling.used else _CEILING, 1.0
    return -1, 0.0


@kernel
def scan(
    trace: np.ndarray, marks: np.ndarray, log_blocks: float, watches_d: bool
) -> tuple[int, int, float, float]:
    """Read rows up to the first alarm.

    Returns its row, or -1; the mark just before the change; the chance that d itself moved, or -1
    if it is the slope that did; and the slope since that mark.
    """
    reach = _GRADUAL_REACH * np.sqrt(log_blocks)
    floor, ceiling, quiet = marks[_FLOOR], marks[_CEILING], marks[_QUIET_SINCE]
    for k in range(len(trace)):
        row = trace[k]
        now, last = marks[int(row.block) % _KEPT], marks[int(row.block + _KEPT - 1) % _KEPT]
        _mark(now, last, row, 0.0)
        # What was read before a cycle was taken out says nothing of a change.
        if row.slope_stderr == row.stderr == 0 or row.revision > LEAST_MOVE:
            _mark(quiet, last, row, row.block)
        floor.edge, ceiling.edge = floor.edge - row.revision, ceiling.edge + row.revision
        low, high = row.d - reach * row.stderr, row.d + reach * row.stderr
        settling = row.block <= quiet.edge + _REST
        is_reset = settling or not row.stderr or row.block < _ALL_SEEN
        if is_reset or low > floor.edge:
            _mark(floor, last, row, low if row.stderr else -1e9)
        if is_reset or high < ceiling.edge:
            _mark(ceiling, last, row, high if row.stderr else 1e9)
        if settling:
            continue
        at, in_d = _changed_d(marks, row, log_blocks) if watches_d and row.stderr else (-1, 0.0)
        score, slope_at = _changed_slope(marks, row)
        if at < 0 and score < 2 * (log_blocks - _SLOPE_SLACK):
            continue
        before = marks[at := slope_at if at < 0 else at]
        slope = _slope_since(before, now)
        if watches_d and row.stderr and abs(row.d - before.d) > max(LEAST_MOVE, row.stderr):
            _mark(quiet, last, row, row.block)
            return k, at, in_d, slope
        if before.variance and abs(slope - before.slope) > LEAST_MOVE:
            _mark(quiet, last, row, row.block)
            return k, at, -1.0, slope
    return -1, 0, 0.0, 0.0
