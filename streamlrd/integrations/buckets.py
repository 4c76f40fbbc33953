"""The work on one bucket of keys in a Spark job. It needs pandas, but not Spark."""

import json
import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from streamlrd.core.arrays import LARGEST, Floats, Ints, rows_of_each
from streamlrd.core.clock import LiveClock
from streamlrd.core.container import Snapshot, pack, unpack
from streamlrd.io.writing import ESTIMATE_COLUMNS, column_type, flattened
from streamlrd.monitoring.monitor import Monitor
from streamlrd.monitoring.ordering import RowQueue
from streamlrd.monitoring.watched import Watched
from streamlrd.storage.opening import from_bytes
from streamlrd.storage.spark_state import refuse_a_change, stored_keys
from streamlrd.tracking.drift import Alarm, MemoryDrift

# How far a key's rows may be released in Spark, so that one wild value cannot spoil the rest.

NO_SEQUENCE = -(2**63)  # Stands for null, and so is always late.
# Up to a few rows beyond a leap of this many usual steps are held. More rows after them confirm the
# leap. Enough rows before them show it to be an error.
_LEAP, _MOST_HELD, _OVERTAKEN, _WIDER = 1000, 8, 16, 4


@dataclass
class Progress:
    last: int = NO_SEQUENCE
    late: int = 0
    step: float = 0.0
    held: list[tuple[int, float | None]] = field(default_factory=list)
    overtaken: int = 0
    widest: float = 0.0  # Of the steps that have been taken. Bursts make such leaps usual.
    behind: list[int] = field(default_factory=list)  # Late rows since `last` was taken.

    def _recover(self, sequences: Ints, fed: int) -> None:
        """Rows that lie further back than the key's whole past are no repeats: `last` was wild."""
        fresh = sequences[sequences > NO_SEQUENCE]
        known = np.union1d(np.array(self.behind, np.int64), fresh)
        if not len(fresh) or known[-1] >= self.last:
            return
        self.behind = known[-_OVERTAKEN:].tolist()
        if len(known) >= _OVERTAKEN:
            step = max(float(np.median(np.diff(known))), self.step)
            if self.last - int(known[-1]) > _LEAP * step * (fed + len(known)):
                self.last, self.widest = int(fresh.min()) - 1, 0.0

    def _safe_to_release(self, sequences: Ints, carried: int) -> int:
        """How many of these come before any leap that too few rows have confirmed."""
        previous = np.nan if self.last == NO_SEQUENCE else self.last
        steps = np.diff(sequences.astype(float), prepend=previous)
        if np.count_nonzero(steps > 0) > 2 + carried:
            self.step = float(np.nanmedian(steps))
        reach = max(_LEAP * (self.step or self.widest), _WIDER * self.widest) or np.inf
        leaps = np.flatnonzero(steps > reach)
        ready = int(min(leaps[leaps >= len(steps) - _MOST_HELD], default=len(steps)))
        self.widest = float(np.fmax.reduce(steps[:ready], initial=self.widest))
        return ready

    def admit(
        self, sequences: Ints, values: Floats, fed: int, is_last: bool = False
    ) -> tuple[Ints, Floats, Ints]:
        """The rows to feed, in order, each with the count of late rows up to it.

        If this batch `is_last`, no row is held.
        """
        self._recover(sequences, fed)
        waiting = np.array([sequence for sequence, _ in self.held], np.int64)
        queue = RowQueue(self.last, waiting, np.array([v for _, v in self.held], float), self.late)
        # Among repeats the least value wins, so that the result does not depend on arrival order.
        order = np.argsort(values, kind="stable")
        late = queue.add(sequences[order], values[order])
        ready = len(queue.times) if is_last else self._safe_to_release(queue.times, len(waiting))
        sequences, values = queue.release(ready)
        still_waits = len(waiting) and len(queue.times) and queue.times[0] <= waiting[0]
        self.overtaken = self.overtaken + ready if still_waits else 0
        if self.overtaken >= _OVERTAKEN:
            queue.drop_held()
            self.overtaken = 0
        self.last, self.late, self.behind = queue.last, queue.dropped, self.behind * (not ready)
        rows = zip(queue.times.tolist(), queue.values.tolist(), strict=True)
        self.held = [(sequence, value if value == value else None) for sequence, value in rows]
        return sequences, values, late[:ready]


COLUMNS = [
    *("key", "sequence", "n", "n_missing", "n_late", *ESTIMATE_COLUMNS),
    *("event", "direction", "kind", "change_at", "d_before", "d_after"),
]
# `keys` is JSON, with a row for each: key, last sequence, late count, the length of its Monitor in
# `monitors`, and an object with the rest. `monitors` holds each key's Monitor and
# then any detector and its clock, end to end. PySpark cannot pass array types in a state schema.
STATE_SCHEMA = "settings string, keys string, monitors binary"
_PANDAS_TYPES = {str: "object", int: "Int64", float: "Float64", bool: "boolean"}


@dataclass(frozen=True)
class Extras:
    """What may change between runs on one checkpoint."""

    drift: dict[str, Any] | None = None  # The detector's settings.
    late_rows: bool = False
    expire_after: float | None = None
    is_static: bool = False  # No further batch will come.
    unit: float = 0.0  # The seconds in one of the sequence, if it is a date or a time.


@dataclass
class KeyState:
    progress: Progress = field(default_factory=Progress)
    monitor: bytes = b""
    drift: bytes = b""
    seen_at: float = field(default_factory=time.time)
    clock: bytes = b""

    def index_row(self, key: str | None) -> list[Any]:
        own = self.progress
        rest = {
            "step": own.step,
            "held": own.held,
            "overtaken": own.overtaken,
            "widest": own.widest,
            "behind": own.behind,
        }
        return [
            key,
            own.last,
            own.late,
            len(self.monitor),
            rest | {"drift": len(self.drift), "seen_at": self.seen_at, "clock": len(self.clock)},
        ]


def _detector(stored: bytes, settings: dict[str, Any]) -> Any:
    """A new threshold applies at once. Any other change of settings starts the detector afresh."""
    fresh = MemoryDrift(**settings)
    if stored:
        kept: Any = from_bytes(stored)
        kept.false_alarm_every = fresh.false_alarm_every
        if kept.settings() == fresh.settings():
            return kept
    return fresh


def _reads_the_same(monitor: Any, detector: Any) -> bool:
    """Whether the detector's tracker would only repeat the monitor's."""
    names = "n", "n_missing", "adjust", "takes_values_as_given"
    return (
        (monitor.memory, monitor.takes_values_as_given) == ("auto", True)
        and all(getattr(monitor, name) == getattr(detector, name) for name in (*names, "period"))
        and monitor.tracker.scales == detector.tracker.scales
    )


def _row_of(event: Any, used: int, missing: int) -> dict[str, Any]:
    """A detector that began after its Monitor still counts from the key's first row."""
    row = flattened(event.to_dict())
    if isinstance(event, Alarm):
        for name, count in (("n", used), ("n_missing", missing), ("change_at", used)):
            row[name] += count
    return row


def _feed_key(
    state: KeyState, sequences: Ints, values: Floats, options: dict[str, Any], extras: Extras
) -> list[dict[str, Any]]:
    monitor: Any = from_bytes(state.monitor) if state.monitor else Monitor(**options)
    progress, was_late = state.progress, state.progress.late
    sequences, values, late = progress.admit(
        sequences, values, monitor.n + monitor.n_missing, extras.is_static
    )
    drift = None if extras.drift is None else _detector(state.drift, extras.drift)
    watched, lead = Watched(monitor, drift), (0, 0)
    if drift is not None and _reads_the_same(monitor, drift):
        watched.shared()
    elif drift is not None and drift.n + drift.n_missing < monitor.n + monitor.n_missing:
        lead = monitor.n - drift.n, monitor.n_missing - drift.n_missing
    found: list[dict[str, Any]] = []
    clock, times = LiveClock(), sequences.astype(float) * (extras.unit or 1)
    if state.clock:
        clock.load(unpack(state.clock).state)
    for run, _, rows in watched.on_clock(clock, values, times, bool(extras.unit)):
        for step, event in watched.feed(run):
            row = rows[step]
            place = {"event": "report", "sequence": int(sequences[row]), "n_late": int(late[row])}
            found.append(place | _row_of(event, *lead))
    if extras.late_rows and progress.late > was_late:
        counts = {"n": monitor.n, "n_missing": monitor.n_missing, "n_late": progress.late}
        found.append({"event": "late", "sequence": progress.last if monitor.n else None, **counts})
    if len(values):
        state.monitor, state.drift = monitor.to_bytes(), b"" if drift is None else drift.to_bytes()
        state.clock = pack(Snapshot("Clock", {}, clock.dump()))
    state.seen_at = time.time()
    return found


def process(
    rows: pd.DataFrame, states: dict[str | None, KeyState], settings: str, extras: Extras
) -> pd.DataFrame:
    """Feed each key its rows in order of sequence, updating `states`, and return the events."""
    options = {name: value for name, value in json.loads(settings).items() if name != "buckets"}
    codes, keys = pd.factorize(rows["key"], use_na_sentinel=False)
    sequences = rows["sequence"].to_numpy("int64")
    values = rows["value"].to_numpy("float64", na_value=np.nan)
    values = np.where(np.abs(values) <= LARGEST, values, np.nan)  # One bad row must not stop a job.
    found = []
    for own in rows_of_each(codes):
        key = None if pd.isna(keys[codes[own[0]]]) else keys[codes[own[0]]]
        state = states.setdefault(key, KeyState())
        found += [
            row | {"key": key}
            for row in _feed_key(state, sequences[own], values[own], options, extras)
        ]
    return pd.DataFrame(
        {
            name: pd.Series(
                [row.get(name) for row in found], dtype=_PANDAS_TYPES[column_type(name)]
            )
            for name in COLUMNS
        }
    )


def process_with_state(
    settings: str, chunks: Iterable[pd.DataFrame], group: Any, extras: Extras | None = None
) -> Iterator[pd.DataFrame]:
    """`group` is Spark's GroupState. Only the keys that have rows are unpacked."""
    states, extras, saved = {}, extras or Extras(), settings
    if group.exists:
        saved, keys, monitors = group.get
        refuse_a_change(saved, settings)
        for key, progress, rest in stored_keys(keys, monitors):
            states[key] = KeyState(Progress(**progress), **rest)
    now, expiry = time.time(), extras.expire_after or np.inf
    # A pause of the whole bucket may be downtime, so it counts for half the expiry at most.
    pause = now - max((state.seen_at for state in states.values()), default=now)
    for state in states.values():
        state.seen_at += max(pause - expiry / 2, 0.0)
    # Rows arrive in any order, and in several chunks, so all are sorted together.
    found = process(pd.concat(chunks, ignore_index=True), states, settings, extras)
    states = {key: state for key, state in states.items() if state.seen_at >= now - expiry}
    index = json.dumps([state.index_row(key) for key, state in states.items()])
    group.update((saved, index, b"".join(s.monitor + s.drift + s.clock for s in states.values())))
    if len(found):
        yield found
